"""Navigation with a conventional IMU: alone, or as a hybrid with an LPS navigator."""

import numpy as np

from lpssim.arrays import Array
from lpssim.core import strapdown
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.named_state import copied
from lpssim.earth.gravity import Field
from lpssim.group_messages import GroupMessage, InertialBurst
from lpssim.instrument.description import FIRST_EPOCH, Instrument
from lpssim.messages import Guide, Inertial, InitialState, Missed, Readings, Solution
from lpssim.navigators.aiding import Correctable, PositionResidual
from lpssim.units import PS_PER_S


class InertialNavigator:
    """Integrates the IMU's samples as they come, and aids the `lps` navigator if there is one.

    Each LPS solution resets position and velocity for its own epoch, however long ago that is. The
    resets are kept apart, as X + offset + drift × t and V + drift, so no past state is rewritten.
    """

    def __init__(
        self, instrument: Instrument, gravity: Field, lps: Correctable | None = None
    ) -> None:
        self._interval_ps, self._lps = instrument.interval_ps, lps
        self._interval, self._gravity = instrument.interval, gravity.compiled
        #: The INERTIAL_STATE at each tick that is still needed.
        self._at_ticks: dict[int, Array] = {}
        self._epoch = 0  # of the last message from the chamber
        #: That of the LPS navigator, if it estimates its faults.
        self.calibration = getattr(lps, "calibration", None)

    def update(self, message: GroupMessage) -> Solution | None:
        if isinstance(message, Inertial):
            message = InertialBurst.of(message)
        if isinstance(message, InertialBurst):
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
            states, time = self._at_ticks[self._epoch], self._epoch * self._interval
            strapdown.shift_to(states, self._resets, time, solution.position, solution.velocity)
        return solution

    def position_at(self, clock_ps: int | Array) -> Array:
        """Return the position at a reading of the clock, or of each member's, soon after its last
        sample."""
        states, drift_e = self._states, self._resets["drift_e"]
        sampled, time = states["time"][:, None], np.reshape(clock_ps / PS_PER_S, (-1, 1))
        position_e = states["position_e"] + self._resets["offset_e"] + sampled * drift_e
        return position_e + (states["velocity_e"] + drift_e) * (time - sampled)

    def correct(self, found: PositionResidual) -> None:
        if self._lps:
            self._lps.correct(found)
        else:
            strapdown.shift_by(self._resets, self._epoch * self._interval, *found.corrections_e())

    def _start(self, initial: InitialState) -> None:
        self._states = states = np.zeros(len(initial.position), strapdown.INERTIAL_STATE)
        states["position_e"], states["velocity_e"] = initial.position, initial.velocity
        states["mat_pe"] = initial.attitude
        states["inertial_rate_p"] = initial.rate + initial.attitude @ EARTH_SPIN
        self._resets = np.zeros(len(states), strapdown.RESET)
        self._unknown = copied(states)  # until a member has its sample of a tick
        self._unknown.view(float)[:] = np.nan
        earlier = copied(states)
        earlier["position_e"] -= initial.step
        self._at_ticks = {FIRST_EPOCH - 1: earlier, FIRST_EPOCH: earlier, 0: copied(states)}

    def _begin(self, epoch: int) -> None:
        """Move on to an epoch, and tell the LPS navigator what the IMU says of it."""
        self._epoch, at_ticks = epoch, self._at_ticks
        del at_ticks[epoch - 3]
        if self._lps:
            first, middle, last = at_ticks[epoch - 2], at_ticks[epoch - 1], at_ticks[epoch]
            vectors, mat_pe = np.empty((3, len(last), 3)), np.empty((len(last), 3, 3))
            strapdown.fill_guide(first, middle, last, vectors, mat_pe)
            self._lps.update(Guide(epoch, mat_pe, vectors[0], vectors[1], vectors[2]))

    def _integrate(self, burst: InertialBurst) -> None:
        epoch, rest_ps = divmod(int(burst.stamps_ps[-1]), self._interval_ps)
        at_end = self._states
        if not rest_ps:  # members may reach a tick in different messages
            if epoch not in self._at_ticks:
                self._at_ticks[epoch] = copied(self._unknown)
            at_end = self._at_ticks[epoch]
        strapdown.integrate(self._states, self._resets, tuple(burst), self._gravity, at_end)

    def _own_solution(self) -> Solution:
        states, time = self._at_ticks[self._epoch], self._epoch * self._interval
        vectors, mat_pe = np.empty((3, len(states), 3)), np.empty((len(states), 3, 3))
        strapdown.fill_solution(states, self._resets, time, vectors, mat_pe)
        position_e, velocity_e, rate_p = vectors
        return Solution(self._epoch, position_e, velocity_e, mat_pe, rate_p, np.zeros(len(states)))


def aided(navigator: Correctable, instrument: Instrument, gravity: Field) -> Correctable:
    """Return the hybrid of the navigator and the IMU, unless it is the IMU alone already."""
    if instrument.algorithm.estimator == "imu":
        return navigator
    return InertialNavigator(instrument, gravity, lps=navigator)
