"""The platform's vibration: a displacement along the mount's axes, about the smooth path."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.fft import next_fast_len

from lpssim.arrays import Array
from lpssim.trajectories.vibration import signals, spectra
from lpssim.trajectories.vibration.gimbal_angles import RecordedAngles
from lpssim.trajectories.vibration.signals import Signal
from lpssim.trajectories.vibration.spectra import Filters, Lines, Spectrum

#: A log's laps fade into each other over this many cycles of its cutoff, or this part of the log.
_FADE_CYCLES, _MOST_FADE = 16, 1 / 8


@dataclass(frozen=True)
class Isolator:
    """A spring and a viscous damper between the vehicle and the platform, alike along each axis.

    Its natural `frequency` f_n is in Hz, and its `damping` ζ is a part of the critical one.
    """

    frequency: float
    damping: float

    def transmissibility(self, frequencies: Array) -> Array:
        """Return the platform's motion over the vehicle's, at r = f / f_n.

        H = (1 + 2iζr) / (1 − r² + 2iζr)
        """
        ratios = frequencies / self.frequency
        damped = 1 + 2j * self.damping * ratios
        return damped / (damped - ratios**2)

    def deflection(self, acceleration: Array | float) -> Array | float:
        """Return how far (m) a slow acceleration stretches it."""
        return acceleration / (2 * math.pi * self.frequency) ** 2

    def peak_travel(self, spread: Lines, tones: Lines, duration: float) -> Array:
        """Return how far (3,) a run is likely to stretch it, from the vehicle's displacement.

        The stretch is H − 1 times that. Its normal part, of SD σ, crosses zero upwards N times,
        and so peaks near σ √(2 ln N). Each tone adds its amplitude.
        """
        normal, swinging = (
            lines.filtered(self.transmissibility(lines.frequencies) - 1)
            for lines in (spread, tones)
        )
        sd = normal.rms()
        crossings = duration * normal.rms(1) / (2 * math.pi * np.where(sd > 0, sd, 1.0))
        amplitudes = np.sqrt(2 * swinging.powers).sum(axis=0)
        return sd * np.sqrt(2 * np.log(np.maximum(crossings, math.e))) + amplitudes


class SharedLog(NamedTuple):
    """The gimbal's part of a log of both angles and accelerations, at `rate` rows a second."""

    gimbal: RecordedAngles
    rate: float
    #: An angle that is the sum of the rates up to a row is that of half a row later.
    is_summed: bool

    def starts(self, generators: Sequence[np.random.Generator]) -> Array:
        """Return the time (s) in the log at which each member's gimbal starts."""
        return (self.gimbal.first_rows(generators) + self.is_summed / 2) / self.rate


@dataclass(frozen=True, eq=False)
class Replay:
    """An accelerometer's log within a band, as the harmonics of a periodic signal."""

    duration: float
    first_harmonic: int
    amplitudes: Array  # (harmonic, 3), complex, m/s²
    spectrum: Spectrum
    shared: SharedLog | None = None

    @classmethod
    def of(cls, accelerations: Array, rate: float, low: float, high: float) -> Self:
        """Return evenly sampled accelerations (n, 3) from `low` to `high` Hz, short of half the
        `rate`."""
        count, duration = len(accelerations), len(accelerations) / rate
        first, last = math.ceil(low * duration), min(int(high * duration), (count - 1) // 2)
        amplitudes = 2 * np.fft.rfft(accelerations, axis=0, norm="forward")[first : last + 1]
        lines = Lines(np.arange(first, last + 1) / duration, np.abs(amplitudes) ** 2 / 2)
        return cls(duration, first, amplitudes, Spectrum.of_lines(lines, 1 / duration))

    def period(self, transfer: signals.Transfer) -> signals.Period:
        """Return its table. A member goes through all of it in each lap, from a new place.

        In step with the gimbal, it instead goes through it once and in order.
        """
        harmonics = self.first_harmonic + np.arange(len(self.amplitudes))
        length = 2 * next_fast_len(signals.SAMPLES_PER_CYCLE * int(harmonics[-1]) // 2, real=True)
        amplitudes = np.zeros((length // 2 + 1, 3), complex)
        amplitudes[harmonics] = self.amplitudes * transfer(harmonics / self.duration)[:, None]
        fade = round(length * min(_FADE_CYCLES / self.first_harmonic, _MOST_FADE))
        segment = 0 if self.shared else length
        return signals.Period(self.duration, amplitudes, segment, fade, flips=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Vibration:
    """The vehicle's acceleration, as a sum of independent parts, and what carries the platform."""

    random: tuple[Spectrum, ...]
    tones: Lines
    replay: Replay | None
    scale: float  # on all three
    isolator: Isolator | None

    @property
    def _continuous(self) -> list[Spectrum]:
        return [*self.random, *([self.replay.spectrum] if self.replay else [])]

    @property
    def band(self) -> tuple[float, float]:
        """Its lowest and its highest frequency, Hz."""
        ends = [*self.tones.frequencies, *(end for s in self._continuous for end in s.band)]
        return float(min(ends)), float(max(ends))

    def _transfer(self, frequencies: Array, isolated: bool = True) -> Array:
        """Return the platform's displacement, or else the vehicle's, per unit of acceleration."""
        gains = -self.scale / (2 * np.pi * frequencies) ** 2
        if self.isolator and isolated:
            return gains * self.isolator.transmissibility(frequencies)
        return gains

    def displacement(self, isolated: bool = True, step: float = math.inf) -> tuple[Lines, Lines]:
        """Return the platform's, or else the vehicle's: its continuous part's lines, and its tones.

        See `Spectrum.lines` for the `step`.
        """
        spread = Lines.joined([spectrum.lines(step) for spectrum in self._continuous])
        return (
            spread.filtered(self._transfer(spread.frequencies, isolated)),
            self.tones.filtered(self._transfer(self.tones.frequencies, isolated)),
        )

    @property
    def lines(self) -> Lines:
        """All of the platform's displacement."""
        return Lines.joined(self.displacement())

    def covariances(
        self, filters: Filters, interval: float, lags: int
    ) -> spectra.SampledCovariances:
        """Return those of some filters of the platform's displacement."""
        highest = max((spectrum.band[1] for spectrum in self._continuous), default=1 / interval)
        bins = spectra.folded_bins(highest, interval)
        spread, tones = self.displacement(step=1 / (bins * interval))
        return spectra.SampledCovariances(spread, tones, filters, interval, bins, lags)

    def signal(
        self,
        shared: np.random.Generator,
        generators: Sequence[np.random.Generator],
        of_gimbal: Sequence[np.random.Generator] = (),
        of_braking: bool = False,
    ) -> Signal:
        """Return the platform's displacement ξ for some members, or else their braking −ξ″.

        All have the `shared` tables. If a log is shared, it needs its gimbals' streams, unused.
        """

        def transfer(frequencies: Array) -> Array:
            return self._transfer(frequencies) * (2 * np.pi * frequencies) ** (2 * of_braking)

        periods, starts = list(signals.synthetic(self.random, transfer, shared)), np.zeros(1)
        if self.replay:
            periods.append(self.replay.period(transfer))
            starts = self.replay.shared.starts(of_gimbal) if self.replay.shared else starts
        tones = self.tones.filtered(transfer(self.tones.frequencies))
        return signals.signal_of(periods, tones, generators, starts)
