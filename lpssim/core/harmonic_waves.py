"""A field of waves along the Earth's surface, each of which fades with height as a real one does.

A wave spreads in circles from its *pole*. At the angle γ from there and the height h, its potential
and its pull are

    U = (a / k) e^(−kh) cos ψ,    g = −a e^(−kh) (u sin ψ + n cos ψ),    ψ = k R γ + φ

Here k is its wave number, R the Earth's radius, n the vertical and u the level direction away from
the pole. U obeys Laplace's equation but for terms in 1 / kR, so the vertical and the level pull
belong together. Below the ellipsoid, the field is taken as that on it.
"""

import math

import numpy as np

from lpssim.arrays import Array
from lpssim.core import lanes
from lpssim.core.elementary import arc_cosine, fading, sine_cosine
from lpssim.core.jit import helper, kernel
from lpssim.core.vectors import Mat, Vec, add_outer, add_scaled, cross, diagonal, dot, norm, scale

#: The rows of an array of waves (row, wave): the pole's three, and then k, a and φ.
WAVENUMBER, AMPLITUDE, PHASE = 3, 4, 5
#: The sums that make g and its gradient. Each needs a row of room.
SUMS = 8
#: The radius (m) at which a wave has its number, and the ellipsoid's at the equator and the poles.
RADIUS, _EQUATORIAL, _POLAR = 6_371_000.0, 6_378_137.0, 6_356_752.3


@helper
def vertical_and_height(position_e: Vec) -> tuple[Vec, float]:
    """Return the radial unit vector, and the height (m) above the ellipsoid, but at least 0."""
    distance = norm(position_e)
    up_e = scale(1.0 / distance, position_e)
    surface = 1.0 / math.sqrt((1.0 - up_e[2] ** 2) / _EQUATORIAL**2 + up_e[2] ** 2 / _POLAR**2)
    return up_e, max(distance - surface, 0.0)


@helper
def level_axis(up_e: Vec) -> Vec:
    """Return some level unit vector."""
    level_e = cross(up_e, (1.0, 0.0, 0.0) if abs(up_e[2]) > 0.5 else (0.0, 0.0, 1.0))
    return scale(1.0 / norm(level_e), level_e)


@helper
def _sum(room: Array, row: int, count: int) -> float:
    sums = lanes.load(room, row, 0)
    for j in range(lanes.LANES, count, lanes.LANES):
        sums = lanes.add_scaled(sums, 1.0, lanes.load(room, row, j))
    return lanes.total(sums)


@kernel
def harmonic_field(position_e: Vec, waves: Array, room: Array) -> tuple[Vec, Mat]:
    """Return the pull g of some `waves`, whose count is whole `lanes`, and its gradient q.

    q = a k e^(−kh) [(u nᵀ + n uᵀ) sin ψ + (n nᵀ − u uᵀ) cos ψ]
    """
    (n, height), count = vertical_and_height(position_e), waves.shape[1]
    x = level_axis(n)
    y = cross(n, x)
    for j in range(np.uint64(count)):  # free of sums, so that it uses vector instructions
        pole, k = (waves[0, j], waves[1, j], waves[2, j]), waves[WAVENUMBER, j]
        toward_x, toward_y = dot(pole, x), dot(pole, y)
        away = -1.0 / math.sqrt(toward_x**2 + toward_y**2)
        u_x, u_y = away * toward_x, away * toward_y
        sine, cosine = sine_cosine(k * RADIUS * arc_cosine(dot(pole, n)) + waves[PHASE, j])
        size = waves[AMPLITUDE, j] * fading(k * height)
        level, vertical = size * sine, size * cosine
        room[0, j], room[1, j], room[2, j] = level * u_x, level * u_y, vertical
        room[3, j], room[4, j] = k * level * u_x, k * level * u_y
        room[5, j], room[6, j] = k * vertical * u_x * u_x, k * vertical * u_y * u_y
        room[7, j] = k * vertical * u_x * u_y

    pull = add_scaled(scale(_sum(room, 0, count), x), _sum(room, 1, count), y)
    sheared = add_scaled(scale(_sum(room, 3, count), x), _sum(room, 4, count), y)
    xx, yy, xy = _sum(room, 5, count), _sum(room, 6, count), _sum(room, 7, count)
    q = add_outer(add_outer(diagonal(0.0), sheared, n), n, add_scaled(sheared, xx + yy, n))
    q = add_outer(q, x, add_scaled(scale(-xx, x), -xy, y))
    q = add_outer(q, y, add_scaled(scale(-xy, x), -yy, y))
    return scale(-1.0, add_scaled(pull, _sum(room, 2, count), n)), q
