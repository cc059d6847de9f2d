"""Statistics over members, which never hide the failed ones."""

import numpy as np
import xarray as xr

from outputs import intervals
from outputs.schema import DIVERGED, LOSSY, MEMBER_DIMS, NAVIGATED, NOT_RUN, VARIABLES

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


def quantile_with_interval(
    errors: xr.DataArray, status: xr.DataArray, q: float, confidence: float
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Return `quantile`, and the low and the high end of its interval."""
    _check(confidence)
    low, high = xr.apply_ufunc(
        intervals.quantile_interval,
        errors.where(errors.notnull() | (status != DIVERGED), np.inf),
        kwargs={"q": q, "confidence": confidence},
        input_core_dims=[MEMBER_DIMS],
        output_core_dims=[[], []],
        vectorize=True,
    )
    return quantile(errors, status, q), low, high


def _check(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise ValueError("confidence must lie between 0 and 1")


def _rare_events(dataset: xr.Dataset, errors: xr.DataArray) -> xr.DataArray:
    """Return where `errors` rest on rare events. A selection may lack what tells of losses."""
    losses = sum(dataset.get(name, 0) for name in ("lost_readings", "missed_deadlines"))
    has_loss = (losses + xr.zeros_like(dataset["status"]) > 0).any("trajectory")
    # `where` and `concat` spread it over the members.
    is_lossy = dataset.get(LOSSY, xr.DataArray(0)).load() > 0
    is_lossy = is_lossy.any([dim for dim in MEMBER_DIMS if dim in is_lossy.dims])
    found: xr.DataArray = xr.apply_ufunc(
        intervals.rests_on_rare_events,
        (errors**2).sum("trajectory"),
        errors.count("trajectory"),
        has_loss,
        is_lossy,
        input_core_dims=[["realisation"]] * 3 + [[]],
    )
    return found


def _moment(
    errors: xr.DataArray, power: int, name: str, confidence: float
) -> dict[str, xr.DataArray]:
    sums, counts = (errors**power).sum("trajectory"), errors.count("trajectory")
    bounds = xr.apply_ufunc(
        intervals.jackknife,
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
    _check(confidence)
    dataset = with_member_dims(dataset)
    final, status = at_end(dataset, "position_error"), dataset["status"].load()
    errors = xr.concat([size(final, part) for part in PARTS], "part").assign_coords(
        part=list(PARTS)
    )
    errors = errors.transpose(..., "part", *MEMBER_DIMS)
    found = _moment(errors, 1, "mean", confidence) | _moment(errors, 2, "rms", confidence)
    for name, q in {"median": 0.5, "p95": 0.95}.items():
        names = name, f"{name}_low", f"{name}_high"
        found |= zip(names, quantile_with_interval(errors, status, q, confidence), strict=True)
    for name, values in found.items():
        values.attrs = {"units": "m", "long_name": f"{name.replace('_', ' ')} of the final error"}
    ran = status != NOT_RUN
    failed = ran & (status != NAVIGATED) & final.isnull().any("axis")
    for name, flags in {"members": ran, "failed": failed}.items():
        found[name] = flags.sum(MEMBER_DIMS).drop_attrs().assign_attrs(units="1", long_name=name)
    about = {"units": "1", "long_name": "the intervals of mean and rms may be too narrow"}
    found["rare_events"] = _rare_events(dataset, errors).drop_attrs(deep=False).assign_attrs(about)
    return xr.Dataset(found, attrs={"confidence": confidence})


def sample_of(point: xr.Dataset, most: int = 1000) -> xr.Dataset:
    """Return a point's first realisations, with about `most` members: enough for a curve."""
    return point.isel(realisation=slice(max(1, most // point.sizes["trajectory"])))
