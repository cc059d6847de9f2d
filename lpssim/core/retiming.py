"""Moving measurements made at other instants to the ticks that the navigation cycle assumes."""

from lpssim.core.free_flight import fly
from lpssim.core.geopotential import EARTH_SPIN, GRADIENT
from lpssim.core.jit import kernel
from lpssim.core.paper_cycle import ATTITUDE, BODY_RATE
from lpssim.core.vectors import (
    ZERO,
    Array,
    add,
    add_scaled,
    apply,
    apply_transpose,
    cross,
    dot,
    get,
    get_matrix,
    point,
    put,
    scale,
    sub,
)


@kernel
def retime(
    arc: Array,
    launch_offset: float,
    offsets: Array,
    t: float,
    velocities: Array,
    launch_fix: bool,
    has_velocimeters: bool,
) -> None:
    """Slide the points of `arc` along each particle's parabola onto their ticks, t apart.

    The launch and the fixes happened `launch_offset` and `offsets` seconds after their ticks.
    The parabola starts with the nominal launch velocity and ends at the last fix, so it takes the
    platform's acceleration as constant over the flight.
    """
    rows, last = 2 * len(velocities), len(offsets) - 1
    flight = last * t + offsets[last] - launch_offset
    for i in range(arc.shape[1]):
        for p in range(len(velocities)):
            launched = point(velocities, p)
            end = get(arc, last * rows + 2 * p, i)
            f = scale(2.0 / (flight * flight), add_scaled(end, -flight, launched))
            for j in range(last + 1):
                row = j * rows + 2 * p
                v = add_scaled(launched, j * t - launch_offset, f)
                x, late = ZERO, launch_offset
                if j > 0 or launch_fix:
                    x, late = get(arc, row, i), offsets[j]
                    if has_velocimeters:
                        v = add_scaled(get(arc, row + 1, i), -late, f)
                put(arc, row, i, add_scaled(add_scaled(x, -late, v), -0.5 * late * late, f))
                put(arc, row + 1, i, v)


@kernel
def restore_leads(
    arc: Array, leads: Array, weights: Array, state: Array, field: Array, late: float
) -> None:
    """Replace the leads that the launch fix measured, at the first point of `arc`, by nominal ones.

    The particles' mean with these `weights` keeps its measured position and velocity. `leads`
    (particle, 3) are the nominal throws less their mean. How far the particles have spread gives
    their age τ, whatever the timing faults. The attitude is solved for the tick, which the fix
    followed by `late`, and from the launch until then the platform turned at the `state`'s rate Ω.
    So each lead flies freely for τ, in the `field`'s gradient, from

        u = lead − (τ − late) Ω × lead
    """
    for i in range(arc.shape[1]):
        rate, attitude = get(state, BODY_RATE, i), get_matrix(state, ATTITUDE, i)
        gradient = get_matrix(field, GRADIENT, i)
        mean_x, mean_v = ZERO, ZERO
        for p in range(len(leads)):
            mean_x = add_scaled(mean_x, weights[p], get(arc, 2 * p, i))
            mean_v = add_scaled(mean_v, weights[p], get(arc, 2 * p + 1, i))
        spread = speed_squared = 0.0
        for p in range(len(leads)):
            spread += dot(sub(get(arc, 2 * p, i), mean_x), point(leads, p))
            speed_squared += dot(point(leads, p), point(leads, p))
        age = spread / speed_squared
        for p in range(len(leads)):
            u = add_scaled(point(leads, p), late - age, cross(rate, point(leads, p)))
            x, v = fly(ZERO, gradient, EARTH_SPIN, ZERO, apply_transpose(attitude, u), age)
            x = apply(attitude, x)
            v = sub(apply(attitude, v), cross(rate, x))
            put(arc, 2 * p, i, add(mean_x, x))
            put(arc, 2 * p + 1, i, add(mean_v, v))
