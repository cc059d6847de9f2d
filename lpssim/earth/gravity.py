"""Gravity fields, as the truth and the navigator's map ask for them."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import (
    EARTH_SPIN,
    FIELD_ROWS,
    GRADIENT,
    GRAVITY,
    add_sampled,
    field_at,
)


@dataclass(frozen=True)
class Field:
    """The normal field, plus anomaly `waves`, plus a model sampled along each flight.

    Each column (k_x, k_y, k_z, h) of `waves` adds h cos(k·X) to the potential. `nodes` is (flight,
    node, 5, 3): a position, then the field's four rows there. One flight serves every member.
    """

    waves: Array
    nodes: Array | None = None
    spacing: float = 0.0  # no two successive nodes are further apart

    def along(self, trajectories: Sequence[int]) -> "Field":
        """Return the field for a batch of these trajectories."""
        if self.nodes is None or len(self.nodes) == 1:
            return self
        return dataclasses.replace(self, nodes=self.nodes[list(trajectories)])

    def at(self, positions: Array) -> Array:
        """Return gravity, then the three rows of its gradient, (4, n, 3), at ECEF (n, 3).

        The positions cycle through the batch's members. Both hold the centrifugal part.
        """
        field = np.empty((FIELD_ROWS, len(positions), 3))
        field_at(positions, self.waves, field)
        if self.nodes is not None:
            add_sampled(positions, self.nodes, self.spacing, field)
        return field

    def beyond_linear(self, start: Array, field: Array, velocities: Array, t: float) -> Array:
        """Return what flights from `start` (member, 3) gain over those in its linearised `field`.

        `velocities` is (particle, member, 3) in ECEF axes, and the result has a position row and
        a velocity row for each particle. The gain is under a micrometre, so integrating the rest
        of the field once along the linear flight leaves only rounding.
        """
        turns = np.abs(self.waves[:3]).max(initial=0.0) * np.abs(velocities).max() * t
        points, weights = _gauss(3 + int(4 * min(turns, 10.0)))
        s, g = t * points[:, None, None, None], field[GRAVITY]
        x = s * velocities + s**2 * (g / 2 - velocities @ _SPIN_CROSS)
        full = self.at((start + x).reshape(-1, 3))[GRAVITY].reshape(x.shape)
        rest = full - g - np.einsum("anb,spnb->spna", field[GRADIENT:], x)
        gains = np.einsum("ks,spna->pkna", [t * t * weights * (1 - points), t * weights], rest)
        return np.ascontiguousarray(gains.reshape(-1, *start.shape))


@functools.cache
def _gauss(count: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre points and weights on 0 to 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


_SPIN_CROSS = np.cross(EARTH_SPIN, np.eye(3))
NORMAL = Field(np.empty((4, 0)))
