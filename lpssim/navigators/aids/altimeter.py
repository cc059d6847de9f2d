"""Holding the unstable vertical channel with an altimeter."""

from collections import deque
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import VERTICAL_INSTABILITY
from lpssim.earth.geodesy import vertical
from lpssim.earth.gravity import Field
from lpssim.instrument.description import Instrument
from lpssim.messages import Height, Solution
from lpssim.navigators.aids.aid import EACH_NUMBER, MeasuringAid, Recorded
from lpssim.navigators.filter.measurements.residuals import Motion, Residual
from lpssim.navigators.filter.state import StateBlock
from lpssim.navigators.filter.states.processes import GaussMarkov
from lpssim.units import PS_PER_S

#: The least SD (m) of a residual, for the climb since a reading is known only about this well.
_FINEST_RESIDUAL = 0.01


def loop_gains(time_constant: float) -> tuple[float, float]:
    """Return the gains of a critically damped loop, with the time constant τ.

    An error h of the height obeys h″ = λ² h + b, for a false acceleration b and the vertical
    instability λ². Feeding back 2/τ to the position and 1/τ² + λ² to the velocity makes that
    h″ + 2 h′/τ + h/τ² = b. It holds while the readings' age and spacing are short against τ.
    """
    return 2 / time_constant, 1 / time_constant**2 + VERTICAL_INSTABILITY


def _own_errors(sheet: SimpleNamespace) -> tuple[StateBlock, StateBlock]:
    return GaussMarkov(1, sheet.bias), GaussMarkov(1, sheet.wander, sheet.wander_time)


class Altimeter(MeasuringAid):
    """Compares each reading with the solution for its own instant, however late it comes."""

    message, dimension, takes_variants = Height, "height_sample", True
    variables: ClassVar = {
        "stamp_ps": Recorded.stamp("height_stamp"),
        "height": Recorded("height", EACH_NUMBER, "m", "measured height above the ellipsoid"),
    }

    def __init__(self, navigator: Any, instrument: Instrument, gravity: Field) -> None:
        super().__init__(navigator, instrument, gravity)
        self._sheet = sheet = instrument.aids["altimeter"]
        sheets = [each.aids["altimeter"] for each in instrument.variants or [instrument]]
        self._sds = np.array([each.sd for each in sheets])
        self._by_own_errors: dict[Motion | StateBlock, Array] = {}
        for block, *variants in zip(*map(_own_errors, [sheet, *sheets]), strict=True):
            block.variants = variants
            self._by_own_errors[self.with_state(block)] = np.ones((1, 1))
        # The climb since the start at each recent tick, from velocities alone, which corrections
        # hardly move. They reach back to the oldest reading, and as far as the loop remembers.
        oldest = max(sheet.time_constant, sheet.latency + instrument.interval)
        ticks = int(oldest * PS_PER_S / instrument.interval_ps) + 2
        self._climbs: deque[Array] = deque(maxlen=ticks)
        self._climb_rate = np.zeros(0)

    def compare(self, readings: list[Height], solution: Solution) -> Residual | None:
        """Return the readings' mean residual, which is up · δX + bias + wander + noise."""
        self._up_e, height = vertical(np.ascontiguousarray(solution.position))
        self._climb((self._up_e * solution.velocity).sum(axis=1))
        self._counts, residuals, ages = np.zeros((3, len(height)))  # the sums of each member
        for reading in readings:
            age_ps = solution.epoch * self.instrument.interval_ps - reading.stamp_ps
            if (climbed := self._climbed_in(age_ps)) is not None:
                is_read = ~np.isnan(reading.height)
                self._counts += is_read
                residuals += np.where(is_read, reading.height - (height - climbed), 0.0)
                ages += is_read * (age_ps / PS_PER_S)
        if not self._counts.any():
            return None
        divisors = np.maximum(self._counts, 1)
        return Residual(
            value=np.where(self._counts > 0, residuals / divisors, np.nan)[:, None],
            jacobian={Motion.POSITION: self._up_e[:, None], **self._by_own_errors},
            sd=np.maximum(self._sds / np.sqrt(divisors), _FINEST_RESIDUAL)[:, None],
            age=ages / divisors,
        )

    def feedback(self, residual: Residual) -> tuple[Array, Array]:
        """Return the corrections of its loop, for the time that the readings stand for."""
        durations = self._counts[:, None] / self._sheet.rate
        residual_e = np.nan_to_num(residual.value) * self._up_e
        position_gain, velocity_gain = loop_gains(self._sheet.time_constant)
        return position_gain * durations * residual_e, velocity_gain * durations * residual_e

    def _climb(self, rate: Array) -> None:
        """Add a tick to the climbs, by the trapezoidal rule."""
        if self._climbs:
            climbed = self.instrument.interval * (rate + self._climb_rate) / 2
            self._climbs.append(self._climbs[-1] + climbed)
        else:
            self._climbs.append(np.zeros_like(rate))
        self._climb_rate = rate

    def _climbed_in(self, age_ps: int) -> Array | None:
        """Return the climb in this time before the last tick, or None if that is not on record."""
        interval_ps = self.instrument.interval_ps
        ticks_back, rest_ps = divmod(age_ps, interval_ps)
        if ticks_back + 2 > len(self._climbs):
            return None
        later, earlier = self._climbs[-1 - ticks_back], self._climbs[-2 - ticks_back]
        return self._climbs[-1] - (later + rest_ps / interval_ps * (earlier - later))
