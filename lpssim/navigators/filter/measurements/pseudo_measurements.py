"""What the filter knows without any reading: by design, and from the initial state.

Factors and SDs depend on the *offset* τ by which each member's trigger is stamped after its tick.
"""

import math
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import helper, kernel
from lpssim.core.named_state import FLAG, SCALAR, VECTOR, Record, record
from lpssim.core.rotation import rotation_vectors
from lpssim.core.splines import CATMULL_ROM_CURVATURE, catmull_rom
from lpssim.instrument.description import ACCELERATION_CHANGE, NEGLIGIBLE, Quantity
from lpssim.messages import InitialState
from lpssim.navigators.filter.measurements.constraints import Constraint, Constraints
from lpssim.navigators.filter.state import Factors, subtracted
from lpssim.navigators.filter.states.gimbal import GimbalStates
from lpssim.navigators.filter.states.launches import TRIGGER, LaunchWindow
from lpssim.navigators.filter.tuning import EXACT, MANOEUVRE_SD, Tuning

#: How much looser the constraint on a new velocity is than that on a step, per interval. So after
#: one lost fix it is the step's that acts, and an unknown velocity stands out by its SD.
_VELOCITY_SLACK = 30.0

#: What stays the same throughout a run.
SETTINGS = record(
    gimbal_sd=SCALAR,  # rad, of its white angles
    gimbal_roughness=SCALAR,  # as on the datasheet
    slow_variogram=VECTOR,  # the variance of its slow angles' change in 1, 2 and 3 samples
    gimbal_rate=SCALAR,  # Hz
    crowding=SCALAR,  # the factor on the gimbal's SD, for triggers that see the same angle
    exact_sd=SCALAR,
    exact_turn_sd=SCALAR,
    # The SDs (s) of the time from a launch to its tick, as they count for its turn and its place.
    turn_time_sd=SCALAR,
    place_time_sd=SCALAR,
    turns_back=FLAG,  # the measured rate is used to undo the turn within the offset
    turned_lead=SCALAR,  # s, and within this much of the lead
    launch_velocity_sd=SCALAR,
)
#: What one member's constraints need.
WEIGHTS = record(
    # Of the platform at the trigger, about the gimbal's setting.
    turn_sd=SCALAR,
    rate_sd=SCALAR,
    # Of the newest launch, about that platform: see `_weigh_launch_turn` and `_launch_place_sd`.
    correlation=SCALAR,
    turned_back=SCALAR,
    launch_turn_sd=SCALAR,
    launch_place_sd=SCALAR,
)
#: The prior of the first launch is this many times looser than 1 m or 1 m/s plus the initial error,
#: so that it does not count the initial state a second time.
_PRIOR_SLACK = 100.0


class _GimbalSds(NamedTuple):
    """SDs (rad) at one instant: of the white angle, and of slopes per gimbal sample."""

    angle: float
    slope: float  # of the white angle
    slow_slope: float  # of the wander and the random walk


@helper
def _gimbal_sds(time: float, settings: Record) -> _GimbalSds:
    """Return the SDs at a time since epoch 0. Between two samples the spline changes both."""
    weights, slopes = catmull_rom(time * settings.gimbal_rate % 1.0)
    of_angle = of_slope = of_slow = 0.0
    for j in range(len(weights)):
        of_angle, of_slope = of_angle + weights[j] ** 2, of_slope + slopes[j] ** 2
        for k in range(j):
            of_slow -= slopes[j] * slopes[k] * settings.slow_variogram[j - k - 1]
    sd = settings.gimbal_sd
    return _GimbalSds(
        sd * math.sqrt(of_angle), sd * math.sqrt(of_slope), math.sqrt(max(of_slow, 0.0))
    )


@helper
def _weigh_launch_turn(offset: float, sds: _GimbalSds, settings: Record, weights: Record) -> None:
    """Weigh φ − slow = c (θ − slow) − τ Ω, which holds within √(1 − c²) of the white angle's SD.

    c = 1 − (slope × Δ / angle)² / 2 is the correlation of two angles Δ gimbal samples apart. It
    holds for small Δ, and is taken as 0 for large ones. The term in Ω is there only where
    velocimeters give the rate and τ is short. Then only that rate's change counts in Δ. The
    slow angles add their slope times Δ, or beyond one sample times √Δ.
    """
    weights.turned_back = 0.0
    unexplained = offset  # the time for which the gimbal's rate turns the platform unseen
    curving = CATMULL_ROM_CURVATURE * abs(offset) * settings.gimbal_rate
    slope = math.hypot(sds.slope, sds.slow_slope)
    if settings.turns_back and curving < slope / settings.gimbal_roughness:
        weights.turned_back = offset
        unexplained = offset * (curving * settings.gimbal_roughness / slope)
    apart = math.hypot(unexplained, settings.turn_time_sd) * settings.gimbal_rate
    c = max(1.0 - (sds.slope * apart / sds.angle) ** 2 / 2.0, 0.0) if sds.angle else 1.0
    weights.correlation = c
    turned = math.hypot(sds.angle * math.sqrt(1.0 - c**2), sds.slow_slope * min(apart, apart**0.5))
    weights.launch_turn_sd = math.hypot(turned, settings.exact_turn_sd)


