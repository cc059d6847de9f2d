"""From a scenario's keys to what shakes and turns the platform: vibration and the gimbal."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import EARTH_RATE
from lpssim.earth.geodesy import local_axes
from lpssim.errors import InputError
from lpssim.instrument.geometry import NOMINAL_GRAVITY
from lpssim.readers.sampled_logs import Measurand, Reading, SampledLog, read_log, read_psd
from lpssim.readers.text import file_version
from lpssim.scenario import KEYS, Scenario
from lpssim.scenario.environment_keys import (
    ROUGHEST_GIMBAL,
    VIBRATION_PARTS,
    GimbalKeys,
    VibrationKeys,
    shares_log,
)
from lpssim.scenario.measured_keys import MeasuredKeys
from lpssim.trajectories.paths import Paths, flown_points
from lpssim.trajectories.vibration.coupling import Coupling
from lpssim.trajectories.vibration.gimbal_angles import (
    AnglePart,
    DriftingAngles,
    MarkovAngles,
    RecordedAngles,
    SpectralAngles,
    WalkingAngles,
)
from lpssim.trajectories.vibration.shaking import Isolator, Replay, SharedLog, Vibration
from lpssim.trajectories.vibration.spectra import Lines, Spectrum, preset_spectrum
from lpssim.units import show, show_each

#: The band (Hz) that any spectrum must lie in.
LOWEST_FREQUENCY, HIGHEST_FREQUENCY = 1e-4, 2000.0
MOST_TONES = 100
#: The most rms (m, m/s²) along an axis. Gravity models are sampled along the smooth path.
_MOST_DISPLACEMENT, _MOST_ACCELERATION = 10.0, 1e4
#: A log must hold this many cycles of its cutoff, or its seams would show.
_LEAST_CYCLES = 16
_ACCELERATION = Measurand("acceleration", "m/s^2", "g, mg or m/s^2", r"(?i)acc|^a_?[xyz](?:\b|_)")
_ANGLE = Measurand("angle", "rad", "deg, urad", r"(?i)euler|angle|roll|pitch|yaw|theta")
_RATE = Measurand("rate of turn", "rad/s", "deg/s", r"(?i)gyr|rate|omega|^[gw]_?[xyz]\b")
#: A log may be this much faster than the gimbal before a warning says so.
_FASTER = 1.05


class Shaken(NamedTuple):
    """A scenario's vibration, if it has any, with what its user should know."""

    vibration: Vibration | None = None
    travel: Array | None = None  # how far (3,) an isolator moves to either side, m
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def check_band(key: str, low: float, high: float) -> None:
    """Refuse frequencies beyond the limits."""
    if not LOWEST_FREQUENCY <= low <= high <= HIGHEST_FREQUENCY:
        raise InputError(
            f"{key}: it reaches {low if low < LOWEST_FREQUENCY else high:g} Hz; keep it within "
            f"{LOWEST_FREQUENCY:g} to {HIGHEST_FREQUENCY:g} Hz"
        )


@functools.lru_cache(maxsize=16)
def _read_spectrum(
    key: str, path: str, unit: str, given_unit: str | None, version: object
) -> tuple[Spectrum, list[str]]:
    points, warnings = read_psd(key, path, unit, given_unit)
    check_band(key, points[0][0, 0], points[0][-1, 0])
    return Spectrum.through(points), warnings


def load_spectrum(
    key: str, path: str, unit: str, given_unit: str | None
) -> tuple[Spectrum, list[str]]:
    """Return the spectrum of a quantity in the SI `unit`, and any warnings."""
    return _read_spectrum(key, path, unit, given_unit, file_version(path))


def reading_of(keys: MeasuredKeys, key: str, path: str) -> Reading:
    """Return how to read the log at `path`, which this `key` names."""
    how = keys.record_unit, keys.record_columns, keys.record_time, keys.record_time_unit
    return Reading(key, path, *how, keys.record_rate)


def _spectra(keys: VibrationKeys) -> tuple[dict[str, Spectrum], list[str]]:
    """Return the random parts, by the key that gives their band, and any warnings."""
    found, warnings = {}, list[str]()
    if (rms := np.broadcast_to(keys.rms, 3)).any():
        if keys.band[0] >= keys.band[1]:
            raise InputError("vibration.band: its ends do not rise; give [low, high]")
        check_band("vibration.band", *keys.band)
        found["vibration.band"] = Spectrum.flat(*keys.band, rms)
    if keys.spectrum:
        key = "vibration.spectrum"
        found[key], warnings = load_spectrum(key, keys.spectrum, "m/s^2", keys.spectrum_unit)
    if keys.preset:
        found["vibration.preset"] = preset_spectrum(keys.preset)
    return found, list(warnings)


def _tones(keys: VibrationKeys) -> Lines:
    if not keys.tones:
        return Lines.joined([])
    if len(keys.tones) > MOST_TONES:
        raise InputError(f"vibration.tones: give at most {MOST_TONES}, or a vibration.spectrum")
    frequencies = np.array([row[0] for row in keys.tones])
    amplitudes = np.array([np.broadcast_to(row[1:], 3) for row in keys.tones])
    check_band("vibration.tones", frequencies.min(), frequencies.max())
    if amplitudes.min() < 0:
        raise InputError("vibration.tones: an amplitude is negative; give 0 or more")
    return Lines(frequencies, amplitudes**2 / 2)


