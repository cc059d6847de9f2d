"""What an IMU reports: the increments of `strapdown.sense`, with the unit's errors.

For the gyros and the accelerometers alike, a sample of length t reads

    scale × increment + (bias + wander) t + noise √t

on each axis. The wander is a stationary Gauss-Markov process.
"""

import math

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import EARTH_RATE, FieldModel, gravity_at, room_for_waves
from lpssim.core.jit import helper, kernel
from lpssim.core.named_state import COUNT, POSE, SCALAR, SECOND_PS, Record, record
from lpssim.core.strapdown import sense
from lpssim.core.vectors import add_scaled, vec

#: The gyros' three axes, and the accelerometers'.
_BOTH_TRIADS = np.dtype((float, (2, 3)))
_GYROS, _ACCELEROMETERS = 0, 1
#: A member's unit. Its errors are sized for one sample, in rad or m/s.
UNIT = record(
    # The platform at the last sample, and its true instant.
    pose=POSE,
    time_ps=COUNT,
    period=SCALAR,  # s, nominal
    scale=_BOTH_TRIADS,
    bias=_BOTH_TRIADS,
    white_sd=_BOTH_TRIADS,
    wander_sd=_BOTH_TRIADS,
    wander=_BOTH_TRIADS,  # in its SDs
    decay=SCALAR,  # of the wander in one sample
)


@helper
def _next_error(unit: Record, triad: int, axis: int, noise: float, renewal: float) -> float:
    """Step one sensor's wander by w ← a w + √(1 − a²) z, and return its additive error."""
    wander = unit.decay * unit.wander[triad, axis] + math.sqrt(1.0 - unit.decay**2) * renewal
    unit.wander[triad, axis] = wander
    white = unit.white_sd[triad, axis] * noise
    return unit.bias[triad, axis] + white + unit.wander_sd[triad, axis] * wander


@kernel
def report(
    units: Array,
    poses: Array,
    times_ps: Array,
    field: FieldModel,
    noises: Array,
    renewals: Array,
    reported: Array,
) -> None:
    """Advance each UNIT. Fill `reported` with turns, pushes and rates, each (sample, member, 3).

    The samples end at `times_ps` (sample, member), where the platform has the `poses`, one row
    after another. `noises` and `renewals` (sample, member, 2, 3) are standard normal.
    """
    samples, members = times_ps.shape
    turns, pushes, rates = reported[0], reported[1], reported[2]
    room = room_for_waves(field)
    for i in range(members):
        unit = units[i]
        before = unit.pose
        for k in range(samples):
            now, t = poses[k * members + i], (times_ps[k, i] - unit.time_ps) / SECOND_PS
            halfway_e = add_scaled(vec(before.position_e), t / 2, vec(before.velocity_e))
            angle_p, velocity_p = sense(before, now, gravity_at(halfway_e, i, field, room), t)
            for axis in range(3):
                gyro, accelerometer = (k, i, _GYROS, axis), (k, i, _ACCELEROMETERS, axis)
                error = _next_error(unit, _GYROS, axis, noises[gyro], renewals[gyro])
                rate = now.rate_p[axis] + EARTH_RATE * now.mat_pe[axis, 2]
                turns[k, i, axis] = unit.scale[_GYROS, axis] * angle_p[axis] + error
                rates[k, i, axis] = unit.scale[_GYROS, axis] * rate + error / unit.period
                error = _next_error(
                    unit, _ACCELEROMETERS, axis, noises[accelerometer], renewals[accelerometer]
                )
                pushes[k, i, axis] = unit.scale[_ACCELEROMETERS, axis] * velocity_p[axis] + error
            before, unit.time_ps = now, times_ps[k, i]
        unit.pose = before
