"""A smooth path through noisy fixes.

A spline through the fixes would turn their noise into accelerations of many g. This one minimises
∫ misfit² dt + S⁴ ∫ acceleration² dt, for a smoothing time S.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, make_smoothing_spline

from lpssim.arrays import Array
from lpssim.earth.geodesy import from_normal
from lpssim.trajectories.paths import BLOCK
from lpssim.trajectories.recorded.clean import Track
from lpssim.units import show

# The automatic smoothing time grows from the usual step until the peak acceleration is plausible:
# under the first figure (m/s²), or under the second and sustained, as in a glider's circles.
_PLAUSIBLE, _PLAUSIBLE_IF_SUSTAINED = 5.0, 15.0
#: A peak counts as sustained if it is within this factor of this percentile of the acceleration.
_SUSTAINED_RATIO, _SUSTAINED_PERCENTILE = 1.5, 90
#: That search starts between the first two times (s), and ends by the third. Each step of it about
#: halves the acceleration that noise makes.
_SHORTEST_SMOOTHING, _LATEST_START, _LONGEST_SMOOTHING, _SMOOTHING_STEP = 0.5, 60, 3600.0, 1.4
#: A gap gets stepping stones if it is over this many usual steps and this many seconds, or over
#: this part of the track. So even a track of two fixes has enough points for a spline.
_STONES_AFTER_STEPS, _STONES_AFTER_SECONDS, _STONES_AFTER_SHARE = 20, 60.0, 1 / 8
#: Points to a smoothing time, which resolve all that the curve can do, and the fewest to a track.
_POINTS_PER_SMOOTHING, _FEWEST_POINTS = 4, 16


@dataclass(frozen=True, eq=False)
class Curve:
    """The fitted path: a spline of the ellipsoid's normal and the height, straight past its ends.

    Fitted in ECEF axes, it would cut through the Earth across a long gap.
    """

    spline: BSpline
    duration: float
    spacing: float

    def at(self, t: Array) -> Array:
        """Return ECEF positions (n, 3)."""
        inside = np.clip(t, *self.spline.t[[0, -1]])
        values = self.spline(inside) + (t - inside)[:, None] * self.spline(inside, 1)
        up = values[:, :3] / np.linalg.norm(values[:, :3], axis=1, keepdims=True)
        return from_normal(up, values[:, 3])

    def points(self, trajectories: Sequence[int], first: int) -> Iterator[Array]:
        for start in itertools.count(first, BLOCK):
            block = self.at(np.arange(start, start + BLOCK) * self.spacing)
            yield np.repeat(block[:, None], len(trajectories), axis=1)

    def flown(self, t: Array) -> tuple[Array, Array]:
        """Return the position and acceleration of the platform, which rounds the curve slightly."""
        before, here, after = (self.at(t + k * self.spacing) for k in (-1, 0, 1))
        bend = before - 2 * here + after
        return here + bend / 4, bend / self.spacing**2

    def accelerations(self, until: float) -> Array:
        """Return the acceleration's size up to a time, on the knots, where its peaks are."""
        knots = np.append(self.spline.t[self.spline.t < until], until)
        return np.linalg.norm(self.flown(knots)[1], axis=1)


@dataclass(frozen=True)
class FittedPath:
    """A track, its curve, and each fix's horizontal and vertical distance from that curve."""

    track: Track
    curve: Curve
    smoothing: float
    misfit: Array

    def figures(self, until: float) -> dict[str, float]:
        """Return the quality of the fit from the start to a time."""
        misfit = self.misfit[self.track.time <= until]
        horizontal, vertical = np.sqrt(np.mean(misfit**2, axis=0))
        return {
            "smoothing_s": self.smoothing,
            "misfit_horizontal_rms_m": float(horizontal),
            "misfit_vertical_rms_m": float(vertical),
            "misfit_max_m": float(np.hypot(*misfit.T).max()),
            "peak_acceleration_m_s2": float(self.curve.accelerations(until).max()),
        }

    def describe(self, until: float) -> str:
        """Return `figures` as a sentence."""
        smoothing, horizontal, vertical, worst, peak = self.figures(until).values()
        return (
            f"smoothing time {show(smoothing, 's')}, misfit {show(horizontal, 'm')} rms horizontal "
            f"and {show(vertical, 'm')} vertical (at most {show(worst, 'm')}), "
            f"peak acceleration {peak:.2f} m/s²"
        )

    def notes(self, until: float) -> tuple[str, ...]:
        """Return what a user should know before trusting a flight of this length."""
        track, gaps = self.track, self.track.gaps
        notes = [
            f"Track: {len(track.time)} fixes over {self.curve.duration:g} s "
            f"(dropped {track.dropped_text}).",
            f"Fit of the {until:g} s flown: {self.describe(until)}.",
        ]
        if len(flown := gaps[gaps[:, 0] < until]):
            notes.append(f"Gaps bridged: {len(flown)}, the longest {flown[:, 1].max():g} s.")
        return tuple(notes)


