"""Where the optimal navigator's model, and so its `predicted_sd`, stops holding.

The keys declare what the filter leaves out. For each key that it covers only up to some size, a
function here says whether that size is passed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import EARTH_RATE
from lpssim.core.multilateration import SPEED_OF_LIGHT
from lpssim.earth.map_errors import WAVENUMBERS
from lpssim.instrument.description import ACCELERATION_CHANGE, NEGLIGIBLE, Instrument, Quantity
from lpssim.instrument.geometry import NOMINAL_GRAVITY, dimensions, fix_sd
from lpssim.plan.fields import faked_turn, misjudged_drag
from lpssim.scenario import KEYS, Scenario
from lpssim.scenario.active_effects import ActiveEffects, Model
from lpssim.scenario.environment_keys import VIBRATION_PARTS
from lpssim.scenario.timing_keys import NOISE_KEYS
from lpssim.timing.faults import Timeline
from lpssim.timing.jitter import SIGMAS
from lpssim.trajectories.paths import Paths, flown_points
from lpssim.trajectories.vibration.shaking import Vibration

#: A turn's square times the particles' reach, in ranging SDs, from which on the filter is no longer
#: linear. In trials the prediction held at 4, and was too small by a factor of 3 at 17 and at 35.
_MOST_CURVATURE = 5.0
#: The gimbal's samples in an interval from which on the epochs see independent angles and rates.
_LEAST_SAMPLES_APART = 2.0
#: Each loss spoils up to three cycles, so at this rate 5 % of a false acceleration goes uncounted.
_MOST_DROPOUT = 0.02
#: About how far (m/s) an aid's noise throws a velocity that is not yet measured. In trials with
#: sensors 16 m out, the prediction was 4.6 times too small with 20 nm rangers, and 1.2 with 100 nm.
_THROWN_BY_AID = 1.0
#: A path is compared with itself at so many places. The mean correlation of a map's error between
#: them may be this many times that along a straight path, which puts predicted_sd 30 % low.
_COMPARED_PLACES, _MOST_MET_AGAIN = 64, 2.0
#: A filter can find its place by an anomaly if a metre off moves its height by this much (m).
_LEAST_MATCHED = 0.01


@dataclass(frozen=True)
class _Run:
    """What the limits are judged against."""

    effects: ActiveEffects
    instrument: Instrument
    paths: Paths
    timeline: Timeline
    vibration: Vibration | None

    @property
    def scenario(self) -> Scenario:
        return self.effects.scenario

    @property
    def duration(self) -> float:
        return self.scenario.duration or 0.0

    @property
    def velocity_noise(self) -> float:
        """The SD (m/s) that the sensors' noise adds to the velocity in each cycle."""
        instrument, sheet = self.instrument, self.instrument.datasheet
        if len(instrument.velocimeters):
            return fix_sd(sheet.filter_velocimeter_sd, instrument.velocimeters)
        return fix_sd(sheet.filter_ranging_sd, instrument.rangers) / instrument.interval

    @property
    def final_noise(self) -> float:
        """The SD (m) that `velocity_noise` leaves in the position, before any vertical growth."""
        return self.velocity_noise * math.sqrt(self.duration**3 / (3 * self.instrument.interval))

    @property
    def clocks_apart(self) -> float:
        """About how far (s) a launcher's own clock gets from the sensors'."""
        clocks = (self.timeline.clock, own) if (own := self.timeline.launcher_clock) else ()
        end = np.array(self.duration)
        return sum(
            abs(float(c.steady_phase(end))) + c.wander(self.duration) / SIGMAS for c in clocks
        )

    @property
    def known_lateness(self) -> float:
        """The rms time (s) between a launch and its trigger that stamps or calibration reveal."""
        instrument, sheet = self.instrument, self.instrument.datasheet
        stamped = math.hypot(sheet.launch_jitter, sheet.sample_jitter) * instrument.measured_stamps
        if not instrument.calibrates:
            return stamped
        found = map(instrument.unknown_lateness, (Quantity.TRIGGER_TIME, Quantity.LAUNCH_TIME))
        return math.hypot(stamped, *found, self.clocks_apart)

    @property
    def corrected_light_time(self) -> float:
        """The light time (s) to the farthest sensor, if the navigator corrects for it; else 0."""
        instrument = self.instrument
        sensors_p = np.vstack([instrument.rangers, instrument.velocimeters])
        farthest = np.linalg.norm(sensors_p, axis=1).max()
        return instrument.algorithm.corrects_light_time * farthest / SPEED_OF_LIGHT

    @property
    def aid_sds(self) -> list[float]:
        """The SD (m) of each aid that reads a position."""
        return [aid.sd for aid in self.instrument.aids.values() if hasattr(aid, "sd")]

    @property
    def jerk(self) -> float:
        """The rms jerk (m/s³) of the first flight."""
        return float(np.sqrt(np.mean(np.sum(self.path_derivative(3) ** 2, axis=1))))

    def unforeseen(self, order: int) -> float:
        """Return about how far coasting misses a particle's velocity, or its n-th derivative.

        That is against the platform, which manoeuvres, vibrates and is turned by the gimbal.
        """
        sheet, t = self.instrument.datasheet, self.instrument.interval
        shaken = self.vibration.lines.rms(order).max() if self.vibration else 0.0
        turned = sheet.gimbal_roughness * sheet.gimbal_rate**order * self.instrument.reach
        return math.hypot(self.jerk * t ** (3 - order), shaken, turned)

    def path_derivative(self, order: int) -> Array:
        """Return the first flight's velocity, acceleration or jerk (n, 3)."""
        spacing = self.paths.spacing
        points_e = flown_points(self.paths, 0, self.duration + 3 * spacing)
        return np.diff(points_e, order, axis=0) / spacing**order


