"""Results after ordinary xarray steps: selected, sorted, masked, joined, transposed or chunked.

Such steps keep the labels true. They do not keep the order or the shapes, and the attributes still
describe the whole of the first study. So everything here goes by the labels.
"""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from lpssim import InputError
from lpssim.failures import BLIND, CAUSES, MOST_BRIDGED, NAVIGATED, NOT_RUN, STATUS_NAMES
from lpssim.scenario import KEYS
from outputs.labels import key_of
from outputs.schema import (
    AXES,
    LOSSY,
    MEMBER_DIMS,
    VARIABLES,
    dimension_of,
    key_coordinate,
    varied_dims,
)

#: The dimensions that each variable has after those of the varied keys.
_OWN_DIMS = {name: (*MEMBER_DIMS, *about.dims) for name, about in VARIABLES.items()}
_OWN_DIMS |= {"epoch_time": ("time",), LOSSY: ()}
#: The attributes that map each key to a list of its values.
_LISTS = "vary", "scenario_by_point"
#: The version of the releases whose `status` knew no failure but divergence.
_BEFORE_BLINDNESS = "0.1.0"


def attribute(result: xr.Dataset, name: str) -> dict[str, Any]:
    """Return an attribute that is a JSON object, or raise InputError."""
    try:
        found = json.loads(result.attrs[name])
    except (KeyError, TypeError, ValueError, RecursionError):
        found = None
    if isinstance(found, dict) and (
        name not in _LISTS or all(isinstance(each, list) and each for each in found.values())
    ):
        return found
    raise InputError(f"the result's attribute {name} is missing or damaged; use the original file")


def check_variables(result: xr.Dataset, *names: str) -> None:
    """Refuse a result that lacks one of these variables."""
    if missing := [name for name in names if name not in result]:
        raise InputError(
            f"the result lacks {', '.join(missing)}; keep that when you select from it"
        )


def _with_dims(values: xr.DataArray, dims: tuple[str, ...], result: xr.Dataset) -> xr.Variable:
    """Return a variable along just these dimensions, in this order."""
    # A file's variable is read first: xarray fails to index one that it has transposed lazily.
    variable = values.variable if values.chunks else values.variable.compute()
    if spread := [dim for dim in variable.dims if dim not in dims]:  # by `where` or `concat`
        variable = variable.max(spread, keep_attrs=True)
    return variable.set_dims({dim: result.sizes.get(dim, 1) for dim in dims})


def _reshaped(result: xr.Dataset) -> xr.Dataset:
    keys = varied_dims(result)
    wanted = {name: (*keys, *own) for name, own in _OWN_DIMS.items() if name in result}
    if not (changed := [name for name, dims in wanted.items() if result[name].dims != dims]):
        return result
    variables = {name: _with_dims(result[name], wanted[name], result) for name in changed}
    selected = {dim for name in changed for dim in wanted[name]} - set(result.dims)
    labels = {
        dim: result[dim].variable.set_dims(dim) if dim in result.coords else [0] for dim in selected
    }
    result = result.drop_vars([*changed, *selected], errors="ignore")
    return result.assign_coords(labels).assign(variables)


def _with_blindness(result: xr.Dataset) -> xr.Dataset:
    """Mark the blind members of an earlier release's result. It has no trace of a long gap."""
    common = attribute(result, "scenario")
    duration, interval = (result.coords.get(n, common.get(n)) for n in ("duration", "interval"))
    if duration is None or interval is None or not {"gaps", "failure_time"} <= result.keys():
        return result
    status, failure_time = result["status"], result["failure_time"]
    is_blind = (status == NAVIGATED) & (result["gaps"] > MOST_BRIDGED * duration / interval)
    return result.assign(
        status=status.where(~is_blind, BLIND), failure_time=failure_time.where(~is_blind, 0.0)
    )


def _with_padding_not_run(result: xr.Dataset) -> xr.Dataset:
    """Give the members that a join or a mask has left empty the status NOT_RUN, and no counts.

    Saved as integers, their NaN turns into any number. But `failure_time` keeps it.
    """
    status = result["status"].values
    has_run = ~np.isnan(status) & (status != NOT_RUN)
    if "failure_time" in result:
        has_run &= ~np.isnan(result["failure_time"].values)
    if not np.isin(status[has_run], range(len(STATUS_NAMES))).all():
        raise InputError("the result's status has been averaged or changed; use the members as run")
    counts = (name for name in ("gaps", *CAUSES) if name in result)
    filled = {name: np.nan_to_num(np.where(has_run, result[name].values, 0)) for name in counts}
    filled["status"] = np.where(has_run, status, NOT_RUN).astype("i1")
    return result.assign({n: result.variables[n].copy(data=data) for n, data in filled.items()})


