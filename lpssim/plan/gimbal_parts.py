"""From a scenario's keys to the parts of the gimbal's angle."""

import functools
import math
from typing import NamedTuple

import numpy as np

from lpssim.errors import InputError
from lpssim.plan.vehicle_motion import load_spectrum, reading_of
from lpssim.readers.sampled_logs import Measurand, Reading, SampledLog, read_log
from lpssim.readers.text import file_version
from lpssim.scenario.gimbal_keys import ROUGHEST_GIMBAL, GimbalKeys
from lpssim.trajectories.vibration.gimbal_angles import (
    AnglePart,
    DriftingAngles,
    MarkovAngles,
    RecordedAngles,
    SpectralAngles,
    WalkingAngles,
)
from lpssim.trajectories.vibration.spectra import Spectrum
from lpssim.units import show

_ANGLE = Measurand("angle", "rad", "deg, urad", r"(?i)euler|angle|roll|pitch|yaw|theta")
_RATE = Measurand("rate of turn", "rad/s", "deg/s", r"(?i)gyr|rate|omega|^[gw]_?[xyz]\b")
#: A log may be this much faster than the gimbal before a warning says so.
_FASTER = 1.05


class GimbalParts(NamedTuple):
    """The parts that are on, by key, with what their user should know."""

    parts: dict[str, AnglePart]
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
    notes, warnings = [], []
    if keys.sd:
        parts["gimbal.sd"] = MarkovAngles(keys.sd, sample_correlation(keys))
    if keys.random_walk:
        _check_angle("gimbal.random_walk", keys.random_walk * math.sqrt(duration))
        parts["gimbal.random_walk"] = WalkingAngles(keys.random_walk / math.sqrt(keys.rate))
    if keys.drift:
        _check_angle("gimbal.drift", keys.drift * duration)
        parts["gimbal.drift"] = DriftingAngles(keys.drift / keys.rate)
    if keys.spectrum:
        spectrum, doubts = load_spectrum(
            "gimbal.spectrum", keys.spectrum, "rad", keys.spectrum_unit
        )
        parts["gimbal.spectrum"] = _spectral(keys, spectrum)
        warnings += doubts
    if keys.record:
        reading = reading_of(keys, "gimbal.record", keys.record)
        log = _read_angles(reading, file_version(keys.record))
        parts["gimbal.record"] = _recorded(keys, log, duration)
        notes.append(log.summary.note(reading.key))
        warnings += log.summary.doubts(reading.key)
        if log.rate > _FASTER * keys.rate:
            warnings.append(
                f"gimbal.record: it has {log.rate:.4g} rows a second, and the gimbal takes only "
                "gimbal.rate of them, which understates its rate of turn; raise that"
            )
    return GimbalParts(parts, tuple(notes), tuple(warnings))