def read_accelerations(reading: Reading) -> SampledLog:
    return read_log(reading, [_ACCELERATION])


@functools.lru_cache(maxsize=4)
def _replay(reading: Reading, cutoff: float, version: object) -> tuple[Replay, str, list[str]]:
    """Return a log's replay, a note on it, and any warnings."""
    log = read_accelerations(reading)
    duration, highest = len(log.values) / log.rate, min(log.rate / 2, HIGHEST_FREQUENCY)
    lowest = max(_LEAST_CYCLES / duration, LOWEST_FREQUENCY)
    if not lowest <= cutoff <= highest / 2:
        fix = (
            f"set {lowest:.2g} to {highest / 2:.2g} Hz" if lowest < highest / 2 else "use more rows"
        )
        raise InputError(
            f"vibration.record_cutoff: {cutoff:g} Hz does not suit a log of {duration:.3g} s at "
            f"{log.rate:.4g} Hz; {fix}"
        )
    warnings = log.summary.doubts(reading.key)
    if log.rate / 2 > HIGHEST_FREQUENCY:
        warnings.append(f"vibration.record: all above {HIGHEST_FREQUENCY:g} Hz is left out")
    return Replay.of(log.values, log.rate, cutoff, highest), log.summary.note(reading.key), warnings


def _in_step(replay: Replay, log: SharedLog) -> Replay:
    if not math.isclose(replay.duration, len(log.gimbal.angles) / log.rate, rel_tol=1e-9):
        raise InputError(
            "vibration.record: it is the file of gimbal.record, but is read at another rate; give "
            "both the same record_time and record_rate, or copy the file to replay them apart"
        )
    return replace(replay, shared=log)


def _check_size(vibration: Vibration, key: str) -> None:
    lines = Lines.joined(vibration.displacement(isolated=False))
    if not lines.rms(2).max() <= _MOST_ACCELERATION:  # it is NaN after an overflow
        raise InputError(f"{key}: the vibration is over {_MOST_ACCELERATION:g} m/s² rms; reduce it")
    if (displacement := lines.rms().max()) > _MOST_DISPLACEMENT:
        raise InputError(
            f"{key}: it moves the vehicle by {show(displacement, 'm')} rms, and the limit is "
            f"{_MOST_DISPLACEMENT:g} m; reduce it, or leave so slow a motion to platform.track"
        )


def peak_manoeuvre(paths: Paths, duration: float) -> Array:
    """Return the first flight's largest acceleration (3,) along north, east and down."""
    points_e = flown_points(paths, 0, duration)
    accelerations_e = np.diff(points_e, 2, axis=0) / paths.spacing**2
    return np.abs(np.matvec(local_axes(points_e[1:-1]), accelerations_e)).max(axis=0)


def _travel(
    isolator: Isolator, vibration: Vibration, paths: Paths, duration: float
) -> tuple[Array, str]:
    """Return how far (3,) the isolator moves to either side, and a note on that."""
    shaken = isolator.peak_travel(*vibration.displacement(isolated=False), duration)
    travel = shaken + isolator.deflection(peak_manoeuvre(paths, duration))
    return travel, (
        f"Isolator of {isolator.frequency:g} Hz: it needs ± {show_each(travel, 'm')} of travel, "
        f"of which vibration takes {show_each(shaken, 'm')} and manoeuvres the rest. It sags by "
        f"{show(float(isolator.deflection(NOMINAL_GRAVITY)), 'm')} unless it is preloaded."
    )


@np.errstate(over="ignore", invalid="ignore")  # `_check_size` refuses what overflows
def make_vibration(
    scenario: Scenario, paths: Paths, duration: float, gimbals_log: SharedLog | None
) -> Shaken:
    """Return the scenario's vibration, with its files read. It may share the gimbal's log."""
    keys, replay, notes = scenario.vibration, None, []
    (spectra, warnings), tones = _spectra(keys), _tones(keys)
    if keys.record:
        reading = reading_of(keys, "vibration.record", keys.record)
        replay, note, doubts = _replay(reading, keys.record_cutoff, file_version(keys.record))
        notes.append(note)
        warnings += doubts
        if gimbals_log and shares_log(scenario):
            replay = _in_step(replay, gimbals_log)
            notes.append("The vibration and the gimbal's angles are replayed together, in step.")
    if not (keys.scale and (spectra or replay or keys.tones)):
        return Shaken()
    isolator = None
    if scenario.isolator.frequency:
        isolator = Isolator(scenario.isolator.frequency, scenario.isolator.damping)
    vibration = Vibration(
        random=tuple(spectra.values()),
        tones=tones,
        replay=replay,
        scale=keys.scale,
        isolator=isolator,
    )
    parts = (key for key in VIBRATION_PARTS if KEYS[key].asks_for_something(scenario[key]))
    _check_size(vibration, "vibration.scale" if keys.scale > 1 else " + ".join(parts))
    (low, high), lines, travel = vibration.band, vibration.lines, None
    notes.append(
        f"Vibration of the platform from {low:.4g} to {high:.4g} Hz, rms along each axis: "
        f"{show_each(lines.rms(2), 'm/s^2')}, {show_each(lines.rms(1), 'm/s')}."
    )
    if isolator:
        travel, note = _travel(isolator, vibration, paths, duration)
        notes.append(note)
    return Shaken(vibration, travel, tuple(notes), tuple(warnings))


