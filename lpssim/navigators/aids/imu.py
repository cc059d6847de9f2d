"""Navigation with a conventional IMU: alone, or as a hybrid with an LPS navigator."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from lpssim.arrays import Array
from lpssim.core.free_flight import Kinematics
from lpssim.core.geopotential import EARTH_SPIN, FieldModel, gravity_at, room_for_waves
from lpssim.core.jit import helper, kernel
from lpssim.core.named_state import MATRIX, SCALAR, SECOND_PS, VECTOR, Record, copied, record
from lpssim.core.strapdown import advance
from lpssim.core.vectors import (
    Vec,
    add,
    add_scaled,
    cell,
    cross,
    mat,
    row,
    scale,
    store,
    store_matrix,
    sub,
    to_platform,
    vec,
)
from lpssim.earth.gravity import Field
from lpssim.errors import InputError
from lpssim.group_messages import GroupMessage, InertialBurst
from lpssim.instrument.description import FIRST_EPOCH, Instrument
from lpssim.messages import Guide, Inertial, InitialState, Missed, Readings, Solution
from lpssim.navigators.aids.aid import EACH_VECTOR, Aid, Recorded
from lpssim.units import PS_PER_S

#: X, V and R as integrated up to a sample, with that sample's Ω_i and its stamp (s).
INERTIAL_STATE = record(
    position_e=VECTOR, velocity_e=VECTOR, mat_pe=MATRIX, inertial_rate_p=VECTOR, time=SCALAR
)
#: The sum of all corrections from outside: see `with_reset`.
RESET = record(offset_e=VECTOR, drift_e=VECTOR)


@helper
def with_reset(state: Record, reset: Record, time: float) -> Kinematics:
    """Return X + offset + drift × time and V + drift, for an INERTIAL_STATE and a RESET."""
    drift_e = vec(reset.drift_e)
    position_e = add_scaled(add(vec(state.position_e), vec(reset.offset_e)), time, drift_e)
    return Kinematics(position_e, add(vec(state.velocity_e), drift_e))


@kernel
def integrate(
    states: Array,
    resets: Array,
    burst: tuple[Array, ...],
    field: FieldModel,
    at_end: Array,
) -> None:
    """Advance each INERTIAL_STATE by the samples of an `InertialBurst` that are not NaN.

    A member that takes the burst's last sample leaves a copy of its state in `at_end`.
    """
    stamps_ps, angles_p, velocities_p, rates_p = burst
    room = room_for_waves(field)
    for i in range(len(states)):
        state = states[i]
        # The states lack the drift, so its Coriolis force is added to the gravity.
        coriolis_e = cross(scale(2.0, EARTH_SPIN), vec(resets[i].drift_e))
        for k in range(len(stamps_ps)):
            if math.isnan(angles_p[k, i, 0]):
                continue
            time = stamps_ps[k] / SECOND_PS
            t, now_e = time - state.time, with_reset(state, resets[i], state.time)
            halfway_e = add_scaled(now_e.position, t / 2, now_e.velocity)
            gravity_e = sub(gravity_at(halfway_e, i, field, room), coriolis_e)
            advance(state, cell(angles_p, k, i), cell(velocities_p, k, i), gravity_e, t)
            store(state.inertial_rate_p, cell(rates_p, k, i))
            state.time = time
            if k == len(stamps_ps) - 1:
                at_end[i] = state


@helper
def _rate_p(state: Record) -> Vec:
    """Return the rate against the Earth, Ω = Ω_i − R ω."""
    return sub(vec(state.inertial_rate_p), to_platform(mat(state.mat_pe), EARTH_SPIN))


@kernel
def fill_solution(
    states: Array, resets: Array, time: float, vectors: Array, mats_pe: Array
) -> None:
    """Fill `vectors` with X, V and Ω, each (member, 3), and `mats_pe` with R, for this time."""
    for i in range(len(states)):
        now_e = with_reset(states[i], resets[i], time)
        store(vectors[0, i], now_e.position)
        store(vectors[1, i], now_e.velocity)
        store(vectors[2, i], _rate_p(states[i]))
        store_matrix(mats_pe[i], mat(states[i].mat_pe))


@kernel
def fill_guide(first: Array, middle: Array, last: Array, vectors: Array, mats_pe: Array) -> None:
    """Fill `vectors` with Ω, V(2T) − V(T) and X(2T) − 2 X(T) + X(0), and `mats_pe` with R.

    The states are those at 0, T and 2T. R and Ω are the last's.
    """
    for i in range(len(last)):
        last_step_e = sub(vec(last[i].position_e), vec(middle[i].position_e))
        step_before_e = sub(vec(middle[i].position_e), vec(first[i].position_e))
        store(vectors[0, i], _rate_p(last[i]))
        store(vectors[1, i], sub(vec(last[i].velocity_e), vec(middle[i].velocity_e)))
        store(vectors[2, i], sub(last_step_e, step_before_e))
        store_matrix(mats_pe[i], mat(last[i].mat_pe))


@helper
def _shift(reset: Record, position_e: Vec, velocity_e: Vec, time: float) -> None:
    store(reset.offset_e, add(vec(reset.offset_e), add_scaled(position_e, -time, velocity_e)))
    store(reset.drift_e, add(vec(reset.drift_e), velocity_e))


@kernel
def shift_by(resets: Array, time: float, positions_e: Array, velocities_e: Array) -> None:
    """Change each RESET so that the solution of this time moves by so much (member, 3)."""
    for i in range(len(resets)):
        _shift(resets[i], row(positions_e, i), row(velocities_e, i), time)


@kernel
def shift_to(
    states: Array, resets: Array, time: float, positions_e: Array, velocities_e: Array
) -> None:
    """Change each RESET so that the `states` of this time give another solution (member, 3)."""
    for i in range(len(resets)):
        own_e = with_reset(states[i], resets[i], time)
        position_e = sub(row(positions_e, i), own_e.position)
        _shift(resets[i], position_e, sub(row(velocities_e, i), own_e.velocity), time)


class InertialNavigator:
    """Integrates the IMU's samples as they come, and gives a solution when an epoch ends.

    Corrections are kept apart, as X + offset + drift × t and V + drift, so that one can be made for
    an earlier epoch and no past state is rewritten.
    """

    def __init__(self, instrument: Instrument, gravity: Field) -> None:
        self._interval_ps = instrument.interval_ps
        self._interval, self._gravity = instrument.interval, gravity.compiled
        #: The INERTIAL_STATE at each tick that is still needed.
        self._at_ticks: dict[int, Array] = {}
        self.epoch = 0  # of the last message from the chamber

    def update(self, message: GroupMessage) -> Solution | None:
        self.take(message)
        if isinstance(message, Missed) or (isinstance(message, Readings) and message.at_tick):
            return self._solution() if message.epoch >= 0 else None
        return None

    def take(self, message: GroupMessage) -> None:
        """Start, integrate a sample, or move on to the epoch of a message from the chamber."""
        if isinstance(message, InertialBurst):
            self._integrate(message)
        elif isinstance(message, Inertial):
            self._integrate(InertialBurst.of(message))
        elif isinstance(message, InitialState):
            self._start(message)
        elif (epoch := getattr(message, "epoch", 0)) > self.epoch:
            self.epoch = epoch
            del self._at_ticks[epoch - 3]

    def position_at(self, clock_ps: int | Array) -> Array:
        """Return the position at a reading of the clock, or of each member's, soon after its last
        sample."""
        states, drift_e = self._states, self._resets["drift_e"]
        sampled, time = states["time"][:, None], np.reshape(clock_ps / PS_PER_S, (-1, 1))
        position_e = states["position_e"] + self._resets["offset_e"] + sampled * drift_e
        return position_e + (states["velocity_e"] + drift_e) * (time - sampled)

    def shift(self, position_e: Array, velocity_e: Array) -> None:
        """Move the present epoch's solution by so much (member, 3)."""
        shift_by(self._resets, self.epoch * self._interval, position_e, velocity_e)

    def reset_to(self, solution: Solution) -> None:
        """Take the position and velocity of another navigator's solution for the present epoch."""
        states, time = self._at_ticks[self.epoch], self.epoch * self._interval
        shift_to(states, self._resets, time, solution.position, solution.velocity)

    def guide(self) -> Guide:
        """Return what the IMU says of the present epoch."""
        first, middle, last = (self._at_ticks[self.epoch - age] for age in (2, 1, 0))
        vectors, mat_pe = np.empty((3, len(last), 3)), np.empty((len(last), 3, 3))
        fill_guide(first, middle, last, vectors, mat_pe)
        return Guide(self.epoch, mat_pe, vectors[0], vectors[1], vectors[2])

    def _start(self, initial: InitialState) -> None:
        self._states = states = np.zeros(len(initial.position), INERTIAL_STATE)
        states["position_e"], states["velocity_e"] = initial.position, initial.velocity
        states["mat_pe"] = initial.attitude
        states["inertial_rate_p"] = initial.rate + initial.attitude @ EARTH_SPIN
        self._resets = np.zeros(len(states), RESET)
        self._unknown = copied(states)  # until a member has its sample of a tick
        self._unknown.view(float)[:] = np.nan
        earlier = copied(states)
        earlier["position_e"] -= initial.step
        self._at_ticks = {FIRST_EPOCH - 1: earlier, FIRST_EPOCH: earlier, 0: copied(states)}

    def _integrate(self, burst: InertialBurst) -> None:
        epoch, rest_ps = divmod(int(burst.stamps_ps[-1]), self._interval_ps)
        at_end = self._states
        if not rest_ps:  # members may reach a tick in different messages
            if epoch not in self._at_ticks:
                self._at_ticks[epoch] = copied(self._unknown)
            at_end = self._at_ticks[epoch]
        integrate(self._states, self._resets, tuple(burst), self._gravity, at_end)

    def _solution(self) -> Solution:
        states, time = self._at_ticks[self.epoch], self.epoch * self._interval
        vectors, mat_pe = np.empty((3, len(states), 3)), np.empty((len(states), 3, 3))
        fill_solution(states, self._resets, time, vectors, mat_pe)
        position_e, velocity_e, rate_p = vectors
        return Solution(self.epoch, position_e, velocity_e, mat_pe, rate_p, np.zeros(len(states)))


