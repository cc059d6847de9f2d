"""Clocks: how far a clock's reading runs ahead of true time, tick by tick."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lpssim import units
from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.readers.timing_logs import read_column
from lpssim.scenario import settings as scenario
from lpssim.timing.jitter import BLOCK, SIGMAS

NOISE_KEYS = ("white_noise", "flicker_noise", "random_walk")
_DAY = 86400.0
#: Orders of magnitude for each class of clock, not any one product: the noises, then the drift.
PRESETS = {
    "tcxo": (3e-10, 1e-10, 3e-11, 1e-6 / (365 * _DAY)),
    "ocxo": (3e-12, 5e-12, 1e-13, 5e-10 / _DAY),
    "rubidium": (2e-11, 5e-13, 3e-15, 5e-11 / (30 * _DAY)),
    "caesium": (1.2e-11, 5e-14, 0.0, 0.0),
}
_MOST_RATE_ERROR = 0.02


class Poles(NamedTuple):
    """Gauss-Markov frequency errors y, stepped exactly over one interval with normal n1 and n2.

    The phase gains `gain` y + `shared` n1 + `own` n2, and y becomes `keep` y + `kick` n1.
    """

    keep: Array
    kick: Array
    gain: Array
    shared: Array
    own: Array

    @classmethod
    def of(cls, time_constants: Array, variances: Array, interval: float) -> "Poles":
        z = interval / time_constants
        lost = -np.expm1(-z)
        kick = np.sqrt(-variances * np.expm1(-2 * z))
        series = z**3 * (2 / 3 - z / 2 + 7 * z**2 / 30)  # the closed form cancels for small z
        phase = variances * time_constants**2 * np.where(z < 1e-2, series, 2 * (z - lost) - lost**2)
        shared = variances * time_constants * lost**2 / kick
        return cls(1 - lost, kick, time_constants * lost, shared, np.sqrt(phase - shared**2))


@dataclass(frozen=True)
class Clock:
    """A clock that is right at epoch 0, where its frequency error is `frequency_offset`."""

    frequency_offset: float = 0.0
    drift: float = 0.0
    white_noise: float = 0.0
    flicker_noise: float = 0.0
    random_walk: float = 0.0
    record: Array | None = None  # measured phase without its mean rate, s
    record_interval: float = 1.0

    def steady_phase(self, t: Array) -> Array:
        """Return the lead from offset and drift when the clock reads t."""
        return t * (self.frequency_offset + self.drift * t / 2) / (1 + self.frequency_offset)

    def poles(self, noise: str, interval: float) -> Poles:
        """Return one of NOISE_KEYS as Gauss-Markov errors: short, of all lengths, or long."""
        allan_variance = getattr(self, noise) ** 2
        if noise == "flicker_noise":
            times = interval / 1000 * np.sqrt(10) ** np.arange(22)
            variances = np.full(len(times), allan_variance * math.log(10) / (4 * math.log(2)))
        elif noise == "white_noise":
            times = np.array([1e-9 * interval])
            variances = allan_variance / (2 * times)
        else:
            times = np.array([1e12])
            variances = 1.5 * allan_variance * times
        return Poles.of(times, variances, interval)

    def replay(self, place: float, t: Array, duration: float) -> Array:
        """Return the record's lead at times t, from a `place` (0 to 1) that leaves `duration`."""
        assert self.record is not None
        spare = max(len(self.record) - 1 - duration / self.record_interval, 0.0)
        start = math.floor(place * spare)
        index = np.arange(len(self.record))
        return np.interp(start + t / self.record_interval, index, self.record) - self.record[start]

    def leads(self, rng: np.random.Generator, interval: float, duration: float) -> Iterator[Array]:
        """Yield blocks of the clock's lead over true time (s) at its ticks, from epoch 0."""
        *streams, placing = rng.spawn(len(NOISE_KEYS) + 1)
        noises = [
            _noise_phase(self.poles(noise, interval), stream)
            for noise, stream in zip(NOISE_KEYS, streams, strict=True)
            if getattr(self, noise)
        ]
        place = placing.random()
        for start in itertools.count(0, BLOCK):
            t = np.arange(start, start + BLOCK) * interval
            lead = self.steady_phase(t) + sum(next(noise) for noise in noises)
            yield lead if self.record is None else lead + self.replay(place, t, duration)

    def wander(self, t: float) -> float:
        """Return a bound on the random part of the lead gained within a time t."""
        # The flicker term is generous: 30 stands for a logarithm of the noise's bandwidth.
        variance = self.white_noise**2 * t + 30 * (self.flicker_noise * t) ** 2
        recorded = 0.0 if self.record is None else float(np.ptp(self.record))
        return SIGMAS * math.sqrt(variance + self.random_walk**2 * t**3) + recorded


