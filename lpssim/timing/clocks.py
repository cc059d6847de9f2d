"""Clocks: the phase x(t), by which a clock's reading runs ahead of true time.

Its rate x′ is the relative frequency error y: an offset, a drift, three kinds of noise, and any
measured record. The noises are sized by their Allan variance, σ²(τ) = white² / τ + flicker² +
walk² τ, with τ in seconds.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lpssim import units
from lpssim.arrays import Array
from lpssim.core.jit import kernel
from lpssim.core.named_state import SCALAR, record
from lpssim.errors import InputError
from lpssim.scenario.timing_keys import NOISE_KEYS, ClockKeys
from lpssim.timing.clock_records import MOST_RATE_ERROR, read_record
from lpssim.timing.jitter import BLOCK, SIGMAS

_DAY = 86400.0
#: Orders of magnitude for each class of clock, not any one product: the noises, then the drift.
PRESETS = {
    "tcxo": (3e-10, 1e-10, 3e-11, 1e-6 / (365 * _DAY)),
    "ocxo": (3e-12, 5e-12, 1e-13, 5e-10 / _DAY),
    "rubidium": (2e-11, 5e-13, 3e-15, 5e-11 / (30 * _DAY)),
    "caesium": (1.2e-11, 5e-14, 0.0, 0.0),
}
#: Flicker noise is a sum of Gauss-Markov processes, two to a decade, with correlation times from
#: this part of an interval on. This many of them outlast the longest run.
_FLICKER_SHORTEST, _FLICKER_PROCESSES = 1e-3, 22
#: White noise is one such process that is this part of an interval long, and a random walk one of
#: this many seconds.
_WHITE_TIME, _WALK_TIME = 1e-9, 1e12
#: A generous ratio of flicker noise's variance to its Allan variance. It stands for a logarithm of
#: the noise's bandwidth.
_FLICKER_VARIANCE_RATIO = 30
#: Below this ratio of the interval to the correlation time, a series replaces a form that cancels.
_SERIES_BELOW = 1e-2
#: A fit that misses a datasheet's deviation by more than this part gets a warning.
_FIT_TOLERANCE = 0.2
#: A Gauss-Markov error y of a clock's frequency, stepped over one interval by normal n1 and n2:
#: the phase gains `phase_per_y` y + `phase_per_n1` n1 + `phase_per_n2` n2, and then y becomes
#: `decay` y + `y_per_n1` n1.
GAUSS_MARKOV = record(
    decay=SCALAR, y_per_n1=SCALAR, phase_per_y=SCALAR, phase_per_n1=SCALAR, phase_per_n2=SCALAR
)


@kernel
def step_clock_noise(processes: Array, normals: Array, ys: Array, phase: float) -> Array:
    """Return a clock's `phase` and what it is after each step, from its GAUSS_MARKOV `processes`.

    `normals` is (2, process, step). Each process's frequency error in `ys` is stepped too.
    """
    gained = np.zeros(normals.shape[2] + 1)
    gained[0] = phase
    for j in range(len(processes)):
        own, y = processes[j], ys[j]
        for k in range(normals.shape[2]):
            n1, n2 = normals[0, j, k], normals[1, j, k]
            gained[k + 1] += own.phase_per_y * y + own.phase_per_n1 * n1 + own.phase_per_n2 * n2
            y = own.decay * y + own.y_per_n1 * n1
        ys[j] = y
    return np.cumsum(gained)


def gauss_markov(correlation_times: Array, variances: Array, interval: float) -> Array:
    """Return the GAUSS_MARKOV that steps each frequency error y exactly over an interval T.

    For y′ = −y / t_c + white noise, of stationary variance σ², and with a = exp(−T / t_c), in turn:

        x ← x + t_c (1 − a) y + u,     var u = σ² t_c² [2 T / t_c − 2 (1 − a) − (1 − a)²]
        y ← a y + w,                   var w = σ² (1 − a²),    cov(u, w) = σ² t_c (1 − a)²
    """
    z = interval / correlation_times
    lost = -np.expm1(-z)
    series = z**3 * (2 / 3 - z / 2 + 7 * z**2 / 30)
    bracket = np.where(z < _SERIES_BELOW, series, 2 * (z - lost) - lost**2)
    steps = np.empty(len(z), GAUSS_MARKOV)
    steps["decay"], steps["phase_per_y"] = 1 - lost, correlation_times * lost
    steps["y_per_n1"] = np.sqrt(-variances * np.expm1(-2 * z))
    steps["phase_per_n1"] = variances * correlation_times * lost**2 / steps["y_per_n1"]
    phase_variances = variances * correlation_times**2 * bracket
    steps["phase_per_n2"] = np.sqrt(phase_variances - steps["phase_per_n1"] ** 2)
    return steps


@dataclass(frozen=True)
class Clock:
    """A clock that is right at epoch 0, where its frequency error is `frequency_offset`."""

    frequency_offset: float = 0.0
    drift: float = 0.0  # 1/s
    # Allan deviations at τ = 1 s.
    white_noise: float = 0.0
    flicker_noise: float = 0.0
    random_walk: float = 0.0
    record: Array | None = None  # measured phase without its mean rate, s
    record_interval: float = 1.0

    def steady_phase(self, t: Array) -> Array:
        """Return x = t (y₀ + D t / 2) / (1 + y₀) when the clock reads t, to first order in D."""
        return t * (self.frequency_offset + self.drift * t / 2) / (1 + self.frequency_offset)

    def processes(self, noise: str, interval: float) -> Array:
        """Return the GAUSS_MARKOV of each of a noise's `components`."""
        return gauss_markov(*self.components(noise, interval), interval)

    def components(self, noise: str, interval: float) -> tuple[Array, Array]:
        """Return the times and variances of the processes that make up one of NOISE_KEYS.

        One of variance σ² and correlation time t_c has the Allan variance 2 σ² t_c / τ for long τ,
        and 2 σ² τ / 3 t_c for short τ. Equal ones at a ratio r of t_c sum to 2 σ² ln 2 / ln r.
        """
        allan_variance = getattr(self, noise) ** 2
        if noise == "flicker_noise":
            times = _FLICKER_SHORTEST * interval * np.sqrt(10) ** np.arange(_FLICKER_PROCESSES)
            variances = np.full(len(times), allan_variance * math.log(10) / (4 * math.log(2)))
        elif noise == "white_noise":
            times = np.array([_WHITE_TIME * interval])
            variances = allan_variance / (2 * times)
        else:
            times = np.array([_WALK_TIME])
            variances = 1.5 * allan_variance * times
        return times, variances

    def replay(self, place: float, t: Array, duration: float) -> Array:
        """Return the record's phase at times t, from a `place` (0 to 1) that leaves `duration`."""
        assert self.record is not None
        spare = max(len(self.record) - 1 - duration / self.record_interval, 0.0)
        start = math.floor(place * spare)
        index = np.arange(len(self.record))
        return np.interp(start + t / self.record_interval, index, self.record) - self.record[start]

    def phases(self, rng: np.random.Generator, interval: float, duration: float) -> Iterator[Array]:
        """Yield blocks of the clock's phase (s) at its ticks, from epoch 0."""
        *streams, placing = rng.spawn(len(NOISE_KEYS) + 1)
        noises = [
            _noise_phase(self.processes(noise, interval), stream)
            for noise, stream in zip(NOISE_KEYS, streams, strict=True)
            if getattr(self, noise)
        ]
        place = placing.random()
        for start in itertools.count(0, BLOCK):
            t = np.arange(start, start + BLOCK) * interval
            phase = self.steady_phase(t) + sum(next(noise) for noise in noises)
            yield phase if self.record is None else phase + self.replay(place, t, duration)

    def wander(self, t: float) -> float:
        """Return a bound on the random part of the phase gained within a time t."""
        variance = self.white_noise**2 * t + _FLICKER_VARIANCE_RATIO * (self.flicker_noise * t) ** 2
        recorded = 0.0 if self.record is None else float(np.ptp(self.record))
        return SIGMAS * math.sqrt(variance + self.random_walk**2 * t**3) + recorded