def _turn_is_not_linear(run: _Run, key: str) -> bool:
    growth = {"gimbal.random_walk": math.sqrt(run.duration), "gimbal.drift": run.duration}
    curvature = ((run.scenario[key] or 0.0) * growth.get(key, 1.0)) ** 2 * run.instrument.reach
    return curvature > _MOST_CURVATURE * run.instrument.datasheet.filter_ranging_sd


def _coupling_is_not_linear(run: _Run, key: str) -> bool:
    sheet = run.instrument.datasheet
    curvature = sheet.gimbal_sd**2 * run.instrument.reach
    return run.effects.acts(key) and curvature > _MOST_CURVATURE * sheet.filter_ranging_sd


def _comes_back(run: _Run, spectrum: Array) -> bool:
    """Return whether the path meets much of a map's error again, which the filter takes as new."""
    points_e = flown_points(run.paths, 0, run.duration)
    flown = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points_e, axis=0), axis=1)))
    some = np.linspace(0, len(flown) - 1, _COMPARED_PLACES).astype(int)
    straight = np.linalg.norm(points_e[some, None] - points_e[some], axis=-1)
    real, believed = (
        spectrum @ np.exp(-np.outer(WAVENUMBERS / 2, distances)).sum(axis=1)
        for distances in (straight, np.abs(flown[some, None] - flown[some]))
    )
    return bool(real > _MOST_MET_AGAIN * believed)


def _map_error_shows(run: _Run, key: str) -> bool:
    """The filter knows it along the distance flown, and without its gradient.

    That gradient fakes a turn, which counts if the filter goes by the particles for a slow tilt.
    """
    instrument, sheet = run.instrument, run.instrument.datasheet
    if not (run.effects.acts(key) and sheet.map_error_bands):
        return False
    spectrum, throws_p = np.sum(sheet.map_error_bands, axis=0), instrument.launch_velocities
    if (sheet.gimbal_walk or sheet.gimbal_drift) and dimensions(throws_p) >= 2:
        turn = faked_turn(spectrum, run.paths, run.duration, instrument.interval)
        baseline = np.ptp(throws_p, axis=0).max() * instrument.interval
        noise = sheet.filter_ranging_sd / baseline * math.sqrt(run.duration / instrument.interval)
        if turn.ratio > NEGLIGIBLE and turn.angle > NEGLIGIBLE * noise:
            return True
    return _comes_back(run, spectrum)


