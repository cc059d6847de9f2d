"""Gravity fields, as the truth and the navigator's map ask for them."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpssim.arrays import Array
from lpssim.core.free_flight import fly_many
from lpssim.core.geopotential import EARTH_SPIN, add_sampled, field_at
from lpssim.core.named_state import LOCAL_FIELD

#: Gauss's rule gets this many points for a smooth field, and this many more for each radian of the
#: shortest wave along the flight, up to that many radians.
_LEAST_POINTS, _POINTS_PER_RADIAN, _MOST_RADIANS = 3, 4, 10.0


@dataclass(frozen=True)
class Field:
    """The normal field, plus anomaly `waves`, plus a model sampled along each flight.

    Each column (k_x, k_y, k_z, h) of `waves` adds h cos(k·X) to the potential. `nodes` is (flight,
    node) of `geopotential.NODE`. If there is only one flight, it serves every member.
    """

    waves: Array
    nodes: Array | None = None
    spacing: float = 0.0  # no two successive nodes are further apart

    def along(self, trajectories: Sequence[int]) -> "Field":
        """Return the field for a batch of these trajectories."""
        if self.nodes is None or len(self.nodes) == 1:
            return self
        return dataclasses.replace(self, nodes=self.nodes[list(trajectories)])

    def local(self, positions_e: Array, reused: Array | None = None) -> Array:
        """Return the LOCAL_FIELD (n,) at positions (n, 3), in new records or in `reused` ones.

        The positions cycle through the batch's members.
        """
        positions_e = np.ascontiguousarray(positions_e)
        fields = np.empty(len(positions_e), LOCAL_FIELD) if reused is None else reused
        field_at(positions_e, self.waves, fields)
        if self.nodes is not None:
            add_sampled(positions_e, self.nodes, self.spacing, fields)
        return fields

    def at(self, positions: Array) -> Array:
        """Return gravity, then the three rows of its gradient, (4, n, 3), at ECEF (n, 3).

        This is `local` as a plain array, for users' navigators. Both hold the centrifugal part.
        """
        fields = self.local(positions)
        return np.stack([fields["gravity_e"], *fields["gradient_e"].swapaxes(0, 1)])

    def beyond_linear(self, start_e: Array, velocities_e: Array, t: float) -> tuple[Array, Array]:
        """Return the position and velocity that flights gain over those in the linear field.

            δs(t) = ∫ (t − τ) b(τ) dτ,    δs′(t) = ∫ b(τ) dτ,    b = g(X + s) − g(X) − q(X) s

        They leave X = `start_e` (member, 3) with `velocities_e` (member, particle, 3), which is the
        shape of the results. s is the flight in the linear field. δs is under a micrometre, so what
        it would add to b is only rounding.
        """
        radians = np.abs(self.waves[:3]).max(initial=0.0) * np.abs(velocities_e).max() * t
        count = _LEAST_POINTS + int(_POINTS_PER_RADIAN * min(radians, _MOST_RADIANS))
        fractions, weights = _gauss(count)
        linear = self.local(start_e)
        g, q = linear["gravity_e"], linear["gradient_e"]
        flown_e, _ = fly_many(g, q, EARTH_SPIN, 0 * velocities_e, velocities_e, t * fractions)
        flown_e = flown_e.swapaxes(1, 2)  # (time, particle, member, 3), as `local` takes members
        full = self.local((start_e + flown_e).reshape(-1, 3))["gravity_e"].reshape(flown_e.shape)
        rest_e = full - g - np.matvec(q, flown_e)
        kernels = [t * t * weights * (1 - fractions), t * weights]
        position_e, velocity_e = np.einsum("kt,tpna->knpa", kernels, rest_e)
        return position_e, velocity_e


@functools.cache
def _gauss(count: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre points and weights on 0 to 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


NORMAL = Field(np.empty((4, 0)))
