"""Gravity fields, as the truth and the navigator's map ask for them."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lpssim.arrays import Array
from lpssim.core.free_flight import Kinematics, fly
from lpssim.core.geopotential import (
    EARTH_SPIN,
    NODE,
    FieldModel,
    field_at,
    fill_fields,
    gravity_at,
    room_for_waves,
)
from lpssim.core.jit import kernel
from lpssim.core.named_state import LOCAL_FIELD
from lpssim.core.vectors import ZERO, add, add_scaled, apply, cell, row, store, sub

#: Gauss's rule gets this many points for a smooth field, and this many more for each radian of the
#: shortest wave along the flight, up to that many radians.
_LEAST_POINTS, _POINTS_PER_RADIAN, _MOST_RADIANS = 3, 4, 10.0


@functools.cache
def _gauss_rules() -> Array:
    """Return the points and weights on 0 to 1 of each Gauss-Legendre rule, as (count, 2, point)."""
    most = _LEAST_POINTS + int(_POINTS_PER_RADIAN * _MOST_RADIANS)
    rules = np.zeros((most + 1, 2, most))
    for count in range(_LEAST_POINTS, most + 1):
        points, weights = np.polynomial.legendre.leggauss(count)
        rules[count, :, :count] = (points + 1) / 2, weights / 2
    return rules


@kernel
def beyond_linear(
    starts_e: Array, velocities_e: Array, times: Array, field: FieldModel, rules: Array
) -> tuple[Array, Array]:
    """Return the position and velocity that flights gain over those in the linear field.

        δs(t) = ∫ (t − τ) b(τ) dτ,    δs′(t) = ∫ b(τ) dτ,    b = g(X + s) − g(X) − q(X) s

    They leave X = `starts_e` (member, 3) with `velocities_e` (member, particle, 3), which is the
    shape of the results, and last `times` (member,). s is the flight in the linear field. δs is
    under a micrometre, so what it would add to b is only rounding. `rules` are the `_gauss_rules`.
    """
    positions_e, gained_e = np.empty_like(velocities_e), np.empty_like(velocities_e)
    room, waves = room_for_waves(field), field.waves
    for i in range(len(starts_e)):
        start_e, t, radians = row(starts_e, i), times[i], 0.0
        if waves.shape[2]:
            radians = np.abs(waves[i % len(waves), :3]).max() * np.abs(velocities_e[i]).max() * t
        count = _LEAST_POINTS + int(_POINTS_PER_RADIAN * min(radians, _MOST_RADIANS))
        g, q = field_at(start_e, i, field, room)
        for p in range(velocities_e.shape[1]):
            launched_e = Kinematics(ZERO, cell(velocities_e, i, p))
            position_e = velocity_e = ZERO
            for n in range(count):
                fraction, weight = rules[count, 0, n], rules[count, 1, n]
                flown_e = fly(g, q, EARTH_SPIN, launched_e, t * fraction).position
                full_e = gravity_at(add(start_e, flown_e), i, field, room)
                rest_e = sub(sub(full_e, g), apply(q, flown_e))
                position_e = add_scaled(position_e, t * t * weight * (1.0 - fraction), rest_e)
                velocity_e = add_scaled(velocity_e, t * weight, rest_e)
            store(positions_e[i, p], position_e)
            store(gained_e[i, p], velocity_e)
    return positions_e, gained_e


@dataclass(frozen=True)
class Field:
    """The normal field, plus anomaly `waves`, plus a model sampled along each flight.

    Each column (k_x, k_y, k_z, h) of `waves` adds h cos(k·X) to the potential; they may also be
    given for each member. `nodes` is (flight, node) of `geopotential.NODE`, and the members cycle
    through those flights. A true field may also have each member's `unmapped` harmonic waves.
    """

    waves: Array
    nodes: Array | None = None
    spacing: float = 0.0  # no two successive nodes are further apart
    unmapped: Array | None = None

    @functools.cached_property
    def compiled(self) -> FieldModel:
        """The field as kernels take it."""
        nodes = np.empty((0, 0), NODE) if self.nodes is None else self.nodes
        unmapped = np.empty((0, 0, 0)) if self.unmapped is None else self.unmapped
        return FieldModel(np.array(self.waves, order="C", ndmin=3), nodes, self.spacing, unmapped)

    def along(self, trajectories: Sequence[int]) -> "Field":
        """Return the field for a batch of these trajectories."""
        if self.nodes is None or len(self.nodes) == 1:
            return self
        return dataclasses.replace(self, nodes=self.nodes[list(trajectories)])

    @staticmethod
    def side_by_side(fields: Sequence["Field"], members: int) -> "Field":
        """Return one field for so many members of each of several, which differ only in `waves`."""
        if all(field is fields[0] for field in fields):
            return fields[0]
        waves = np.repeat([field.waves for field in fields], members, axis=0)
        return dataclasses.replace(fields[0], waves=waves)

    def local(self, positions_e: Array, reused: Array | None = None) -> Array:
        """Return the LOCAL_FIELD (n,) at positions (n, 3), in new records or in `reused` ones.

        The positions cycle through the batch's members.
        """
        positions_e = np.ascontiguousarray(positions_e)
        fields = np.empty(len(positions_e), LOCAL_FIELD) if reused is None else reused
        fill_fields(positions_e, self.compiled, fields)
        return fields

    def at(self, positions: Array) -> Array:
        """Return gravity (m/s²), and then the three rows of its gradient (1/s²), as (4, n, 3).

        Both are in ECEF axes, and hold the centrifugal part.

        Parameters
        ----------
        positions
            ECEF points (n, 3), in metres. They cycle through the members.
        """
        fields = self.local(positions)
        return np.stack([fields["gravity_e"], *fields["gradient_e"].swapaxes(0, 1)])

    def beyond_linear(
        self, starts_e: Array, velocities_e: Array, times: ArrayLike
    ) -> tuple[Array, Array]:
        """Return the kernel `beyond_linear` in this field, for one time or each member's."""
        x, v = np.array(starts_e, float), np.array(velocities_e, float, order="C")
        return beyond_linear(x, v, np.full(len(x), times, float), self.compiled, _gauss_rules())


NORMAL = Field(np.empty((4, 0)))
