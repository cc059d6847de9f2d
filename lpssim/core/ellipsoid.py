"""Height above the WGS 84 ellipsoid, for use at every epoch.

A geodesy library would take longer for this than the whole navigation cycle does.
"""

import math

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import kernel
from lpssim.core.vectors import norm, row, store_row

_SEMIMAJOR_AXIS, _ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3
#: Each iteration shrinks the error by e², so these leave less than rounding.
_ITERATIONS = 6


@kernel
def vertical(positions_e: Array) -> tuple[Array, Array]:
    """Return the ellipsoid's upward unit normal (n, 3) and the height h (n,) at positions (n, 3).

    The normal at latitude φ meets the polar axis e² N sin φ below the centre, at a distance N + h
    from the point, where N = a / √(1 − e² sin² φ). That is iterated from the centre itself. It
    converges everywhere but within some 50 km of the centre.
    """
    ups_e, heights = np.empty((len(positions_e), 3)), np.empty(len(positions_e))
    for i in range(len(positions_e)):
        x, y, z = row(positions_e, i)
        below_centre = 0.0
        for _ in range(_ITERATIONS):
            distance = norm((x, y, z + below_centre))
            sine = (z + below_centre) / distance
            normal_radius = _SEMIMAJOR_AXIS / math.sqrt(1.0 - _ECCENTRICITY_SQUARED * sine * sine)
            below_centre = _ECCENTRICITY_SQUARED * normal_radius * sine
        store_row(ups_e, i, (x / distance, y / distance, sine))
        heights[i] = distance - normal_radius
    return ups_e, heights
