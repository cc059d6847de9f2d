"""The parts of a gimbal's angle, which are independent of each other and add up.

Each describes the gimbal's samples about three axes. Sample n is at n / `rate` after epoch 0. A
part gives its draws, for the co-simulation, and two statistics, for the budget and the datasheet.

A gimbal that is held by gyros is torqued at the Earth's rate ω about its own axes. Its error ψ then
stays fixed among the stars, but for the gyros' drift ε and their white noise w:

    ψ′ = −ω × ψ + ε + w

That is the psi equation of inertial navigation, in the mount's axes. It holds for small angles, and
only for what the gyros cause: the servo's errors are about where they hold. A gimbal that is held
against the Earth itself has no term in ω.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.fft import next_fast_len, rfft

from lpssim.arrays import Array
from lpssim.core.jit import kernel
from lpssim.core.vectors import add_scaled, cell, cross, row, store_row
from lpssim.random_streams import NormalStreams
from lpssim.trajectories.vibration import signals
from lpssim.trajectories.vibration.spectra import Lines, Spectrum
from lpssim.units import to_ps

#: The places in a log from which the budget replays it, for an rms good to about 10 %.
_REPLAYS = 64
#: The pairs of samples that give a log's variogram, spread over all of it. They bound the memory.
_MOST_PAIRS = 2**17


@kernel
def filter_first_order(block: Array, decays: Array, before: Array) -> Array:
    """Replace a block x (n, a, b) by y_k = decays[k] y_k−1 + x_k, and return a copy of its end.

    `before` is y just before the block.
    """
    last = before.copy().ravel()
    for k, values in enumerate(block.reshape(len(block), -1)):
        for j in range(len(last)):
            values[j] = last[j] = decays[k] * last[j] + values[j]
    return last.reshape(before.shape)


@kernel
def _turn_about(block: Array, poles: Array, once: Array, twice: Array) -> None:
    """Add a n × v + b n × (n × v) to each vector v of a block (sample, member, 3).

    Each member has its unit vector n among the `poles`. Each sample has its a and b in `once` and
    `twice`.
    """
    for k in range(len(block)):
        for i in range(len(poles)):
            pole, v = row(poles, i), cell(block, k, i)
            across = cross(pole, v)
            turned = add_scaled(add_scaled(v, once[k], across), twice[k], cross(pole, across))
            store_row(block[k], i, turned)


def _turn_with_stars(block: Array, poles_m: Array, spun: Array) -> None:
    """Turn a block's vectors by −φ about the Earth's axis, where it has `spun` by φ (sample,)."""
    _turn_about(block, poles_m, -np.sin(spun), 2 * np.sin(spun / 2) ** 2)


def turn_as_gathered(block: Array, poles_m: Array, spun: Array) -> None:
    """Turn a block of angles ε t into ψ, by the mean of all turns from 0 to −φ.

    ψ = ε t − ((1 − cos φ) / φ) n × ε t + (1 − sin φ / φ) n × (n × ε t),    ω t = φ n
    """
    once = -np.sin(spun / 2) * np.sinc(spun / (2 * np.pi))
    _turn_about(block, poles_m, once, 1 - np.sinc(spun / np.pi))


class Drawing(NamedTuple):
    """Whose samples are wanted, from which on, and how many at a time."""

    generators: Sequence[np.random.Generator]  # each member's
    shared: np.random.Generator
    poles_m: Array  # (member, 3): the Earth's axis in each one's mount
    first: int
    length: int

    def numbers(self) -> Iterator[Array]:
        """Yield the numbers of each block's samples."""
        return (n + np.arange(self.length) for n in itertools.count(self.first, self.length))

    def normals(self, sd: float) -> Iterator[Array]:
        """Yield blocks (sample, member, 3) of normal noise."""
        streams = NormalStreams(self.generators)
        return (streams.take(self.length, sd, (3,)) for _ in itertools.count())


class AnglePart(Protocol):
    def blocks(self, drawing: Drawing) -> Iterator[Array]:
        """Yield fresh blocks (sample, member, 3) for ever."""

    def variogram(self, apart: Array) -> Array:
        """Return the mean square, over the axes, of the difference of samples so far apart."""

    def covariance(self, numbers: Array, weights: Array, pole_m: Array) -> Array:
        """Return the covariance (3, 3) of Σ weights[k, axis] × (sample numbers[k] about that axis).

        The numbers rise, and each weight is a vector. `pole_m` is the Earth's axis.
        """


