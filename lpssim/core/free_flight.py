"""Free flight in a rotating frame. The truth, the navigators and the budget all fly by `fly`."""

import math
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import helper, kernel
from lpssim.core.named_state import Record, record
from lpssim.core.vectors import (
    NAN,
    ZERO,
    Mat,
    Vec,
    add,
    add_scaled,
    apply,
    cell,
    cross,
    dot,
    mat,
    norm,
    row,
    scale,
)

#: The most that (the motion's fastest rate) × (a step) may be, and the Taylor terms that then reach
#: float64 precision. Fewer do for a step under this part of that: on Earth, about a second.
_LONGEST_STEP, _TERMS, _SHORT, _TERMS_IF_SHORT = 0.02, 8, 0.1, 6
#: A field that needs more steps is met only by a navigator that has diverged.
_MOST_STEPS = 100_000

LANES = 8
_SCALARS, _VECTORS, _MATRICES = (np.dtype((float, (*rows, LANES))) for rows in ((), (3,), (9,)))
#: So many flights from s = 0, laid out for vector instructions: each field ends in their axis.
SIDE_BY_SIDE = record(
    gravity=_VECTORS,
    gradient=_MATRICES,
    start_velocity=_VECTORS,
    duration=_SCALARS,
    # The results, if one short step is enough.
    position=_VECTORS,
    velocity=_VECTORS,
    steps_needed=_SCALARS,
)


class Kinematics(NamedTuple):
    """A position (m) and a velocity (m/s). The variable's name gives their frame."""

    position: Vec
    velocity: Vec


@helper
def _lane(field: Array, first: int, lane: int) -> Vec:
    return field[first, lane], field[first + 1, lane], field[first + 2, lane]


@helper
def _store_lane(field: Array, first: int, lane: int, a: Vec) -> None:
    field[first, lane], field[first + 1, lane], field[first + 2, lane] = a


@helper
def _steps_needed(q: Mat, spin: Vec, t: float) -> float:
    fastest_rate = math.sqrt(math.sqrt(dot(q[0], q[0]) + dot(q[1], q[1]) + dot(q[2], q[2])))
    return abs(t) * (fastest_rate + 2.0 * norm(spin)) / _LONGEST_STEP


@helper
def _step(gravity: Vec, q: Mat, spin: Vec, start: Kinematics, h: float, terms: int) -> Kinematics:
    """Sum the Taylor series of s and s′ over a time h. A constant number of `terms` is unrolled."""
    # Each term of the two series follows from the one before. g drives only the first.
    (x_term, v_term), forcing = start, gravity
    dx = dv = ZERO
    for n in range(1, terms + 1):
        acceleration = add_scaled(add(forcing, apply(q, x_term)), -2.0, cross(spin, v_term))
        x_term, v_term, forcing = scale(h / n, v_term), scale(h / n, acceleration), ZERO
        dx, dv = add(dx, x_term), add(dv, v_term)
    return Kinematics(add(start.position, dx), add(start.velocity, dv))


@kernel
def fly(gravity: Vec, gradient: Mat, spin: Vec, start: Kinematics, t: float) -> Kinematics:
    """Return a free particle's displacement s and velocity s′, a time t after its `start`.

        s″ = g + q s − 2 ω × s′

    The frame turns at the constant `spin` ω, and all vectors are in its axes. s counts from the
    point where the field is the `gravity` g and the `gradient` q, both with their centrifugal part.
    Source: Dubetsky, Eq. (18). His closed form, Eq. (38), is singular on the equator and at the
    poles, so this sums the Taylor series in t.

    The solution is exact to rounding, but the equation holds only as far as the field is linear:
    at 220 m/s in the default anomaly it misses about 1e-7 m after 0.6 s. A field too strong to
    resolve gives NaN.
    """
    steps_needed = _steps_needed(gradient, spin, t)
    if steps_needed < _SHORT:
        return _step(gravity, gradient, spin, start, t, _TERMS_IF_SHORT)
    if not steps_needed < _MOST_STEPS:
        return Kinematics(NAN, NAN)
    flown, steps = start, int(steps_needed) + 1
    for _ in range(steps):
        flown = _step(gravity, gradient, spin, flown, t / steps, _TERMS)
    return flown


