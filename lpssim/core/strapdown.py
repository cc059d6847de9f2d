"""Strapdown inertial navigation in ECEF axes, its inverse, and the height above the ellipsoid."""

import math

import numpy as np

from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.jit import helper, kernel
from lpssim.core.rotation import turn
from lpssim.core.vectors import (
    Array,
    Mat,
    Vec,
    add,
    add_scaled,
    apply,
    apply_transpose,
    cross,
    diagonal,
    get,
    get_matrix,
    norm,
    point,
    put,
    put_matrix,
    scale,
    sub,
)

# Rows of a state, and of an IMU's sample.
POSITION, VELOCITY, ATTITUDE, STATE_ROWS = 0, 1, 2, 5
TURN, PUSH, SAMPLE_ROWS = 0, 1, 2
_WGS84_A, _WGS84_E2 = 6378137.0, 6.69437999014e-3


@helper
def _held_in_space(attitude: Mat, t: float) -> Mat:
    """Return what an attitude becomes in a time t if the platform does not turn in space."""
    earth = turn(diagonal(1.0), scale(t, EARTH_SPIN))
    return apply(earth, attitude[0]), apply(earth, attitude[1]), apply(earth, attitude[2])


@helper
def _falling(g: Vec, moved: Vec, t: float) -> Vec:
    """Return the velocity gained from gravity and the Coriolis force."""
    return add_scaled(scale(t, g), -2.0, cross(EARTH_SPIN, moved))


@kernel
def sense(before: Array, after: Array, gravity: Array, t: float, sample: Array) -> None:
    """Fill the `sample` of a perfect IMU between two states, t apart, with `gravity` halfway.

    TURN is the rotation vector against inertial space. PUSH is the integral of the specific
    force, in the earlier platform axes: the unit has compensated coning and sculling.
    """
    for i in range(len(gravity)):
        attitude, now = get_matrix(before, ATTITUDE, i), get_matrix(after, ATTITUDE, i)
        held = _held_in_space(attitude, t)
        r = apply(held, now[0]), apply(held, now[1]), apply(held, now[2])
        sine = scale(0.5, (r[1][2] - r[2][1], r[2][0] - r[0][2], r[0][1] - r[1][0]))
        size = norm(sine)
        angle = math.atan2(size, 0.5 * (r[0][0] + r[1][1] + r[2][2] - 1.0))
        put(sample, TURN, i, scale(angle / size if size > 0.0 else 1.0, sine))
        v0, v1 = get(before, VELOCITY, i), get(after, VELOCITY, i)
        falling = _falling(point(gravity, i), scale(0.5 * t, add(v0, v1)), t)
        put(sample, PUSH, i, apply(attitude, sub(sub(v1, v0), falling)))


@kernel
def integrate(state: Array, turns: Array, pushes: Array, gravity: Array, t: float) -> None:
    """Advance a `state` by one sample of length t, with `gravity` halfway."""
    for i in range(len(gravity)):
        attitude, v0 = get_matrix(state, ATTITUDE, i), get(state, VELOCITY, i)
        pushed = add(v0, apply_transpose(attitude, point(pushes, i)))
        moved, v1 = scale(t, v0), v0
        for _ in range(3):
            v1 = add(pushed, _falling(point(gravity, i), moved, t))
            moved = scale(0.5 * t, add(v0, v1))
        put(state, POSITION, i, add(get(state, POSITION, i), moved))
        put(state, VELOCITY, i, v1)
        put_matrix(state, ATTITUDE, i, turn(_held_in_space(attitude, t), point(turns, i)))


@kernel
def vertical(positions: Array) -> tuple[Array, Array]:
    """Return the WGS 84 ellipsoid's unit normal and the height, for ECEF positions (n, 3).

    It is called at every epoch, where a geodesy library would take longer than the whole cycle.
    """
    ups, heights = np.empty_like(positions), np.empty(len(positions))
    for i in range(len(positions)):
        x, y, z = point(positions, i)
        lift = 0.0
        for _ in range(6):
            length = norm((x, y, z + lift))
            sine = (z + lift) / length
            radius = _WGS84_A / math.sqrt(1.0 - _WGS84_E2 * sine * sine)
            lift = _WGS84_E2 * radius * sine
        ups[i, 0], ups[i, 1], ups[i, 2] = x / length, y / length, sine
        heights[i] = length - radius
    return ups, heights
