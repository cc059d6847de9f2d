"""The names, shapes and units of a result. docs/dataset.md explains them."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lpssim.failures import NOT_RUN, STATUS_NAMES
from lpssim.scenario import KEYS

FORMAT_VERSION = 1
#: How a warning starts, among the lines of the attribute `notes`.
WARNING = "Warning: "
#: So many stored times are enough for a smooth curve.
STORED_TIMES = 300
AXES = ("north", "east", "down")
MEMBER_DIMS = ("realisation", "trajectory")
#: Where a block of members goes in a result, and its variables.
Piece = tuple[tuple[int | slice, ...], Mapping[str, Any]]


@dataclass(frozen=True)
class Variable:
    """A variable of each member. `dims` follow the member's own."""

    dims: tuple[str, ...]
    units: str
    long_name: str
    dtype: str = "f8"
    blank: float = np.nan  # where nothing ran
    more: Mapping[str, Any] = field(default_factory=dict)

    @property
    def attrs(self) -> dict[str, Any]:
        return {"units": self.units, "long_name": self.long_name, **self.more}


def _count(long_name: str) -> Variable:
    return Variable((), "1", long_name, "i4", 0)


def _place(units: str, name: str) -> Variable:
    return Variable(
        ("time",), units, f"true {name.replace('_', ' ')}", more={"standard_name": name}
    )


_SERIES = ("time", "axis")
#: These are there only if some navigator gives them.
PREDICTION = "predicted_sd"
OF_FILTER = VELOCITY_SD, ATTITUDE_SD = "predicted_velocity_sd", "predicted_attitude_sd"
CALIBRATION = ESTIMATE, ESTIMATE_SD, TRUE_FAULT = (
    "calibration",
    "calibration_sd",
    "calibration_truth",
)
#: A variable of each point, which files of the first release lack.
LOSSY = "lossy_link"
#: A variable of each point, which is there only if some point has an isolator.
TRAVEL = "isolator_travel"
VARIABLES = {
    "position_error": Variable(_SERIES, "m", "solution minus truth at the epoch's tick"),
    "realtime_error": Variable(_SERIES, "m", "solution minus truth when it is published"),
    PREDICTION: Variable(_SERIES, "m", "the navigator's own SD of position_error"),
    VELOCITY_SD: Variable(_SERIES, "m s-1", "the optimal navigator's own SD of velocity_error"),
    ATTITUDE_SD: Variable(_SERIES, "rad", "the optimal navigator's own SD of attitude_error"),
    ESTIMATE: Variable(("time", "parameter"), "1", "estimate of a fault, in its parameter_unit"),
    ESTIMATE_SD: Variable(("time", "parameter"), "1", "the navigator's own SD of that estimate"),
    TRUE_FAULT: Variable(("parameter",), "1", "true value of that fault, if it is fixed"),
    "velocity_error": Variable(_SERIES, "m s-1", "velocity solution minus truth"),
    "attitude_error": Variable(_SERIES, "rad", "turn from true to solved platform axes"),
    "rate_error": Variable(_SERIES, "rad s-1", "rate solution minus truth, in platform axes"),
    "solution_age": Variable(("time",), "s", "time from the epoch's tick to its publication"),
    "backlog": Variable(("time",), "1", "epochs waiting when the solution is published"),
    "latitude": _place("degrees_north", "latitude"),
    "longitude": _place("degrees_east", "longitude"),
    "height": _place("m", "height_above_reference_ellipsoid"),
    "velocity": Variable(_SERIES, "m s-1", "true velocity"),
    "gimbal_angle": Variable(_SERIES, "rad", "true turn of the platform from its mount"),
    "gimbal_rate": Variable(_SERIES, "rad s-1", "true rate of the platform, in its own axes"),
    "cuboid": Variable(("axis",), "m", "size of the box that the particles swept"),
    "status": Variable(
        (),
        "1",
        "how the member ended",
        "i1",
        NOT_RUN,
        {
            "flag_values": np.arange(len(STATUS_NAMES), dtype="i1"),
            "flag_meanings": " ".join(STATUS_NAMES),
        },
    ),
    "failure_time": Variable((), "s", "first stored time at which the member had failed, or inf"),
    "gaps": _count("epochs that the navigator bridged"),
    "met_wall": _count("1 if a particle was lost at a wall"),
    "collisions": _count("pairs of particles that were lost by touching"),
    "lost_readings": _count("epochs whose readings the link lost"),
    "missed_deadlines": _count("epochs whose readings came after the deadline"),
}


class Contents(NamedTuple):
    """What the navigators of a point, or of a whole result, add to its variables."""

    predicted: bool = False
    has_filter: bool = False  # the built-in one, which predicts more
    parameters: tuple[str, ...] = ()  # the faults that are estimated

    @classmethod
    def of_all(cls, each: Sequence["Contents"]) -> "Contents":
        names = dict.fromkeys(name for one in each for name in one.parameters)
        return cls(any(e.predicted for e in each), any(e.has_filter for e in each), tuple(names))

    @property
    def variables(self) -> dict[str, Variable]:
        absent = [
            *(() if self.predicted else (PREDICTION,)),
            *(() if self.has_filter else OF_FILTER),
            *(() if self.parameters else CALIBRATION),
        ]
        return {name: about for name, about in VARIABLES.items() if name not in absent}

    def shape(self, variable: Variable, times: int) -> tuple[int, ...]:
        """Return the shape of one member's values."""
        sizes = {"time": times, "axis": len(AXES), "parameter": len(self.parameters)}
        return tuple(sizes[dim] for dim in variable.dims)

    @property
    def bytes_per_time(self) -> int:
        """What one member's series take at each stored time."""
        series = (each for each in self.variables.values() if "time" in each.dims)
        return 8 * sum(math.prod(self.shape(each, 1)) for each in series)