def _gram(weights: Array) -> Array:
    """Return that covariance for independent draws of unit variance."""
    flat = weights.reshape(-1, 3)
    return flat.T @ flat


@dataclass(frozen=True)
class MarkovAngles:
    """A stationary Gauss-Markov sequence, θ ← a θ + σ √(1 − a²) z. It is white if a is 0."""

    sd: float
    decay: float = 0.0  # a

    def blocks(self, drawing: Drawing) -> Iterator[Array]:
        normals = drawing.normals(self.sd)
        return self._filtered(normals, drawing.length) if self.decay else normals

    def _filtered(self, normals: Iterator[Array], length: int) -> Iterator[Array]:
        decays, last = np.full(length, self.decay), None
        for block in normals:
            block[int(last is None) :] *= math.sqrt(1 - self.decay**2)
            last = filter_first_order(block, decays, 0 * block[0] if last is None else last)
            yield block

    def variogram(self, apart: Array) -> Array:
        return 2 * self.sd**2 * (1 - self.decay**apart)

    def covariance(self, numbers: Array, weights: Array, pole_m: Array) -> Array:
        if self.decay:  # each sample's renewal lasts into all later ones
            decays = np.append(0.0, self.decay ** np.diff(numbers))
            lasting = weights[::-1].copy()
            filter_first_order(lasting, np.roll(decays[::-1], 1), np.zeros((3, 3)))
            weights = lasting[::-1] * np.sqrt(1 - decays**2)[:, None, None]
        return self.sd**2 * _gram(weights)


def _before_turning(turn: Callable[..., None], weights: Array, pole_m: Array, spun: Array) -> Array:
    """Return the weights of vectors that do the same as these `weights` of their `turn`.

    They have the transposed turn, which is that about the opposite pole.
    """
    transposed = weights.swapaxes(1, 2).copy()
    turn(transposed, np.tile(-pole_m, (3, 1)), spun)
    return transposed.swapaxes(1, 2)


@dataclass(frozen=True)
class WalkingAngles:
    """A random walk from zero at epoch 0, with this SD of each sample's step.

    It is a walk among the stars, if the Earth has a `spin` (rad) in each sample.
    """

    step_sd: float
    spin: float

    def blocks(self, drawing: Drawing) -> Iterator[Array]:
        kept, last = np.ones(drawing.length), np.zeros((len(drawing.generators), 3))
        for numbers, block in zip(drawing.numbers(), drawing.normals(self.step_sd), strict=True):
            block[: max(1 - numbers[0], 0)] = 0.0
            last = filter_first_order(block, kept, last)
            _turn_with_stars(block, drawing.poles_m, self.spin * numbers)
            yield block

    def variogram(self, apart: Array) -> Array:
        return self.step_sd**2 * apart

    def covariance(self, numbers: Array, weights: Array, pole_m: Array) -> Array:
        weights = _before_turning(_turn_with_stars, weights, pole_m, self.spin * numbers)
        steps = np.diff(np.maximum(numbers, 0), prepend=0)
        lasting = np.cumsum(weights[::-1], axis=0)[::-1]
        return self.step_sd**2 * _gram(lasting * np.sqrt(steps)[:, None, None])


@dataclass(frozen=True)
class DriftingAngles:
    """A steady drift from zero at epoch 0. Each run draws its step in a sample, with this SD.

    What it has gathered stays among the stars, if the Earth has a `spin` (rad) in each sample.
    """

    step_sd: float
    spin: float

    def blocks(self, drawing: Drawing) -> Iterator[Array]:
        steps = self.step_sd * np.array([rng.standard_normal(3) for rng in drawing.generators])
        return drifting_blocks(drawing, steps, self.spin)

    def variogram(self, apart: Array) -> Array:
        return (self.step_sd * apart) ** 2

    def covariance(self, numbers: Array, weights: Array, pole_m: Array) -> Array:
        weights = _before_turning(turn_as_gathered, weights, pole_m, self.spin * numbers)
        return self.step_sd**2 * _gram(np.tensordot(numbers, weights, 1))


