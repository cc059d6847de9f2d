"""What the platform did in a gap, and how surely, from the velocity gained in each interval."""

from typing import NamedTuple

import numpy as np

from lpssim.core.vectors import Array

#: The intervals that are remembered. A longer gap keeps the coasted solution.
MEMORY = 256
_LEAST_REHEARSALS, _MOST_REHEARSALS = 8, 100


class Bridge(NamedTuple):
    """The gains of a gap's intervals, and the covariance (3, 3) of their sum."""

    gains: Array
    covariance: Array


def bridge(gains: Array, span: int) -> Bridge | None:
    """Fill the NaN among the last `span` `gains` (interval, 3), or return None if it is too soon.

    Each comes from a cubic through the two known gains on either side. The same rule, tried on the
    recent past where the answer is known, gives its error: so it holds for any vehicle.
    """
    known = np.flatnonzero(~np.isnan(gains[:, 0]))
    missing = np.setdiff1d(np.arange(len(gains) - span, len(gains)), known)
    if np.sum(known > missing[-1]) < 2:
        return None
    weights = np.zeros((len(missing), len(gains)))
    for row, place in zip(weights, missing, strict=True):
        after = np.searchsorted(known, place)
        nodes = known[max(after - 2, 0) : after + 2]
        row[nodes] = np.linalg.solve(
            np.vander(nodes - place, increasing=True).T, np.eye(len(nodes))[0]
        )
    check = weights.sum(axis=0)
    check[missing] = -1.0
    check = np.trim_zeros(check)
    if len(gains) < len(check):
        return None
    misses = np.lib.stride_tricks.sliding_window_view(gains, len(check), axis=0) @ check
    misses = misses[~np.isnan(misses[:, 0])][-_MOST_REHEARSALS:]
    filled = gains.copy()
    filled[missing] = weights[:, known] @ gains[known]
    if len(misses) >= _LEAST_REHEARSALS:
        return Bridge(filled[-span:], misses.T @ misses / len(misses))
    if (
        np.sum(known > missing[-1]) < 2 + _LEAST_REHEARSALS + len(check)
        and len(gains) < MEMORY // 4
    ):
        return None
    # With no past to try it on, it is taken as no better than holding the last gain.
    sd = len(missing) * np.ptp(filled[-len(check) :], axis=0).max()
    return Bridge(filled[-span:], sd**2 * np.eye(3))
