"""The compiled arithmetic that the truth, the navigators and the budget share.

A kernel that has one owner lives beside that owner, and keeps to the same rules.

Inside a kernel, vectors and matrices are tuples, which numba keeps in registers (`vectors`). State
that outlives a call is an array of records with named fields, one record for each member of the
batch (`named_state`). Kernels check no bounds.

A name ends in its frame, as `lpssim` sets out: `velocity_e` is in Earth axes, `rate_p` in platform
axes, and `mat_pe` takes Earth axes to platform axes. "Dubetsky" is the paper, arXiv:2108.00328.
"""
