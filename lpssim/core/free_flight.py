"""Free flight in a rotating frame. The truth, the navigators and the budget all fly by `fly`."""

import math
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import kernel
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


class Kinematics(NamedTuple):
    """A position (m) and a velocity (m/s). The variable's name gives their frame."""

    position: Vec
    velocity: Vec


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
    q = gradient
    fastest_rate = math.sqrt(math.sqrt(dot(q[0], q[0]) + dot(q[1], q[1]) + dot(q[2], q[2])))
    steps_needed = abs(t) * (fastest_rate + 2.0 * norm(spin)) / _LONGEST_STEP
    if not steps_needed < _MOST_STEPS:
        return Kinematics(NAN, NAN)
    steps = int(steps_needed) + 1
    h, terms = t / steps, _TERMS_IF_SHORT if steps_needed < _SHORT else _TERMS
    x, v = start
    for _ in range(steps):
        # Each term of the two series follows from the one before. g drives only the first.
        x_term, v_term, forcing = x, v, gravity
        dx = dv = ZERO
        for n in range(1, terms + 1):
            acceleration = add_scaled(add(forcing, apply(q, x_term)), -2.0, cross(spin, v_term))
            x_term, v_term, forcing = scale(h / n, v_term), scale(h / n, acceleration), ZERO
            dx, dv = add(dx, x_term), add(dv, v_term)
        x, v = add(x, dx), add(v, dv)
    return Kinematics(x, v)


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