def drifting_blocks(drawing: Drawing, steps_m: Array, spin: float) -> Iterator[Array]:
    """Yield the blocks of `DriftingAngles` whose steps (member, 3) are given."""
    for numbers in drawing.numbers():
        block = np.multiply.outer(numbers.astype(float), steps_m)
        turn_as_gathered(block, drawing.poles_m, spin * numbers)
        yield block


@dataclass(frozen=True)
class SpectralAngles:
    """Angles with a spectrum (rad²/Hz) times `scale`², which ends by half the samples' `rate`."""

    spectrum: Spectrum
    scale: float
    rate: float

    def blocks(self, drawing: Drawing) -> Iterator[Array]:
        tables = signals.synthetic(
            [self.spectrum],
            lambda frequencies: np.full(len(frequencies), self.scale),
            drawing.shared,
        )
        signal = signals.signal_of(list(tables), Lines.joined([]), drawing.generators)
        for numbers in drawing.numbers():
            times_ps = np.repeat(numbers * to_ps(1 / self.rate), len(drawing.generators))
            yield signals.derivatives(signal, times_ps)[0].reshape(drawing.length, -1, 3)

    def variogram(self, apart: Array) -> Array:
        lines = self.spectrum.lines(step=self.rate / (8 * max(apart.max(), 1)))
        turned = np.pi / self.rate * lines.frequencies
        powers = self.scale**2 * lines.powers.mean(axis=1)
        return np.array([4 * np.sin(turned * n) ** 2 @ powers for n in apart])

    def covariance(self, numbers: Array, weights: Array, pole_m: Array) -> Array:
        size = next_fast_len(2 * int(numbers[-1] - numbers[0] + 1), real=True)
        edges = (np.arange(size // 2 + 2) - 0.5) * self.rate / size
        powers = self.scale**2 * np.diff(self.spectrum.power_below(edges), axis=0)
        found, dense = np.zeros((3, 3)), np.zeros((3, size))
        for axis in range(3):
            dense[:, numbers - numbers[0]] = weights[:, axis].T
            gains = rfft(dense)
            found += (gains * powers[:, axis] @ gains.conj().T).real
        return found


@dataclass(frozen=True, eq=False)
class RecordedAngles:
    """A log (n, 3) times `scale`, replayed from a random place that leaves `needed` of its rows."""

    angles: Array
    scale: float
    rows_per_sample: float
    needed: float

    def _starts(self, places: Array) -> Array:
        """Return the first rows of replays, for places from 0 to 1."""
        return np.floor(places * max(len(self.angles) - 1 - self.needed, 0))

    def first_rows(self, generators: Sequence[np.random.Generator]) -> Array:
        """Draw the row at which each member starts."""
        return self._starts(np.array([rng.random() for rng in generators]))

    def _at(self, numbers: Array, starts: Array) -> Array:
        """Return the samples (sample, start, 3) of replays that start at some rows."""
        last = len(self.angles) - 1
        rows = np.clip(starts + self.rows_per_sample * numbers[:, None], 0, last)
        before = np.minimum(rows.astype(np.int64), last - 1)
        part = (rows - before)[..., None]
        return self.scale * ((1 - part) * self.angles[before] + part * self.angles[before + 1])

    def blocks(self, drawing: Drawing) -> Iterator[Array]:
        starts = self.first_rows(drawing.generators)
        return (self._at(numbers, starts) for numbers in drawing.numbers())

    def variogram(self, apart: Array) -> Array:
        count = int((len(self.angles) - 1) / self.rows_per_sample) + 1
        start, found = np.zeros(1), []
        for lag in np.minimum(apart, count - 1):
            firsts = np.rint(np.linspace(0, count - lag - 1, min(count - lag, _MOST_PAIRS)))
            found.append(np.mean((self._at(firsts + lag, start) - self._at(firsts, start)) ** 2))
        return np.array(found)

    def covariance(self, numbers: Array, weights: Array, pole_m: Array) -> Array:
        starts = self._starts((np.arange(_REPLAYS)[:, None] + 0.5) / _REPLAYS)
        errors = [np.tensordot(self._at(numbers, start)[:, 0], weights, 2) for start in starts]
        return _gram(np.array(errors)) / _REPLAYS
