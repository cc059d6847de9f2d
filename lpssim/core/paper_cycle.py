"""The navigation cycle of the first and the second order, from shared steps.

An *arc* holds what is known of one launch, in platform axes. It has a position row and a velocity
row for each particle at each of its points: the launch's tick and the one or two ticks after it.
What was not measured is NaN. The first particle gives position and velocity, and its leads over the
others give attitude and rate. To use all particles, their mean is put first.
"""

import math

import numpy as np

from lpssim.core.free_flight import fly
from lpssim.core.geopotential import EARTH_SPIN, GRADIENT, GRAVITY
from lpssim.core.jit import helper, kernel
from lpssim.core.rotation import best_turn, fit_crosses, rotation_series, solve_crosses, turn
from lpssim.core.vectors import (
    ZERO,
    Array,
    Vec,
    add,
    add_scaled,
    apply,
    apply_transpose,
    cross,
    get,
    get_matrix,
    point,
    put,
    put_matrix,
    scale,
    sub,
)

# Rows of the navigator's state, in ECEF axes but for the rate. STEP is the last change of
# position: kept apart, it escapes the rounding of Earth-sized numbers.
POSITION, VELOCITY, BODY_RATE, ATTITUDE = 0, 1, 2, 3
EARLIER_POSITION, STEP, ACCELERATION, EARLIER_ATTITUDE, MOUNT, GAPS = 6, 7, 8, 9, 12, 15
# Told from outside: the attitude to assume is MOUNT, then the rate, and the acceleration's change.
GIVEN_RATE, FORECAST, STATE_ROWS = 16, 17, 18
# Columns of the GAPS row: epochs bridged in the present gap, and in all.
_OPEN, TOTAL = 0, 1


@helper
def _complete(arc: Array, i: int) -> bool:
    """Return whether every position on the arc is known."""
    total = 0.0
    for row in range(0, len(arc), 2):
        total += arc[row, i, 0]
    return not math.isnan(total)


@helper
def _difference(arc: Array, row: int, p: int, i: int) -> Vec:
    """Return the first particle's `row` minus that of particle p."""
    return sub(get(arc, row, i), get(arc, row + 2 * p, i))


@helper
def _predict(
    field: Array, arc: Array, p: int, state: Array, attitude_row: int, v: Vec, t: float, i: int
) -> tuple[Vec, Vec]:
    """Fly the first particle (p = 0), or its lead over particle p, for a time t in ECEF axes.

    `v` is the platform's velocity at the launch. It and gravity drop out of a lead.
    """
    x0, v0, g = get(arc, 0, i), get(arc, 1, i), get(field, GRAVITY, i)
    if p > 0:
        x0, v0, g, v = _difference(arc, 0, p, i), _difference(arc, 1, p, i), ZERO, ZERO
    attitude = get_matrix(state, attitude_row, i)
    v0 = add(v, apply_transpose(attitude, add(v0, cross(get(state, BODY_RATE, i), x0))))
    return fly(g, get_matrix(field, GRADIENT, i), EARTH_SPIN, apply_transpose(attitude, x0), v0, t)


@helper
def _turn_between(leads: Array, series: Array) -> Vec:
    """Return the turn from the expected leads (row 0) to the seen ones (row 1)."""
    a, b = leads[0], leads[1]
    if len(a) == 2:
        return rotation_series(point(a, 0), point(a, 1), point(b, 0), point(b, 1), series)
    return best_turn(a, b)


@helper
def _coast(state: Array, i: int) -> Vec:
    """Count a bridged epoch, and return the acceleration to assume."""
    state[GAPS, i, _OPEN] += 1.0
    state[GAPS, i, TOTAL] += 1.0
    put(state, ACCELERATION, i, add(get(state, ACCELERATION, i), get(state, FORECAST, i)))
    return get(state, ACCELERATION, i)


@helper
def _close_gap(state: Array, acceleration: Vec, i: int) -> tuple[float, Vec]:
    """Store a measured acceleration. Return the gap that it ends, and the change across it."""
    assumed = add(get(state, ACCELERATION, i), get(state, FORECAST, i))
    gap, change = state[GAPS, i, _OPEN], sub(acceleration, assumed)
    state[GAPS, i, _OPEN] = 0.0
    put(state, ACCELERATION, i, acceleration)
    return gap, change


