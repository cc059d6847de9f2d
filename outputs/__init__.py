"""Results: the dataset's schema, its file, statistics, plots and the report.

Importing this package adds the accessor `.lps` to xarray datasets.
"""

from outputs import accessor as _accessor  # noqa: F401
from outputs.files.opening import open_result

__all__ = ["open_result"]
