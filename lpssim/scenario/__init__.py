"""The settings of a run. This package loads without numba and pandas, so bad input fails fast."""

from lpssim.scenario.settings import AIDS, KEYS, Scenario

__all__ = ["AIDS", "KEYS", "Scenario"]