class GimbalParts(NamedTuple):
    """The parts that are on, by key, with what their user should know."""

    parts: dict[str, AnglePart]
    log: SharedLog | None  # that of gimbal.record
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def _check_angle(key: str, rms: float) -> None:
    if rms > ROUGHEST_GIMBAL:
        raise InputError(
            f"{key}: it turns the platform by {rms:.2g} rad rms, and a gimbal holds within "
            f"{ROUGHEST_GIMBAL:g} rad; reduce it"
        )


def _spectral(keys: GimbalKeys, spectrum: Spectrum) -> SpectralAngles:
    if (highest := spectrum.band[1]) > keys.rate / 2:
        raise InputError(
            f"gimbal.spectrum: it reaches {highest:g} Hz, over half of gimbal.rate; set that to "
            f"{2 * highest:g} Hz or more"
        )
    _check_angle("gimbal.spectrum", keys.scale * math.sqrt(spectrum.below[-1].max()))
    return SpectralAngles(spectrum, keys.scale, keys.rate)


def read_turning(reading: Reading) -> SampledLog:
    """Read a log of angles, or of their rates."""
    return read_log(reading, [_ANGLE, _RATE])


@functools.lru_cache(maxsize=4)
def _read_angles(reading: Reading, version: object) -> SampledLog:
    """Return a log as angles about their mean. Rates are summed, with any drift that they hold."""
    log = read_turning(reading)
    if log.summary.si_unit == _RATE.unit:
        angles = np.cumsum(log.values, axis=0) / log.rate
    else:
        angles = np.unwrap(log.values, axis=0)
    return log._replace(values=angles - angles.mean(axis=0))


def _recorded(keys: GimbalKeys, log: SampledLog, duration: float) -> RecordedAngles:
    if (span := (len(log.values) - 1) / log.rate) < duration:
        raise InputError(
            f"gimbal.record: the log lasts {show(span, 's', 6)}; set duration to at most that"
        )
    _check_angle("gimbal.record", keys.scale * log.values.std(axis=0).max())
    return RecordedAngles(log.values, keys.scale, log.rate / keys.rate, duration * log.rate)


def sample_correlation(keys: GimbalKeys) -> float:
    """Return the correlation of two successive samples of `gimbal.sd`."""
    return math.exp(-1 / (keys.correlation_time * keys.rate)) if keys.correlation_time else 0.0


def make_gimbal(keys: GimbalKeys, duration: float) -> GimbalParts:
    """Return the gimbal of a scenario whose defaults are filled in, with its files read."""
    parts: dict[str, AnglePart] = {}
    notes, warnings, shared = [], [], None
    spin = EARTH_RATE / keys.rate if keys.reference == "gyros" else 0.0
    if keys.sd:
        parts["gimbal.sd"] = MarkovAngles(keys.sd, sample_correlation(keys))
    if keys.random_walk:
        _check_angle("gimbal.random_walk", keys.random_walk * math.sqrt(duration))
        parts["gimbal.random_walk"] = WalkingAngles(keys.random_walk / math.sqrt(keys.rate), spin)
    if keys.drift:
        _check_angle("gimbal.drift", keys.drift * duration)
        parts["gimbal.drift"] = DriftingAngles(keys.drift / keys.rate, spin)
    if keys.spectrum:
        spectrum, doubts = load_spectrum(
            "gimbal.spectrum", keys.spectrum, "rad", keys.spectrum_unit
        )
        parts["gimbal.spectrum"] = _spectral(keys, spectrum)
        warnings += doubts
    if keys.record:
        reading = reading_of(keys, "gimbal.record", keys.record)
        log = _read_angles(reading, file_version(keys.record))
        parts["gimbal.record"] = recorded = _recorded(keys, log, duration)
        shared = SharedLog(recorded, log.rate, is_summed=log.summary.si_unit == _RATE.unit)
        notes.append(log.summary.note(reading.key))
        warnings += log.summary.doubts(reading.key)
        if log.rate > _FASTER * keys.rate:
            warnings.append(
                f"gimbal.record: it has {log.rate:.4g} rows a second, and the gimbal takes only "
                "gimbal.rate of them, which understates its rate of turn; raise that"
            )
    return GimbalParts(parts, shared, tuple(notes), tuple(warnings))


def make_coupling(keys: GimbalKeys, vibration: Vibration | None) -> Coupling | None:
    """Return how the gimbal gives way to a scenario's vibration, if it does."""
    if not (keys.coupling and vibration):
        return None
    coupling = Coupling(keys.coupling, vibration)
    _check_angle("gimbal.coupling", coupling.rms())
    return coupling