def _gimbal_is_too_slow(run: _Run, key: str) -> bool:
    sheet = run.instrument.datasheet
    samples_apart = sheet.gimbal_rate * run.instrument.interval
    return sheet.gimbal_roughness > 0 and samples_apart < _LEAST_SAMPLES_APART


def _lead_is_too_long(run: _Run, key: str) -> bool:
    """A launch is placed from its fix with a misjudged acceleration, which gives it a velocity.

    In the first order that is the last interval's. In the second, at the start, it is a fall that
    the gimbal has turned.
    """
    instrument, misjudged = run.instrument, ACCELERATION_CHANGE
    if instrument.method.order == 2:
        turned_fall = NOMINAL_GRAVITY * instrument.datasheet.gimbal_angle(0.0)
        misjudged = turned_fall * run.duration / instrument.interval
    return misjudged * instrument.lead**2 / 2 > NEGLIGIBLE * run.final_noise


def _correlation_shows(run: _Run, key: str) -> bool:
    """A launcher's error moves a stamped particle, and the filter takes that product as white."""
    jitter = run.timeline.jitter(key.replace("_shape.kind", "_jitter"))
    sheet = run.instrument.datasheet
    moved = jitter.sd * math.hypot(sheet.launch_scatter, sheet.launch_bias)
    if not (jitter.is_stamped and jitter.sd and jitter.shape.is_correlated()):
        return False
    if run.instrument.calibrates:  # which takes a jitter itself as white, unless it is stamped
        return not run.instrument.measured_stamps
    return run.instrument.measured_stamps and moved > NEGLIGIBLE * sheet.filter_ranging_sd


def _cancelled_delay_shows(run: _Run, key: str) -> bool:
    """The solution is for an instant that much off, and the Earth turns the baselines meanwhile."""
    delay = abs(run.scenario[key])
    if not delay:
        return False
    # The turn is the same in every cycle, so it must be smaller than a noise would have to be.
    turned = delay * EARTH_RATE * run.instrument.reach
    if turned > NEGLIGIBLE**2 * run.instrument.datasheet.filter_ranging_sd:
        return True
    velocities_e = run.path_derivative(1)
    gained = np.linalg.norm(velocities_e - velocities_e[0], axis=1).max()
    return delay * gained > NEGLIGIBLE * run.final_noise


def _stamped_jitter_shows(run: _Run, key: str) -> bool:
    """The velocity is carried from a sample to a launch with the last interval's acceleration."""
    instrument, jitter = run.instrument, run.scenario[key]
    if not (jitter and len(instrument.velocimeters)) or instrument.launch_fix:
        return False
    return jitter * instrument.interval * run.jerk > NEGLIGIBLE * run.velocity_noise


