"""What really happens in the chamber: release, flight in platform axes, exact readings."""

import math

from lpssim.core.free_flight import fly
from lpssim.core.geopotential import EARTH_SPIN, GRADIENT, GRAVITY
from lpssim.core.jit import helper, kernel
from lpssim.core.rotation import body_rate, turn
from lpssim.core.splines import ANCHOR, OFFSET, RATE, VALUE, evaluate, near_samples, through_samples
from lpssim.core.vectors import (
    NAN,
    ZERO,
    Array,
    Vec,
    add,
    apply,
    apply_transpose,
    cross,
    dot,
    get,
    get_matrix,
    norm,
    point,
    put,
    put_matrix,
    scale,
    sub,
)

# Rows of a pose: the platform's curve (see `curves`), then R (Earth to platform axes) and Ω.
ATTITUDE, BODY_RATE, POSE_ROWS = 4, 7, 8


@kernel
def pose(
    path: Array,
    path_row: int,
    path_u: float,
    path_rate: float,
    angles: Array,
    angle_row: int,
    angle_u: float,
    angle_rate: float,
    first: int,
    mount: Array,
    out: Array,
) -> None:
    """Fill a pose from the present pieces of the platform's path and the gimbal's angles.

    Each curve has its samples, its window's row, the fraction u of the piece and its sample rate.
    This batch's angles are those from member `first` on.
    """
    near, through = near_samples(path_u), through_samples(angle_u)
    for i in range(out.shape[1]):
        anchor, offset, slope = evaluate(path, path_row, i, near)
        put(out, VALUE, i, add(anchor, offset))
        put(out, RATE, i, scale(path_rate, slope))
        put(out, ANCHOR, i, anchor)
        put(out, OFFSET, i, offset)
        anchor, offset, slope = evaluate(angles, angle_row, first + i, through)
        angle = add(anchor, offset)
        put_matrix(out, ATTITUDE, i, turn(get_matrix(mount, 0, i), angle))
        put(out, BODY_RATE, i, body_rate(angle, scale(angle_rate, slope)))


@helper
def _sweep_out(x: Vec, v0: Vec, t: float, extent: Array, i: int, walls: Array) -> bool:
    """Widen `extent` by the parabola from the origin to x. Return whether it met a wall."""
    hit = False
    for axis in range(3):
        bend = x[axis] - v0[axis] * t
        apex_fraction = -0.5 * v0[axis] * t / bend
        apex = 0.5 * v0[axis] * t * apex_fraction if 0.0 < apex_fraction < 1.0 else 0.0
        low, high = min(x[axis], apex), max(x[axis], apex)
        extent[0, i, axis] = min(extent[0, i, axis], low)
        extent[1, i, axis] = max(extent[1, i, axis], high)
        hit |= low < walls[0, axis] or high > walls[1, axis]
    return hit


@kernel
def observe(
    then: Array,
    field: Array,
    velocities: Array,
    elapsed: float,
    gains: Array,
    now: Array,
    extent: Array,
    walls: Array,
    out: Array,
    first_row: int,
) -> None:
    """Write the position and velocity of one launch's particles, in platform axes, to `out`.

    They left the origin `elapsed` seconds ago at pose `then`, with `velocities` (particle,
    member, 3), in the `field` of that place, plus any `gains` from the field beyond it. A
    particle that has met one of the `walls` (low and high corner) is NaN. `extent` grows to hold
    the paths, as if there were no walls.
    """
    for i in range(then.shape[1]):
        g, q = get(field, GRAVITY, i), get_matrix(field, GRADIENT, i)
        moved = add(
            sub(get(now, ANCHOR, i), get(then, ANCHOR, i)),
            sub(get(now, OFFSET, i), get(then, OFFSET, i)),
        )
        attitude = get_matrix(now, ATTITUDE, i)
        for p in range(len(velocities)):
            v0 = get(velocities, p, i)
            thrown = add(get(then, RATE, i), apply_transpose(get_matrix(then, ATTITUDE, i), v0))
            x_earth, v_earth = fly(g, q, EARTH_SPIN, ZERO, thrown, elapsed)
            if len(gains):
                x_earth, v_earth = (
                    add(x_earth, get(gains, 2 * p, i)),
                    add(v_earth, get(gains, 2 * p + 1, i)),
                )
            x = apply(attitude, sub(x_earth, moved))
            v = apply(attitude, sub(v_earth, get(now, RATE, i)))
            v = sub(v, cross(get(now, BODY_RATE, i), x))
            if _sweep_out(x, v0, elapsed, extent, i, walls):
                x = v = NAN
            put(out, first_row + 2 * p, i, x)
            put(out, first_row + 2 * p + 1, i, v)


@kernel
def read(
    particles: Array,
    rangers: Array,
    gains: Array,
    velocimeters: Array,
    first: int,
    last: int,
    ranges: Array,
    rates: Array,
) -> None:
    """Add the exact readings of channels `first` to `last` − 1 to `ranges` and `rates`.

    Channels count the rangers, then the velocimeters. Readings are (member, slot, sensor), with
    two rows of `particles` to a slot; `gains` (member, ranger) scale the ranges.
    """
    count = len(rangers)
    for i in range(len(ranges)):
        for slot in range(ranges.shape[1]):
            x, v = get(particles, 2 * slot, i), get(particles, 2 * slot + 1, i)
            for j in range(first, min(last, count)):
                ranges[i, slot, j] += gains[i, j] * norm(sub(x, point(rangers, j)))
            for j in range(max(first - count, 0), last - count):
                line = sub(x, point(velocimeters, j))
                rates[i, slot, j] += dot(line, v) / math.sqrt(dot(line, line))
