"""Physics and estimation of the local positioning system (LPS).

The instrument is that of B. Dubetsky, "Local positioning system as a classic alternative to atomic
navigation", arXiv:2108.00328. Docstrings cite it as "Dubetsky".

The whole project uses SI units and radians. Inside it, a name ends in its frame or its unit:

    _e    Earth axes (ECEF)
    _m    mount axes: north, east and down at the start, which the gimbal is set to hold
    _p    platform axes, which the gimbal's error turns slightly from the mount's
    _ps   whole picoseconds

An attitude R, or `mat_pe`, takes Earth axes to platform axes. The public classes have plain names,
and their docstrings give the frames.
"""

from lpssim.errors import InputError, InputWarning
from lpssim.scenario import Scenario

__all__ = ["InputError", "InputWarning", "Scenario"]
__version__ = "0.3.0"
