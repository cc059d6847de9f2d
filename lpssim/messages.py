"""What the navigator is told, and what it publishes.

Arrays start with the member axis. Positions and velocities are in ECEF axes; an attitude takes
them to platform axes, in which the rate is given.
"""

from typing import NamedTuple

from lpssim.arrays import Array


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
    not there reads NaN. `launch_stamps_ps` has one stamp for each age. An epoch's extra fixes,
    which are not `at_tick`, come first.
    """

    epoch: int
    stamp_ps: int
    launch_stamps_ps: tuple[int, ...]
    ranges: Array
    range_rates: Array
    at_tick: bool = True


class Missed(NamedTuple):
    """The epoch's readings did not arrive in time."""

    epoch: int


class Phases(NamedTuple):
    """The atom interferometers' phases (member, axis), for the flight that ends at this epoch."""

    epoch: int
    phases: Array


class Height(NamedTuple):
    """The altimeter's reading of the height above the ellipsoid. It comes outside the epochs."""

    stamp_ps: int
    height: Array


class Inertial(NamedTuple):
    """The IMU's sample, in platform axes. It comes outside the epochs."""

    stamp_ps: int
    turn: Array  # rotation vector against inertial space, since the last sample
    push: Array  # integral of the specific force since then, in the axes of that instant
    rate: Array  # against inertial space


class Guide(NamedTuple):
    """What the inertial half of a hybrid tells the other, ahead of an epoch's messages."""

    epoch: int
    attitude: Array
    rate: Array
    gain: Array  # the increment of velocity over the last interval
    bend: Array  # second difference of the last three positions


Message = InitialState | Reference | Readings | Missed | Phases | Height | Inertial | Guide


class Solution(NamedTuple):
    """The navigator's estimate for an epoch's tick."""

    epoch: int
    position: Array
    velocity: Array
    attitude: Array
    rate: Array
    gaps: Array  # epochs bridged so far
    covariance: Array | None = None  # of the position, if the navigator predicts it