def _vibration_shows(run: _Run, key: str) -> bool:
    """Return whether vibration spoils the filter's short extrapolations beyond the sensors' noise.

    The filter carries the platform over a short time s with the last interval's acceleration, and
    so misses what vibration adds within s. For an rms acceleration a and speed v, that is a s at
    first, and at most √2 v, the rms difference of two independent speeds:

        Δv(s) = min(a s, √2 v),    and the position is off by about s Δv(s)

    The first order measures velocities, and so is wrong by Δv. The second takes a velocity from
    positions an interval T apart, and so is wrong by s Δv / T. Where a fix is moved by s with the
    mean velocity of its interval, Δv is that of T. An error in every cycle counts against the
    noise of a cycle. One in the first velocity grows with the duration, and counts against the
    final noise. An aid's reading is up to T old, and so off by up to v T.
    """
    if not (run.vibration and run.effects.acts(key)):
        return False
    instrument, t = run.instrument, run.instrument.interval
    speed, acceleration = (run.vibration.lines.rms(n).max() for n in (1, 2))

    def gained(time: float) -> float:
        return min(acceleration * time, math.sqrt(2) * speed)

    # The short times. A launch fix spares the filter the jitter, except at the start.
    jitter, light_time = run.known_lateness, run.corrected_light_time
    jitter_in_cycle = 0.0 if instrument.launch_fix else jitter
    delay = abs(run.scenario.timing.sample_delay)
    lead = 0.0 if instrument.calibrates else instrument.lead
    if instrument.method.order == 1:
        in_each_cycle = gained(light_time + jitter_in_cycle)
        at_start = gained(math.hypot(delay, jitter)) * run.duration + lead * gained(lead)
    else:
        in_each_cycle = (jitter_in_cycle * gained(jitter_in_cycle) + light_time * gained(t)) / t
        misplaced = delay * gained(t) + jitter * gained(jitter) + lead * gained(lead)
        at_start = misplaced * run.duration / t
    return (
        in_each_cycle > NEGLIGIBLE * run.velocity_noise
        or at_start > NEGLIGIBLE * run.final_noise
        or speed * t > NEGLIGIBLE * min(run.aid_sds, default=math.inf)
    )


def _known_drag_shows(run: _Run, key: str) -> bool:
    error = misjudged_drag(run.scenario, run.instrument, run.paths, run.vibration)
    return error > NEGLIGIBLE * run.final_noise


def _bridge_is_shaken(run: _Run, key: str) -> bool:
    """A smooth bridge adds up velocities of single instants, even where an IMU gives them."""
    is_smooth = run.instrument.kriging_covariances is None
    return bool(is_smooth and run.vibration and run.effects.gap_keys())


def _misread(run: _Run, time: float, order: int) -> bool:
    """Return whether a time to this power, times what coasting misses, shows in the readings."""
    sheet = run.instrument.datasheet
    if time * run.unforeseen(order) > NEGLIGIBLE * sheet.filter_ranging_sd:
        return True
    has_rates = len(run.instrument.velocimeters) > 0
    return has_rates and time * run.unforeseen(order + 1) > NEGLIGIBLE * sheet.filter_velocimeter_sd


def _channel_timing_shows(run: _Run, key: str) -> bool:
    """A channel's delay is taken out with the velocity and the acceleration of coasting."""
    return run.effects.acts(key) and _misread(run, float(np.abs(run.scenario[key]).max()), 1)


def _exposure_shows(run: _Run, key: str) -> bool:
    """An exposure E shifts a reading by E²/24 of the acceleration, which coasting misjudges."""
    return run.effects.acts(key) and _misread(run, run.scenario[key] ** 2 / 24, 2)


def _clock_rate_is_not_linear(run: _Run, rate_error: float) -> bool:
    """A clock that is fast by y makes any acceleration seem smaller by 2 y, less about y².

    The filter has only the first term, and only for gravity. What it misses is the same in every
    cycle, so it must be smaller than a noise would have to be.
    """
    instrument, stray = run.instrument, run.scenario.stray
    misplaced = rate_error**2 * NOMINAL_GRAVITY * instrument.flight_time**2
    known_force = abs(stray.acceleration) * run.scenario.navigator.known_stray
    return (
        misplaced > NEGLIGIBLE**2 * instrument.datasheet.filter_ranging_sd
        or abs(rate_error) * known_force * run.duration**2 > NEGLIGIBLE * run.final_noise
    )


def _turn_between_clocks_shows(run: _Run) -> bool:
    """Without a launch fix, the gimbal is taken not to turn while two clocks are apart."""
    instrument, sheet = run.instrument, run.instrument.datasheet
    turn = run.clocks_apart * sheet.gimbal_roughness * sheet.gimbal_rate
    return not instrument.launch_fix and turn * instrument.reach > sheet.filter_ranging_sd