@kernel
def first_order(
    state: Array,
    field: Array,
    arc: Array,
    t: float,
    series: Array,
    find_attitude: bool,
    find_rate: bool,
    reference: Array,
) -> None:
    """Advance `state` by one interval t from the positions and velocities at the arc's end.

    `reference`, unless empty, has the state's first rows and gives V, Ω and R at that end.
    """
    end = len(arc) // 2
    others = end // 2 - 1
    leads = np.empty((3, others, 3))  # expected, seen, and their expected rates
    for i in range(state.shape[1]):
        start_velocity = get(state, VELOCITY, i)
        attitude, rate = get_matrix(state, MOUNT, i), get(state, GIVEN_RATE, i)
        if _complete(arc, i):
            flown, velocity = _predict(field, arc, 0, state, ATTITUDE, start_velocity, t, i)
            if find_rate:
                before = get_matrix(state, ATTITUDE, i)
                for p in range(others):
                    lead, lead_rate = _predict(field, arc, p + 1, state, ATTITUDE, ZERO, t, i)
                    put(leads, 0, p, apply(before, lead))
                    put(leads, 1, p, _difference(arc, end, p + 1, i))
                    put(leads, 2, p, lead_rate)
                if find_attitude:
                    attitude = turn(before, _turn_between(leads, series))
                for p in range(others):
                    seen = _difference(arc, end + 1, p + 1, i)
                    put(leads, 2, p, sub(seen, apply(attitude, get(leads, 2, p))))
                if others == 2:
                    a1, a2 = get(leads, 1, 0), get(leads, 1, 1)
                    rate = solve_crosses(a1, a2, get(leads, 2, 0), get(leads, 2, 1))
                else:
                    rate = fit_crosses(leads[1], leads[2])
            x = get(arc, end, i)
            if len(reference):
                attitude, rate = get_matrix(reference, ATTITUDE, i), get(reference, BODY_RATE, i)
                velocity = get(reference, VELOCITY, i)
            else:
                relative = add(get(arc, end + 1, i), cross(rate, x))
                velocity = sub(velocity, apply_transpose(attitude, relative))
            step = sub(flown, apply_transpose(attitude, x))
            gap, change = _close_gap(state, scale(1.0 / t, sub(velocity, start_velocity)), i)
            if not len(reference):
                # Redo the gap with the acceleration changing linearly across it.
                velocity = add_scaled(velocity, t * gap / 2.0, change)
                step = add_scaled(step, t * t * gap * (2.0 * gap + 7.0) / 12.0, change)
            elif gap:
                # The reference shows what the whole gap gained. Spread that evenly over it.
                share = scale(1.0 / (gap + 1.0), change)
                put(state, ACCELERATION, i, add_scaled(get(state, ACCELERATION, i), -gap, share))
                step = add_scaled(step, t * t * gap * (gap + 2.0) / 2.0, share)
        else:
            velocity = add_scaled(start_velocity, t, _coast(state, i))
            step = scale(0.5 * t, add(start_velocity, velocity))
        put(state, POSITION, i, add(get(state, POSITION, i), step))
        put(state, VELOCITY, i, velocity)
        put(state, BODY_RATE, i, rate)
        put_matrix(state, ATTITUDE, i, attitude)


@helper
def _second_difference(middle: Vec, end: Vec, expected_middle: Vec) -> Vec:
    """Correct the end point by twice the middle's residual, which cancels a wrong velocity."""
    return add_scaled(end, -2.0, sub(middle, expected_middle))


@kernel
def second_order(
    state: Array, field: Array, arc: Array, t: float, series: Array, find_attitude: bool
) -> None:
    """Advance `state` by one interval t from the second difference of the arc's positions."""
    middle = len(arc) // 3
    leads = np.empty((2, middle // 2 - 1, 3))
    for i in range(state.shape[1]):
        last_step, acceleration = get(state, STEP, i), get(state, ACCELERATION, i)
        position = get(state, POSITION, i)
        last_attitude, attitude = get_matrix(state, ATTITUDE, i), get_matrix(state, MOUNT, i)
        if _complete(arc, i):
            # The central difference of the positions on either side of the launch.
            v = add_scaled(scale(1.0 / t, last_step), -0.5 * t, acceleration)
            if find_attitude:
                attitude = get_matrix(state, EARLIER_ATTITUDE, i)
                for p in range(1, middle // 2):
                    lead, _ = _predict(field, arc, p, state, EARLIER_ATTITUDE, v, t, i)
                    seen = _second_difference(
                        _difference(arc, middle, p, i),
                        _difference(arc, 2 * middle, p, i),
                        apply(last_attitude, lead),
                    )
                    lead, _ = _predict(field, arc, p, state, EARLIER_ATTITUDE, v, 2.0 * t, i)
                    put(leads, 0, p - 1, apply(attitude, lead))
                    put(leads, 1, p - 1, seen)
                attitude = turn(attitude, _turn_between(leads, series))
            flown, _ = _predict(field, arc, 0, state, EARLIER_ATTITUDE, v, t, i)
            expected = apply(last_attitude, sub(flown, last_step))
            x = _second_difference(get(arc, middle, i), get(arc, 2 * middle, i), expected)
            flown, _ = _predict(field, arc, 0, state, EARLIER_ATTITUDE, v, 2.0 * t, i)
            step = sub(sub(flown, last_step), apply_transpose(attitude, x))
            acceleration = scale(1.0 / (t * t), sub(step, last_step))
            gap, change = _close_gap(state, acceleration, i)
            # Redo the gap with the acceleration changing linearly across it.
            step = add_scaled(step, t * t * gap / 2.0, change)
            position = add_scaled(position, t * t * gap * (gap + 2.0) / 6.0, change)
        else:
            acceleration = _coast(state, i)
            step = add_scaled(last_step, t * t, acceleration)
        put(state, EARLIER_POSITION, i, position)
        put(state, POSITION, i, add(position, step))
        put(state, STEP, i, step)
        put(state, VELOCITY, i, add_scaled(scale(1.0 / t, step), 0.5 * t, acceleration))
        put(state, BODY_RATE, i, get(state, GIVEN_RATE, i))
        put_matrix(state, EARLIER_ATTITUDE, i, last_attitude)
        put_matrix(state, ATTITUDE, i, attitude)