@helper
def blank_flights(count: int) -> Array:
    """Return SIDE_BY_SIDE records with room for so many flights."""
    return np.zeros((count + LANES - 1) // LANES, SIDE_BY_SIDE)


@helper
def set_flight(
    flights: Array, n: int, gravity: Vec, gradient: Mat, velocity: Vec, t: float
) -> None:
    """Describe the nth of some SIDE_BY_SIDE flights."""
    own, lane = flights[n // LANES], n % LANES
    _store_lane(own.gravity, 0, lane, gravity)
    for axis in range(3):
        _store_lane(own.gradient, 3 * axis, lane, gradient[axis])
    _store_lane(own.start_velocity, 0, lane, velocity)
    own.duration[lane] = t


@helper
def _field_and_start(own: Record, lane: int) -> tuple[Vec, Mat, Kinematics]:
    q = own.gradient
    gradient = _lane(q, 0, lane), _lane(q, 3, lane), _lane(q, 6, lane)
    return (
        _lane(own.gravity, 0, lane),
        gradient,
        Kinematics(ZERO, _lane(own.start_velocity, 0, lane)),
    )


@kernel
def fly_side_by_side(flights: Array, spin: Vec) -> None:
    """Fly SIDE_BY_SIDE flights as if all were short. The loop compiles to vector instructions."""
    for own in flights:
        for lane in range(LANES):
            gravity, gradient, start = _field_and_start(own, lane)
            end = _step(gravity, gradient, spin, start, own.duration[lane], _TERMS_IF_SHORT)
            _store_lane(own.position, 0, lane, end.position)
            _store_lane(own.velocity, 0, lane, end.velocity)
            own.steps_needed[lane] = _steps_needed(gradient, spin, own.duration[lane])


@helper
def flight_result(flights: Array, n: int, spin: Vec) -> Kinematics:
    """Return what `fly` gives for the nth flight, to the bit, after `fly_side_by_side`."""
    own, lane = flights[n // LANES], n % LANES
    if own.steps_needed[lane] < _SHORT:
        return Kinematics(_lane(own.position, 0, lane), _lane(own.velocity, 0, lane))
    gravity, gradient, start = _field_and_start(own, lane)
    return fly(gravity, gradient, spin, start, own.duration[lane])


@kernel
def _fly_each(
    gravity: Array, gradient: Array, spin: Vec, positions: Array, velocities: Array, times: Array
) -> tuple[Array, Array]:
    places, particles, _ = velocities.shape
    shape = len(times), places, particles, 3
    x, v = np.empty(shape), np.empty(shape)
    for k in range(places):
        g, q = row(gravity, k), mat(gradient[k])
        for p in range(particles):
            start = Kinematics(cell(positions, k, p), cell(velocities, k, p))
            for j in range(len(times)):
                flown = fly(g, q, spin, start, times[j])
                x[j, k, p, 0], x[j, k, p, 1], x[j, k, p, 2] = flown.position
                v[j, k, p, 0], v[j, k, p, 1], v[j, k, p, 2] = flown.velocity
    return x, v


def fly_many(
    gravity: Array, gradient: Array, spin: Vec, positions: Array, velocities: Array, times: Array
) -> tuple[Array, Array]:
    """Return `fly` for arrays: the positions and the velocities, each (time, place, particle, 3).

    Each place has its `gravity` (place, 3) and `gradient` (place, 3, 3), and its particles'
    `positions` and `velocities` (place, particle, 3) at the start.
    """
    g, q, x, v = (np.array(a, float, order="C") for a in (gravity, gradient, positions, velocities))
    return _fly_each(g, q, spin, x, v, np.array(times, float))