@helper
def _launch_place_sd(offset: float, settings: Record) -> float:
    """Return the SD of X = X_l + W τ + a τ² / 2, for a manoeuvre and the launcher's errors in W."""
    misplaced = math.hypot(offset, settings.place_time_sd) * settings.launch_velocity_sd
    manoeuvred = MANOEUVRE_SD * offset**2 / 2.0
    return math.sqrt(settings.exact_sd**2 + manoeuvred**2 + misplaced**2)


@kernel
def weigh(tick: float, offsets: Array, fixed: Array, weights: Array) -> None:
    """Fill each member's WEIGHTS, for a `tick` (s since epoch 0) and SETTINGS (variant,)."""
    for i in range(len(offsets)):
        settings = fixed[i % len(fixed)]
        own, sds = weights[i], _gimbal_sds(tick + offsets[i], settings)
        own.turn_sd = math.hypot(settings.crowding * sds.angle, settings.exact_turn_sd)
        slope = math.hypot(sds.slope, sds.slow_slope)
        own.rate_sd = math.hypot(slope * settings.gimbal_rate, settings.exact_sd)
        _weigh_launch_turn(offsets[i] + settings.turned_lead, sds, settings, own)
        own.launch_place_sd = _launch_place_sd(offsets[i], settings)


def _settings(tuning: Tuning, variant: Tuning) -> Array:
    """Return the one record of SETTINGS, with the SDs of one of a tuning's variants."""
    instrument, sheet = variant.instrument, variant.instrument.datasheet
    shows_turn, whole = tuning.launcher_errors.launcher.shows_turn, tuning.instrument.datasheet

    def turn_shows_within(jitter: float) -> bool:
        swing = jitter * whole.gimbal_roughness * whole.gimbal_rate * instrument.reach
        return instrument.measured_stamps and swing > NEGLIGIBLE * tuning.sensing.ranging_sd

    settings = np.zeros(1, SETTINGS)
    settings["gimbal_sd"], settings["gimbal_rate"] = sheet.gimbal_sd, sheet.gimbal_rate
    settings["gimbal_roughness"] = sheet.gimbal_roughness
    settings["slow_variogram"] = [sheet.slow_turn(n / sheet.gimbal_rate) ** 2 for n in (1, 2, 3)]
    settings["exact_sd"], settings["exact_turn_sd"] = tuning.exact_sd, tuning.exact_turn_sd
    # Triggers closer than the gimbal's samples do not see independent angles. But a trigger
    # that sees one particle between two ticks tells nothing, so it does not count.
    telling = instrument.triggers if shows_turn or tuning.order == 2 else 1
    settings["crowding"] = math.sqrt(max(telling / (tuning.interval * sheet.gimbal_rate), 1))
    seen_jitter = sheet.launch_jitter if turn_shows_within(whole.launch_jitter) else 0.0
    sees_rate = len(instrument.velocimeters) > 0 and shows_turn
    # An attitude that the gimbal does not hold would add up the turns within the lead.
    turned_lead = instrument.lead if sees_rate and sheet.slow_turn(instrument.lead) else 0.0
    settings["turned_lead"] = turned_lead
    unstamped = map(instrument.unknown_lateness, (Quantity.TRIGGER_TIME, Quantity.LAUNCH_TIME))
    settings["turn_time_sd"] = math.hypot(instrument.lead - turned_lead, seen_jitter, *unstamped)
    settings["place_time_sd"] = math.hypot(instrument.lead, variant.stamped_launch_jitter)
    settings["turns_back"] = turned_lead or (sees_rate and turn_shows_within(whole.sample_jitter))
    settings["launch_velocity_sd"] = variant.launcher_errors.blur_sd
    return settings


