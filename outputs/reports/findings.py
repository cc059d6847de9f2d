"""What a result shows, in sentences: how large its error is, and where that crosses a target."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr

from lpssim import failures
from lpssim.arrays import Array
from lpssim.scenario import KEYS
from lpssim.scenario.effects import Kind, Source
from lpssim.units import show
from outputs import labels, statistics
from outputs.plots import results
from outputs.reports import footnotes
from outputs.reports.tables import interval, when_judged
from outputs.selections import along_rising_keys

#: A key that changes the rms by less than this factor is said not to matter.
_LEAST_EFFECT = 1.05
_SIZES = Kind.FIXED, Kind.RANDOM
#: For these faults x is a power of the key's value.
_POWERS = {"ranging.exposure": 2}
_SAMPLE_SIZES = "realisations", "trajectories"


def ranked(summary: xr.Dataset) -> xr.DataArray:
    """Return each point's rms, or infinity if a member failed: the rms leaves that one out.

    It is NaN where nothing ran, as in a join of two grids.
    """
    return summary["rms"].where(summary["failed"] == 0, np.inf)


def _place(values: xr.DataArray, flat_index: np.intp) -> labels.Point:
    indices = np.unravel_index(flat_index, values.shape)
    return {str(dim): int(index) for dim, index in zip(values.dims, indices, strict=True)}


def best_point(summary: xr.Dataset) -> labels.Point:
    """Return the point with the least error."""
    return _place(errors := ranked(summary), errors.fillna(np.inf).values.argmin())


def _failure(status: xr.DataArray) -> str:
    return "divergence" if failures.verb(status) == "diverged" else "failure"


def _error_at(point: xr.Dataset) -> str:
    if failed := int(point["failed"]):
        return f"{_failure(point['status'])} of {failed} of {int(point['members'])} members"
    low, high = float(point["rms_low"]), float(point["rms_high"])
    sure = "one realisation" if np.isnan(low) else interval(low, high)
    return f"{show(float(point['rms']), 'm')} ({sure}{', or more' * bool(point['rare_events'])})"


def _headline(result: xr.Dataset, summary: xr.Dataset, target: float | None) -> str:
    errors, when = ranked(summary), when_judged(result).capitalize()
    if not (points := int(errors.count())):
        return "No member of this result has run."
    least, most = (
        summary[_place(errors, find(errors.fillna(unused).values))]
        for find, unused in ((np.argmin, np.inf), (np.argmax, -np.inf))
    )
    if points == 1:
        text = f"{when} the rms position error is {_error_at(most)}."
        text = f"The run ends in {_error_at(most)}." if most["failed"] else text
    elif not np.isfinite(errors).any():
        text = f"All {points} points have {failures.verb(result['status'])} members."
    else:
        text = f"{when} the rms position error runs from {_error_at(least)} to {_error_at(most)}."
    if target is None:
        return text
    met = int((errors <= target).sum())
    verdict = f"met at {met} of {points} points" if points > 1 else "met"
    verdict = verdict if met else "missed" + " at every point" * (points > 1)
    is_within = (summary["rms_low"] <= target) & (target < summary["rms_high"])
    unsure = int((is_within & np.isfinite(errors)).sum())
    where = f" at {unsure} of the points" if points > 1 else ""
    doubt = f", but lies within the 95 % interval{where}" * bool(unsure)
    if summary["rms_low"].isnull().all() and np.isfinite(errors).any():
        doubt = ", but one realisation says little"
    return f"{text} The target of {show(target, 'm')} is {verdict}{doubt}."


def _interpolated(key: str, values: Array, errors: Array, target: float) -> str:
    """Return the crossing by e² = a + b x², for a fault whose own error is in proportion to x."""
    effect = KEYS[key].effect if key in KEYS else None
    is_proportional = effect and effect.kind in _SIZES and isinstance(effect.budget, Source)
    if not (is_proportional and values[0] >= 0 and errors[0] < errors[1] < np.inf):
        return ""
    power = 2 * _POWERS.get(key, 1)
    value = float(np.interp(target**2, errors**2, values**power) ** (1 / power))
    return f", at about {show(value, KEYS[key].unit or '', 2)}"


def _crossing(curve: xr.Dataset, dim: str, target: float) -> str:
    """Return where one curve of the error crosses the target."""
    key, errors = labels.key_of(curve, dim), ranked(curve).values
    is_met = errors <= target
    crossings = [
        f"between {labels.value_label(curve, dim, n)} and {labels.value_label(curve, dim, n + 1)}"
        + _interpolated(key, curve[dim].values[n : n + 2], errors[n : n + 2], target)
        for n in np.flatnonzero(is_met[1:] != is_met[:-1]).tolist()
    ]
    if not crossings:
        return f"The target is {'met' if is_met[0] else 'missed'} at every value."
    side = f", and met {'below' if is_met[0] else 'above'} that" if len(crossings) == 1 else ""
    return f"The target is crossed {', and '.join(crossings)}{side}."


def _along(summary: xr.Dataset, dim: str, target: float | None) -> Iterator[str]:
    """Yield what one key does to each curve that the overview has of it."""
    key = labels.key_of(summary, dim)
    selection, held = results.hold_others(summary, [dim])
    others = [str(other) for other in selection["rms"].dims if other != dim]
    for point in results.representatives(selection, others)[0]:
        curve = selection[point]
        curve = curve.isel({dim: curve["members"].values > 0})
        if len(errors := ranked(curve).values) < 2:
            continue
        failure = _failure(curve["status"])
        ends = (failure if np.isinf(e) else show(e, "m") for e in (errors.min(), errors.max()))
        if np.isinf(errors.min()):
            text = f"{key} has {failures.verb(curve['status'])} members at every value."
        elif errors.max() > _LEAST_EFFECT * errors.min():
            text = f"{key} moves the error between {' and '.join(ends)}."
        else:
            text = f"{key} hardly changes the final error."
        if key.startswith(results.LAGS):
            text += " It shows in the real-time error."
        elif target:
            text += f" {_crossing(curve, dim, target)}"
        setting = ", ".join(filter(None, [labels.point_label(selection, point), held]))
        yield f"With {setting}, {text}" if setting else text


def sentences(result: xr.Dataset, target: float | None) -> list[str]:
    """Return a headline with the cause of any failure, and then what each varied number does."""
    result = along_rising_keys(result)
    summary = statistics.summary(result).sel(part="total", drop=True)
    summary["status"] = result["status"]
    dims = [dim for dim in results.numeric_dims(result) if dim not in _SAMPLE_SIZES]
    along = (_along(summary, dim, target) for dim in dims)
    headline = _headline(result, summary, target), footnotes.failures_of(result)
    lost = failures.describe_lost_particles(result)
    return [" ".join(filter(None, [*headline, lost])), *itertools.chain(*along)]
