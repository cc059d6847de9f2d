"""What the navigator is told of a plan's faults: their sizes, and the forces that it knows."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lpssim.arrays import Array
from lpssim.earth.map_errors import in_decades
from lpssim.errors import InputError
from lpssim.instrument.description import (
    ACCELERATION_CHANGE,
    NEGLIGIBLE,
    Datasheet,
    Instrument,
    Quantity,
    Tolerance,
)
from lpssim.navigators.gaps import kriging
from lpssim.plan.fields import SettledForce
from lpssim.plan.vehicle_motion import sample_correlation
from lpssim.scenario import Scenario
from lpssim.scenario.active_effects import ActiveEffects
from lpssim.scenario.timing_keys import NOISE_KEYS
from lpssim.timing.clocks import Clock
from lpssim.timing.faults import Timeline
from lpssim.timing.offsets import Delay, Event, Jitter
from lpssim.trajectories.vibration.coupling import Coupling
from lpssim.trajectories.vibration.gimbal_angles import AnglePart
from lpssim.trajectories.vibration.shaking import Vibration

#: The filter's time grows as the cube of the sensors, and its memory as their square.
MOST_SENSORS_CALIBRATED = 64
_AXES = "north", "east", "down"
_OF_EVENT = {
    Event.LAUNCH: Quantity.LAUNCH_TIME,
    Event.SAMPLE: Quantity.TRIGGER_TIME,
    Event.CHANNEL: Quantity.CHANNEL_TIME,
}
#: The keys `prefix` + bias and `prefix` + scatter are a fixed and a new error of each particle.
_OF_PARTICLES = {
    "launch.position_": Quantity.RELEASE_POINT,
    "launch.velocity_": Quantity.LAUNCH_VELOCITY,
    "stray.": Quantity.ACCELERATION,
}
_OF_RANGERS = {"ranging.bias": Quantity.RANGE_BIAS, "ranging.scale_error": Quantity.RANGE_SCALE}
#: One state stands for a clock's noise over this ratio of correlation times.
_TIMES_PER_STATE = 30.0
#: A correlation of the gimbal's successive samples under this is too weak to tell of.
_WEAKEST_CORRELATION = 0.05
#: The times apart at which a measured part of the gimbal is compared with a random walk.
_COMPARED_LAGS = 12


def _labels(*counts: range | tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"[{', '.join(map(str, each))}]" for each in itertools.product(*counts))


def _of_timing(
    scenario: Scenario, instrument: Instrument, timeline: Timeline
) -> Iterator[Tolerance]:
    """Yield what a stamp does not tell of each event's instant."""
    for event, quantity in _OF_EVENT.items():
        labels = _labels(range(instrument.channels)) if event is Event.CHANNEL else ("",)
        for offset in timeline.on(event):
            if isinstance(offset, Delay):
                size = float(np.sqrt(np.mean(np.square(offset.seconds))))
                yield Tolerance(offset.key, quantity, size, labels)
            elif not (offset.is_stamped and instrument.measured_stamps):
                time = 0.0 if isinstance(offset, Jitter) else math.inf
                yield Tolerance(offset.key, quantity, offset.sd, labels, time)
        if instrument.measured_stamps and event is not Event.CHANNEL:
            rounding = scenario.timing.stamp_resolution / math.sqrt(12)
            yield Tolerance("timing.stamp_resolution", quantity, rounding, correlation_time=0.0)


def _of_clock(
    name: str, clock: Clock, rate: Quantity, drift: Quantity, interval: float, duration: float
) -> Iterator[Tolerance]:
    """Yield a clock's offset and drift, and its noise as a few Gauss-Markov processes.

    Those that are shorter than an interval act as white noise. Any that outlast the run act as one
    random walk. A merged process keeps its parts' variance σ² and their diffusion σ² / t_c.
    """
    yield Tolerance(f"{name}.frequency_offset", rate, abs(clock.frequency_offset))
    yield Tolerance(f"{name}.drift", drift, abs(clock.drift))
    times, variances = np.hstack([clock.components(noise, interval) for noise in NOISE_KEYS])
    is_white = times < interval
    white_sd = math.sqrt(2 * np.sum((variances * times)[is_white]) / interval)
    yield Tolerance(f"{name}.white_noise", rate, white_sd, correlation_time=0.0)
    bands = np.floor(np.log(np.minimum(times, duration) / interval) / math.log(_TIMES_PER_STATE))
    bands[times > duration] = np.inf
    for band in np.unique(bands[~is_white & (variances > 0)]):
        variance, diffusion = (each[bands == band].sum() for each in (variances, variances / times))
        yield Tolerance(
            f"{name}.noise",
            rate,
            variance**0.5,
            correlation_time=variance / diffusion,
            from_rest=True,
        )