def _clock_shows(run: _Run, key: str) -> bool:
    """Return whether a clock's fault is beyond what the calibrating filter models of it."""
    if not run.effects.acts(key):
        return False
    if _turn_between_clocks_shows(run):
        return True
    if key.startswith("launcher_clock."):  # which moves only the launches
        return False
    if key == "clock.frequency_offset":
        return _clock_rate_is_not_linear(run, run.scenario[key])
    # What it gains unevenly within a flight is taken out with the velocity of coasting.
    clock, t = run.timeline.clock, run.instrument.flight_time
    uneven = abs(clock.drift) * t**2 if key == "clock.drift" else clock.wander(t) / SIGMAS
    return _misread(run, uneven, 1)


def _aid_spoils_light_time(run: _Run, key: str) -> bool:
    """The light time is taken out with the newest velocity, which an aid's noise can throw.

    That is so until the velocity has been measured, as it is at once by a launch fix or in the
    first order.
    """
    instrument = run.instrument
    is_thrown = run.aid_sds and instrument.method.order == 2 and not instrument.launch_fix
    misplaced = run.corrected_light_time * _THROWN_BY_AID
    return bool(is_thrown) and misplaced > NEGLIGIBLE * instrument.datasheet.filter_ranging_sd


def _rounding_is_not_white(run: _Run, key: str) -> bool:
    """The stamps' rounding is white only if each jitter is white, and larger than their step."""
    jitters = (run.timeline.jitter(f"timing.{event}_jitter") for event in ("launch", "sample"))
    return run.effects.acts(key) and any(
        each.sd < run.scenario[key] or each.shape.is_correlated() for each in jitters
    )


def _gaps_hide_faults(run: _Run, key: str) -> bool:
    """A bridge is taken as free of the faults, though it shares them with its neighbours."""
    has_lasting = any(each.is_lasting and each.sd for each in run.instrument.tolerances or ())
    if key == "timing.deadline":  # of which the chance of a miss is not known
        return has_lasting and run.effects.acts(key)
    return has_lasting and run.scenario[key] > _MOST_DROPOUT


def _force_shows(run: _Run, key: str) -> bool:
    """What a force adds to a flight is taken in the mount's axes, and until the trigger's stamp.

    So velocimeters see a T² / 2 turn with the gimbal, and a δ more in each cycle for a delay δ.
    """
    instrument, sheet, t = run.instrument, run.instrument.datasheet, run.instrument.interval
    if not (run.effects.acts(key) and len(instrument.velocimeters)):
        return False
    force = abs(run.scenario[key])
    turned = force * t**2 / 2 * sheet.gimbal_roughness * sheet.gimbal_rate
    delayed = force * instrument.unknown_lateness(Quantity.TRIGGER_TIME) / t * run.duration**2 / 2
    return turned > NEGLIGIBLE * run.velocity_noise or delayed > NEGLIGIBLE * run.final_noise


def _wander_is_quick(run: _Run, key: str) -> bool:
    """A wandering stray force is taken to step at the ticks, with a correlation that lasts."""
    return run.effects.acts(key) and run.scenario.stray.wander_time < run.instrument.interval / 5


#: For each key that is declared `limited` for the filter: whether it is beyond that limit.
LIMITS: dict[str, Callable[[_Run, str], bool]] = {
    "gimbal.sd": _turn_is_not_linear,
    "gimbal.random_walk": _turn_is_not_linear,
    "gimbal.drift": _turn_is_not_linear,
    **dict.fromkeys(VIBRATION_PARTS, _vibration_shows),
    "initial.attitude_sd": _turn_is_not_linear,
    "initial.heading_sd": _turn_is_not_linear,
    "gimbal.coupling": _coupling_is_not_linear,
    **{f"gravity.map_{key}": _map_error_shows for key in ("model", "degree", "fraction", "error")},
    "chamber.pressure": _known_drag_shows,
    "navigator.gap_filling": _bridge_is_shaken,
    "gimbal.rate": _gimbal_is_too_slow,
    "navigator.launch_lead": _lead_is_too_long,
    "timing.launch_shape.kind": _correlation_shows,
    "timing.sample_shape.kind": _correlation_shows,
    "timing.latency_shape.kind": _correlation_shows,
    "timing.launch_delay": _cancelled_delay_shows,
    "timing.sample_delay": _cancelled_delay_shows,
    "timing.launch_jitter": _stamped_jitter_shows,
    "timing.sample_jitter": _stamped_jitter_shows,
}