def _noise_phase(poles: Poles, rng: np.random.Generator) -> Iterator[Array]:
    from scipy.signal import lfilter

    states, phase = np.zeros((len(poles.keep), 1)), 0.0
    while True:
        n1, n2 = rng.standard_normal((2, len(poles.keep), BLOCK))
        gained = poles.shared @ n1 + poles.own @ n2
        for j, keep in enumerate(poles.keep):
            y, states[j] = lfilter([0, poles.kick[j]], [1, -keep], n1[j], zi=states[j])
            gained += poles.gain[j] * y
        block = np.cumsum(np.append(phase, gained))
        phase = block[-1]
        yield block[:-1]


def fit_allan(points: Any, name: str) -> tuple[dict[str, float], str]:
    """Return the three noises that best give a datasheet's deviations, and any warning."""
    from scipy.optimize import nnls

    tau, deviation = np.reshape(points, (-1, 2)).T
    if len(set(tau)) < 2 or min(*tau, *deviation) <= 0:
        raise InputError(f"{name}.allan: give two or more positive [seconds, deviation] pairs")
    relative = np.column_stack([1 / tau, np.ones_like(tau), tau]) / deviation[:, None] ** 2
    size = np.linalg.norm(relative, axis=0)
    variances = nnls(relative / size, np.ones_like(tau))[0] / size
    ratio = np.sqrt(relative @ variances)
    worst = np.argmax(np.abs(np.log(ratio)))
    warning = (
        f"{name}.allan: white, flicker and random-walk frequency noise cannot give these figures; "
        f"the fit is {ratio[worst]:.2f} times the one at {tau[worst]:g} s"
    )
    fitted = dict(zip(NOISE_KEYS, np.sqrt(variances).tolist(), strict=True))
    return fitted, warning if abs(ratio[worst] - 1) > 0.2 else ""


def read_phase(settings: scenario.Clock, name: str) -> Array:
    """Return the record as phase in seconds."""
    assert settings.record is not None
    if settings.record_holds is None:
        raise InputError(f"{name}.record_holds: a record could hold either; set phase or frequency")
    values, _ = read_column(settings.record, settings.record_column, f"{name}.record_column")
    if settings.record_holds == "phase":
        return values
    if nominal := settings.nominal_frequency:
        values = (values - nominal) / nominal
    if np.abs(values).max() > _MOST_RATE_ERROR:
        raise InputError(
            f"{name}.nominal_frequency: {settings.record} does not hold small relative errors; "
            "set the frequency in Hz that its values lie near"
        )
    return np.append(0.0, np.cumsum(values)) * settings.record_interval


def make_clock(
    settings: scenario.Clock, name: str, interval: float, duration: float
) -> tuple[Clock, str]:
    """Return the clock that the keys under `name` describe, and any warning.

    A key that is set overrides the datasheet's figures, which override the preset.
    """
    values: dict[str, Any] = {}
    warning = ""
    if settings.preset:
        values |= zip((*NOISE_KEYS, "drift"), PRESETS[settings.preset], strict=True)
    if settings.allan is not None:
        fitted, warning = fit_allan(settings.allan, name)
        values |= fitted
    if settings.record:
        phase, step = read_phase(settings, name), settings.record_interval
        span = (len(phase) - 1) * step
        if span < duration:
            raise InputError(
                f"{name}.record: {settings.record} lasts {span:g} s; set duration to at most that"
            )
        # The offset is the slope of a fitted line: the end points alone are too noisy.
        t = np.arange(len(phase)) * step
        rate = float(np.polynomial.Polynomial.fit(t, phase - phase[0], 1).deriv()(0.0))
        record = phase - phase[0] - rate * t
        if np.abs(np.diff(record)).max() > _MOST_RATE_ERROR * step:
            raise InputError(f"{name}.record: its phase jumps; give it in seconds, unwrapped")
        values |= {"frequency_offset": rate, "record": record, "record_interval": step}
    for key in {"frequency_offset", "drift", *NOISE_KEYS} & settings.model_fields_set:
        values[key] = getattr(settings, key)
    clock = Clock(**values)
    rate_errors = {
        "frequency_offset": abs(clock.frequency_offset),
        "drift": abs(clock.drift) * duration,
        "white_noise": SIGMAS * clock.white_noise / math.sqrt(interval),
        "flicker_noise": SIGMAS * clock.flicker_noise * math.sqrt(30),
        "random_walk": SIGMAS * clock.random_walk * math.sqrt(3 * duration),
    }
    if sum(rate_errors.values()) > _MOST_RATE_ERROR:
        worst = max(rate_errors, key=rate_errors.__getitem__)
        value = units.show(getattr(clock, worst), "")
        raise InputError(f"{name}.{worst}: {value} puts the clock's rate over 2 % off; reduce it")
    return clock, warning
