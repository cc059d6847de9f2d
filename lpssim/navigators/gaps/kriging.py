"""What a shaking platform did in a gap, and how surely, from what is known on either side.

This works on second differences of the position, called *differences* below. An error of the
navigator's position or velocity leaves them alone, so a gap loses only the few that touch it. Along
each of the mount's axes, they are taken as the sum of three normal processes:

- the vibration's, with the covariance that its spectrum on the datasheet gives;
- the manoeuvres', a summed random walk, whose generalised covariance is |n|³ / 12;
- the sensors' noise, which is white.

The size of each is fitted to the recent differences by restricted maximum likelihood. Universal
kriging then gives the best linear estimate of the lost ones, with its covariance. A bridge through
the few nearest values takes their vibration for a manoeuvre. This one averages it over many.
"""

from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.instrument.description import Instrument
from lpssim.instrument.geometry import fix_sd

#: A gap is final once this many known differences have followed it. Until then it is estimated
#: anew after these many. Any further loss within that time belongs to the same gap.
_FOLLOWING, _REVISITS = 24, (1, 4, 12)
#: The differences before a gap that count.
_PAST = 96
#: A long gap is made final at its first known difference, and one beyond the longest is given up.
_LONG_SPAN, _LONGEST_SPAN = 128, 160
#: The lags for which the datasheet must give the vibration's covariance.
LAGS = _PAST + _LONGEST_SPAN
#: A level and a slope take two known differences, and fitting the sizes takes more.
_FEWEST_KNOWN, _FEWEST_FOR_FIT = 2, 8
#: The fit ends when no size that matters changes by over this part, or after so many steps.
_CONVERGED, _MOST_STEPS = 0.1, 20
#: A process matters if it takes this many of the differences' degrees of freedom.
_MATTERS = 0.2
#: The datasheet's size of the vibration counts as much as this many differences.
_DATASHEET_WEIGHT = 1.0
#: The SD (m/s⁴) of the jerk's rate with which manoeuvres start a fit, and the least that they keep.
_FIRST_SNAP, _LEAST_SNAP = 1e-2, 1e-6
#: The noise is never under this part of the largest covariance, which keeps equations solvable.
_ROUNDING = 1e-13
#: A difference (m) beyond this is that of a navigator which has long diverged.
_DIVERGED = 1e6
#: The first of the three processes.
_VIBRATION = 0


class Kriged(NamedTuple):
    """A gap's differences, and the covariance that they leave in the last position and step."""

    differences_e: Array  # (interval, 3), from the gap's start. The known ones are as they were
    covariance_e: Array  # (6, 6), m²


def moved_by(differences_e: Array) -> tuple[Array, Array]:
    """Return what successive differences (interval, 3) add to the last position and step."""
    return np.arange(len(differences_e), 0, -1) @ differences_e, differences_e.sum(axis=0)


def _bordered(covariances: Array, trends: Array) -> Array:
    """Return the matrices [C F; Fᵀ 0] (axis, n + 2, n + 2)."""
    count = len(trends)
    system = np.zeros((3, count + 2, count + 2))
    system[:, :count, :count] = covariances
    system[:, :count, count:], system[:, count:, :count] = trends, trends.T
    return system


def _trends(places: Array, count: int) -> Array:
    """Return F (place, 2): a level and a slope, about which the model says nothing."""
    return np.column_stack([np.ones(len(places)), places / count])


