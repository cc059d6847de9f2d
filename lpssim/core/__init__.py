"""The compiled arithmetic. Internal: `lpssim.physics` offers it with NumPy arguments.

Single vectors and matrices are tuples, which numba keeps in registers. Arrays over a batch are
shaped (row, member, 3); a matrix takes three rows.
"""