def dimension_of(key: str) -> str:
    """Return the dimension of a varied key."""
    return key.replace(".", "_")


def cf_unit(unit: str | None) -> str:
    """Return a key's unit as CF writes it."""
    above, _, below = (unit or "1").partition("/")
    name, _, power = below.partition("^")
    return f"{above} {name}-{power or 1}".removeprefix("1 ") if below else above


def key_coordinate(key: str, values: Sequence[Any]) -> xr.Variable:
    """Return a varied key's coordinate: numbers or switches where it can, else labels."""
    declared = KEYS.get(key)  # a parameter of a user's parts has no declaration
    attrs = {"long_name": declared.meaning if declared else key, "key": key}
    labels: NDArray[Any]
    if all(isinstance(value, int | float) for value in values):
        labels = np.array(values)
        is_small = labels.dtype.kind == "i" and np.abs(labels).max() < 2**31
        labels = labels.astype("i4") if is_small else labels
        attrs["units"] = cf_unit(declared.unit if declared else None)
    else:
        texts = [v if isinstance(v, str) else json.dumps(v).replace("null", "none") for v in values]
        texts = [f"table {n + 1}" if "\n" in text else text for n, text in enumerate(texts)]
        labels, attrs["units"] = np.array(texts, object), "1"
    return xr.Variable(dimension_of(key), labels, attrs)


def labelled(dims: Any, values: Any, long_name: str, units: str = "1") -> xr.Variable:
    """Return a variable with the two attributes that CF asks of each."""
    return xr.Variable(dims, values, {"units": units, "long_name": long_name})


def axis_coordinate() -> xr.Variable:
    return labelled("axis", np.array(AXES, object), "axis")


def time_coordinate(times: NDArray[np.float64]) -> xr.Variable:
    return labelled("time", times, "navigation time", "s")


def frame(
    vary: Mapping[str, Sequence[Any]],
    members: tuple[int, int],
    times: NDArray[np.float64],
    epoch_times: NDArray[np.float64],
    is_lossy: Sequence[bool],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Return a result without its members' variables. `epoch_times` is (point, time)."""
    coords = {dimension_of(key): key_coordinate(key, values) for key, values in vary.items()}
    dims, shape = (*coords, "time"), (*map(len, vary.values()), len(times))
    meanings = "timeline of launches, samples and deliveries", "flight within a realisation"
    for name, count, meaning in zip(MEMBER_DIMS, members, meanings, strict=True):
        coords[name] = labelled(name, np.arange(count, dtype="i4"), meaning)
    coords |= {"time": time_coordinate(times), "axis": axis_coordinate()}
    about = {"long_name": "nominal time of the epoch stored here", "units": "s"}
    of_link = {"long_name": "1 if the link can lose readings, or bring them too late", "units": "1"}
    of_points = {
        "epoch_time": (dims, epoch_times.reshape(shape), about),
        LOSSY: (dims[:-1], np.array(is_lossy, "i1").reshape(shape[:-1]), of_link),
    }
    return xr.Dataset(of_points, coords, attrs)


def with_travel(outline: xr.Dataset, travels: Sequence[NDArray[np.float64] | None]) -> xr.Dataset:
    """Return a `frame` with the travel (3,) of each point's isolator, if any point has one."""
    if all(travel is None for travel in travels):
        return outline
    values = np.array([np.full(3, np.nan) if travel is None else travel for travel in travels])
    about = {"long_name": "room that the isolator needs to either side", "units": "m"}
    of_points = outline[LOSSY]
    shaped = values.reshape(*of_points.shape, 3)
    return outline.assign({TRAVEL: ((*of_points.dims, "axis"), shaped, about)})


def with_parameters(outline: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Return a `frame` with the coordinates of the faults that are estimated, if any are."""
    if not names:
        return outline
    units = [cf_unit(KEYS[name.partition("[")[0]].unit) for name in names]
    meaning = "key of a fault, and its sensor, particle or axis"
    return outline.assign_coords(
        parameter=labelled("parameter", np.array(names, object), meaning),
        parameter_unit=labelled("parameter", np.array(units, object), "unit of its values"),
    )


def varied_dims(dataset: xr.Dataset) -> list[str]:
    """Return the dimensions of the keys that still vary in a result, or in its summary."""
    errors = dataset["position_error" if "position_error" in dataset else "rms"]
    return [str(dim) for dim in errors.dims if dim not in (*MEMBER_DIMS, "time", "axis")]


def dims_of(outline: xr.Dataset, variable: Variable) -> tuple[str, ...]:
    """Return all dimensions of a variable in a result with this `frame`."""
    return (*map(str, outline["epoch_time"].dims[:-1]), *MEMBER_DIMS, *variable.dims)


def blank_result(outline: xr.Dataset, contents: Contents) -> xr.Dataset:
    """Return a result in memory in which nothing has run yet."""
    result = outline.copy()
    for name, variable in contents.variables.items():
        dims = dims_of(outline, variable)
        values = np.full([outline.sizes[dim] for dim in dims], variable.blank, variable.dtype)
        result[name] = dims, values, variable.attrs
    return result
