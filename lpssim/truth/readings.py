"""What each ranger and velocimeter would read of the particles, if it had no noise."""

import math

from lpssim.arrays import Array
from lpssim.core.free_flight import (
    Kinematics,
)
from lpssim.core.jit import kernel
from lpssim.core.light_time import light_time_errors
from lpssim.core.vectors import (
    dot,
    norm,
    row,
    sub,
    vec,
)


@kernel
def read(
    particles: Array,
    rangers_p: Array,
    scale_factors: Array,
    velocimeters_p: Array,
    first_channel: int,
    end_channel: int,
    weight: float,
    ranges: Array,
    rates: Array,
) -> None:
    """Add `weight` × the exact readings of the channels from the first until before the end.

        range = k |x − p|,    rate = (x − p) · v / |x − p|

    A sensor stands at p, and a ranger has the scale factor k (member, ranger). Channels count the
    rangers, then the velocimeters. `particles` is (age, member, particle), and `ranges` and `rates`
    are (member, slot, sensor). Source: Dubetsky, Appendix A.
    """
    ages, members, count = particles.shape
    rangers = len(rangers_p)
    for i in range(members):
        for age in range(ages):
            for p in range(count):
                slot, particle = age * count + p, particles[age, i, p]
                position_p, velocity_p = vec(particle.position_p), vec(particle.velocity_p)
                for j in range(first_channel, min(end_channel, rangers)):
                    distance = norm(sub(position_p, row(rangers_p, j)))
                    ranges[i, slot, j] += weight * scale_factors[i, j] * distance
                for j in range(max(first_channel - rangers, 0), end_channel - rangers):
                    line = sub(position_p, row(velocimeters_p, j))
                    rates[i, slot, j] += weight * dot(line, velocity_p) / math.sqrt(dot(line, line))


@kernel
def add_light_time(
    particles: Array,
    falling_p: Array,
    rangers_p: Array,
    scale_factors: Array,
    velocimeters_p: Array,
    first_channel: int,
    end_channel: int,
    weight: float,
    ranges: Array,
    rates: Array,
) -> None:
    """Add what each sensor's light time does to the readings of `read`.

    `falling_p` (member, 3) is the particles' acceleration against the platform.
    """
    ages, members, count = particles.shape
    rangers = len(rangers_p)
    for i in range(members):
        for age in range(ages):
            for p in range(count):
                slot, particle = age * count + p, particles[age, i, p]
                seen_p = Kinematics(vec(particle.position_p), vec(particle.velocity_p))
                for j in range(first_channel, min(end_channel, rangers)):
                    error, _ = light_time_errors(seen_p, row(falling_p, i), row(rangers_p, j))
                    ranges[i, slot, j] += weight * scale_factors[i, j] * error
                for j in range(max(first_channel - rangers, 0), end_channel - rangers):
                    _, error = light_time_errors(seen_p, row(falling_p, i), row(velocimeters_p, j))
                    rates[i, slot, j] += weight * error
