"""What a particle gains by falling in the full field, over its flight in the linear one."""

import numpy as np

from lpssim.arrays import Array
from lpssim.core.free_flight import Kinematics, fly
from lpssim.core.geopotential import EARTH_SPIN, FieldModel, field_at, gravity_at, room_for_waves
from lpssim.core.jit import kernel
from lpssim.core.vectors import ZERO, add, add_scaled, apply, cell, row, store, sub

#: Gauss's rule gets this many points for a smooth field, and this many more for each radian of the
#: shortest wave along the flight, up to that many radians.
_LEAST_POINTS, _POINTS_PER_RADIAN, _MOST_RADIANS = 3, 4, 10.0


def gauss_rules() -> Array:
    """Return the points and weights on 0 to 1 of each Gauss-Legendre rule, as (count, 2, point)."""
    most = _LEAST_POINTS + int(_POINTS_PER_RADIAN * _MOST_RADIANS)
    rules = np.zeros((most + 1, 2, most))
    for count in range(_LEAST_POINTS, most + 1):
        points, weights = np.polynomial.legendre.leggauss(count)
        rules[count, :, :count] = (points + 1) / 2, weights / 2
    return rules


@kernel
def beyond_linear(
    starts_e: Array, velocities_e: Array, times: Array, field: FieldModel, rules: Array
) -> tuple[Array, Array]:
    """Return the position and velocity that flights gain over those in the linear field.

        δs(t) = ∫ (t − τ) b(τ) dτ,    δs′(t) = ∫ b(τ) dτ,    b = g(X + s) − g(X) − q(X) s

    They leave X = `starts_e` (member, 3) with `velocities_e` (member, particle, 3), which is the
    shape of the results, and last `times` (member,). s is the flight in the linear field. δs is
    under a micrometre, so what it would add to b is only rounding. `rules` are the `gauss_rules`.
    """
    positions_e, gained_e = np.empty_like(velocities_e), np.empty_like(velocities_e)
    room, waves = room_for_waves(field), field[0]
    for i in range(len(starts_e)):
        start_e, t, radians = row(starts_e, i), times[i], 0.0
        if waves.shape[2]:
            radians = np.abs(waves[i % len(waves), :3]).max() * np.abs(velocities_e[i]).max() * t
        count = _LEAST_POINTS + int(_POINTS_PER_RADIAN * min(radians, _MOST_RADIANS))
        g, q = field_at(start_e, i, field, room)
        for p in range(velocities_e.shape[1]):
            launched_e = Kinematics(ZERO, cell(velocities_e, i, p))
            position_e = velocity_e = ZERO
            for n in range(count):
                fraction, weight = rules[count, 0, n], rules[count, 1, n]
                flown_e = fly(g, q, EARTH_SPIN, launched_e, t * fraction).position
                full_e = gravity_at(add(start_e, flown_e), i, field, room)
                rest_e = sub(sub(full_e, g), apply(q, flown_e))
                position_e = add_scaled(position_e, t * t * weight * (1.0 - fraction), rest_e)
                velocity_e = add_scaled(velocity_e, t * weight, rest_e)
            store(positions_e[i, p], position_e)
            store(gained_e[i, p], velocity_e)
    return positions_e, gained_e
