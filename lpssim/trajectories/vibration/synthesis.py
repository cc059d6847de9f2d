"""From spectra, tones and records to random `signals`."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.splines import QUINTIC_WIDTH
from lpssim.trajectories.vibration.signals import TABLE, TONE, Signal
from lpssim.trajectories.vibration.spectra import Lines, Spectrum
from lpssim.units import PS_PER_S

#: A table's samples in a cycle of its highest frequency. The spline then adds an image at three
#: times that frequency, with 1.2 % of its acceleration.
SAMPLES_PER_CYCLE = 4
#: A synthetic table covers frequencies within this ratio. It has this many samples, and so have its
#: segments and their fades. It then resolves about 1 % of its lowest frequency, and fits a cache.
_BAND_RATIO, _LENGTH, _SEGMENT, _FADE = 8.0, 16384, 6144, 1024

#: From frequencies (Hz) to the complex gain between what a spectrum describes and the signal.
Transfer = Callable[[Array], Array]


class Period(NamedTuple):
    """What a TABLE is made from: one period of a signal, and how members read it."""

    duration: float
    amplitudes: Array  # (harmonic, 3), complex, from the constant on. A period has twice as many
    segment: int  # in samples
    fade: int
    flips: bool


def _samples(period: Period) -> Array:
    """Return the samples whose B-spline has these harmonics: it weakens each by sinc⁶."""
    length = 2 * (len(period.amplitudes) - 1)
    weakened = np.sinc(np.arange(len(period.amplitudes)) / length) ** QUINTIC_WIDTH
    samples = np.fft.irfft(period.amplitudes / weakened[:, None] / 2, axis=0, norm="forward")
    return np.concatenate([samples, samples[: QUINTIC_WIDTH - 1]])


def synthetic(
    spectra: Sequence[Spectrum], transfer: Transfer, rng: np.random.Generator
) -> Iterator[Period]:
    """Yield tables whose sum has the spectra's, behind a `transfer`. Only the phases are random."""
    if not spectra:
        return
    lowest, highest = min(s.band[0] for s in spectra), max(s.band[1] for s in spectra)
    count = max(math.ceil(math.log(highest / lowest, _BAND_RATIO)), 1)
    for low, high in itertools.pairwise(np.geomspace(lowest, highest, count + 1)):
        step = SAMPLES_PER_CYCLE * high / _LENGTH
        harmonics = np.arange(1, _LENGTH // 2 + 1)
        edges = np.clip(np.append(0.5, harmonics + 0.5) * step, low, high)
        powers = sum(np.diff(spectrum.power_below(edges), axis=0) for spectrum in spectra)
        sizes = np.sqrt(2 * np.maximum(powers, 0)) * transfer(harmonics * step)[:, None]
        amplitudes = sizes * np.exp(2j * np.pi * rng.random(sizes.shape))
        yield Period(1 / step, np.vstack([np.zeros(3), amplitudes]), _SEGMENT, _FADE, True)


def signal_of(
    periods: Sequence[Period], tones: Lines, generators: Sequence[np.random.Generator]
) -> Signal:
    """Return the sum of tables and tones, for the members that have these generators."""
    all_samples, tables, first = [np.empty((0, 3))], np.zeros(len(periods), TABLE), 0
    for number, period in enumerate(periods):
        all_samples.append(samples := _samples(period))
        length = len(samples) - (QUINTIC_WIDTH - 1)
        period_ps = round(period.duration / length * PS_PER_S)
        tables[number] = first, length, period_ps, period.segment, period.fade, period.flips
        first += len(samples)
    sinusoids = np.zeros(len(tones.frequencies), TONE)
    sinusoids["frequency"], sinusoids["amplitudes"] = tones.frequencies, np.sqrt(2 * tones.powers)
    keys = np.array([rng.integers(2**64, dtype=np.uint64) for rng in generators])
    phases = np.array([rng.uniform(0, 2 * np.pi, (len(sinusoids), 3)) for rng in generators])
    return np.concatenate(all_samples), tables, sinusoids, keys, phases
