"""Random signals along three axes, from spectra, tones and records, to evaluate at any instant.

A signal is a sum of sinusoids and of *tables*. A table is one period of a quintic B-spline, and all
members share it. A member reads it in segments, each from a place that a hash of the member's key
and the segment's number picks. So the signal never repeats, and needs neither events nor memory.
At the start of a segment, the one before fades out:

    y = y_new sin φ + y_old cos φ,    φ = (π/2) (3 w² − 2 w³),    w from 0 to 1

That keeps the variance. The rate and the curvature are this sum's own derivatives, so all three
agree at every instant.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.elementary import sine_cosine
from lpssim.core.jit import helper, kernel
from lpssim.core.named_state import COUNT, FLAG, SCALAR, SECOND_PS, VECTOR, Record, record
from lpssim.core.splines import QUINTIC_WIDTH, Weights, quintic_b_spline, quintic_curvatures
from lpssim.core.vectors import (
    ZERO,
    Vec,
    add,
    add_scaled,
    cell,
    row,
    scale,
    store,
    store_row,
    to_earth,
    vec,
)
from lpssim.trajectories.vibration.spectra import Lines, Spectrum
from lpssim.units import PS_PER_S

TABLE = record(
    # Its place among all samples, and how many a period has. A spline's window more follow.
    first=COUNT,
    length=COUNT,
    period_ps=COUNT,  # between samples
    # In samples. A table with no segments is read in order.
    segment=COUNT,
    fade=COUNT,
    flips=FLAG,  # each segment has a random sign on each axis, which makes the axes independent
)
TONE = record(frequency=SCALAR, amplitudes=VECTOR)
#: A piece of the spline begins at this one of its samples.
_CENTRE = QUINTIC_WIDTH // 2 - 1
#: A table's samples in a cycle of its highest frequency. The spline then adds an image at three
#: times that frequency, with 1.2 % of its acceleration.
SAMPLES_PER_CYCLE = 4
#: A synthetic table covers frequencies within this ratio. It has this many samples, and so have its
#: segments and their fades. It then resolves about 1 % of its lowest frequency, and fits a cache.
_BAND_RATIO, _LENGTH, _SEGMENT, _FADE = 8.0, 16384, 6144, 1024

#: From frequencies (Hz) to the complex gain between what a spectrum describes and the signal.
Transfer = Callable[[Array], Array]


class Signal(NamedTuple):
    """What all members share of a signal, and then what each has of its own."""

    samples: Array  # (sample, 3), of all tables
    tables: Array  # of TABLE
    tones: Array  # of TONE
    keys: Array  # (member,), 64 bits each
    phases: Array  # (member, tone, 3)
    starts_ps: Array  # (member,): where time 0 is, in a table that is read in order


class Derivatives(NamedTuple):
    """A signal's value, and its first two derivatives with time."""

    value: Vec
    rate: Vec
    curvature: Vec


@helper
def _hashed(key: np.uint64, number: int) -> np.uint64:
    """Return output `number` of the SplitMix64 generator that starts from the key."""
    z = key + np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@helper
