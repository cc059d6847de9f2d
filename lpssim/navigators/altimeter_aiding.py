"""Holding the unstable vertical channel with an altimeter."""

from collections import deque
from typing import Any, NamedTuple, Protocol

import numpy as np

from lpssim.arrays import Array
from lpssim.core.strapdown import vertical
from lpssim.instrument.description import Instrument
from lpssim.messages import Height, Message, Solution
from lpssim.units import PS_PER_S

_GROWTH_RATE_SQUARED = 3.08e-6  # of the vertical channel, 2g/R


class HeightMiss(NamedTuple):
    """How far the mean of some `readings`, `age` seconds old, lies above the last solution."""

    up: Array
    miss: Array
    age: float
    readings: int

    def corrections(self, instrument: Instrument) -> tuple[Array, Array]:
        """Return the changes of position and velocity in a critically damped loop."""
        assert instrument.altimeter
        tau = instrument.altimeter.time_constant
        pull = self.readings / instrument.altimeter.rate * self.miss[:, None] * self.up
        return 2 / tau * pull, (1 / tau**2 + _GROWTH_RATE_SQUARED) * pull


class Steerable(Protocol):
    def update(self, message: Message) -> Solution | None: ...

    def hold_height(self, found: HeightMiss) -> None: ...


class HeightAided:
    """Compares each reading with the solution for its own instant, however late it comes."""

    def __init__(self, instrument: Instrument, inner: Steerable) -> None:
        assert instrument.altimeter
        self._inner, self._interval_ps = inner, instrument.interval_ps
        self._pending: deque[Height] = deque()
        # The climb since the start, from velocities alone, which corrections hardly move.
        longest = instrument.altimeter.time_constant * PS_PER_S
        self._climbs: deque[Array] = deque(maxlen=int(longest / self._interval_ps) + 2)
        self._climb_rate = np.zeros(0)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def update(self, message: Message) -> Solution | None:
        if isinstance(message, Height):
            self._pending.append(message)
            return None
        solution = self._inner.update(message)
        if solution is not None:
            self._compare(solution)
        return solution

    def _compare(self, solution: Solution) -> None:
        climbs, now_ps = self._climbs, solution.epoch * self._interval_ps
        t, (up, height) = self._interval_ps / PS_PER_S, vertical(solution.position)
        rate = np.sum(up * solution.velocity, axis=1)
        climbs.append(climbs[-1] + t * (rate + self._climb_rate) / 2 if climbs else 0 * rate)
        self._climb_rate, misses, ages = rate, [], []
        while self._pending and self._pending[0].stamp_ps <= now_ps:
            reading = self._pending.popleft()
            back, rest = divmod(now_ps - reading.stamp_ps, self._interval_ps)
            if back + 2 <= len(climbs):
                later, earlier = climbs[-1 - back], climbs[-2 - back]
                then = later + rest / self._interval_ps * (earlier - later)
                misses.append(reading.height - (height - climbs[-1] + then))
                ages.append((now_ps - reading.stamp_ps) / PS_PER_S)
        if count := len(ages):
            self._inner.hold_height(HeightMiss(up, np.mean(misses, 0), sum(ages) / count, count))
