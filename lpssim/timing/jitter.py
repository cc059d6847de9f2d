"""The shapes of jitter: their distributions, bounds and correlation in time."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.scenario.timing_keys import ShapeKeys
from lpssim.timing.measured_jitter import read_jitter

#: The values that a sequence gives at a time. A clock's noise depends on it, so it stays.
BLOCK = 1024
#: Normal draws are cut here, two in a billion of them, so that the order of events is certain.
SIGMAS = 6.0
#: The blocks from which a fourth moment is estimated.
_MOMENT_BLOCKS = 64
#: The SD of a log-normal jitter's logarithm, unless it is set: a plainly one-sided tail.
_DEFAULT_SPREAD = 0.5


def bounded_normal(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Array:
    """Return standard normal draws within ±SIGMAS."""
    return np.clip(rng.standard_normal(shape), -SIGMAS, SIGMAS)


class Normal:
    """A sequence with zero mean and unit SD, one value for each event. This one is white."""

    def bounds(self) -> tuple[float, float]:
        return -SIGMAS, SIGMAS

    def draw(self, rng: np.random.Generator) -> Array:
        return bounded_normal(rng, BLOCK)

    def blocks(self, rng: np.random.Generator) -> Iterator[Array]:
        while True:
            yield self.draw(rng)

    def correlation(self, lags: Array) -> Array:
        """Return the autocorrelation at whole numbers of epochs."""
        return (lags == 0).astype(float)

    def is_correlated(self) -> bool:
        """Return whether each value tells something of the next."""
        return bool(self.correlation(np.ones(1)).any())

    def fourth_moment(self) -> float:
        """Return the mean fourth power, to a few percent, from a fixed sample of the sequence."""
        sample = list(itertools.islice(self.blocks(np.random.default_rng(0)), _MOMENT_BLOCKS))
        return float(np.mean(np.power(sample, 4)))


class Uniform(Normal):
    def bounds(self) -> tuple[float, float]:
        return -math.sqrt(3), math.sqrt(3)

    def draw(self, rng: np.random.Generator) -> Array:
        return rng.uniform(*self.bounds(), BLOCK)


@dataclass(frozen=True)
class LogNormal(Normal):
    """(exp(s z − s²/2) − 1) / √(exp(s²) − 1), for normal z and the `spread` s."""

    spread: float

    def _from_normal(self, z: Array) -> Array:
        s = self.spread
        return np.expm1(s * z - s**2 / 2) / math.sqrt(math.expm1(s**2))

    def bounds(self) -> tuple[float, float]:
        low, high = self._from_normal(np.array([-SIGMAS, SIGMAS]))
        return low, high

    def draw(self, rng: np.random.Generator) -> Array:
        return self._from_normal(bounded_normal(rng, BLOCK))


@dataclass(frozen=True)
class Correlated(Normal):
    """A stationary Gauss-Markov sequence: x ← a x + √(1 − a²) z, with a = exp(−1 / `epochs`)."""

    epochs: float

    def blocks(self, rng: np.random.Generator) -> Iterator[Array]:
        from scipy.signal import lfilter

        decay = math.exp(-1 / self.epochs)
        renewal, state = math.sqrt(-math.expm1(-2 / self.epochs)), decay * rng.standard_normal(1)
        while True:
            block, state = lfilter([renewal], [1, -decay], rng.standard_normal(BLOCK), zi=state)
            yield np.clip(block, -SIGMAS, SIGMAS)

    def correlation(self, lags: Array) -> Array:
        return np.exp(-lags / self.epochs)


@dataclass(frozen=True)
class Periodic(Normal):
    """A sinusoid of random phase."""

    epochs: float

    def bounds(self) -> tuple[float, float]:
        return -math.sqrt(2), math.sqrt(2)

    def blocks(self, rng: np.random.Generator) -> Iterator[Array]:
        phase = rng.random()
        for start in itertools.count(0, BLOCK):
            turns = np.arange(start, start + BLOCK) / self.epochs + phase
            yield math.sqrt(2) * np.sin(2 * np.pi * turns)

    def correlation(self, lags: Array) -> Array:
        return np.cos(2 * np.pi * lags / self.epochs)


@dataclass(frozen=True)
class Replayed(Normal):
    """Measured values in their order, round and round from a random place."""

    values: Array

    def bounds(self) -> tuple[float, float]:
        return self.values.min(), self.values.max()

    def blocks(self, rng: np.random.Generator) -> Iterator[Array]:
        for start in itertools.count(int(rng.integers(len(self.values))), BLOCK):
            yield self.values[np.arange(start, start + BLOCK) % len(self.values)]

    def correlation(self, lags: Array) -> Array:
        count = len(self.values)
        circular = np.fft.irfft(np.abs(np.fft.rfft(self.values)) ** 2, count) / count
        return circular[lags.astype(int) % count]


@dataclass(frozen=True)
class Binned(Normal):
    """Independent draws from a histogram."""

    values: Array
    weights: Array

    def bounds(self) -> tuple[float, float]:
        return self.values.min(), self.values.max()

    def draw(self, rng: np.random.Generator) -> Array:
        return rng.choice(self.values, BLOCK, p=self.weights)


@dataclass(frozen=True)
class Distribution:
    """An event's offset from its nominal instant: `mean` + `sd` × the `shape`'s sequence, in s."""

    mean: float
    sd: float
    shape: Normal
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def _measured(shape: ShapeKeys, name: str, is_latency: bool) -> Distribution:
    found = read_jitter(shape, name, is_latency)
    (mean,), (sd,), key = found.summary.mean, found.summary.sd, f"{name}.file"
    standard = (found.values - mean) / (sd or 1.0)
    sequence = Replayed(standard) if found.weights is None else Binned(standard, found.weights)
    return Distribution(
        mean, sd, sequence, (found.summary.note(key),), (*found.summary.doubts(key),)
    )


def make_distribution(
    shape: ShapeKeys,
    name: str,
    mean: float | None,
    sd: float | None,
    interval: float,
    positive: bool,
) -> Distribution:
    """Return the distribution that the keys under `name` describe.

    A file gives the `mean` and `sd` that are None. A `positive` quantity, like a latency, is
    log-normal unless another kind is asked for.
    """
    kind = shape.kind_for(positive)
    needed = {"correlated": "time", "periodic": "time", "trace": "file", "histogram": "file"}
    for setting in ("time", "file"):
        if (getattr(shape, setting) is None) == (needed.get(kind) == setting):
            verb = "needs it; set it" if needed.get(kind) == setting else "has no use for it"
            raise InputError(f"{name}.{setting}: the kind {kind!r} {verb}, or change {name}.kind")
    if shape.file:
        found = _measured(shape, name, is_latency=positive)
        return replace(
            found, mean=found.mean if mean is None else mean, sd=found.sd if sd is None else sd
        )
    mean, sd, epochs = mean or 0.0, sd or 0.0, (shape.time or 0.0) / interval
    # This spread puts the lower end of a positive quantity at zero.
    natural = (
        math.sqrt(math.log1p((sd / mean) ** 2)) if positive and mean and sd else _DEFAULT_SPREAD
    )
    shapes = {
        "normal": Normal(),
        "uniform": Uniform(),
        "lognormal": LogNormal(shape.spread or natural),
        "correlated": Correlated(epochs),
        "periodic": Periodic(epochs),
    }
    return Distribution(mean, sd, shapes[kind])