def _of_particles(
    scenario: Scenario, instrument: Instrument, vibration: Vibration | None
) -> Iterator[Tolerance]:
    own, shared = _labels(range(len(instrument.launch_velocities)), _AXES), _labels(_AXES)
    for prefix, quantity in _OF_PARTICLES.items():
        yield Tolerance(prefix + "bias", quantity, scenario[prefix + "bias"], own)
        yield Tolerance(prefix + "scatter", quantity, scenario[prefix + "scatter"], own, 0.0)
    stray = scenario.stray
    yield Tolerance("stray.wander", Quantity.ACCELERATION, stray.wander, shared, stray.wander_time)

    # The gimbal throws a particle from a release point that is off the origin, and turns its bias.
    sheet, launch = instrument.datasheet, scenario.launch
    off_origin = math.hypot(launch.position_bias, launch.position_scatter)
    swung = math.hypot(
        off_origin * sheet.gimbal_roughness * sheet.gimbal_rate,
        launch.velocity_bias * sheet.gimbal_angle(0.0),
    )
    finest = sheet.filter_ranging_sd / instrument.flight_time
    if len(instrument.velocimeters):
        finest = min(finest, sheet.filter_velocimeter_sd)
    if swung > NEGLIGIBLE * finest:
        yield Tolerance("gimbal.sd", Quantity.LAUNCH_VELOCITY, swung, own, 0.0)

    # Between a launch and its tick, the platform's acceleration is only roughly known.
    key, lead = "navigator.launch_lead", instrument.lead
    misjudged = math.hypot(ACCELERATION_CHANGE, vibration.lines.rms(2).max() if vibration else 0.0)
    yield Tolerance(key, Quantity.RELEASE_POINT, misjudged * lead**2 / 2, shared, 0.0)
    if len(instrument.velocimeters):  # otherwise nothing tells it from the platform's velocity
        yield Tolerance(key, Quantity.LAUNCH_VELOCITY, misjudged * lead, shared, 0.0)


def tolerances(
    scenario: Scenario,
    instrument: Instrument,
    timeline: Timeline,
    forces: dict[str, SettledForce],
    vibration: Vibration | None,
) -> tuple[Tolerance, ...]:
    """Return the size of every fault that is on, and that the calibrating navigator models."""
    if instrument.channels > MOST_SENSORS_CALIBRATED:
        raise InputError(
            f"navigator.calibrate: it takes up to {MOST_SENSORS_CALIBRATED} sensors and there are "
            f"{instrument.channels}; reduce ranging.per_semiaxis, or the list of positions"
        )
    times = instrument.interval, scenario.duration or 0.0
    found = [
        *_of_timing(scenario, instrument, timeline),
        *_of_clock("clock", timeline.clock, Quantity.CLOCK_RATE, Quantity.CLOCK_DRIFT, *times),
        *_of_particles(scenario, instrument, vibration),
    ]
    if own := timeline.launcher_clock:
        quantities = Quantity.LAUNCHER_CLOCK_RATE, Quantity.LAUNCHER_CLOCK_DRIFT
        found += _of_clock("launcher_clock", own, *quantities, *times)
    for key, force in forces.items():
        known, unknown = force.share * force.size, (1 - force.share) * abs(force.size)
        found.append(Tolerance(key, Quantity.FORCE, unknown, force=force.unit, known=known))
    for key, quantity in _OF_RANGERS.items():
        found.append(
            Tolerance(key, quantity, scenario[key], _labels(range(len(instrument.rangers))))
        )
    return tuple(each for each in found if each.sd or each.known)


def _envelope(part: AnglePart, in_interval: int, in_run: int) -> tuple[float, float]:
    """Return the variances of a white angle, and of a walk's step, that together bound a part.

    The white angle changes as much as the part does in an interval. The walk makes up the rest of
    its change over any longer time.
    """
    apart: Array = np.unique(np.geomspace(in_interval, in_run, _COMPARED_LAGS).astype(np.int64))
    changes = part.variogram(apart)
    return changes[0] / 2, float(np.max((changes - changes[0]) / apart))


