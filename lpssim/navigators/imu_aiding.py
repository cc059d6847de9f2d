"""Navigation with a conventional IMU: alone, or as a hybrid with an LPS navigator."""

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import EARTH_SPIN, GRAVITY
from lpssim.core.strapdown import ATTITUDE, POSITION, STATE_ROWS, VELOCITY, integrate
from lpssim.earth.gravity import Field
from lpssim.instrument.description import FIRST_EPOCH, Instrument
from lpssim.messages import Guide, Inertial, InitialState, Message, Missed, Readings, Solution
from lpssim.navigators.altimeter_aiding import HeightMiss, Steerable
from lpssim.units import PS_PER_S


class InertialNavigator:
    """Integrates the IMU's samples as they come, and guides the `lps` navigator if there is one.

    Each LPS solution resets position and velocity for its own epoch, however long ago that is. The
    reset is kept apart, as an offset that grows linearly, so that no past state is rewritten.
    """

    def __init__(self, instrument: Instrument, gravity: Field, lps: Steerable | None) -> None:
        self._instrument, self._gravity, self._lps = instrument, gravity, lps
        self._interval = instrument.interval_ps / PS_PER_S
        self._at_ticks: dict[int, tuple[Array, Array]] = {}  # the state and the gyros' rate
        self._time, self._epoch = 0.0, 0

    def update(self, message: Message) -> Solution | None:
        if isinstance(message, Inertial):
            self._integrate(message)
            return None
        if isinstance(message, InitialState):
            self._start(message)
        elif (epoch := getattr(message, "epoch", 0)) > self._epoch:
            self._epoch = epoch
            del self._at_ticks[epoch - 3]
            if self._lps:
                self._lps.update(self._guide(epoch))
        if self._lps is None:
            closes = isinstance(message, Missed) or (
                isinstance(message, Readings) and message.at_tick
            )
            return self._own_solution() if closes and epoch >= 0 else None
        solution = self._lps.update(message)
        if solution is not None:
            own = self._own_solution()
            self._shift(solution.position - own.position, solution.velocity - own.velocity)
        return solution

    def position_at(self, clock_ps: int) -> Array:
        """Return the position at a reading of the clock, soon after the last sample."""
        position, velocity = self._reset(self._state, self._time)
        return position + velocity * (clock_ps / PS_PER_S - self._time)

    def hold_height(self, found: HeightMiss) -> None:
        if self._lps:
            self._lps.hold_height(found)
        else:
            self._shift(*found.corrections(self._instrument))

    def _start(self, initial: InitialState) -> None:
        self._state = state = np.empty((STATE_ROWS, *initial.position.shape))
        state[POSITION], state[VELOCITY] = initial.position, initial.velocity
        state[ATTITUDE:] = initial.attitude.swapaxes(0, 1)
        self._offset, self._drift = np.zeros((2, *initial.position.shape))
        earlier = state.copy()
        earlier[POSITION] -= initial.step
        rate = initial.rate + initial.attitude @ EARTH_SPIN
        self._at_ticks = dict.fromkeys((FIRST_EPOCH - 1, FIRST_EPOCH), (earlier, rate))
        self._at_ticks[0] = state.copy(), rate

    def _reset(self, state: Array, time: float) -> tuple[Array, Array]:
        return state[POSITION] + self._offset + time * self._drift, state[VELOCITY] + self._drift

    def _shift(self, position: Array, velocity: Array) -> None:
        """Move the solution at the present epoch."""
        self._offset += position - self._epoch * self._interval * velocity
        self._drift += velocity

    def _integrate(self, sample: Inertial) -> None:
        t = sample.stamp_ps / PS_PER_S - self._time
        position, velocity = self._reset(self._state, self._time)
        gravity = self._gravity.at(position + t / 2 * velocity)[GRAVITY]
        integrate(self._state, sample.turn, sample.push, gravity - self._drift @ _CORIOLIS, t)
        self._time = sample.stamp_ps / PS_PER_S
        epoch, rest = divmod(sample.stamp_ps, self._instrument.interval_ps)
        if not rest:
            self._at_ticks[epoch] = self._state.copy(), sample.rate

    def _own_solution(self) -> Solution:
        state, rate = self._at_ticks[self._epoch]
        position, velocity = self._reset(state, self._epoch * self._interval)
        attitude, gaps = state[ATTITUDE:].swapaxes(0, 1), np.zeros(len(position))
        return Solution(
            self._epoch, position, velocity, attitude, rate - attitude @ EARTH_SPIN, gaps
        )

    def _guide(self, epoch: int) -> Guide:
        first, middle, last = (self._at_ticks[epoch - back][0] for back in (2, 1, 0))
        own, bend = self._own_solution(), (last - middle) - (middle - first)
        return Guide(epoch, own.attitude, own.rate, (last - middle)[VELOCITY], bend[POSITION])


_CORIOLIS = 2 * np.cross(EARTH_SPIN, np.eye(3))
