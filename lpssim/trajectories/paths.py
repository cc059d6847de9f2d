"""The platform's true path, as evenly spaced ECEF points, and random flights of an airliner."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lpssim.arrays import Array
from lpssim.core.splines import quintic_b_spline
from lpssim.earth.geodesy import MEAN_RADIUS, from_normal, ned_axes
from lpssim.random_streams import stream

#: The points that a path gives at a time.
BLOCK = 512
#: A shorter run (s) flies the first part of a flight this long, so it meets the same manoeuvres.
SHORTEST_FLIGHT = 3600.0
#: The least and the most latitude, longitude and course (degrees): North America, and any way.
_STARTS = (20, -130, 0), (60, -60, 360)
#: The same for the peak speed (m/s) and the cruising height (m). The margin keeps the speed within
#: 200 to 240 m/s at any height and latitude.
_PEAKS = (203, 5000), (237, 11_000)
#: The same for the periods (s) of three swings of the course and one of the height, and for their
#: size (rad, or thirds of the height). They give an airliner's gentle turns, of under 0.3 g.
_SWING_PERIODS, _SWING_SIZES = ((400, 800, 1600, 900), (800, 1600, 3200, 1800)), (0.15, 0.4)


class Paths(Hashable, Protocol):
    """A source of true paths."""

    @property
    def spacing(self) -> float:
        """Seconds between points."""

    def points(self, trajectories: Sequence[int], first: int) -> Iterator[Array]:
        """Yield blocks (point, trajectory, 3) for ever, from the time `first` × `spacing` ≤ 0."""


def starts(paths: Paths, trajectories: Sequence[int]) -> Array:
    """Return the positions (trajectory, 3) at time zero."""
    window = next(paths.points(trajectories, -2))
    origin_e, (weights, _) = window[2], quintic_b_spline(0.0)
    return origin_e + sum(w * (x - origin_e) for w, x in zip(weights, window, strict=False))


def flown_points(paths: Paths, trajectory: int, duration: float) -> Array:
    """Return a flight's points (n, 3), from time zero until just after `duration`."""
    blocks = paths.points([trajectory], 0)
    count = int(duration / paths.spacing) + 3
    return np.concatenate([next(blocks)[:, 0] for _ in range(-(-count // BLOCK))])[:count]


@dataclass(frozen=True)
class GeneratedFlights:
    """Random flights that start and end at rest, turn and climb, and are fastest halfway.

    A flight depends on the seed, the number of the `draw` and its trajectory number alone. Angles
    left at None are drawn: a start in North America's latitudes, and any course.
    """

    seed: int
    duration: float
    latitude: float | None = None
    longitude: float | None = None
    heading: float | None = None
    spacing: float = 1.0
    draw: int = 0

    def points(self, trajectories: Sequence[int], first: int) -> Iterator[Array]:
        for blocks in zip(*(self._flight(j, first) for j in trajectories), strict=True):
            yield np.stack(blocks, axis=1)

    def _flight(self, trajectory: int, first: int) -> Iterator[Array]:
        rng = stream(self.seed, self.draw, trajectory, "flight")
        drawn = np.radians(rng.uniform(*_STARTS))
        given = self.latitude, self.longitude, self.heading
        lat, lon, heading = (d if g is None else g for d, g in zip(drawn, given, strict=True))
        north, east, down = ned_axes(lat, lon)
        ahead = np.cos(heading) * north + np.sin(heading) * east
        right = np.cross(down, ahead)
        peak_speed, top = rng.uniform(*_PEAKS)
        swing = rng.uniform(*_SWING_SIZES, 4)
        rate = 2 * np.pi / rng.uniform(*_SWING_PERIODS)
        phase = rng.uniform(0, 2 * np.pi, 4)

        def envelope(t: Array) -> Array:
            # It runs on before time zero: a jolt there would punish any gap in the first epochs.
            return np.sin(np.pi * np.minimum(t / max(self.duration, SHORTEST_FLIGHT), 1)) ** 2

        arc = np.zeros(1, complex)  # along and across the great circle, in radians
        for start in itertools.count(first, BLOCK):
            t = np.arange(start, start + BLOCK) * self.spacing
            between = t - self.spacing / 2
            waves = swing[:, None] * np.sin(rate[:, None] * between + phase[:, None])
            step = peak_speed * envelope(between) * self.spacing / MEAN_RADIUS
            arc = np.cumsum(np.append(arc[-1], step * np.exp(1j * waves[:3].sum(axis=0))))[1:]
            along, across = arc.real[:, None], arc.imag[:, None]
            up = np.cos(across) * (np.sin(along) * ahead - np.cos(along) * down)
            yield from_normal(up + np.sin(across) * right, top * envelope(t) * (1 + waves[3] / 3))