class Imu(Aid):
    """The hybrid: the IMU tells the LPS navigator of each epoch, and is reset to its solutions."""

    message, dimension = Inertial, "imu_sample"
    variables: ClassVar = {
        "stamp_ps": Recorded.stamp("imu_stamp"),
        "turn": Recorded(
            "imu_turn", EACH_VECTOR, "rad", "turn against inertial space since the last sample"
        ),
        "push": Recorded(
            "imu_push", EACH_VECTOR, "m s-1", "integral of the specific force since then"
        ),
        "rate": Recorded("imu_rate", EACH_VECTOR, "rad s-1", "rate against inertial space"),
    }

    def __init__(self, navigator: Any, instrument: Instrument, gravity: Field) -> None:
        super().__init__(navigator, instrument, gravity)
        self._inertial = InertialNavigator(instrument, gravity)
        self.position_at = self._inertial.position_at

    def update(self, message: GroupMessage) -> Solution | None:
        inertial, epoch = self._inertial, self._inertial.epoch
        inertial.take(message)
        if isinstance(message, Inertial | InertialBurst):
            return None
        if inertial.epoch > epoch:
            self.navigator.update(inertial.guide())
        solution: Solution | None = self.navigator.update(message)
        if solution is not None:
            inertial.reset_to(solution)
        return solution

    @classmethod
    def check_replay(cls, stream: Sequence[Any], instrument: Instrument) -> None:
        """Refuse a hole among the samples. Each is an increment, which nothing can replace."""
        stamps_ps = [0, *(each.stamp_ps for each in stream if isinstance(each, Inertial))]
        period_ps = instrument.interval_ps / instrument.imu_samples
        last_epoch = max((getattr(each, "epoch", 0) for each in stream), default=0)
        has_hole = np.any(np.diff(stamps_ps) > 1.5 * period_ps)
        if has_hole or stamps_ps[-1] < last_epoch * instrument.interval_ps:
            raise InputError("the readings lack some of the IMU's samples; keep every imu_sample")