def in_standard_form(result: xr.Dataset) -> xr.Dataset:
    """Return a result, or any selection or join of results, with the shapes that a sweep gives.

    Each variable has its own dimensions in their usual order, even where one member or one time
    was selected, and times rise. Variables along time stay as lazy as they were.
    """
    check_variables(result, "position_error", "epoch_time")
    if "axis" not in result.dims or sorted(result["axis"].values) != sorted(AXES):
        raise InputError("the result lacks an axis; keep all three, and choose by part")
    for dim in MEMBER_DIMS:
        if dim in result.coords and result[dim].dims not in ((), (dim,)):
            raise InputError(f"the result's {dim} is no longer a dimension; unstack it")
    if not result["position_error"].size:
        raise InputError("the result is empty; select some of its members and times")
    result = _in_rising_order(_reshaped(result), ["time"])
    small = [name for name in ("epoch_time", "failure_time") if name in result]
    result = result.assign({name: result[name].compute() for name in small})
    if "status" not in result:
        return result
    result = _with_padding_not_run(result)
    is_older = result.attrs.get("lpssim_version") == _BEFORE_BLINDNESS
    return _with_blindness(result) if is_older else result


def _in_rising_order(result: xr.Dataset, dims: list[str]) -> xr.Dataset:
    numeric = (dim for dim in dims if result[dim].dtype.kind in "fi")
    unsorted = [dim for dim in numeric if np.any(np.diff(result[dim].values) < 0)]
    return result.sortby(unsorted) if unsorted else result


def along_rising_keys(result: xr.Dataset) -> xr.Dataset:
    """Return `in_standard_form`, with the numbers of each varied key in rising order."""
    result = in_standard_form(result)
    return _in_rising_order(result, varied_dims(result))


def _labelled_values(result: xr.Dataset, name: Hashable, recorded: list[Any]) -> list[Any]:
    """Return the values that the labels of a key's coordinate stand for."""
    key = key_of(result, str(name))
    known = dict(zip(key_coordinate(key, recorded).values.tolist(), recorded, strict=True))
    is_list = key in KEYS and KEYS[key].unit is not None

    def value_of(label: Any) -> Any:
        if label in known:
            return known[label]
        return json.loads(label) if is_list and str(label).startswith("[") else label

    return [value_of(label) for label in np.atleast_1d(result[name].values).tolist()]


def labelled_keys(result: xr.Dataset) -> dict[str, list[Any]]:
    """Return the values of each key that has labels: those that vary, and those selected."""
    recorded = attribute(result, "vary")
    selected = [name for name, labels in result.coords.items() if not labels.dims]
    names = {key_of(result, str(name)): name for name in (*varied_dims(result), *selected)}
    return {
        key: _labelled_values(result, name, recorded.get(key, []))
        for key, name in names.items()
        if name in result.coords and (key in KEYS or key in recorded)
    }


def key_values(result: xr.Dataset) -> dict[str, list[Any]]:
    """Return the values that each key takes. A key that is newer than the result is not there."""
    found = {key: [value] for key, value in attribute(result, "scenario").items()}
    for name in _LISTS:
        found |= attribute(result, name)
    return found | labelled_keys(result)


def is_joined(result: xr.Dataset) -> bool:
    """Return whether the labels show that a result holds more than the study of its attributes."""
    recorded, labelled = attribute(result, "vary"), labelled_keys(result)
    return (
        any(key_of(result, dim) not in recorded for dim in varied_dims(result))
        or any(value not in recorded.get(k, ()) for k, own in labelled.items() for value in own)
        or any(not result.get_index(dim).is_unique for dim in result["position_error"].dims)
    )


def settings_by_label(result: xr.Dataset) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """Return the settings and the varied keys of a study that holds every member of a result.

    Raise InputError if the labels do not tell.
    """
    result = in_standard_form(result)
    given, labelled = attribute(result, "scenario_given"), labelled_keys(result)
    for dim in varied_dims(result):
        if key_of(result, dim) not in labelled:
            raise InputError(f"the result's dimension {dim} is no key, so its settings are lost")
    for key, values in attribute(result, "vary").items():
        if key not in labelled and len(values) > 1:
            raise InputError(f"the result has lost its label of {key}; select with drop=False")
        labelled.setdefault(key, values)
    for dim in (*varied_dims(result), *MEMBER_DIMS):
        if not result.get_index(dim).is_unique:
            raise InputError(f"the result has a label of {dim} twice, so its settings are lost")
    common = attribute(result, "scenario")
    for key, dim in zip(("realisations", "trajectories"), MEMBER_DIMS, strict=True):
        count = int(result[dim].max()) + 1
        if "precision" not in result.attrs and count > common.get(key, count):
            given[key] = count
    vary = {key: own for key, own in labelled.items() if dimension_of(key) in result.dims}
    return given | {key: own[0] for key, own in labelled.items() if key not in vary}, vary