def _below(bits: np.uint64, count: int) -> int:
    """Return a whole number under `count`, from the upper half of random bits."""
    return int(np.int64(((bits >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32)))


@helper
def _flipped(a: Vec, bits: np.uint64) -> Vec:
    """Return a vector with the signs of the three lowest bits."""
    low = np.int64(bits & np.uint64(7))
    return (1 - 2 * (low & 1)) * a[0], (1 - (low & 2)) * a[1], (1 - (low & 4) // 2) * a[2]


@helper
def _read(
    samples: Array, table: Record, bits: np.uint64, since: int, weights: tuple[Weights, ...]
) -> Derivatives:
    """Return a segment's signal in the piece `since` samples after its start, per sample."""
    place = _below(bits, table.length) + since
    while place >= table.length:  # far sooner than a division
        place -= table.length
    value = rate = curvature = ZERO
    for j in range(QUINTIC_WIDTH):
        sample = row(samples, table.first + place + j)
        value = add_scaled(value, weights[0][j], sample)
        rate = add_scaled(rate, weights[1][j], sample)
        curvature = add_scaled(curvature, weights[2][j], sample)
    signs = bits if table.flips else np.uint64(0)
    return Derivatives(_flipped(value, signs), _flipped(rate, signs), _flipped(curvature, signs))


@helper
def _mixed(a: float, x: Vec, b: float, y: Vec) -> Vec:
    return add_scaled(scale(a, x), b, y)


@helper
def _faded(new: Derivatives, old: Derivatives, w: float, length: int) -> Derivatives:
    """Return the mix at the fraction w of a fade that has this `length`."""
    angle = 0.5 * math.pi * w * w * (3.0 - 2.0 * w)
    turning = 3.0 * math.pi * w * (1.0 - w) / length
    speeding = 3.0 * math.pi * (1.0 - 2.0 * w) / length**2
    s, c = sine_cosine(angle)
    value, across = _mixed(s, new.value, c, old.value), _mixed(c, new.value, -s, old.value)
    rate = add_scaled(_mixed(s, new.rate, c, old.rate), turning, across)
    curvature = _mixed(s, new.curvature, c, old.curvature)
    curvature = add_scaled(curvature, 2.0 * turning, _mixed(c, new.rate, -s, old.rate))
    return Derivatives(value, rate, add(curvature, _mixed(speeding, across, -(turning**2), value)))


@helper
def _of_table(samples: Array, table: Record, key: np.uint64, time_ps: int) -> Derivatives:
    """Return a member's signal from one table. Time counts in samples."""
    sample = time_ps // table.period_ps
    u = (time_ps - sample * table.period_ps) / table.period_ps
    values, slopes = quintic_b_spline(u)
    weights = values, slopes, quintic_curvatures(u)
    if not table.segment:
        return _read(samples, table, np.uint64(0), (sample - _CENTRE) % table.length, weights)
    # Members change segments at different times.
    number, since = divmod(sample + _below(key, table.segment), table.segment)
    found = _read(samples, table, _hashed(key, number), since, weights)
    if since < table.fade:
        old = _read(samples, table, _hashed(key, number - 1), since + table.segment, weights)
        found = _faded(found, old, (since + u) / table.fade, table.fade)
    return found


@helper
def signal_at(signal: Signal, i: int, time_ps: int) -> Derivatives:
    """Return member i's signal, with derivatives per second."""
    samples, tables, tones, keys, phases, starts_ps = signal
    value = rate = curvature = ZERO
    for n in range(len(tables)):
        start_ps = 0 if tables[n].segment else starts_ps[i]
        own = _of_table(samples, tables[n], _hashed(keys[i], n), start_ps + time_ps)
        per_second = SECOND_PS / tables[n].period_ps
        value, rate = add(value, own.value), add_scaled(rate, per_second, own.rate)
        curvature = add_scaled(curvature, per_second**2, own.curvature)
    for n in range(len(tones)):
        a, omega = vec(tones[n].amplitudes), 2.0 * math.pi * tones[n].frequency
        angle = omega * (time_ps / SECOND_PS)
        s0, c0 = sine_cosine(angle + phases[i, n, 0])
        s1, c1 = sine_cosine(angle + phases[i, n, 1])
        s2, c2 = sine_cosine(angle + phases[i, n, 2])
        swing = a[0] * s0, a[1] * s1, a[2] * s2
        value, rate = add(value, swing), add_scaled(rate, omega, (a[0] * c0, a[1] * c1, a[2] * c2))
        curvature = add_scaled(curvature, -(omega**2), swing)
    return Derivatives(value, rate, curvature)


@kernel
def derivatives(signal: Signal, times_ps: Array) -> Array:
    """Return the value, rate and curvature (3, n, 3). The instants cycle through members."""
    found, members = np.empty((3, len(times_ps), 3)), len(signal.keys)
    for n in range(len(times_ps)):
        own = signal_at(signal, n % members, times_ps[n])
        store_row(found[0], n, own.value)
        store_row(found[1], n, own.rate)
        store_row(found[2], n, own.curvature)
    return found


@kernel
def shake(signal: Signal, mounts: Array, times_ps: Array, poses: Array) -> None:
    """Add a displacement along the axes of the `mounts` to the POSE at each instant."""
    for n in range(len(times_ps)):
        i, pose = n % len(mounts), poses[n]
        own_m = signal_at(signal, i, times_ps[n])
        mount = cell(mounts, i, 0), cell(mounts, i, 1), cell(mounts, i, 2)
        offset_e = add(vec(pose.offset_e), to_earth(mount, own_m.value))
        store(pose.offset_e, offset_e)
        store(pose.position_e, add(vec(pose.origin_e), offset_e))
        store(pose.velocity_e, add(vec(pose.velocity_e), to_earth(mount, own_m.rate)))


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
    periods: Sequence[Period],
    tones: Lines,
    generators: Sequence[np.random.Generator],
    starts: Array | float = 0.0,
) -> Signal:
    """Return the sum of tables and tones, for members with these generators and `starts` (s)."""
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
    starts_ps = np.rint(np.full(len(keys), starts) * PS_PER_S).astype(np.int64)
    return Signal(np.concatenate(all_samples), tables, sinusoids, keys, phases, starts_ps)