class PseudoMeasurements:
    """Makes the constraints of each trigger."""

    def __init__(self, tuning: Tuning, window: LaunchWindow, gimbal: GimbalStates) -> None:
        self._tuning, self._window, self._gimbal = tuning, window, gimbal
        self._settings = np.concatenate([_settings(tuning, each) for each in tuning.variants])
        self._weights = np.zeros(len(window.origin_e), WEIGHTS)

    def coasting(self, increment_e: Array) -> list[Constraint]:
        """Return the process model for a new launch, which is so loose that it assumes no path.

        X_new − X_last − T (W_new + W_last) / 2 = 0,    W_new − W_last = increment
        """
        new, last, t = self._window.newest, self._window.previous, self._tuning.interval
        stepped = {
            new.position_e: 1.0,
            last.position_e: -1.0,
            new.velocity_e: -t / 2,
            last.velocity_e: -t / 2,
        }
        gained = {new.velocity_e: 1.0, last.velocity_e: -1.0}
        loose_sd = self._tuning.loose_sd
        return [
            Constraint(stepped, 0.0, loose_sd),
            Constraint(gained, increment_e, _VELOCITY_SLACK * loose_sd / t),
        ]

    def begin_trigger(self, offsets: Array) -> None:
        """Move on to a trigger, stamped `offsets` (member,) seconds after the newest tick."""
        self._offsets, tick = offsets, self._window.state.epoch * self._tuning.interval
        weigh(tick, offsets, self._settings, self._weights)

    def of_gimbal(self) -> list[Constraint]:
        """Say that θ is the slow turn and, for velocimeters, Ω the gimbal's steady rate.

        What the gimbal adds to them is taken as independent from trigger to trigger.
        """
        turned: Factors = {TRIGGER.turn_e: 1.0, **self._gimbal.slow_turn(-1.0)}
        constraints = [Constraint(turned, 0.0, self._weights["turn_sd"])]
        if len(self._tuning.instrument.velocimeters):
            steady, crossed = self._gimbal.steady_rate(-1.0)
            turning = {TRIGGER.rate_e: 1.0, **steady}
            constraints.append(Constraint(turning, 0.0, self._weights["rate_sd"], crossed))
        return constraints

    def launch_turn(self) -> Constraint:
        """Say that the new launch has φ − slow = c (θ − slow) − τ Ω: see `_weigh_launch_turn`."""
        weights = self._weights
        factors: Factors = {
            self._window.newest.turn_e: 1.0,
            TRIGGER.turn_e: -weights["correlation"],
            TRIGGER.rate_e: weights["turned_back"],
            **self._gimbal.slow_turn(weights["correlation"] - 1),
        }
        if not self._gimbal.tilt.size:
            return Constraint(factors, 0.0, weights["launch_turn_sd"])
        # The launch's own turn is that of its instant.
        since_launch = self._offsets + self._tuning.instrument.lead
        steady, crossed = self._gimbal.steady_rate(since_launch - weights["turned_back"])
        return Constraint(factors | steady, 0.0, weights["launch_turn_sd"], crossed)

    def launch_motion(self) -> list[Constraint]:
        """Say that X = X_l + W τ + a τ² / 2 and, for velocimeters, V = W + a τ.

        X_l and W are the new launch's, and a is the last interval's acceleration. The second takes
        a as exact, and `plan.filter_limits` warns where that shows. A member whose launch fix has
        measured the launch is left out.
        """
        tuning, window, offsets = self._tuning, self._window, self._offsets
        gained_e = window.contents.launches[-1]["acceleration_e"] * offsets[:, None]
        if tuning.instrument.launch_fix:
            gained_e[window.has_launch_fix()] = np.nan
        moved: Factors = {
            TRIGGER.position_e: 1.0,
            window.newest.position_e: -1.0,
            window.newest.velocity_e: -offsets,
        }
        moved_e = gained_e * (offsets / 2)[:, None]
        constraints = [Constraint(moved, moved_e, self._weights["launch_place_sd"])]
        if len(tuning.instrument.velocimeters):
            gained: Factors = {TRIGGER.velocity_e: 1.0, window.newest.velocity_e: -1.0}
            constraints.append(Constraint(gained, gained_e, EXACT * tuning.sensing.velocimeter_sd))
        return constraints


