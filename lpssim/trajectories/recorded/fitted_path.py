"""How well a curve fits its track, and what a user should know of that."""

from dataclasses import dataclass

import numpy as np

from lpssim.arrays import Array
from lpssim.trajectories.recorded.clean import Track
from lpssim.trajectories.recorded.curve import Curve
from lpssim.trajectories.recorded.fix_noise import RECEIVER_NOISE
from lpssim.units import show

#: The misfit is far above the noise if it is this many times that and over this (m): as an rms, and
#: at one fix.
_FAR_RMS, _FAR_AT_A_FIX = (3.0, 0.3), (8.0, 2.0)
#: The flown length may differ from the recorded one by this part, besides what noise adds to that.
_LENGTH_TOLERANCE = 0.05
#: An acceleration (m/s²) that is rarely real.
_HARD = 30.0


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))


@dataclass(frozen=True, kw_only=True)
class FittedPath:
    """A track and its curve. The arrays have a horizontal and a vertical column.

    The methods speak of the flight from the start to a time, `until`.
    """

    track: Track
    curve: Curve
    is_automatic: bool
    smoothing: Array  # in each step, s
    noise: Array  # each fix's expected distance from the truth, m
    misfit: Array  # and its distance from the curve, m

    def _count(self, until: float) -> int:
        """Return how many fixes are flown, and two at the least."""
        return max(int(np.searchsorted(self.track.time, until, "right")), 2)

    def figures(self, until: float) -> dict[str, float]:
        """Return the quality of the fit. Smoothing times are medians."""
        count, samples = self._count(until), self.curve.samples(until)
        smoothing = np.median(self.smoothing[: count - 1], axis=0)
        noise, misfit = _rms(self.noise[:count]), _rms(self.misfit[:count])
        figures = {
            "smoothing_s": smoothing[0],
            "smoothing_vertical_s": smoothing[1],
            "noise_horizontal_rms_m": noise[0],
            "noise_vertical_rms_m": noise[1],
            "misfit_horizontal_rms_m": misfit[0],
            "misfit_vertical_rms_m": misfit[1],
            "misfit_max_m": np.hypot(*self.misfit[:count].T).max(),
            "peak_acceleration_m_s2": self.curve.accelerations(samples).max(),
            "flown_km": self.curve.ground_steps(samples).sum() / 1000,
        }
        return {name: float(value) for name, value in figures.items()}

    def describe(self, until: float) -> str:
        """Return `figures` as a sentence."""
        figures = self.figures(until)

        def both(name: str, unit: str) -> str:
            sizes = [value for key, value in figures.items() if key.startswith(name)]
            return f"{show(sizes[0], unit, 2)} and {show(sizes[1], unit, 2)}"

        return (
            f"horizontally and vertically, noise {both('noise', 'm')} rms, "
            f"misfit {both('misfit', 'm')} (at most {show(figures['misfit_max_m'], 'm', 2)}), "
            f"{'usual ' if self.is_automatic else ''}smoothing time {both('smoothing', 's')}; "
            f"peak acceleration {figures['peak_acceleration_m_s2']:.2f} m/s²"
        )

    def notes(self, until: float) -> tuple[str, ...]:
        """Return what was understood of the track, and how it is flown."""
        track, gaps = self.track, self.track.gaps
        notes = [
            f"Track: {len(track.time)} fixes over {self.curve.duration:g} s "
            f"(dropped {track.dropped_text}); {track.source.format}, "
            f"{'; '.join(track.source.understood)}.",
            f"Fit of the {until:g} s flown: {self.describe(until)}.",
        ]
        if len(flown := gaps[gaps[:, 0] < until]):
            notes.append(f"Gaps bridged: {len(flown)}, the longest {flown[:, 1].max():g} s.")
        return tuple(notes)

    def warnings(self, until: float) -> list[str]:
        """Return the doubts about how the file was read, and about the fit."""
        doubts = [self._misfit_doubt(until), self._length_doubt(until), self._peak_doubt(until)]
        return [f"platform.track: {text}" for text in self.track.source.warnings + doubts if text]

    def _misfit_doubt(self, until: float) -> str:
        count = self._count(until)
        noise, misfit = self.noise[:count], self.misfit[:count]
        is_far = misfit > np.maximum(_FAR_AT_A_FIX[0] * noise, _FAR_AT_A_FIX[1])
        is_far |= _rms(misfit) > np.maximum(_FAR_RMS[0] * _rms(noise), _FAR_RMS[1])
        if not is_far.any():
            return ""
        fix, part = np.unravel_index(np.argmax(misfit * is_far), misfit.shape)
        cause = (
            "they jump there, or move too quickly to follow; see lpssim track --plot"
            if self.is_automatic
            else "platform.smoothing takes real motion away, or they jump; reduce or unset it"
        )
        return (
            f"at {self.track.time[fix]:g} s the path is {show(misfit[fix, part], 'm', 2)} from the "
            f"fixes {('horizontally', 'vertically')[part]}, and their noise is "
            f"{show(noise[fix, part], 'm', 2)}: {cause}"
        )

    def _length_doubt(self, until: float) -> str:
        count = self._count(until)
        time = self.track.time[:count]
        samples = self.curve.samples(time[-1])
        along = np.append(0, np.cumsum(self.curve.ground_steps(samples)))
        is_logged = ~self.track.is_gap[: count - 1]
        flown = float(np.diff(np.interp(time, samples, along)) @ is_logged)
        recorded = float(self.track.ground_steps[: count - 1] @ is_logged)
        # Noise adds the variances of both ends to a step's square. Far beyond a receiver's, it may
        # as well be turns.
        variances = np.minimum(self.noise[:count, 0], 2 * RECEIVER_NOISE) ** 2
        chords = self.curve.ground_steps(time)
        of_noise = (np.sqrt(chords**2 + variances[1:] + variances[:-1]) - chords) @ is_logged
        if flown + of_noise < (1 - _LENGTH_TOLERANCE) * recorded:
            cause = (
                "turns are smoothed away, unless they are noise; set a shorter platform.smoothing"
            )
        elif flown > (1 + _LENGTH_TOLERANCE) * recorded + RECEIVER_NOISE:
            cause = "they are too far apart for its turns, so the path between them is a guess"
        else:
            return ""
        return (
            f"the path is {show(flown, 'm')} long, and the line through the fixes "
            f"{show(recorded, 'm')}: {cause}"
        )

    def _peak_doubt(self, until: float) -> str:
        samples = self.curve.samples(until)
        sizes = self.curve.accelerations(samples)
        if sizes.max() < _HARD:
            return ""
        return (
            f"the path takes {sizes.max():.0f} m/s² at {samples[sizes.argmax()]:.1f} s; if the "
            "vehicle did not, set a longer platform.smoothing"
        )
