"""Gravity fields, as the truth and the navigator's map ask for them."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lpssim.arrays import Array
from lpssim.core import full_flight
from lpssim.core.geopotential import NODE, FieldModel, fill_fields
from lpssim.core.named_state import LOCAL_FIELD

_gauss_rules = functools.cache(full_flight.gauss_rules)


@dataclass(frozen=True)
class Field:
    """The normal field, plus anomaly `waves`, plus a model sampled along each flight.

    Each column (k_x, k_y, k_z, h) of `waves` adds h cos(k·X) to the potential; they may also be
    given for each member. `nodes` is (flight, node) of `geopotential.NODE`, and the members cycle
    through those flights.
    """

    waves: Array
    nodes: Array | None = None
    spacing: float = 0.0  # no two successive nodes are further apart

    @functools.cached_property
    def compiled(self) -> FieldModel:
        """The field as kernels take it."""
        nodes = np.empty((0, 0), NODE) if self.nodes is None else self.nodes
        return np.array(self.waves, order="C", ndmin=3), nodes, self.spacing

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
        """Return `full_flight.beyond_linear` in this field, for one time or one for each member."""
        x, v = np.array(starts_e, float), np.array(velocities_e, float, order="C")
        return full_flight.beyond_linear(
            x, v, np.full(len(x), times, float), self.compiled, _gauss_rules()
        )


NORMAL = Field(np.empty((4, 0)))
