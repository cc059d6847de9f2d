"""Physics and estimation of the local positioning system (LPS).

Conventions of the whole project: SI units and radians. Earth axes are ECEF. Platform axes are
north, east and down at the start of the flight, held there by a gimbal. An attitude R takes Earth
axes to platform axes. Names that end in ``_ps`` are whole picoseconds.
"""

from lpssim.errors import InputError, InputWarning
from lpssim.scenario import Scenario

__all__ = ["InputError", "InputWarning", "Scenario"]
__version__ = "0.1.0"
