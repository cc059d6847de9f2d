"""What the platform did in a gap, and how surely, from the velocity gained in each interval.

Each missing increment comes from a quintic through the three known ones on either side. The same
rule is then tried on the recent past, where the answer is known, and its misses there give its
covariance. So it needs no model of the vehicle, only that it moves now much as it did.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lpssim.arrays import Array

#: The intervals that are remembered. A gap and the known ones either side of it must fit in them.
MEMORY = 256
#: The known increments on either side that the quintic, and the cubic it is compared with, take.
_QUINTIC_SIDE, _CUBIC_SIDE = 3, 2
#: Eight trials give a variance to a factor of two. Over a hundred reach back to other manoeuvres.
_LEAST_TRIALS, _MOST_TRIALS = 8, 100
#: Within this many intervals of the start, it is worth waiting for enough past to try the rule on.
_EARLY = MEMORY // 4


class Bridge(NamedTuple):
    """The velocity increments (interval, 3) of a gap, and the covariance (3, 3) of their sum."""

    increments_e: Array
    covariance_e: Array


def _interpolation(known: Array, missing: Array, count: int, side: int) -> Array:
    """Return weights (missing, count) for polynomials through `side` known points on each side."""
    weights = np.zeros((len(missing), count))
    for own, place in zip(weights, missing, strict=True):
        after = np.searchsorted(known, place)
        nodes = known[max(after - side, 0) : after + side]
        powers = np.vander((nodes - place).astype(float), increasing=True)
        own[nodes] = np.linalg.solve(powers.T, np.eye(len(nodes))[0])
    return weights


def _trials(increments_e: Array, stencils: Array) -> Array:
    """Return what each of the `stencils` gives, wherever in the recent past it meets no gap.

    The stencils are weights (stencil, width), and the result is (stencil, trial, 3).
    """
    results = sliding_window_view(increments_e, stencils.shape[1], axis=0) @ stencils.T
    return results[~np.isnan(results[:, 0, 0])][-_MOST_TRIALS:].transpose(2, 0, 1)


def _covariance(misses_e: Array, roughness_e: Array, roughness_here: float) -> Array:
    """Return the misses' mean square, scaled halfway to how much rougher the path is here.

    Roughness is the quintic less the cubic, which unlike a miss is known at the gap too. It rises
    in a turn, for example. `roughness_here` is its square.
    """
    usual = np.sum(roughness_e**2) / len(roughness_e)
    scale = (1 + roughness_here / usual) / 2 if usual else 1.0
    return scale * misses_e.T @ misses_e / len(misses_e)


def bridge(increments_e: Array, span: int) -> Bridge | None:
    """Fill the NaN among the last `span` increments (interval, 3). Return None if too soon."""
    count = len(increments_e)
    known = np.flatnonzero(~np.isnan(increments_e[:, 0]))
    missing = np.setdiff1d(np.arange(count - span, count), known)
    known_since = np.sum(known > missing[-1])
    if known_since < _QUINTIC_SIDE:
        return None
    quintic = _interpolation(known, missing, count, _QUINTIC_SIDE)
    cubic = _interpolation(known, missing, count, _CUBIC_SIDE)
    filled_e = increments_e.copy()
    filled_e[missing] = quintic[:, known] @ increments_e[known]

    # Two sums over the gap, as weights of all increments: interpolated less true, and less cubic.
    to_miss, to_roughness = quintic.sum(axis=0), (quintic - cubic).sum(axis=0)
    to_miss[missing] = -1.0
    stencils = np.trim_zeros(np.array([to_miss, to_roughness]), axis=1)
    misses_e, roughness_e = _trials(increments_e, stencils)
    roughness_here = np.sum((to_roughness[known] @ increments_e[known]) ** 2)

    if len(misses_e) >= _LEAST_TRIALS:
        return Bridge(filled_e[-span:], _covariance(misses_e, roughness_e, roughness_here))
    if count < _EARLY and known_since < stencils.shape[1] + _LEAST_TRIALS:
        return None
    # With no past to try it on, it is taken as no better than the cubic's difference from it.
    return Bridge(filled_e[-span:], roughness_here * np.eye(3))
