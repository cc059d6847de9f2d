"""Spectra along three axes. Each is one-sided, and frequencies are in Hz.

The presets are published spectra. Their figures are second-hand, not from the originals.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import exprel

from lpssim.arrays import Array
from lpssim.core.jit import kernel

#: The edges of bins that resolve a spectrum: 0.6 % apart from 5 Hz to 2 kHz.
_BINS = 1024
#: Folding takes about this many lines, with the least and the most bins that are given.
_FOLDED_LINES, _FOLDED_BINS = 2**16, (32, 2**13)

#: Linear filters: from angular frequencies (n,) to each filter's complex gain (filter, n).
Filters = Callable[[Array], Array]
_STANDARD_GRAVITY = 9.80665


@kernel
def fold_lines(gains: Array, powers: Array, places: Array, bins: int) -> Array:
    """Return Σ P H_a H_b* (bin, a, b, axis) over the lines whose `places` are each bin.

    A line has the `powers` P (line, axis), and each filter the complex `gains` H (line, filter).
    """
    filters = gains.shape[1]
    folded = np.zeros((bins, filters, filters, 3), np.complex128)
    for n, place in enumerate(places):
        for a in range(filters):
            for b in range(filters):
                crossed = gains[n, a] * gains[n, b].conjugate()
                for axis in range(3):
                    folded[place, a, b, axis] += powers[n, axis] * crossed
    return folded


class Lines(NamedTuple):
    """Sinusoids of independent phases, with each one's mean square along each axis."""

    frequencies: Array  # (line,)
    powers: Array  # (line, 3)

    @property
    def omegas(self) -> Array:
        return 2 * np.pi * self.frequencies

    def filtered(self, gains: Array) -> "Lines":
        """Return the lines behind a filter with these gains (line,)."""
        return Lines(self.frequencies, self.powers * np.abs(gains[:, None]) ** 2)

    def rms(self, derivative: int = 0) -> Array:
        """Return the rms (3,) of their sum, or of one of its derivatives with time."""
        return np.sqrt(self.omegas ** (2 * derivative) @ self.powers)

    @classmethod
    def joined(cls, parts: Sequence["Lines"]) -> "Lines":
        frequencies, powers = zip(cls(np.empty(0), np.empty((0, 3))), *parts, strict=True)
        return cls(np.concatenate(frequencies), np.concatenate(powers))


def _density_at(frequencies: Array, points: Array) -> Array:
    """Return a PSD between its `points` (n, 2). It is straight on log-log axes, or on plain ones
    beside a zero."""
    known, densities = points.T
    after = np.clip(np.searchsorted(known, frequencies), 1, len(known) - 1)
    left, right = densities[after - 1], densities[after]
    part = np.log(frequencies / known[after - 1]) / np.log(known[after] / known[after - 1])
    plain = np.interp(frequencies, known, densities)
    return np.where((left > 0) & (right > 0), left ** (1 - part) * right**part, plain)


