"""Measurements that are weighted sums of the state's three-vectors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import kernel
from lpssim.navigators.filter.state import Factors, Measurement

#: This part of its trace keeps a singular covariance positive, in spite of rounding.
_ROUNDING_MARGIN = 1e-12


class Constraint(NamedTuple):
    """Says that Σ factor × vector = target ± sd. A NaN target leaves a member out.

    The sum also has the terms factor × (z × vector) of any `crossed` ones, for the polar axis z.
    """

    factors: Factors
    target: Array | float  # (member, 3)
    sd: Array | float  # (member,)
    crossed: Factors | None = None

    def only_for(self, members: Array) -> "Constraint":
        """Return the constraint with all but some members, given by a mask, left out."""
        return self._replace(target=np.where(members[:, None], self.target, np.nan))


@kernel
def _write(
    estimates: Array,
    terms: Array,
    factors: Array,
    targets: Array,
    sds: Array,
    rows: Array,
    first: int,
) -> None:
    """Write three rows for each constraint, whose `targets` and `sds` are by constraint and member.

    Each of the `terms` is the number of a constraint, the first column of a vector, and whether
    that is crossed. `factors` is (term, member).
    """
    for i in range(len(estimates)):
        for n in range(len(targets)):
            if math.isnan(targets[n, i, 0]):
                continue
            for axis in range(3):
                row, residual = first + 3 * n + axis, targets[n, i, axis]
                for k in range(len(terms)):
                    column, factor = terms[k, 1] + axis, factors[k, i]
                    if terms[k, 2]:  # z × (x, y, z) = (−y, x, 0)
                        column = terms[k, 1] + (1, 0, 2)[axis]
                        factor *= (-1.0, 1.0, 0.0)[axis]
                    if terms[k, 0] == n and factor != 0.0:
                        residual -= factor * estimates[i, column]
                        rows[i, row, column] += factor / sds[n, i]
                rows[i, row, -1] = residual / sds[n, i]


class Constraints(Measurement):
    """Constraints whose errors are independent."""

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self._constraints, self.size = constraints, 3 * len(constraints)

    def write(self, estimate: Array, point: Array, rows: Array, first: int) -> None:
        constraints, members = self._constraints, len(estimate)
        terms: dict[tuple[int, int, int], Array | float] = {}
        for n, each in enumerate(constraints):
            for column in sorted(each.factors):
                terms[n, column, 0] = each.factors[column]
            for column, factor in (each.crossed or {}).items():
                terms[n, column, 1] = factor
        factors = np.empty((len(terms), members))
        for k, factor in enumerate(terms.values()):
            factors[k] = factor
        targets = np.empty((len(constraints), members, 3))
        self._sds = sds = np.empty((len(constraints), members))
        for n, each in enumerate(constraints):
            targets[n], sds[n] = each.target, each.sd
        _write(estimate, np.array(list(terms)), factors, targets, sds, rows, first)


class CorrelatedConstraints(Constraints):
    """Constraints whose errors have, beside each one's own SD, a covariance in the mounts' axes.

    That is (member, n, n), or has one member for all. Only the last may leave a member out.
    """

    def __init__(
        self, constraints: Sequence[Constraint], covariance_p: Array, mounts: Array
    ) -> None:
        super().__init__(constraints)
        self._shared_p, self._mounts = covariance_p[:, : self.size, : self.size], mounts

    def write(self, estimate: Array, point: Array, rows: Array, first: int) -> None:
        """Write them as if they were independent, and then whiten them by Cholesky's factor."""
        super().write(estimate, point, rows, first)
        own_rows, sds = (
            rows[:, first : first + self.size],
            np.repeat(self._sds.T, 3, axis=1)[:, None],
        )
        margin = _ROUNDING_MARGIN * np.trace(self._shared_p, axis1=1, axis2=2)[:, None, None]
        own = np.eye(self.size) * (sds**2 + margin)
        roots = np.linalg.cholesky(self._shared_p + own)
        is_present = own_rows.any(axis=2, keepdims=True)
        by_constraint = own_rows.reshape(len(rows), len(self._constraints), 3, -1)
        rows_p = (self._mounts[:, None] @ by_constraint).reshape(own_rows.shape)
        own_rows[:] = is_present * (np.linalg.inv(roots) * sds @ rows_p)