def _with_gimbal(sheet: Datasheet, scenario: Scenario, parts: dict[str, AnglePart]) -> Datasheet:
    """Return a datasheet with the sizes of the gimbal's parts. Measured ones are only bounded."""
    keys, times = scenario.gimbal, (scenario.interval, scenario.duration or 0.0)
    is_correlated = sample_correlation(keys) > _WEAKEST_CORRELATION
    white_sd, walk = 0.0 if is_correlated else keys.sd or 0.0, keys.random_walk
    in_interval, in_run = (max(round(time * keys.rate), 1) for time in times)
    for key in sorted(parts.keys() & {"gimbal.spectrum", "gimbal.record"}):
        white, step = _envelope(parts[key], in_interval, in_run)
        white_sd, walk = math.sqrt(white_sd**2 + white), math.sqrt(walk**2 + step * keys.rate)
    return replace(
        sheet,
        gimbal_sd=white_sd,
        gimbal_wander=(keys.sd or 0.0) * is_correlated,
        gimbal_wander_time=keys.correlation_time or math.inf,
        gimbal_walk=walk,
        gimbal_drift=keys.drift,
    )


def _kriging_covariances(effects: ActiveEffects, vibration: Vibration | None) -> Array | None:
    """Return the covariance (lag, axis) of its second differences, or None if no gap is kriged."""
    key = "navigator.gap_filling"
    if effects.scenario[key] == "smooth" or effects.idle_reason(key):
        return None
    if vibration is None:
        return np.zeros((kriging.LAGS, 3))
    interval, lags = effects.scenario.interval, kriging.LAGS + 2
    unfiltered = vibration.covariances(lambda omegas: np.ones((1, len(omegas))), interval, lags)
    of_positions = np.column_stack([unfiltered.between(0, 0, axis) for axis in range(3)])
    # A second difference of each factor is a fourth difference of the covariance, even in the lag.
    return np.diff(np.concatenate([of_positions[2:0:-1], of_positions]), 4, axis=0)


def as_known(
    instrument: Instrument,
    effects: ActiveEffects,
    timeline: Timeline,
    gimbal: dict[str, AnglePart],
    forces: dict[str, SettledForce],
    vibration: Vibration | None,
) -> Instrument:
    """Add to the description all that the navigator is told, and that may have come from files."""
    scenario = effects.scenario
    datasheet = replace(
        instrument.datasheet,
        launch_jitter=timeline.jitter("timing.launch_jitter").sd,
        sample_jitter=timeline.jitter("timing.sample_jitter").sd,
    )
    instrument = replace(
        instrument,
        datasheet=_with_gimbal(datasheet, scenario, gimbal),
        kriging_covariances=_kriging_covariances(effects, vibration),
        has_launcher_clock=timeline.launcher_clock is not None,
    )
    if vibration:
        instrument = replace(instrument, vibration_speeds=tuple(vibration.lines.rms(1).tolist()))
    if effects.acts("navigator.calibrate"):  # its tolerances hold the known forces too
        sizes = tolerances(scenario, instrument, timeline, forces, vibration)
        return replace(instrument, tolerances=sizes)
    known_forces = tuple(force.known for force in forces.values() if force.known)
    return replace(instrument, known_forces=known_forces)


def told_of_accelerations(
    instrument: Instrument, map_error: Array, coupling: Coupling | None
) -> Instrument:
    """Add the sizes of the false accelerations, from a map's spectrum and from a gimbal's coupling.

    The coupling's own angles are told as white ones that are as large, and turn as fast.
    """
    sheet, bands = instrument.datasheet, in_decades(map_error)
    sheet = replace(sheet, map_error_bands=tuple(tuple(band.tolist()) for band in bands))
    if coupling:
        swing = max(coupling.rms(), coupling.rms(1) / sheet.gimbal_rate)
        rectified = coupling.rectified(instrument.method.order, instrument.interval)
        sheet = replace(
            sheet, gimbal_sd=math.hypot(sheet.gimbal_sd, swing), rectified_sd=abs(rectified)
        )
    return replace(instrument, datasheet=sheet)
