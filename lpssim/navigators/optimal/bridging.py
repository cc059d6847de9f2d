"""What the platform did in a gap, and how surely, from the velocity gained in each interval."""

from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array

#: The intervals that are remembered. A longer gap keeps the coasted solution.
MEMORY = 256
_LEAST_REHEARSALS, _MOST_REHEARSALS = 8, 100


class Bridge(NamedTuple):
    """The gains of a gap's intervals, and the covariance (3, 3) of their sum."""

    gains: Array
    covariance: Array


def _weights(known: Array, missing: Array, count: int, side: int) -> Array:
    """Return the weights (missing, count) of polynomials through `side` points on either side."""
    weights = np.zeros((len(missing), count))
    for row, place in zip(weights, missing, strict=True):
        after = np.searchsorted(known, place)
        nodes = known[max(after - side, 0) : after + side]
        powers = np.vander((nodes - place).astype(float), increasing=True)
        row[nodes] = np.linalg.solve(powers.T, np.eye(len(nodes))[0])
    return weights


def bridge(gains: Array, span: int) -> Bridge | None:
    """Fill the NaN among the last `span` `gains` (interval, 3), or return None if it is too soon.

    Each comes from a quintic through the three known gains on either side. The same rule, tried on
    the recent past where the answer is known, gives its error: so it holds for any vehicle.
    """
    known = np.flatnonzero(~np.isnan(gains[:, 0]))
    missing = np.setdiff1d(np.arange(len(gains) - span, len(gains)), known)
    if (since := np.sum(known > missing[-1])) < 3:
        return None
    quintic, cubic = (_weights(known, missing, len(gains), side) for side in (3, 2))
    filled = gains.copy()
    filled[missing] = quintic[:, known] @ gains[known]
    checks = np.array([quintic.sum(axis=0), (quintic - cubic).sum(axis=0)])
    here = np.sum((checks[1, known] @ gains[known]) ** 2)
    checks[0, missing] = -1.0
    checks = np.trim_zeros(checks, axis=1)
    width = checks.shape[1]
    tried = np.lib.stride_tricks.sliding_window_view(gains, width, axis=0) @ checks.T
    misses, roughness = tried[~np.isnan(tried[:, 0, 0])][-_MOST_REHEARSALS:].transpose(2, 0, 1)
    if len(misses) >= _LEAST_REHEARSALS:
        # How far the cubic differs tells if the path is rougher here than it was, as in a turn.
        usual = np.sum(roughness**2) / len(misses)
        factor = (1 + here / usual) / 2 if usual else 1.0
        return Bridge(filled[-span:], factor * misses.T @ misses / len(misses))
    if since < width + _LEAST_REHEARSALS and len(gains) < MEMORY // 4:
        return None
    # With no past to try it on, it is taken as no better than the cubic's difference from it.
    return Bridge(filled[-span:], here * np.eye(3))
