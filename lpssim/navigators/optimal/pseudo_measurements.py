"""What the filter knows without any reading: the gimbal holds, and launches leave the origin."""

import math
from typing import NamedTuple

import numpy as np

from lpssim.core.launch_model import TRIGGER
from lpssim.core.splines import CATMULL_ROM_CURVATURE, catmull_rom
from lpssim.instrument.description import NEGLIGIBLE
from lpssim.navigators.optimal.filter_state import Constraint, CorrelatedConstraints, Factors
from lpssim.navigators.optimal.process_model import LaunchWindow
from lpssim.navigators.optimal.tuning import EXACT, MANOEUVRE_SD, Tuning


class GimbalSds(NamedTuple):
    """The SDs (rad) of the gimbal's angle at one instant, and of its slope per gimbal sample."""

    angle: float
    slope: float


class PseudoMeasurements:
    """Makes the constraints of each trigger, which is stamped `offset` seconds after its tick."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, instrument = tuning, tuning.instrument
        self._sheet = sheet = instrument.datasheet
        shows_turn = tuning.launcher_errors.launcher.shows_turn
        # Triggers closer than the gimbal's samples do not see independent angles. But a trigger
        # that sees one particle between two ticks tells nothing, so it does not count.
        telling = instrument.triggers if shows_turn or tuning.order == 2 else 1
        self._crowding = math.sqrt(max(telling / (tuning.interval * sheet.gimbal_rate), 1))

        def turn_shows_within(jitter: float) -> bool:
            swing = jitter * sheet.gimbal_sd * sheet.gimbal_rate * instrument.reach
            return instrument.measured_stamps and swing > NEGLIGIBLE * tuning.sensing.ranging_sd

        #: The launch's jitter, if the rangers can see the platform's turn within it.
        self._launch_jitter = sheet.launch_jitter if turn_shows_within(sheet.launch_jitter) else 0.0
        #: Whether the measured rate is used to undo the turn within a trigger's jitter.
        sees_rate = len(instrument.velocimeters) > 0 and shows_turn
        self._turns_back = sees_rate and turn_shows_within(sheet.sample_jitter)

    def gimbal_sds(self, time: float) -> GimbalSds:
        """Return the SDs at a time since epoch 0. Between two samples the spline changes both."""
        weights, slopes = catmull_rom(time * self._sheet.gimbal_rate % 1)
        sd = self._sheet.gimbal_sd
        return GimbalSds(sd * math.hypot(*weights), sd * math.hypot(*slopes))

    def of_gimbal(self, sds: GimbalSds) -> list[Constraint]:
        """Say that θ − tilt = 0 and, for velocimeters, Ω = 0, each within the gimbal's SD.

        They are taken as independent from trigger to trigger, so the gimbal must not drift.
        """
        tuning = self._tuning
        turned = {TRIGGER.turn_e: 1.0, tuning.layout.tilt_e: -tuning.tilt_factor}
        turn_sd = math.hypot(self._crowding * sds.angle, tuning.exact_turn_sd)
        constraints = [Constraint(turned, 0.0, turn_sd)]
        if len(tuning.instrument.velocimeters):
            rate_sd = math.hypot(sds.slope * self._sheet.gimbal_rate, tuning.exact_sd)
            constraints.append(Constraint({TRIGGER.rate_e: 1.0}, 0.0, rate_sd))
        return constraints

    def of_launch(
        self, offset: float, sds: GimbalSds, window: LaunchWindow
    ) -> tuple[list[Constraint], CorrelatedConstraints | None]:
        """Say that the newest launch shares the state of the trigger at its tick.

        Return the constraints that the launcher's errors leave alone, and those that they enter.
        """
        errors = self._tuning.launcher_errors
        turn = self._launch_turn(offset, sds)
        position, *velocity = self._launch_motion(offset, window)
        if errors.needs_fix:
            # A launch that misses its fix is never read, so its velocity is the platform's own.
            return [position, *velocity], self._with_launcher_errors([turn])
        if errors.velocity_sd:
            return [position], self._with_launcher_errors([turn, *velocity])
        return [turn, position, *velocity], None

    def _launch_turn(self, offset: float, sds: GimbalSds) -> Constraint:
        """Say that φ − tilt = c (θ − tilt), within √(1 − c²) of the gimbal's SD.

        c = 1 − (slope × Δ / angle)² / 2 is the correlation of two angles Δ gimbal samples apart. It
        holds for small Δ, and is taken as 0 for large ones. Where velocimeters give the rate, the
        turn Ω × `offset` since the tick is taken out, and only that rate's change counts in Δ.
        """
        tuning, sheet = self._tuning, self._sheet
        factors: Factors = {tuning.layout.newest.turn_e: 1.0}
        unexplained = offset  # the time for which the gimbal's rate turns the platform unseen
        curving = CATMULL_ROM_CURVATURE * abs(offset) * sheet.gimbal_rate
        if self._turns_back and curving < sds.slope / sheet.gimbal_sd:
            factors[TRIGGER.rate_e] = offset
            unexplained = offset * (curving * sheet.gimbal_sd / sds.slope)
        apart = math.hypot(unexplained, tuning.instrument.lead, self._launch_jitter)
        apart *= sheet.gimbal_rate
        correlation = max(1 - (sds.slope * apart / sds.angle) ** 2 / 2, 0.0) if sds.angle else 1.0
        factors[TRIGGER.turn_e] = -correlation
        factors[tuning.layout.tilt_e] = (correlation - 1) * tuning.tilt_factor
        sd = math.hypot(sds.angle * math.sqrt(1 - correlation**2), tuning.exact_turn_sd)
        return Constraint(factors, 0.0, sd)

    def _launch_motion(self, offset: float, window: LaunchWindow) -> list[Constraint]:
        """Say that X = X_l + W τ + a τ² / 2 and, for velocimeters, V = W + a τ.

        τ is the `offset`, and a the last interval's acceleration. The second takes a as exact, and
        `plan.filter_limits` warns where that shows. A member whose launch fix has measured the
        launch is left out.
        """
        tuning, launch = self._tuning, self._tuning.layout.newest
        acceleration_e = np.where(
            window.has_launch_fix()[:, None], np.nan, window.newest["acceleration_e"]
        )
        apart = math.hypot(offset, tuning.instrument.lead, tuning.stamped_launch_jitter)
        misplaced = apart * tuning.launcher_errors.velocity_sd
        sd = math.hypot(tuning.exact_sd, MANOEUVRE_SD * offset**2 / 2, misplaced)
        moved = {TRIGGER.position_e: 1.0, launch.position_e: -1.0, launch.velocity_e: -offset}
        constraints = [Constraint(moved, acceleration_e * offset**2 / 2, sd)]
        if len(tuning.instrument.velocimeters):
            gained = {TRIGGER.velocity_e: 1.0, launch.velocity_e: -1.0}
            sd = EXACT * tuning.sensing.velocimeter_sd
            constraints.append(Constraint(gained, acceleration_e * offset, sd))
        return constraints

    def _with_launcher_errors(self, constraints: list[Constraint]) -> CorrelatedConstraints:
        """Add the launcher's bias and scatter to the constraints of φ − θ and of V − W."""
        for constraint, bias in zip(constraints, self._tuning.layout.launcher_biases, strict=False):
            constraint.factors[bias] = -1.0
        return CorrelatedConstraints(constraints, self._tuning.launcher_errors.scatter_p)
