"""Holding the unstable vertical channel with an altimeter."""

import bisect
from collections import deque

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import VERTICAL_INSTABILITY
from lpssim.earth.geodesy import vertical
from lpssim.earth.gravity import Field
from lpssim.group_messages import GroupMessage
from lpssim.instrument.description import Instrument
from lpssim.messages import Height, Solution
from lpssim.navigators.aiding import Aided, Correctable, PositionResidual, loop_gains
from lpssim.units import PS_PER_S

#: The least SD (m) of a residual, for the climb since a reading is known only about this well.
_FINEST_RESIDUAL = 0.01


class AltimeterAided(Aided):
    """Compares each reading with the solution for its own instant, however late it comes."""

    def __init__(self, navigator: Correctable, instrument: Instrument) -> None:
        super().__init__(navigator)
        self._interval_ps, self._datasheet = instrument.interval_ps, instrument.aids["altimeter"]
        self._pending: deque[Height] = deque()
        # The climb since the start at each recent tick, from velocities alone, which corrections
        # hardly move. They reach back to the oldest reading, and as far as the loop remembers.
        oldest = max(self._datasheet.time_constant, self._datasheet.latency + instrument.interval)
        ticks = int(oldest * PS_PER_S / self._interval_ps) + 2
        self._climbs: deque[Array] = deque(maxlen=ticks)
        self._climb_rate = np.zeros(0)

    def update(self, message: GroupMessage) -> Solution | None:
        if isinstance(message, Height):
            # In a group, some members may get a reading after others have got the next.
            bisect.insort(self._pending, message, key=lambda reading: reading.stamp_ps)
            return None
        solution = self.navigator.update(message)
        if solution is not None:
            self._compare(solution)
        return solution

    def _compare(self, solution: Solution) -> None:
        """Correct the navigator by the mean residual of the readings up to a solution's tick."""
        up_e, height = vertical(np.ascontiguousarray(solution.position))
        self._climb((up_e * solution.velocity).sum(axis=1))
        tick_ps = solution.epoch * self._interval_ps
        if not (self._pending and self._pending[0].stamp_ps <= tick_ps):
            return
        counts, residuals, ages = np.zeros((3, len(height)))  # the sums of each member
        while self._pending and self._pending[0].stamp_ps <= tick_ps:
            reading = self._pending.popleft()
            if (climbed := self._climbed_in(tick_ps - reading.stamp_ps)) is not None:
                is_read = ~np.isnan(reading.height)
                counts += is_read
                residuals += np.where(is_read, reading.height - (height - climbed), 0.0)
                ages += is_read * ((tick_ps - reading.stamp_ps) / PS_PER_S)
        if counts.any():
            sheet, divisors = self._datasheet, np.maximum(counts, 1)
            position_gains, velocity_gains = loop_gains(
                sheet.time_constant, counts / sheet.rate, VERTICAL_INSTABILITY
            )
            sds = np.maximum(sheet.sd / np.sqrt(divisors), _FINEST_RESIDUAL)
            self.correct(
                PositionResidual(
                    aid="altimeter",
                    direction_e=up_e,
                    residual=residuals / divisors,
                    age=ages / divisors,
                    sd=np.where(counts > 0, sds, np.inf),
                    position_gain=position_gains,
                    velocity_gain=velocity_gains,
                )
            )

    def _climb(self, rate: Array) -> None:
        """Add a tick to the climbs, by the trapezoidal rule."""
        if self._climbs:
            interval = self._interval_ps / PS_PER_S
            self._climbs.append(self._climbs[-1] + interval * (rate + self._climb_rate) / 2)
        else:
            self._climbs.append(np.zeros_like(rate))
        self._climb_rate = rate

    def _climbed_in(self, age_ps: int) -> Array | None:
        """Return the climb in this time before the last tick, or None if that is not on record."""
        ticks_back, rest_ps = divmod(age_ps, self._interval_ps)
        if ticks_back + 2 > len(self._climbs):
            return None
        later, earlier = self._climbs[-1 - ticks_back], self._climbs[-2 - ticks_back]
        return self._climbs[-1] - (later + rest_ps / self._interval_ps * (earlier - later))


def aided(navigator: Correctable, instrument: Instrument, gravity: Field) -> Correctable:
    """Return the navigator with its height held."""
    return AltimeterAided(navigator, instrument)
