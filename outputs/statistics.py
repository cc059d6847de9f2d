"""Statistics over members, which never hide the failed ones."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from lpssim.failures import BLIND, FAILED, NOT_RUN, UNBRIDGED
from outputs import intervals, labels
from outputs.schema import ESTIMATE, ESTIMATE_SD, LOSSY, MEMBER_DIMS, TRUE_FAULT, varied_dims
from outputs.selections import check_variables, in_standard_form

PARTS = {"total": ["north", "east", "down"], "horizontal": ["north", "east"], "vertical": ["down"]}
_HUGE = 1e300
#: So many members stand for all, which bounds the memory that a large result takes.
_MOST_REALISATIONS, _MOST_TRAJECTORIES = 64, 8


def while_navigating(dataset: xr.Dataset, errors: xr.DataArray) -> xr.DataArray:
    """Return errors along time, or at the end, as NaN from the time at which a member has failed.

    Those of a diverged member are stored so. A member that failed by its gaps has kept its errors,
    but they are those of coasting, and say nothing of the instrument.
    """
    if "status" not in dataset or not (coasts := dataset["status"].isin([BLIND, UNBRIDGED])).any():
        return errors
    times = dataset["epoch_time"]
    times = times.max("time") if "time" in times.dims and "time" not in errors.dims else times
    return errors.where(~(coasts & (dataset.get("failure_time", 0) <= times)))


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
    # A point at which nothing ran has no end. It is NaN at any time, so the first will do.
    times = times.fillna(dataset["time"][0].item())
    first, *later = np.unique(times.values)
    result = dataset[name].sel(time=first, drop=True).load()
    for time in later:
        result = result.where(times != time, dataset[name].sel(time=time, drop=True).load())
    return result


def final_errors(dataset: xr.Dataset) -> xr.DataArray:
    """Return each member's last position error, or NaN if it has failed by then."""
    return while_navigating(dataset, at_end(dataset, "position_error"))


def has_failed(dataset: xr.Dataset, final: xr.DataArray | None = None) -> xr.DataArray:
    """Return which members have failed by their last time. `final` has any `final_errors`."""
    final = final_errors(dataset) if final is None else final
    return dataset["status"].isin(FAILED) & final.isnull().any("axis")


def _failed_as(errors: xr.DataArray, status: xr.DataArray, value: float) -> xr.DataArray:
    return errors.where(errors.notnull() | ~status.isin(FAILED), value)


def quantile(errors: xr.DataArray, status: xr.DataArray, q: float) -> xr.DataArray:
    """Return a quantile over members, in which a failed one counts as infinitely far off."""
    ranked = _failed_as(errors, status, _HUGE).compute()
    has_members = ranked.notnull().any(MEMBER_DIMS)  # NumPy warns of a point that has none
    found = ranked.where(has_members, 0).quantile(
        q, MEMBER_DIMS, skipna=bool(ranked.isnull().any())
    )
    return found.where(~(found > _HUGE**0.5), np.inf).where(has_members).drop_vars("quantile")


def quantile_with_interval(
    errors: xr.DataArray, status: xr.DataArray, q: float, confidence: float
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Return `quantile`, and the low and the high end of its interval."""
    _check(confidence)
    low, high = xr.apply_ufunc(
        intervals.quantile_interval,
        _failed_as(errors, status, np.inf),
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
    is_lossy = dataset.get(LOSSY, xr.DataArray(0)).compute() > 0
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
    check_variables(dataset, "status")
    dataset = in_standard_form(dataset)
    final, status = final_errors(dataset), dataset["status"]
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
    counted = {"members": status != NOT_RUN, "failed": has_failed(dataset, final)}
    for name, flags in counted.items():
        found[name] = flags.sum(MEMBER_DIMS).drop_attrs().assign_attrs(units="1", long_name=name)
    about = {"units": "1", "long_name": "the intervals of mean and rms may be too narrow"}
    found["rare_events"] = _rare_events(dataset, errors).drop_attrs(deep=False).assign_attrs(about)
    return xr.Dataset(found, attrs={"confidence": confidence})


def sample_of(point: xr.Dataset, most: int = 1000) -> xr.Dataset:
    """Return a point's first realisations, with about `most` members: enough for a curve."""
    return point.isel(realisation=slice(max(1, most // point.sizes["trajectory"])))


class EstimatedFault(NamedTuple):
    """One key's rms over its values and the members. Only a fixed fault has a size and an error."""

    size: float
    error: xr.DataArray  # (time,)
    sd: xr.DataArray


def estimated_faults(result: xr.Dataset) -> tuple[dict[str, EstimatedFault], str]:
    """Return the faults, by key, of the last point that estimates the most, and their title."""
    result = in_standard_form(result)
    dims, first = varied_dims(result), dict.fromkeys((*MEMBER_DIMS, "time"), 0)
    counts = result[ESTIMATE_SD][first].count("parameter").transpose(*dims).values
    last_best = counts.size - 1 - np.argmax(counts.ravel()[::-1])
    point = dict(zip(dims, map(int, np.unravel_index(last_best, counts.shape)), strict=True))
    some = {"realisation": slice(_MOST_REALISATIONS), "trajectory": slice(_MOST_TRAJECTORIES)}
    chosen = result[[ESTIMATE, ESTIMATE_SD, TRUE_FAULT]][point | some].load()
    for dim in ("parameter", "time"):
        chosen = chosen.dropna(dim, how="all", subset=[ESTIMATE_SD])

    def rms(values: xr.DataArray) -> xr.DataArray:
        return (values**2).mean([*MEMBER_DIMS, "parameter"]) ** 0.5

    keys, found = [name.partition("[")[0] for name in chosen["parameter"].values], {}
    for key in dict.fromkeys(keys):
        own = chosen.isel(parameter=np.equal(keys, key))
        error = rms(own[ESTIMATE] - own[TRUE_FAULT])
        found[key] = EstimatedFault(float(rms(own[TRUE_FAULT])), error, rms(own[ESTIMATE_SD]))
    return found, f"Calibration, at {labels.point_label(result, point)}" if point else "Calibration"
