"""The room that the particles need, and where the sensors stand. Vectors are in platform axes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from lpssim.arrays import Array

#: Gravity (m/s²) at 45° of latitude, for sizes and estimates.
NOMINAL_GRAVITY = 9.806
#: Points that spread less than this in one direction, against the widest, count as flat in it.
THINNEST = 1e-3


def extent_at_rest(velocities_p: ArrayLike, flight_time: float) -> Array:
    """Return the low and high corner (2, 3) of the box that particles sweep on a level platform.

    They follow x = v t + g t² / 2, whose extremes lie at the launch, the apex and the end. Turns
    and climbs of the platform need more room.
    """
    v = np.reshape(velocities_p, (-1, 3))
    apex_time = np.clip(-v[:, 2] / NOMINAL_GRAVITY, 0, flight_time)
    t = np.stack([0 * apex_time, apex_time, 0 * apex_time + flight_time])[..., None]
    points = v * t + 0.5 * np.array([0, 0, NOMINAL_GRAVITY]) * t**2
    return np.stack([points.min(axis=(0, 1)), points.max(axis=(0, 1))])


def reach_at_rest(velocities_p: ArrayLike, flight_time: float) -> float:
    """Return how far (m) from the origin `extent_at_rest` goes along any axis."""
    return float(np.abs(extent_at_rest(velocities_p, flight_time)).max())


def dimensions(points_p: Array) -> int:
    """Return how many directions the points (n, 3) span."""
    if len(points_p) < 2:
        return 0
    sizes = np.linalg.svd(points_p - points_p[0], compute_uv=False)
    return int(np.sum(sizes > THINNEST * sizes[0]))


def on_axes(directions_p: Array, count: int, distance: float) -> Array:
    """Return `count` points along each direction, from `distance` to under twice that."""
    radii = distance * (1 + np.arange(count) / count)
    return np.reshape(radii[:, None, None] * directions_p, (-1, 3))


def fix_sd(reading_sd: float, sensors_p: Array) -> float:
    """Return σ √(3 / n): the SD along each axis of a fix by n sensors whose readings have the SD σ.

    It holds for sensors all round the particle, which give each axis an equal share.
    """
    return reading_sd * math.sqrt(3 / len(sensors_p))


def spread_out(rangers_p: Array) -> Array:
    """Return the numbers of three rangers that span a large triangle, then of up to three more.

    Those lie far from the triangle's plane, and so tell its two mirror solutions apart.
    """
    chosen = [int(np.argmax(np.linalg.norm(rangers_p - rangers_p.mean(axis=0), axis=1)))]
    rest = rangers_p - rangers_p[chosen[0]]
    for _ in range(2):
        chosen.append(int(np.argmax(np.linalg.norm(rest, axis=1))))
        direction = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        rest = rest - np.outer(rest @ direction, direction)
    farthest = np.argsort(-np.linalg.norm(rest, axis=1), kind="stable")
    return np.array(chosen + [j for j in farthest if j not in chosen][:3], dtype=np.int64)