class KrigingModel:
    """The three processes, for one instrument. Each member has its own sizes (process, axis)."""

    def __init__(self, instrument: Instrument) -> None:
        assert instrument.kriging_covariances is not None
        lags, sheet, t = np.arange(LAGS), instrument.datasheet, instrument.interval
        others = np.array([lags**3 / 12, lags == 0])[:, None].repeat(3, axis=1)
        self._by_lag = np.concatenate([instrument.kriging_covariances.T[None], others])
        noise = fix_sd(sheet.filter_ranging_sd, instrument.rangers) ** 2
        if len(instrument.velocimeters):
            noise += (t * fix_sd(sheet.filter_velocimeter_sd, instrument.velocimeters)) ** 2
        self.first_sizes = np.outer([1.0, (_FIRST_SNAP * t**4) ** 2, noise], np.ones(3))
        self._least_sizes = np.outer([0.0, (_LEAST_SNAP * t**4) ** 2, noise], np.ones(3))

    def _covariances(self, sizes: Array, places: Array) -> Array:
        """Return the covariances (axis, place, place) of the three processes' sum."""
        by_lag = np.sum(sizes[..., None] * self._by_lag[..., : np.ptp(places) + 1], axis=0)
        by_lag[:, 0] += _ROUNDING * np.abs(by_lag).max(axis=1)
        return by_lag.take(np.abs(places[:, None] - places), axis=1)

    def fitted(self, differences_m: Array, sizes: Array) -> Array:
        """Return the sizes that suit the differences (interval, 3), from a first guess.

        Each step is Fellner and Schall's: a size is multiplied by yᵀ P C P y / tr(P C), for its own
        process's covariance C and the upper left block P of the bordered matrix's inverse.
        """
        known = np.flatnonzero(~np.isnan(differences_m[:, 0]))
        if len(known) < _FEWEST_FOR_FIT:
            return sizes
        apart, trends = np.abs(known[:, None] - known).ravel(), _trends(known, len(differences_m))
        values = (differences_m[known] - differences_m[known].mean(axis=0)).T

        def summed_with_each(matrices: Array) -> Array:
            by_lag = np.array([np.bincount(apart, each.ravel(), LAGS) for each in matrices])
            return np.vecdot(self._by_lag, by_lag)

        for _ in range(_MOST_STEPS):
            system = _bordered(self._covariances(sizes, known), trends)
            precisions = np.linalg.inv(system)[:, :-2, :-2]
            weighted = np.matvec(precisions, values)
            seen = sizes * summed_with_each(weighted[:, :, None] * weighted[:, None])
            expected = sizes * summed_with_each(precisions)  # its degrees of freedom
            new = sizes * np.divide(seen, expected, out=np.ones_like(seen), where=expected > 0)
            new[_VIBRATION] = (sizes * seen + _DATASHEET_WEIGHT)[_VIBRATION]
            new[_VIBRATION] /= np.maximum(expected[_VIBRATION], 0) + _DATASHEET_WEIGHT
            new = np.maximum(new, self._least_sizes)
            changes = np.abs(new / sizes - 1)
            # One that is too small to matter may yet be growing fast.
            sizes, matters = new, (expected > _MATTERS) | (changes > 1)
            if not np.any(matters & (changes > _CONVERGED)):
                break
        return sizes

    def krige(self, differences_m: Array, span: int, sizes: Array) -> tuple[Array, Array] | None:
        """Return the last `span` differences with their NaN filled, or None if too few are known.

        With them come the covariances (axis, 2, 2) of `moved_by` their errors.
        """
        count, is_lost = len(differences_m), np.isnan(differences_m[:, 0])
        known, lost = np.flatnonzero(~is_lost), count - span + np.flatnonzero(is_lost[-span:])
        if len(known) < _FEWEST_KNOWN:
            return None
        covariances = self._covariances(sizes, np.append(known, lost))
        of_known, between = np.split(covariances[:, : len(known)], [len(known)], axis=2)
        trends = np.broadcast_to(_trends(lost, count).T, (3, 2, len(lost)))
        system = _bordered(of_known, _trends(known, count))
        weights = np.linalg.solve(system, np.concatenate([between, trends], axis=1))[:, :-2]
        filled_m = differences_m.copy()
        filled_m[lost] = np.vecmat(differences_m[known].T, weights).T
        # Each error is a weighted sum of them all. Rounding may leave a variance just below zero.
        sums = np.column_stack([count - lost, np.ones(len(lost))])
        errors = np.concatenate([weights @ sums, np.broadcast_to(-sums, (3, *sums.shape))], axis=1)
        variances, directions = np.linalg.eigh(errors.swapaxes(1, 2) @ covariances @ errors)
        return filled_m[-span:], directions * np.abs(variances)[:, None] @ directions.swapaxes(1, 2)


class DifferenceHistory:
    """The recent differences of a batch of members, and their open gaps."""

    def __init__(self, instrument: Instrument, mounts: Array) -> None:
        self._model, self._mounts, members = KrigingModel(instrument), mounts, len(mounts)
        self._differences_e = np.empty((LAGS, members, 3))  # the rows take turns
        self._count = 0
        self._sizes = np.repeat(self._model.first_sizes[None], members, axis=0)
        self._fitted_at = np.zeros(members, int)
        #: Of each open gap: the intervals since its start, and the known ones since its last loss.
        self.spans, self._known_since = np.zeros((2, members), int)

    def remember(self, differences_e: Array, is_known: Array) -> list[int]:
        """Add each member's next difference. Return the members whose gap is open."""
        row = self._differences_e[self._count % LAGS]
        row[:], self._count = differences_e, self._count + 1
        if is_known.all() and not self.spans.any():
            return []
        row[~is_known] = np.nan
        self.spans += ~is_known | (self.spans > 0)
        self._known_since = np.where(is_known, self._known_since + 1, 0)
        return np.flatnonzero(self.spans).tolist()

    def is_final(self, member: int) -> bool:
        """Return whether a member's gap should now be estimated for the last time."""
        return self._known_since[member] >= (1 if self.spans[member] >= _LONG_SPAN else _FOLLOWING)

    def is_due(self, member: int) -> bool:
        """Return whether a member's gap is worth a new estimate."""
        return self._known_since[member] in (0, *_REVISITS) or self.is_final(member)

    def recent_e(self, member: int, count: int) -> Array:
        """Return a member's last differences (interval, 3), with NaN for the lost ones."""
        return self._differences_e[
            np.arange(max(self._count - count, 0), self._count) % LAGS, member
        ]

    def estimate(self, member: int) -> Kriged | None:
        """Return the differences of a member's open gap, or None if they cannot be told."""
        if (span := self.spans[member]) > _LONGEST_SPAN:
            return None
        mount = self._mounts[member]
        differences_m = self.recent_e(member, _PAST + span) @ mount.T
        if np.any(np.abs(differences_m) > _DIVERGED):
            return None
        is_stale = self._count - self._fitted_at[member] > min(_PAST, self._count // 3)
        if is_stale or self.is_final(member):
            self._sizes[member] = self._model.fitted(differences_m, self._sizes[member])
            self._fitted_at[member] = self._count
        if (found := self._model.krige(differences_m, span, self._sizes[member])) is None:
            return None
        filled_m, by_axis = found
        covariance_e = np.einsum("nab,ni,nj->aibj", by_axis, mount, mount).reshape(6, 6)
        return Kriged(filled_m @ mount, covariance_e)

    def close(self, member: int) -> None:
        """End a member's gap."""
        self.spans[member] = 0
