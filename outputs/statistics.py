"""Statistics over members, which never hide the failed ones."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from lpssim.arrays import Array
from outputs.schema import DIVERGED, MEMBER_DIMS, NAVIGATED, NOT_RUN, VARIABLES

PARTS = {"total": ["north", "east", "down"], "horizontal": ["north", "east"], "vertical": ["down"]}
_HUGE = 1e300


def with_member_dims(dataset: xr.Dataset) -> xr.Dataset:
    """Give back the dimensions that selecting one member or time took away."""
    for dim in {*MEMBER_DIMS, "time"} - set(dataset.dims):
        along = [n for n, about in VARIABLES.items() if dim in (*MEMBER_DIMS, *about.dims)]
        along = [n for n in along + ["epoch_time"] * (dim == "time") if n in dataset]
        expanded = {name: dataset[name].expand_dims(dim) for name in along}
        dataset = dataset.drop_vars([*along, dim], errors="ignore").assign(expanded)
    return dataset


def size(vectors: xr.DataArray, part: str) -> xr.DataArray:
    """Return the length of one of the PARTS of vectors along `axis`."""
    if part not in PARTS:
        raise ValueError(f"part must be one of {', '.join(PARTS)}, not {part!r}")
    lengths = (vectors.sel(axis=PARTS[part]) ** 2).sum("axis", skipna=False) ** 0.5
    name = f"{part} {str(vectors.name).replace('_', ' ')}"
    lengths.attrs = {"units": vectors.attrs.get("units", "m"), "long_name": name}
    return lengths


def at_end(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable at each point's last stored time, reading no more of a file than that."""
    times = dataset["time"].where(dataset["epoch_time"].notnull()).max("time")
    result = None
    for time in np.unique(times.values[np.isfinite(times.values)]):
        values = dataset[name].sel(time=time, drop=True).load()
        result = values if result is None else result.where(times != time, values)
    if result is None:
        raise ValueError("nothing ran at the selected times")
    return result


def quantile(errors: xr.DataArray, status: xr.DataArray, q: float) -> xr.DataArray:
    """Return a quantile over members, in which a diverged one counts as infinitely far off."""
    ranked = errors.where(errors.notnull() | (status != DIVERGED), _HUGE)
    found = ranked.quantile(q, MEMBER_DIMS, skipna=bool(ranked.isnull().any())).drop_vars(
        "quantile"
    )
    return found.where(~(found > _HUGE**0.5), np.inf)


def jackknife(sums: Array, counts: Array, confidence: float) -> tuple[Array, Array]:
    """Return an interval for Σ sums / Σ counts, leaving out one realisation (last axis) at a time.

    It works on the logarithm, with Student's t: a bootstrap of a few realisations would be too
    narrow. One realisation gives NaN.
    """
    total, count = sums.sum(-1, keepdims=True), counts.sum(-1, keepdims=True)
    used = counts > 0
    n = used.sum(-1)
    with np.errstate(all="ignore"):
        without = np.where(used, np.log((total - sums) / (count - counts)), 0.0)
        centred = np.where(used, without - (without.sum(-1) / n)[..., None], 0.0)
        error = np.sqrt((n - 1) / n * np.sum(centred**2, axis=-1))
        factor = np.exp(stdtrit(n - 1.0, (1 + confidence) / 2) * error)
        estimate = (total / count)[..., 0]
        factor = np.where((estimate == 0) & (n > 1), 1.0, factor)
        return estimate / factor, estimate * factor


def _moment(
    errors: xr.DataArray, power: int, name: str, confidence: float
) -> dict[str, xr.DataArray]:
    sums, counts = (errors**power).sum("trajectory"), errors.count("trajectory")
    bounds = xr.apply_ufunc(
        jackknife,
        sums,
        counts,
        kwargs={"confidence": confidence},
        input_core_dims=[["realisation"]] * 2,
        output_core_dims=[[], []],
    )
    estimate = sums.sum("realisation") / counts.sum("realisation").where(lambda n: n > 0)
    names = name, f"{name}_low", f"{name}_high"
    return {n: v ** (1 / power) for n, v in zip(names, (estimate, *bounds), strict=True)}


def summary(dataset: xr.Dataset, confidence: float = 0.95) -> xr.Dataset:
    """Return statistics of the final position error for each point and each of the PARTS."""
    if not 0 < confidence < 1:
        raise ValueError("confidence must lie between 0 and 1")
    dataset = with_member_dims(dataset)
    final, status = at_end(dataset, "position_error"), dataset["status"].load()
    errors = xr.concat([size(final, part) for part in PARTS], "part").assign_coords(
        part=list(PARTS)
    )
    errors = errors.transpose(..., "part", *MEMBER_DIMS)
    found = _moment(errors, 1, "mean", confidence) | _moment(errors, 2, "rms", confidence)
    found |= {"median": quantile(errors, status, 0.5), "p95": quantile(errors, status, 0.95)}
    for name, values in found.items():
        values.attrs = {"units": "m", "long_name": f"{name.replace('_', ' ')} of the final error"}
    ran = status != NOT_RUN
    failed = ran & (status != NAVIGATED) & final.isnull().any("axis")
    for name, flags in {"members": ran, "failed": failed}.items():
        found[name] = flags.sum(MEMBER_DIMS).drop_attrs().assign_attrs(units="1", long_name=name)
    return xr.Dataset(found, attrs={"confidence": confidence})


def sample_of(point: xr.Dataset, most: int = 1000) -> xr.Dataset:
    """Return a point's first realisations, with about `most` members: enough for a curve."""
    return point.isel(realisation=slice(max(1, most // point.sizes["trajectory"])))


def level(errors: Array, percentile: float | None) -> tuple[float, float, float]:
    """Return the rms or a percentile of errors (realisation, trajectory), and its 95 % interval.

    A failed member is infinite. A percentile's interval is that of order statistics, counting each
    realisation as one draw; it is unbounded where there are too few of them to tell.
    """
    if percentile is None:
        if np.isinf(errors).any():
            return np.inf, np.inf, np.inf
        counts = np.full(len(errors), float(errors.shape[1]))
        low, high = jackknife((errors**2).sum(axis=1), counts, 0.95)
        return float(np.sqrt(np.mean(errors**2))), float(np.sqrt(low)), float(np.sqrt(high))
    from scipy.stats import binom

    count, ranked = len(errors), np.concatenate([[0.0], np.sort(errors, axis=None), [np.inf]])
    low, high = binom.interval(0.95, count, percentile / 100)
    ends = np.minimum(np.array([low, high + 1], int) * errors.shape[1], len(ranked) - 1)
    found = np.percentile(errors, percentile, method="inverted_cdf")
    return float(found), float(ranked[ends[0]]), float(ranked[ends[1]])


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
    # Welch's degrees of freedom, and an interval for the logarithm as in `jackknife`.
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