class Start:
    """The constraints of the first epochs."""

    def __init__(
        self, tuning: Tuning, window: LaunchWindow, gimbal: GimbalStates, initial: InitialState
    ) -> None:
        self._window, self._gimbal = window, gimbal
        self._tuning, self._initial, self._sheet = tuning, initial, tuning.instrument.datasheet
        #: The velocity gained before epoch 0, from the step ΔX = (V − increment / 2) T.
        self.increment_e = 2 * (initial.velocity - initial.step / tuning.interval)
        #: Who, in the second order, has missed one of the three ticks that give the first velocity.
        self.lacks_velocity = np.zeros(len(initial.position), bool)

    def first_launch(self) -> Constraints:
        """Return what is known of the first launch before any trigger."""
        initial, sheet, launch = self._initial, self._sheet, self._window.newest
        position_sd = _PRIOR_SLACK * (1 + sheet.position_sd)
        velocity_sd = _PRIOR_SLACK * (1 + sheet.velocity_sd)
        position = Constraint({launch.position_e: 1.0}, -initial.step, position_sd)
        velocity_e = initial.velocity - self.increment_e
        return Constraints(
            [position, Constraint({launch.velocity_e: 1.0}, velocity_e, velocity_sd)]
        )

    def note_missed(self, epoch: int, is_missed: Array) -> None:
        """Take note of the members whose readings of an epoch have not come."""
        # With no velocity from the launcher to go by, such a start is a gap like any other.
        has_launcher = not self._tuning.launcher_errors.velocity_from_steps
        if self._tuning.order == 2 and epoch <= 1 and has_launcher:
            self.lacks_velocity |= is_missed

    def at_tick(self, offsets: Array) -> list[Constraint]:
        """Return the constraints for a trigger that is stamped `offsets` after the newest tick."""
        epoch = self._window.state.epoch
        if epoch == 0:
            return [self._position(), self._turn(offsets), self._motion(offsets)]
        if epoch == 1 and self.lacks_velocity.any():
            return [self._launch_velocity().only_for(self.lacks_velocity)]
        return []

    def _of_sheet(self, name: str) -> Array:
        """Return an SD of the datasheet, as each member's filter takes it."""
        return self._tuning.of_each(lambda each: getattr(each.instrument.datasheet, name))

    def _position(self) -> Constraint:
        sd = np.hypot(self._of_sheet("position_sd"), self._tuning.exact_sd)
        newest, origin_e = self._window.newest, self._window.origin_e
        return Constraint({newest.position_e: 1.0}, self._initial.position - origin_e, sd)

    def _turn(self, offsets: Array) -> Constraint:
        """The attitude and the mount share the initial error, so their difference is exact."""
        tuning, initial, sheet = self._tuning, self._initial, self._sheet
        turn_e = rotation_vectors(initial.mount.swapaxes(1, 2) @ initial.attitude)
        late = tuning.of_each(lambda each: each.instrument.unknown_lateness(Quantity.TRIGGER_TIME))
        rate = self._of_sheet("gimbal_roughness") * sheet.gimbal_rate
        sd = np.hypot(rate * np.hypot(offsets, late), tuning.exact_sd)
        turned = {TRIGGER.turn_e: 1.0}
        if sheet.initial_turn:  # or else the tilt is still zero
            turned[self._gimbal.tilt.first] = -1.0
        return Constraint(turned, turn_e, sd)

    def _motion(self, offsets: Array) -> Constraint:
        """Like the printed methods, the first order starts from V, and the second from the step."""
        tuning, initial, t = self._tuning, self._initial, self._tuning.interval
        velocity_sd = np.hypot(self._of_sheet("velocity_sd"), tuning.exact_sd)
        if tuning.order == 1 and tuning.launcher_errors.are_states:  # so W is the platform's own
            return Constraint({self._window.newest.velocity_e: 1.0}, initial.velocity, velocity_sd)
        if tuning.order == 1:
            velocity_e = initial.velocity + self.increment_e * offsets[:, None] / t
            return Constraint({TRIGGER.velocity_e: 1.0}, velocity_e, velocity_sd)
        before = {self._window.previous.position_e: 1.0}
        blur = tuning.of_each(
            lambda each: each.stamped_launch_jitter * each.launcher_errors.blur_sd
        )
        if blur.any() and not tuning.instrument.launch_fix:  # the trigger is surer of its place
            step_e = initial.step + offsets[:, None] * initial.velocity
            stepped = subtracted({TRIGGER.position_e: 1.0}, before)
            return Constraint(stepped, step_e, np.hypot(velocity_sd * t, blur))
        stepped = subtracted({self._window.newest.position_e: 1.0}, before)
        return Constraint(stepped, initial.step, velocity_sd * t)

    def _launch_velocity(self) -> Constraint:
        """After a miss, the second order has to trust the launcher with the initial velocity."""
        tuning, sheet = self._tuning, self._sheet
        sd = math.hypot(
            tuning.exact_sd,
            ACCELERATION_CHANGE * tuning.instrument.lead,
            sheet.velocity_sd,
            sheet.launch_scatter,
            sheet.launch_bias,
        )
        return Constraint({self._window.launches[1].velocity_e: 1.0}, self._initial.velocity, sd)