def _with_stepping_stones(track: Track) -> tuple[Array, Array]:
    """Return times and (normal, height), with points added along the great circle of long gaps.

    Without them a spline would carry the slopes at a gap's ends far astray.
    """
    time, values = track.time, np.column_stack([track.up, track.height])
    longest = max(_STONES_AFTER_STEPS * track.median_step, _STONES_AFTER_SECONDS)
    longest = min(longest, _STONES_AFTER_SHARE * time[-1])
    parts = np.ceil(np.diff(time) / longest).astype(int)
    left = np.repeat(np.arange(len(parts)), parts)
    u = ((np.arange(len(left)) - np.repeat(np.cumsum(parts) - parts, parts)) / parts[left])[:, None]
    a, b = values[left], values[left + 1]
    angle = 2 * np.arcsin(np.linalg.norm(b[:, :3] - a[:, :3], axis=1, keepdims=True) / 2) / np.pi
    up = (1 - u) * np.sinc((1 - u) * angle) * a[:, :3] + u * np.sinc(u * angle) * b[:, :3]
    filled = np.hstack([up / np.sinc(angle), (1 - u) * a[:, 3:] + u * b[:, 3:]])
    times = time[left] + u[:, 0] * np.diff(time)[left]
    return np.append(times, time[-1]), np.vstack([filled, values[-1]])


def _smooth(time: Array, values: Array, weights: Array, smoothing: float) -> Curve:
    # Fixes much closer than the smoothing time are averaged: the equations stay well conditioned.
    width = min(smoothing / _POINTS_PER_SMOOTHING, time[-1] / _FEWEST_POINTS)
    starts = np.flatnonzero(np.diff(np.floor(time / width), prepend=-1))
    weight = np.add.reduceat(weights, starts)
    means = np.add.reduceat(np.column_stack([time, values]) * weights[:, None], starts)
    means /= weight[:, None]
    spline = make_smoothing_spline(means[:, 0], means[:, 1:] - values[0], weight, smoothing**4)
    spline.c += values[0]
    spacing = min(1.0, float(f"{smoothing / _POINTS_PER_SMOOTHING:.1g}"))
    return Curve(spline, float(time[-1]), spacing)


def fit(track: Track, smoothing: float | None) -> FittedPath:
    """Fit the track, choosing the smoothing time if it is None."""
    time, values = _with_stepping_stones(track)
    weights = np.minimum(np.gradient(time), 2 * track.median_step)
    first_try = np.clip(track.median_step, _SHORTEST_SMOOTHING, _LATEST_START)
    chosen = smoothing or float(f"{first_try:.2g}")
    curve = _smooth(time, values, weights, chosen)
    while smoothing is None and _SMOOTHING_STEP * chosen < min(_LONGEST_SMOOTHING, time[-1]):
        accelerations = curve.accelerations(curve.duration)
        sustained, peak = np.percentile(accelerations, [_SUSTAINED_PERCENTILE, 100])
        if peak <= np.clip(_SUSTAINED_RATIO * sustained, _PLAUSIBLE, _PLAUSIBLE_IF_SUSTAINED):
            break
        chosen = float(f"{_SMOOTHING_STEP * chosen:.2g}")
        curve = _smooth(time, values, weights, chosen)
    off = curve.flown(track.time)[0] - track.position
    vertical = np.sum(off * track.up, axis=1)
    horizontal = np.linalg.norm(off - vertical[:, None] * track.up, axis=1)
    return FittedPath(track, curve, chosen, np.column_stack([horizontal, np.abs(vertical)]))
