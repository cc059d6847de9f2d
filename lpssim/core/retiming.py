"""Moving measurements made at other instants to the ticks that the navigation cycle assumes."""

from lpssim.core.jit import kernel
from lpssim.core.vectors import ZERO, Array, add_scaled, get, point, put, scale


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