#: The LIMITS of the filter that calibrates.
CALIBRATING_LIMITS = {
    **{key: limit for key, limit in LIMITS.items() if KEYS[key].effect.calibrating.limited},
    **{
        key: _channel_timing_shows
        for key, declared in KEYS.items()
        if key.startswith("timing.channel_") and declared.effect.calibrating.limited
    },
    **{
        f"{clock}.{key}": _clock_shows
        for clock in ("clock", "launcher_clock")
        for key in ("frequency_offset", "drift", *NOISE_KEYS)
    },
    "timing.stamp_resolution": _rounding_is_not_white,
    "timing.dropout": _gaps_hide_faults,
    "timing.deadline": _gaps_hide_faults,
    "ranging.exposure": _exposure_shows,
    "ranging.light_time": _aid_spoils_light_time,
    "stray.acceleration": _force_shows,
    "stray.wander": _wander_is_quick,
}


def left_out_of_filter(
    effects: ActiveEffects,
    instrument: Instrument,
    paths: Paths,
    timeline: Timeline,
    vibration: Vibration | None,
) -> tuple[str, ...]:
    """Return the keys that the `predicted_sd` of an optimal navigator does not cover."""
    if instrument.algorithm.estimator != "optimal":
        return ()
    model: Model = "calibrating" if instrument.calibrates else "filter"
    limits = CALIBRATING_LIMITS if instrument.calibrates else LIMITS
    run = _Run(effects, instrument, paths, timeline, vibration)
    too_large = [key for key in effects.limited(model) if limits[key](run, key)]
    return *effects.left_out(model), *too_large


def _matches_sinusoids(effects: ActiveEffects) -> bool:
    """Return whether an altimeter can tell the filter its place, by the map's steep sinusoids."""
    scenario, keys = effects.scenario, effects.scenario.gravity
    gradient = (keys.anomaly or 0.0) * keys.map_fraction * math.pi / keys.anomaly_length
    moved = gradient * (scenario.duration or 0.0) ** 2 / 2
    return bool(scenario.altimeter.on) and moved > _LEAST_MATCHED


def filter_warnings(
    effects: ActiveEffects, instrument: Instrument, keys: Sequence[str]
) -> list[str]:
    """Return what a user of the optimal navigator must know, if it leaves out these keys."""
    if instrument.algorithm.estimator != "optimal":
        return []
    warnings = []
    if keys:
        warnings.append(
            f"predicted_sd leaves out what the filter has no model of: {', '.join(keys)}. "
            "With these the optimal navigator can end further off than the printed one"
        )
    if (key := effects.budget_sources.get("gravity.map")) and key not in keys:
        warnings.append(
            f"{key}: predicted_sd counts what the map misses by its mean over the Earth. One path "
            "can meet far less, or over mountains and trenches several times as much"
        )
    if _matches_sinusoids(effects):
        warnings.append(
            "gravity.anomaly: with an altimeter, the filter gains by matching these sinusoids on "
            "its map. A real field is far smoother at height; set it to 0 to go without that gain"
        )
    if (keys := effects.gap_keys()) and instrument.kriging_covariances is None:
        warnings.append(
            f"{', '.join(keys)}: predicted_sd is far too large from the start of each gap until it "
            "is bridged, three intervals or more after its end. Where gaps make the error, it "
            "may later be half the true SD, or several times it"
        )
    return warnings
