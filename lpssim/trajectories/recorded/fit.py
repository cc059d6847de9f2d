"""A smooth path through noisy fixes, and what a user should know of how well it fits.

A spline through the fixes would turn their noise into accelerations of many g.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_smoothing_spline

from lpssim.arrays import Array
from lpssim.earth.geodesy import MEAN_RADIUS
from lpssim.trajectories.recorded.clean import Track
from lpssim.trajectories.recorded.curve import Curve
from lpssim.trajectories.recorded.maximum_likelihood import (
    RECEIVER_NOISE,
    Estimate,
    Nodes,
    likeliest,
    resolution,
)
from lpssim.units import show

#: The misfit is far above the noise if it is this many times that and over this (m): as an rms, and
#: at one fix.
_FAR_RMS, _FAR_AT_A_FIX = (3.0, 0.3), (8.0, 2.0)
#: The flown length may differ from the recorded one by this part, besides what noise adds to that.
_LENGTH_TOLERANCE = 0.05
#: An acceleration (m/s²) that is rarely real.
_HARD = 30.0
#: A gap gets stepping stones if it is over this many usual steps and this many seconds. For a given
#: smoothing time, so does one over this part of the track: a spline needs five points.
_STONES_AFTER_STEPS, _STONES_AFTER_SECONDS, _STONES_AFTER_SHARE = 20, 60.0, 1 / 8
#: Points to a smoothing time, which resolve all that the curve can do, and the fewest to a track.
_POINTS_PER_SMOOTHING, _FEWEST_POINTS = 4, 16
#: The likeliest path's points are no closer than this (s), as each is an event of the platform.
_CLOSEST_POINTS = 0.1
#: An acceleration is expected to last this long (s), or this many usual steps if that is longer.
_MEMORY, _MEMORY_STEPS = 20.0, 2
#: From the ellipsoid's normal and the height to metres, roughly.
_TO_METRES = np.array([MEAN_RADIUS, MEAN_RADIUS, MEAN_RADIUS, 1.0])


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


def _with_stepping_stones(track: Track, at_most: float = np.inf) -> tuple[Array, Array]:
    """Return times and (normal, height), with points added along the great circle of long gaps.

    Without them a spline would carry the slopes at a gap's ends far astray.
    """
    time, values = track.time, np.column_stack([track.up, track.height])
    longest = min(max(_STONES_AFTER_STEPS * track.median_step, _STONES_AFTER_SECONDS), at_most)
    parts = np.ceil(np.diff(time) / longest).astype(int)
    left = np.repeat(np.arange(len(parts)), parts)
    u = ((np.arange(len(left)) - np.repeat(np.cumsum(parts) - parts, parts)) / parts[left])[:, None]
    a, b = values[left], values[left + 1]
    angle = 2 * np.arcsin(np.linalg.norm(b[:, :3] - a[:, :3], axis=1, keepdims=True) / 2) / np.pi
    up = (1 - u) * np.sinc((1 - u) * angle) * a[:, :3] + u * np.sinc(u * angle) * b[:, :3]
    filled = np.hstack([up / np.sinc(angle), (1 - u) * a[:, 3:] + u * b[:, 3:]])
    times = time[left] + u[:, 0] * np.diff(time)[left]
    return np.append(times, time[-1]), np.vstack([filled, values[-1]])


def _spacing(smoothing: float) -> float:
    return min(1.0, float(f"{smoothing / _POINTS_PER_SMOOTHING:.1g}"))


def _evenly_smoothed(track: Track, smoothing: float) -> Curve:
    """Return the cubic spline that minimises ∫ misfit² dt + S⁴ ∫ acceleration² dt."""
    time, values = _with_stepping_stones(track, _STONES_AFTER_SHARE * track.time[-1])
    weights = np.minimum(np.gradient(time), 2 * track.median_step)
    # Fixes much closer than the smoothing time are averaged: the equations stay well conditioned.
    width = min(smoothing / _POINTS_PER_SMOOTHING, time[-1] / _FEWEST_POINTS)
    starts = np.flatnonzero(np.diff(np.floor(time / width), prepend=-1))
    weight = np.add.reduceat(weights, starts)
    means = np.add.reduceat(np.column_stack([time, values]) * weights[:, None], starts)
    means /= weight[:, None]
    spline = make_smoothing_spline(means[:, 0], means[:, 1:] - values[0], weight, smoothing**4)
    spline.c += values[0]
    return Curve(spline, np.unique(spline.t), float(time[-1]), _spacing(smoothing))


def _rounding(track: Track) -> tuple[float, float]:
    """Return the variance of the rounding along a horizontal axis, and along the vertical."""
    latitude, longitude = np.radians([track.latitude_deg, track.longitude_deg])
    north, east = (resolution(MEAN_RADIUS * angle) for angle in (latitude, longitude))
    east *= float(np.cos(latitude).mean())
    return (north**2 + east**2) / 24, resolution(track.height) ** 2 / 12


def _estimates(track: Track) -> tuple[Nodes, Estimate, Estimate]:
    """Return the nodes, and the horizontal and the vertical fit on them."""
    time, values = _with_stepping_stones(track)
    nodes = Nodes.of(track.time, time, max(_MEMORY, _MEMORY_STEPS * track.median_step))
    positions = np.zeros((len(nodes.time), 4))
    positions[np.union1d(nodes.fixes, nodes.stones)] = values * _TO_METRES
    across, upwards = _rounding(track)
    horizontal = likeliest(nodes, positions[:, :3].copy(), 2, across)
    return nodes, horizontal, likeliest(nodes, positions[:, 3:].copy(), 1, upwards)


def _likeliest_curve(nodes: Nodes, horizontal: Estimate, vertical: Estimate) -> Curve:
    shortest = min(horizontal.smoothing.min(), vertical.smoothing.min())
    spacing = max(_spacing(shortest), _CLOSEST_POINTS)
    # Knots much closer than the platform's points would add nothing but size.
    is_kept = np.diff(np.floor(2 * nodes.time / spacing), prepend=-1) > 0
    is_kept[-1] = True
    states = np.concatenate([horizontal.states[is_kept], vertical.states[is_kept]], axis=2)
    return Curve.through(nodes.time[is_kept], states / _TO_METRES, spacing)


def fit(track: Track, smoothing: float | None) -> FittedPath:
    """Fit the track. The likeliest path shows its noise, even if a smoothing time is given."""
    nodes, *parts = _estimates(track)
    times = np.column_stack([part.smoothing for part in parts])
    if smoothing is None:
        curve = _likeliest_curve(nodes, *parts)
    else:
        curve, times = _evenly_smoothed(track, smoothing), np.full_like(times, smoothing)
    off = curve.flown(track.time)[0] - track.position
    vertical = np.sum(off * track.up, axis=1)
    horizontal = np.linalg.norm(off - vertical[:, None] * track.up, axis=1)
    return FittedPath(
        track=track,
        curve=curve,
        is_automatic=smoothing is None,
        smoothing=times,
        noise=np.column_stack([part.noise for part in parts]),
        misfit=np.column_stack([horizontal, np.abs(vertical)]),
    )
