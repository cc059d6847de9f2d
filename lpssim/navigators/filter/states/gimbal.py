"""The gimbal's slow angles. The platform's turn θ is the tilt, the wander and a white angle."""

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import EARTH_RATE
from lpssim.navigators.filter.state import Factors
from lpssim.navigators.filter.states.processes import GaussMarkov, Integral
from lpssim.navigators.filter.tuning import Tuning


class GimbalStates:
    """Three vectors in Earth axes, each of which is there only if the datasheet gives it a size.

    The `tilt` ψ is the turn from the mount, as the navigator has it, to where the gimbal holds the
    platform. It starts as the error of the initial attitude, and grows by a steady `drift` ε and a
    random walk. If gyros hold it, it stays fixed among the stars while the Earth spins at ω:

        ψ′ = −ω × ψ + ε + white noise

    The `wander` is a Gauss-Markov turn beside it. `mounts` (member, 3, 3) tell the vertical.
    """

    def __init__(self, tuning: Tuning, mounts: Array) -> None:
        sheet = tuning.instrument.datasheet
        self._spin = -EARTH_RATE if sheet.gimbal_has_gyros else 0.0
        self.drift = GaussMarkov(3, sheet.gimbal_drift)
        sds = np.array([sheet.attitude_sd, sheet.attitude_sd, sheet.heading_sd])
        self.tilt = Integral(
            size=3 if sheet.initial_turn or sheet.gimbal_walk or sheet.gimbal_drift else 0,
            causes=mounts.mT * np.where(sds, sds, tuning.exact_turn_sd),
            rates=[self.drift],
            walk=sheet.gimbal_walk,
            walks_from=0.0,
            spin=self._spin,
            steps_at_triggers=True,
        )
        self.wander = GaussMarkov(
            3, sheet.gimbal_wander, sheet.gimbal_wander_time, steps_at_triggers=True
        )
        self.blocks = [self.tilt, self.drift, self.wander]

    def slow_turn(self, factor: object = 1.0) -> Factors:
        """Return a `factor` times the platform's turn without the gimbal's white angle."""
        return {block.first: factor for block in (self.tilt, self.wander) if block.size}

    def steady_rate(self, factor: Array | float) -> tuple[Factors, Factors]:
        """Return a `factor` times ε − ω × ψ, as a constraint's `factors` and its `crossed` ones."""
        of_drift = {self.drift.first: factor} if self.drift.size else {}
        is_spun = self.tilt.size and self._spin
        return of_drift, {self.tilt.first: self._spin * factor} if is_spun else {}
