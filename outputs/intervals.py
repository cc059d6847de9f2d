"""Confidence intervals from independent realisations, on plain arrays.

The members of a realisation share their timeline, so it is realisations that count as draws.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import bdtr, ndtri, stdtrit

from lpssim.arrays import Array

#: With lost readings on recorded tracks, intervals covered too seldom until about so many
#: realisations had a loss, and so many shared the squared error.
_FEWEST_WITH_LOSS, _FEWEST_SHARING_LOSSES = 50, 15
#: Any error is rare if fewer realisations than this share it, and under one in so many. Normal
#: errors seldom look like that.
_FEWEST_SHARING = 10


def jackknife(sums: Array, counts: Array, confidence: float) -> tuple[Array, Array]:
    """Return an interval for m = Σ sums / Σ counts, by leaving out each realisation (last axis).

        from m exp(−t s) to m exp(t s + z² s² / 4 + e),    e = max(g s (2z² + 1) / 6 − z² s² / 2, 0)

    s is the standard error of ln m, g the skewness of m, and t and z are Student's and the normal
    quantile. A sample that lacks its share of large errors has both m and s too low, so the upper
    end is raised. e is what the logarithm leaves of the first term of Edgeworth's series, and the
    term before it was chosen by trials on normal errors. docs/analysis.md says how often this
    covers the truth. One realisation gives NaN.
    """
    total, count = sums.sum(-1, keepdims=True), counts.sum(-1, keepdims=True)
    used = counts > 0
    n, level = used.sum(-1), (1 + confidence) / 2

    def moment(values: Array, power: int) -> Array:
        values = np.where(used, values, 0.0)
        centred = np.where(used, values - (values.sum(-1) / n)[..., None], 0.0)
        return np.sum(centred**power, axis=-1)

    with np.errstate(all="ignore"):
        estimate = (total / count)[..., 0]
        without = (total - sums) / (count - counts) / estimate[..., None]
        s = np.sqrt((n - 1) / n * moment(np.log(without), 2))
        # Leaving out a large value lowers the rest, hence the sign.
        skewness = np.nan_to_num(-moment(without, 3) / moment(without, 2) ** 1.5)
        t, z = stdtrit(n - 1.0, level), ndtri(level)
        skewed = np.maximum(skewness * s * (2 * z**2 + 1) / 6 - (z * s) ** 2 / 2, 0.0)
        low = estimate * np.exp(-t * s)
        high = estimate * np.exp(t * s + (z * s) ** 2 / 4 + skewed)
    is_exact = (estimate == 0) & (n > 1)
    return np.where(is_exact, 0.0, low), np.where(is_exact, 0.0, high)


def fewest_for_quantile(q: float, confidence: float) -> int:
    """Return how many draws it takes for the largest to lie above a quantile, that surely."""
    return math.floor(math.log(1 - confidence) / math.log(q)) + 1


@functools.lru_cache(maxsize=1024)
def _ranks(draws: int, q: float, confidence: float) -> tuple[int, int]:
    """Return two ranks from 1, whose draws enclose a quantile; 0 and one too many mean no bound.

    The number of draws below the quantile is binomial, whatever their distribution. The upper end
    may miss half as often as is allowed, or more if it is the largest draw. The lower end has what
    is left.
    """
    allowed = 1 - confidence
    at_most = bdtr(np.arange(draws + 1), draws, q)  # the chance of so few below the quantile
    high = int(np.searchsorted(at_most, 1 - allowed / 2)) + 1
    if high > draws and q**draws < allowed:
        high = draws
    # With no upper end, the lower is what it would be beside one.
    left = allowed - (1 - at_most[high - 1]) if high <= draws else allowed / 2
    return int(np.searchsorted(at_most, left, "right")), high


def quantile_interval(errors: Array, q: float, confidence: float) -> tuple[float, float]:
    """Return an interval for a quantile of errors (realisation, trajectory), from their ranks.

    NaN stands for a member that has not run. Each realisation counts as one draw, which errs on
    the safe side if its trajectories differ. With too few, an end of the interval is 0 or infinite.
    """
    has_run = ~np.isnan(errors)
    draws, ranked = int(has_run.any(axis=1).sum()), np.sort(errors[has_run])
    if not draws:
        return np.nan, np.nan
    (low, high), each = _ranks(draws, q, confidence), len(ranked) / draws
    return (
        float(ranked[math.floor((low - 1) * each)]) if low else 0.0,
        float(ranked[min(math.ceil(high * each), len(ranked)) - 1]) if high <= draws else np.inf,
    )


def runs_sharing(squares: Array) -> Array:
    """Return how many realisations (last axis) share a squared error, as (Σ e²)² / Σ e⁴.

    Of n normal errors along one axis, it is about n / 3.
    """
    with np.errstate(all="ignore"):
        relative = squares / squares.max(axis=-1, keepdims=True)
        return relative.sum(axis=-1) ** 2 / np.sum(relative**2, axis=-1)


def rests_on_rare_events(
    squares: Array, counts: Array, has_loss: Array, is_lossy: Array | bool
) -> Array:
    """Return whether the interval of a mean or an rms may well be too narrow.

    Along the last axis, each realisation has the sum of `squares` of so many `counts` of members,
    and may have lost a packet or had it too late. A sample that has missed the large errors looks
    harmless, so it is also judged by whether the link `is_lossy`: whether that could happen at all.
    """
    with_loss, sharing = has_loss.sum(axis=-1), runs_sharing(squares)
    few_losses = (with_loss < _FEWEST_WITH_LOSS) | (sharing < _FEWEST_SHARING_LOSSES)
    most_sharing = np.minimum(np.count_nonzero(counts, axis=-1) / _FEWEST_SHARING, _FEWEST_SHARING)
    return (is_lossy | (with_loss > 0)) & few_losses | (sharing < most_sharing)


def reach(estimate: Array, low: Array, high: Array) -> Array:
    """Return how far an interval reaches to its further side, as a share of the estimate."""
    with np.errstate(all="ignore"):
        return np.where(high == 0, 0.0, np.maximum(high - estimate, estimate - low) / estimate)


def level(errors: Array, percentile: float | None) -> tuple[float, float, float]:
    """Return the rms or a percentile of errors (realisation, trajectory), and its 95 % interval.

    A failed member is infinite.
    """
    if percentile is None:
        if np.isinf(errors).any():
            return np.inf, np.inf, np.inf
        counts = np.full(len(errors), float(errors.shape[1]))
        low, high = jackknife((errors**2).sum(axis=1), counts, 0.95)
        return float(np.sqrt(np.mean(errors**2))), float(np.sqrt(low)), float(np.sqrt(high))
    found = float(np.percentile(errors, percentile, method="inverted_cdf"))
    return found, *quantile_interval(errors, percentile / 100, 0.95)


def stratified_level(
    strata: Sequence[tuple[float, Array]], percentile: float | None
) -> tuple[float, float, float]:
    """Return `level` of a mixture, from each kind of run's chance and a sample of its errors."""
    if percentile is not None:
        return _stratified_percentile(strata, percentile)
    if any(np.isinf(errors).any() for _, errors in strata):
        return np.inf, np.inf, np.inf
    shares = [chance * np.mean(errors**2, axis=1) for chance, errors in strata]
    mean_square = sum(share.mean() for share in shares)
    variances = np.array([share.var(ddof=1) / len(share) for share in shares])
    if not variances.any():
        return (float(np.sqrt(mean_square)),) * 3
    # Welch's degrees of freedom, and an interval for the logarithm.
    weights = variances / variances.sum()
    freedom = 1 / np.sum(weights**2 / [len(share) - 1 for share in shares])
    factor = np.exp(stdtrit(freedom, 0.975) * np.sqrt(variances.sum()) / mean_square)
    error, low, high = np.sqrt(mean_square * np.array([1, 1 / factor, factor])).tolist()
    return error, low, high


def _stratified_percentile(
    strata: Sequence[tuple[float, Array]], percentile: float
) -> tuple[float, float, float]:
    """Bound the chance of exceeding each error by Clopper and Pearson's limits for each kind."""
    from scipy.stats import beta

    levels = np.unique(np.concatenate([[0.0], *(errors.ravel() for _, errors in strata)]))
    exceeding = np.zeros((3, len(levels)))  # the estimate, and its two limits
    for chance, errors in strata:
        runs, members = errors.shape
        above = (errors.size - np.searchsorted(np.sort(errors, None), levels, "right")) / members
        least = np.nan_to_num(beta.ppf(0.025, above, runs - above + 1), nan=0.0)
        most = np.nan_to_num(beta.ppf(0.975, above + 1, runs - above), nan=1.0)
        exceeding += chance * np.array([above / runs, least, most])
    allowed = exceeding <= 1 - percentile / 100 + 1e-12
    error, low, high = (float(levels[row].min(initial=np.inf)) for row in allowed)
    return error, low, high
