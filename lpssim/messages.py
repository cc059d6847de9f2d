"""What the navigator is told, and what it publishes.

Arrays start with the member axis. Positions and velocities are in ECEF axes; an attitude takes
them to platform axes, in which the rate is given.
"""

from typing import NamedTuple

from lpssim.core.vectors import Array


class InitialState(NamedTuple):
    """The state at epoch 0, and enough of the epoch before to start a second difference."""

    position: Array
    velocity: Array
    attitude: Array
    rate: Array
    step: Array  # the change of position since epoch −1
    earlier_attitude: Array
    mount: Array  # the attitude that the gimbal is set to hold


class Reference(NamedTuple):
    """Velocity, attitude and rate from outside, for method `ideal`. Precedes the readings."""

    epoch: int
    velocity: Array
    attitude: Array
    rate: Array


class Readings(NamedTuple):
    """One trigger's readings, (member, slot, sensor).

    Slots run over the instrument's ages and, within each, over the particles. A particle that is
    not there reads NaN. `launch_stamps_ps` has one stamp for each age.
    """

    epoch: int
    stamp_ps: int
    launch_stamps_ps: tuple[int, ...]
    ranges: Array
    range_rates: Array


class Missed(NamedTuple):
    """The epoch's readings did not arrive in time."""

    epoch: int


Message = InitialState | Reference | Readings | Missed


class Solution(NamedTuple):
    """The navigator's estimate for an epoch's tick."""

    epoch: int
    position: Array
    velocity: Array
    attitude: Array
    rate: Array
    gaps: Array  # epochs bridged so far
