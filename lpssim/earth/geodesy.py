"""WGS 84 coordinates and local axes. Vectors lie along the last axis."""

import math

import erfa
import numpy as np
from numpy.typing import ArrayLike

from lpssim.arrays import Array
from lpssim.core.jit import kernel
from lpssim.core.vectors import norm, row, store_row

MEAN_RADIUS = 6_371_000.0
_SEMIMAJOR_AXIS, _SEMIMINOR_AXIS = 6378137.0, 6356752.31424518
_FLATTENING = (_SEMIMAJOR_AXIS - _SEMIMINOR_AXIS) / _SEMIMAJOR_AXIS
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
#: Each iteration shrinks the error by e², so these leave less than rounding.
_ITERATIONS = 6


def ned_axes(latitude: ArrayLike, longitude: ArrayLike) -> Array:
    """Return matrices (..., 3, 3) whose rows are north, east and down in Earth axes.

        east = (−sin λ, cos λ, 0),    down = −(cos φ cos λ, cos φ sin λ, sin φ)

    φ is the geodetic latitude and λ the longitude. Source: Dubetsky, Eq. (73), whose second row is
    misprinted.
    """
    lat, lon = np.broadcast_arrays(np.asarray(latitude, float), np.asarray(longitude, float))
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    down = -np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    return np.stack([np.cross(east, down), east, down], axis=-2)


def from_normal(up: Array, height: Array) -> Array:
    """Return positions in Earth axes from the ellipsoid's unit normal n, and the height h.

        X = (N + h) n − e² N n_z z,    N = a / √(1 − e² n_z²)

    Unlike latitude and longitude, the normal has no pole and no seam.
    """
    radius = _SEMIMAJOR_AXIS / np.sqrt(1 - _ECCENTRICITY_SQUARED * up[..., 2] ** 2)
    position = (radius + height)[..., None] * up
    position[..., 2] -= _ECCENTRICITY_SQUARED * radius * up[..., 2]
    return position


def to_geodetic(position: Array) -> tuple[Array, Array, Array]:
    """Return the latitude, longitude and height of ECEF positions."""
    with np.errstate(invalid="ignore"):
        longitude, latitude, height = erfa.gc2gd(erfa.WGS84, position)
    is_known = np.isfinite(position).all(axis=-1)  # ERFA puts any other at a pole
    latitude, longitude, height = np.where(is_known, [latitude, longitude, height], np.nan)
    return latitude, longitude, height


def local_axes(position: Array) -> Array:
    """Return `ned_axes` at ECEF positions."""
    return ned_axes(*to_geodetic(position)[:2])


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
