"""WGS 84 coordinates and local axes. Vectors lie along the last axis."""

import numpy as np
import pymap3d
from numpy.typing import ArrayLike

from lpssim.arrays import Array

_WGS84 = pymap3d.Ellipsoid.from_name("wgs84")
MEAN_RADIUS = 6_371_000.0


def ned_axes(latitude: ArrayLike, longitude: ArrayLike) -> Array:
    """Return matrices (..., 3, 3) whose rows are north, east and down in ECEF axes."""
    lat, lon = np.broadcast_arrays(np.asarray(latitude, float), np.asarray(longitude, float))
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    down = -np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    return np.stack([np.cross(east, down), east, down], axis=-2)


def from_normal(up: Array, height: Array) -> Array:
    """Return ECEF positions from the ellipsoid's unit normal, which has no pole and no seam."""
    e2 = _WGS84.eccentricity**2
    radius = _WGS84.semimajor_axis / np.sqrt(1 - e2 * up[..., 2] ** 2)
    position = (radius + height)[..., None] * up
    position[..., 2] -= e2 * radius * up[..., 2]
    return position


def to_geodetic(position: Array) -> tuple[Array, Array, Array]:
    """Return the latitude, longitude and height of ECEF positions."""
    with np.errstate(invalid="ignore", divide="ignore"):
        found = pymap3d.ecef2geodetic(*position.reshape(-1, 3).T, ell=_WGS84, deg=False)
    latitude, longitude, height = (np.reshape(part, position.shape[:-1]) for part in found)
    return latitude, longitude, height


def local_axes(position: Array) -> Array:
    """Return `ned_axes` at ECEF positions."""
    return ned_axes(*to_geodetic(position)[:2])


def skew(v: Array) -> Array:
    """Return the matrices [v]× for vectors (..., 3)."""
    out = np.zeros((*v.shape, 3))
    out[..., [2, 0, 1], [1, 2, 0]], out[..., [1, 2, 0], [2, 0, 1]] = v, -v
    return out


def rotation_vectors(r: Array) -> Array:
    """Return δ with r = exp(−[δ]×), for angles below 180°."""
    sine = (r - r.swapaxes(-1, -2))[..., [1, 2, 0], [2, 0, 1]] / 2
    cosine = (np.trace(r, axis1=-2, axis2=-1) - 1) / 2
    angle = np.arctan2(np.linalg.norm(sine, axis=-1), cosine)
    return sine / np.sinc(angle / np.pi)[..., None]
