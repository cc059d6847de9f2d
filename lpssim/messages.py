"""What the navigator is told, and what it publishes.

Arrays start with the member axis. Positions and velocities are in ECEF axes; an attitude takes
them to platform axes, in which the rate is given.
"""

from typing import NamedTuple

from lpssim.arrays import Array


class InitialState(NamedTuple):
    """The state at epoch 0, and enough of the epoch before to start a second difference.

    Attributes
    ----------
    position, velocity
        (member, 3), in m and m/s.
    attitude, rate
        (member, 3, 3), and (member, 3) in rad/s.
    step
        The change of position since epoch −1, m.
    earlier_attitude
        The attitude at epoch −1.
    mount
        The attitude that the gimbal is set to hold.
    """

    position: Array
    velocity: Array
    attitude: Array
    rate: Array
    step: Array
    earlier_attitude: Array
    mount: Array


class Reference(NamedTuple):
    """Velocity, attitude and rate from outside, for method `ideal`. Precedes the readings.

    Attributes
    ----------
    epoch
        The number of the clock's tick.
    velocity, attitude, rate
        As in `InitialState`.
    """

    epoch: int
    velocity: Array
    attitude: Array
    rate: Array


class Readings(NamedTuple):
    """One trigger's readings.

    Attributes
    ----------
    epoch
        The number of the clock's tick.
    stamp_ps
        When it was read, by the instrument's clock, ps.
    launch_stamps_ps
        The stamp of each age's launch, ps.
    ranges, range_rates
        (member, slot, sensor), in m and m/s. Slots run over the instrument's ages and,
        within each, over the particles. A particle that is not there reads NaN.
    at_tick
        Whether it is the trigger at the epoch's tick. Any extra ones come before that.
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
    """The atom interferometers' reading, for the flight that ends at this epoch.

    Attributes
    ----------
    epoch
        The number of the clock's tick.
    phases
        (member, axis), rad.
    """

    epoch: int
    phases: Array


class Height(NamedTuple):
    """The altimeter's reading of the height above the ellipsoid. It comes outside the epochs.

    Attributes
    ----------
    stamp_ps
        When it was read, by the instrument's clock, ps.
    height
        (member,), m.
    """

    stamp_ps: int
    height: Array


class Inertial(NamedTuple):
    """The IMU's sample, in platform axes. It comes outside the epochs.

    Attributes
    ----------
    stamp_ps
        When it was read, by the instrument's clock, ps.
    turn
        The rotation vector against inertial space since the last sample, rad.
    push
        The integral of the specific force since then, in the axes of that instant, m/s.
    rate
        The rate against inertial space, rad/s.
    """

    stamp_ps: int
    turn: Array
    push: Array
    rate: Array


class Guide(NamedTuple):
    """What the inertial half of a hybrid tells the other, ahead of an epoch's messages.

    Attributes
    ----------
    epoch
        The number of the clock's tick.
    attitude, rate
        As in `InitialState`.
    gain
        The increment of velocity over the last interval, m/s.
    bend
        The second difference of the last three positions, m.
    """

    epoch: int
    attitude: Array
    rate: Array
    gain: Array
    bend: Array


Message = InitialState | Reference | Readings | Missed | Phases | Height | Inertial | Guide


class Solution(NamedTuple):
    """The navigator's estimate for an epoch's tick.

    Attributes
    ----------
    epoch
        The number of the clock's tick.
    position, velocity, attitude, rate
        As in `InitialState`.
    gaps
        (member,): how many epochs have been bridged so far.
    covariance
        Of the position (member, 3, 3), in m², if the navigator predicts it.
    """

    epoch: int
    position: Array
    velocity: Array
    attitude: Array
    rate: Array
    gaps: Array
    covariance: Array | None = None
