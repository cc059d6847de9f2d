"""Navigation with a conventional IMU: alone, or as a hybrid with an LPS navigator."""

from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.strapdown import INERTIAL_STATE, integrate
from lpssim.earth.gravity import Field
from lpssim.instrument.description import FIRST_EPOCH, Instrument
from lpssim.messages import Guide, Inertial, InitialState, Message, Missed, Readings, Solution
from lpssim.navigators.aiding import Correctable, PositionResidual
from lpssim.units import PS_PER_S

#: v @ this is 2 ω × v.
_CORIOLIS = 2 * np.cross(EARTH_SPIN, np.eye(3))


class _AtTick(NamedTuple):
    """The integrated state at a tick, and the gyros' rate against inertial space."""

    states: Array
    inertial_rate_p: Array


class InertialNavigator:
    """Integrates the IMU's samples as they come, and aids the `lps` navigator if there is one.

    Each LPS solution resets position and velocity for its own epoch, however long ago that is. The
    resets are kept apart, as X + offset + drift × t and V + drift, so no past state is rewritten.
    """

    def __init__(
        self, instrument: Instrument, gravity: Field, lps: Correctable | None = None
    ) -> None:
        self._interval_ps, self._gravity, self._lps = instrument.interval_ps, gravity, lps
        self._interval = instrument.interval
        self._at_ticks: dict[int, _AtTick] = {}
        self._time = 0.0  # of the last sample
        self._epoch = 0  # of the last message from the chamber

    def update(self, message: Message) -> Solution | None:
        if isinstance(message, Inertial):
            self._integrate(message)
            return None
        epoch = getattr(message, "epoch", 0)
        if isinstance(message, InitialState):
            self._start(message)
        elif epoch > self._epoch:
            self._begin(epoch)
        if self._lps is None:
            at_tick = isinstance(message, Readings) and message.at_tick
            closes_epoch = at_tick or isinstance(message, Missed)
            return self._own_solution() if closes_epoch and epoch >= 0 else None
        solution = self._lps.update(message)
        if solution is not None:
            own = self._own_solution()
            self._shift(solution.position - own.position, solution.velocity - own.velocity)
        return solution

    def position_at(self, clock_ps: int) -> Array:
        """Return the position at a reading of the clock, soon after the last sample."""
        position_e, velocity_e = self._with_resets(self._states, self._time)
        return position_e + velocity_e * (clock_ps / PS_PER_S - self._time)

    def correct(self, found: PositionResidual) -> None:
        if self._lps:
            self._lps.correct(found)
        else:
            self._shift(*found.corrections_e())

    def _start(self, initial: InitialState) -> None:
        self._states = states = np.empty(len(initial.position), INERTIAL_STATE)
        states["position_e"], states["velocity_e"] = initial.position, initial.velocity
        states["mat_pe"] = initial.attitude
        self._offset_e, self._drift_e = np.zeros((2, *initial.position.shape))
        earlier = states.copy()
        earlier["position_e"] -= initial.step
        rate_p = initial.rate + initial.attitude @ EARTH_SPIN
        self._at_ticks = dict.fromkeys((FIRST_EPOCH - 1, FIRST_EPOCH), _AtTick(earlier, rate_p))
        self._at_ticks[0] = _AtTick(states.copy(), rate_p)

    def _begin(self, epoch: int) -> None:
        """Move on to an epoch, and tell the LPS navigator what the IMU says of it."""
        self._epoch = epoch
        del self._at_ticks[epoch - 3]
        if self._lps:
            first, middle, last = (self._at_ticks[epoch - back].states for back in (2, 1, 0))
            last_step_e = last["position_e"] - middle["position_e"]
            step_before_e = middle["position_e"] - first["position_e"]
            own = self._own_solution()
            guide = Guide(
                epoch=epoch,
                attitude=own.attitude,
                rate=own.rate,
                gain=last["velocity_e"] - middle["velocity_e"],
                bend=last_step_e - step_before_e,
            )
            self._lps.update(guide)

    def _with_resets(self, states: Array, time: float) -> tuple[Array, Array]:
        position_e = states["position_e"] + self._offset_e + time * self._drift_e
        return position_e, states["velocity_e"] + self._drift_e

    def _shift(self, position_e: Array, velocity_e: Array) -> None:
        """Move the solution at the present epoch."""
        self._offset_e += position_e - self._epoch * self._interval * velocity_e
        self._drift_e += velocity_e

    def _integrate(self, sample: Inertial) -> None:
        t = sample.stamp_ps / PS_PER_S - self._time
        position_e, velocity_e = self._with_resets(self._states, self._time)
        gravity_e = self._gravity.local(position_e + t / 2 * velocity_e)["gravity_e"]
        # The states lack the drift, so its Coriolis force is added here.
        integrate(self._states, sample.turn, sample.push, gravity_e - self._drift_e @ _CORIOLIS, t)
        self._time = sample.stamp_ps / PS_PER_S
        epoch, rest_ps = divmod(sample.stamp_ps, self._interval_ps)
        if not rest_ps:
            self._at_ticks[epoch] = _AtTick(self._states.copy(), sample.rate)

    def _own_solution(self) -> Solution:
        states, inertial_rate_p = self._at_ticks[self._epoch]
        position_e, velocity_e = self._with_resets(states, self._epoch * self._interval)
        mat_pe = states["mat_pe"]
        rate_p = inertial_rate_p - mat_pe @ EARTH_SPIN
        return Solution(self._epoch, position_e, velocity_e, mat_pe, rate_p, np.zeros(len(states)))


def aided(navigator: Correctable, instrument: Instrument, gravity: Field) -> Correctable:
    """Return the hybrid of the navigator and the IMU, unless it is the IMU alone already."""
    if instrument.algorithm.estimator == "imu":
        return navigator
    return InertialNavigator(instrument, gravity, lps=navigator)
