"""The gimbal's slow angles. The platform's turn θ is the tilt, the wander and a white angle."""

from lpssim.navigators.filter.state import Factors
from lpssim.navigators.filter.states.processes import GaussMarkov, Integral
from lpssim.navigators.filter.tuning import Tuning


class GimbalStates:
    """Three vectors in Earth axes, each of which is there only if the datasheet gives it a size.

    The `tilt` is the turn from the mount, as the navigator has it, to where the gimbal holds the
    platform. It starts as the error of the initial attitude, and grows by a steady `drift` and a
    random walk. The `wander` is a Gauss-Markov turn beside it.
    """

    def __init__(self, tuning: Tuning) -> None:
        sheet = tuning.instrument.datasheet
        self.drift = GaussMarkov(3, sheet.gimbal_drift)
        self.tilt = Integral(
            size=3 if sheet.attitude_sd or sheet.gimbal_walk or sheet.gimbal_drift else 0,
            sd=sheet.attitude_sd or tuning.exact_turn_sd,
            rates=[self.drift],
            walk=sheet.gimbal_walk,
            walks_from=0.0,
            steps_at_triggers=True,
        )
        self.wander = GaussMarkov(
            3, sheet.gimbal_wander, sheet.gimbal_wander_time, steps_at_triggers=True
        )
        self.blocks = [self.tilt, self.drift, self.wander]

    def slow_turn(self, factor: object = 1.0) -> Factors:
        """Return a `factor` times the platform's turn without the gimbal's white angle."""
        return {block.first: factor for block in (self.tilt, self.wander) if block.size}
