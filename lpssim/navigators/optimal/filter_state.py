"""The optimal navigator's state: a list of three-vectors, and linear equations between them."""

from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core import srif
from lpssim.core.measurement_model import LAUNCH_VECTORS, POSITION, TRIGGER_VECTORS, VELOCITY

#: A sum of the state's vectors: the factor of each, by its number.
Factors = dict[int, float]


def less(a: Factors, b: Factors) -> Factors:
    """Return the difference of two sums."""
    return {k: a.get(k, 0.0) - b.get(k, 0.0) for k in a | b}


class Tie(NamedTuple):
    """The equation Σ factor × vector = target ± sd. A NaN target leaves a member out."""

    factors: Factors
    target: Array | float
    sd: float


class Joint(NamedTuple):
    """Ties whose errors have, beside each one's own SD, a `covariance` in platform axes.

    Only the last may leave a member out.
    """

    ties: list[Tie]
    covariance: Array


class Layout:
    """The numbers of the state's vectors. Those of the trigger come first, as in `sightings`."""

    def __init__(self, order: int, interval: float, biased: bool, from_steps: bool) -> None:
        self.order, self.interval, self.from_steps = order, interval, from_steps
        #: The first vector of each launch in flight. In the first order the second is the newest.
        self.oldest, self.second = TRIGGER_VECTORS, TRIGGER_VECTORS + LAUNCH_VECTORS
        self.newest = TRIGGER_VECTORS + LAUNCH_VECTORS * order
        #: Fixed errors: of the mount, the altimeter, and a `biased` launcher's turn and velocity.
        self.tilt = self.newest + LAUNCH_VECTORS
        self.altimeter_bias = self.tilt + 1
        self.throw_biases = range(self.tilt + 2, self.tilt + 2 + 2 * biased)
        #: The position, and then the velocity, before a gap.
        self.anchor = self.throw_biases.stop
        self.count = self.anchor + 2

    def velocity(self, launch: int) -> Factors:
        """Return the platform's velocity at the launch that has this first vector.

        If the launcher's errors blur it, the mean velocity until the next launch stands for it.
        """
        if not self.from_steps:
            return {launch + VELOCITY: 1.0}
        t = self.interval
        return {launch + LAUNCH_VECTORS + POSITION: 1 / t, launch + POSITION: -1 / t}

    def latest_velocity(self) -> Factors:
        return self.velocity(self.second if self.from_steps else self.newest)


class FilterState:
    """Each member's estimate `x` (member, vector, 3) in ECEF axes, and its information root."""

    def __init__(self, count: int, mount: Array) -> None:
        self._count, self._mount, members = count, mount, len(mount)
        self.x = np.zeros((members, count, 3))
        self.flat = self.x.reshape(members, -1)
        self.roots = np.zeros((members, 3 * count, 3 * count))

    def blank_rows(self, count: int) -> Array:
        """Return room for `count` equations of each member, as `srif.absorb` takes them."""
        return np.zeros((len(self.x), count, 3 * self._count + 1))

    def absorb(
        self, ties: list[Tie], joint: Joint | None = None, rows: Array | None = None
    ) -> None:
        """Update with the `joint` ties and the others, which take the first of any `rows`."""
        ties = joint.ties + ties if joint else ties
        factors, targets = np.zeros((len(ties), self._count)), np.empty((len(ties), len(self.x), 3))
        for e, tie in enumerate(ties):
            targets[e] = tie.target
            for vector, factor in tie.factors.items():
                factors[e, vector] = factor
        if rows is None:
            rows = self.blank_rows(3 * len(ties))
        srif.tie(self.flat, factors, targets, np.array([float(t.sd) for t in ties]), rows)
        if joint:
            self._decorrelate(joint, rows[:, : 3 * len(joint.ties)])
        srif.absorb_each(self.roots, self.flat, rows)

    def _decorrelate(self, joint: Joint, rows: Array) -> None:
        """Turn the rows of ties, scaled by their own SDs, into rows with independent errors."""
        sds = np.repeat([tie.sd for tie in joint.ties], 3)
        shared = joint.covariance[: len(sds), : len(sds)]
        # The last term keeps a singular covariance positive, in spite of rounding.
        root = np.linalg.cholesky(shared + np.diag(sds**2 + 1e-12 * np.trace(shared)))
        present = rows.any(axis=2, keepdims=True)
        by_tie = rows.reshape(len(rows), len(joint.ties), 3, -1)
        in_platform_axes = (self._mount[:, None] @ by_tie).reshape(rows.shape)
        rows[:] = present * (np.linalg.inv(root) * sds @ in_platform_axes)

    def weights(self, factors: Factors) -> Array:
        """Return a sum's factors as an array over all vectors."""
        weights = np.zeros(self._count)
        for vector, factor in factors.items():
            weights[vector] = factor
        return weights

    def estimate(self, factors: Factors) -> Array:
        """Return a sum's estimate (member, 3)."""
        return self.weights(factors) @ self.x

    def covariance(self, factors: Factors) -> Array:
        """Return a sum's covariance (member, 3, 3)."""
        return srif.covariance(self.roots, self.weights(factors))

    def forget_last(self, member: int, vectors: int) -> None:
        """Forget a member's last vectors: put them first, and drop their rows."""
        root, size, count = self.roots[member], 3 * self._count, 3 * vectors
        reordered = np.zeros_like(root)
        rows = np.column_stack([np.roll(root, count, axis=1), np.zeros(size)])
        srif.absorb(reordered, np.zeros(size), rows)
        root[:] = 0.0
        root[:-count, :-count] = reordered[count:, count:]