def _noise_phase(processes: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Yield blocks of the phase that GAUSS_MARKOV `processes` add up to, from rest."""
    frequency_errors, phase, shape = np.zeros(len(processes)), 0.0, (2, len(processes), BLOCK)
    while True:
        block = step_clock_noise(processes, rng.standard_normal(shape), frequency_errors, phase)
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
    return fitted, warning if abs(ratio[worst] - 1) > _FIT_TOLERANCE else ""


class MadeClock(NamedTuple):
    """A clock, with what its user should know."""

    clock: Clock
    notes: list[str]
    warnings: list[str]


def make_clock(settings: ClockKeys, name: str, interval: float, duration: float) -> MadeClock:
    """Return the clock that the keys under `name` describe.

    A key that is set overrides the datasheet's figures, which override the preset.
    """
    values: dict[str, Any] = {}
    notes, warnings = [], []
    if settings.preset:
        values |= zip((*NOISE_KEYS, "drift"), PRESETS[settings.preset], strict=True)
    if settings.allan is not None:
        fitted, warning = fit_allan(settings.allan, name)
        values |= fitted
        warnings += [warning] if warning else []
    if settings.record:
        record = read_record(settings, name)
        if (span := (len(record.phase) - 1) * record.step) < duration:
            raise InputError(
                f"{name}.record: {record.summary.label} lasts {span:g} s; set duration to at most "
                "that"
            )
        rate, wander = record.without_rate()
        values |= {"frequency_offset": rate, "record": wander, "record_interval": record.step}
        notes.append(record.summary.note(f"{name}.record"))
        warnings += record.summary.doubts(f"{name}.record")
    for key in {"frequency_offset", "drift", *NOISE_KEYS} & settings.model_fields_set:
        values[key] = getattr(settings, key)
    clock = Clock(**values)
    rate_errors = {
        "frequency_offset": abs(clock.frequency_offset),
        "drift": abs(clock.drift) * duration,
        "white_noise": SIGMAS * clock.white_noise / math.sqrt(interval),
        "flicker_noise": SIGMAS * clock.flicker_noise * math.sqrt(_FLICKER_VARIANCE_RATIO),
        "random_walk": SIGMAS * clock.random_walk * math.sqrt(3 * duration),
    }
    if sum(rate_errors.values()) > MOST_RATE_ERROR:
        worst = max(rate_errors, key=rate_errors.__getitem__)
        value = units.show(getattr(clock, worst), "")
        raise InputError(f"{name}.{worst}: {value} puts the clock's rate over 2 % off; reduce it")
    return MadeClock(clock, notes, warnings)