def _powers_between(edges: Array, points: Array) -> Array:
    """Return that PSD's integral over each bin. For a power law it is exact."""
    densities = _density_at(edges, points)
    low, high = (densities * edges)[:-1], (densities * edges)[1:]
    is_law = (low > 0) & (high > 0)
    growth = np.log(np.divide(high, low, out=np.ones_like(low), where=is_law))
    trapezoids = (densities[:-1] + densities[1:]) / 2 * np.diff(edges)
    return np.where(is_law, low * exprel(growth) * np.diff(np.log(edges)), trapezoids)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A continuous spectrum, as its power below each of some frequencies, and flat between."""

    edges: Array  # (n,), rising
    below: Array  # (n, 3), from 0

    @classmethod
    def flat(cls, low: float, high: float, rms: Array) -> Self:
        """Return a band with this rms (3,)."""
        return cls(np.array([low, high]), np.array([0 * rms, rms**2]))

    @classmethod
    def through(cls, points: Sequence[Array]) -> Self:
        """Return the spectrum through each axis's points (n, 2) of frequency and PSD.

        All three must cover the same band.
        """
        corners = np.concatenate([own[:, 0] for own in points])
        edges = np.union1d(corners, np.geomspace(corners.min(), corners.max(), _BINS))
        powers = np.column_stack([_powers_between(edges, own) for own in points])
        return cls(edges, np.cumsum(np.vstack([np.zeros(3), powers]), axis=0))

    @classmethod
    def of_lines(cls, lines: Lines, spacing: float) -> Self:
        """Return evenly spaced lines as a spectrum, no finer than is needed."""
        edges = np.append(lines.frequencies, lines.frequencies[-1] + spacing) - spacing / 2
        fine = cls(edges, np.cumsum(np.vstack([np.zeros(3), lines.powers]), axis=0))
        coarse = np.geomspace(edges[0], edges[-1], 4 * _BINS)
        return cls(coarse, fine.power_below(coarse))

    @property
    def band(self) -> tuple[float, float]:
        return float(self.edges[0]), float(self.edges[-1])

    def power_below(self, frequencies: Array) -> Array:
        """Return the power (n, 3) below each frequency."""
        return np.column_stack([np.interp(frequencies, self.edges, own) for own in self.below.T])

    def lines(self, step: float = math.inf) -> Lines:
        """Return lines that stand for it. None stands for both sides of an odd multiple of half a
        `step`."""
        low, high = self.band
        edges = np.union1d(self.edges, np.geomspace(low, high, _BINS))
        if step < math.inf:
            cuts = (np.arange(round(low / step), round(high / step)) + 0.5) * step
            edges = np.union1d(edges, cuts)
        powers = np.maximum(np.diff(self.power_below(edges), axis=0), 0.0)
        return Lines((edges[1:] + edges[:-1]) / 2, powers)


def folded_bins(highest: float, interval: float) -> int:
    """Return into how many bins to fold a spectrum, up to the `highest` Hz, that is sampled."""
    return int(np.clip(_FOLDED_LINES // math.ceil(highest * interval), *_FOLDED_BINS))


class SampledCovariances:
    """The covariance K of each filter's output with another's, 0 to `lags` − 1 intervals earlier.

        K_ab(n) = Σ P Re[H_a(ω) H_b*(ω) exp(iωnT)]

    The sum is over lines of power P. The `spread` ones stand for a continuous spectrum. They are
    folded into `bins` across the sampling rate, and each bin's power is spread evenly over it.
    """

    def __init__(
        self, spread: Lines, tones: Lines, filters: Filters, interval: float, bins: int, lags: int
    ) -> None:
        n = np.arange(lags)
        gains = np.array(filters(spread.omegas).T, complex, order="C")
        places = np.rint(spread.frequencies * interval * bins).astype(np.int64) % bins
        folded = fold_lines(gains, spread.powers, places, bins)
        self._periodic = np.fft.ifft(folded, axis=0, norm="forward").real.transpose(1, 2, 3, 0)
        self._fading, self._periods = np.sinc(n / bins), -(-lags // bins)
        self._tones, self._tone_gains = tones, filters(tones.omegas)
        self._turns = np.exp(1j * interval * np.outer(tones.omegas, n))

    def between(self, a: int, b: int, axis: int) -> Array:
        """Return K_ab (lag,) along an axis."""
        repeated = np.tile(self._periodic[a, b, axis], self._periods)[: len(self._fading)]
        covariances = repeated * self._fading
        if len(self._turns):
            crossed = self._tone_gains[a] * self._tone_gains[b].conj()
            covariances += (self._tones.powers[:, axis] * crossed @ self._turns).real
        return covariances


def _in_g(*corners: tuple[float, float]) -> Array:
    """Return points of frequency and PSD in SI, from corners in Hz and g²/Hz."""
    return np.array(corners) * (1, _STANDARD_GRAVITY**2)


def _in_decibels(corners: dict[float, float]) -> Array:
    """Return the same from decibels over 1 (m/s²)²/Hz, by rising period in seconds."""
    return np.array([(1 / period, 10 ** (db / 10)) for period, db in corners.items()])[::-1]


# MIL-STD-810H, tables 514.8C-I and 514.8C-IX. These are severe levels for tests, not cruise.
_TRUCK_ALONG = _in_g(
    *((5, 6.5e-3), (20, 6.5e-3), (120, 2e-4), (121, 3e-3)),
    *((200, 3e-3), (240, 1.5e-3), (340, 3e-5), (500, 1.5e-4)),
)
_TRUCK_ACROSS = _in_g(
    *((5, 1.3e-4), (10, 1.3e-4), (20, 6.5e-4), (30, 6.5e-4)),
    *((78, 2e-5), (79, 1.9e-4), (120, 1.9e-4), (500, 1e-5)),
)
_TRUCK_VERTICAL = _in_g((5, 0.015), (40, 0.015), (500, 1.5e-4))
_JET = _in_g((15, 0.01), (105.94, 0.01), (150, 0.02), (500, 0.02), (2000, 1.25e-3))
_JET_C5 = _in_g((15, 3e-3), (1000, 3e-3), (2000, 7.5e-4))
_JET_737 = _in_g(
    *((10, 0.015), (20, 0.015), (34.263, 3e-3), (46.698, 3e-3)),
    *((80, 0.015), (500, 0.015), (2000, 9.375e-4)),
)

# J. Peterson, Observations and modeling of seismic background noise, USGS report 93-322: his low
# and high models of the ground's vertical motion.
_QUIET_GROUND = _in_decibels(
    {0.1: -168.0, 0.17: -166.7, 0.4: -166.7, 0.8: -169.2, 1.24: -163.7}
    | {2.4: -148.65, 4.3: -141.1, 5: -141.1, 6: -149.0, 10: -163.75}
    | {12: -166.25, 15.6: -162.13, 21.9: -177.5, 31.6: -184.99, 45: -187.5}
    | {70: -187.5, 101: -185.0, 154: -184.99, 328: -187.49, 600: -184.38}
    | {10000: -151.88}
)
_NOISY_GROUND = _in_decibels(
    {0.1: -91.5, 0.22: -97.41, 0.32: -110.5, 0.8: -120.0, 3.8: -98.0}
    | {4.6: -96.5, 6.3: -101.0, 7.9: -113.49, 15.4: -120.0, 20: -138.5}
    | {354.8: -126.0}
)

#: The points of each preset along north, east and down.
_POINTS = {
    "truck": (_TRUCK_ALONG, _TRUCK_ACROSS, _TRUCK_VERTICAL),
    "jet": (_JET,) * 3,
    "jet-c5": (_JET_C5,) * 3,
    "jet-737": (_JET_737,) * 3,
    "quiet-ground": (_QUIET_GROUND,) * 3,
    "noisy-ground": (_NOISY_GROUND,) * 3,
}


@functools.cache
def preset_spectrum(name: str) -> Spectrum:
    """Return the spectrum of acceleration that `vibration.preset` names."""
    return Spectrum.through(_POINTS[name])
