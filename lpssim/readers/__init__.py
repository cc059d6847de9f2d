"""Users' text files, however they were saved. This package loads without numba and pandas."""
