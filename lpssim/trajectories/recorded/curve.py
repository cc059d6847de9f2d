"""The smooth curve that a platform flies along a recorded track."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BPoly, BSpline

from lpssim.arrays import Array
from lpssim.earth.geodesy import from_normal
from lpssim.trajectories.paths import BLOCK

#: The time (s) in which the acceleration fades past the curve's ends.
_FADING = 5.0
#: The most samples of one piece of the spline: enough for a third of a circle.
_SAMPLES_PER_PIECE = 6


def subdivided(times: Array, parts: Array) -> Array:
    """Return these times, with each step cut into its number of equal `parts`."""
    given = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(given[-1] + 1), given, times)


@dataclass(frozen=True, eq=False)
class Curve:
    """A spline of the ellipsoid's normal and the height, which straightens past its ends.

    Fitted in ECEF axes, it would cut through the Earth across a long gap.
    """

    spline: BSpline | BPoly
    knots: Array  # each of them once
    duration: float
    spacing: float

    @classmethod
    def through(cls, time: Array, states: Array, spacing: float) -> "Curve":
        """Return the quintic curve with these values and first two derivatives (knot, 3, 4)."""
        steps = np.diff(time)[:, None]
        controls = []
        for ends, step in ((states[:-1], steps), (states[1:], -steps)):
            value, slope, bend = ends[:, 0], ends[:, 1] * step / 5, ends[:, 2] * step**2 / 20
            controls.append([value, value + slope, value + 2 * slope + bend])
        spline = BPoly(np.array(controls[0] + controls[1][::-1]), time)
        return cls(spline, time, float(time[-1]), spacing)

    def at(self, t: Array) -> Array:
        """Return ECEF positions (n, 3)."""
        inside = np.clip(t, *self.knots[[0, -1]])
        values = self.spline(inside)
        if (is_past := t != inside).any():
            ends, past = inside[is_past], (t - inside)[is_past, None]
            faded = _FADING**2 * (np.expm1(-np.abs(past) / _FADING) + np.abs(past) / _FADING)
            values[is_past] += past * self.spline(ends, 1) + faded * self.spline(ends, 2)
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

    def samples(self, until: float) -> Array:
        """Return instants from 0 to a time that show all that the curve does."""
        knots = np.unique(np.clip(np.append(self.knots, [0.0, until]), 0, until))
        parts = np.clip(np.diff(knots) // (2 * self.spacing), 1, _SAMPLES_PER_PIECE)
        return subdivided(knots, parts.astype(int))

    def accelerations(self, t: Array) -> Array:
        """Return the size of the platform's acceleration."""
        return np.linalg.norm(self.flown(t)[1], axis=1)

    def ground_steps(self, t: Array) -> Array:
        """Return the chords (m) between its places on the ellipsoid at these instants."""
        up = self.spline(np.clip(t, *self.knots[[0, -1]]))[:, :3]
        places = from_normal(up / np.linalg.norm(up, axis=1, keepdims=True), np.zeros(len(t)))
        return np.linalg.norm(np.diff(places, axis=0), axis=1)
