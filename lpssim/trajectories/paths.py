"""The platform's true path, as evenly spaced ECEF points that a quintic B-spline joins."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Protocol

import numpy as np

from lpssim.arrays import Array
from lpssim.core.splines import quintic_b_spline

#: The points that a path gives at a time.
BLOCK = 512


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
