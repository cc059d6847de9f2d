"""The names, shapes and units of a dataset of raw readings. docs/readings.md explains them."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from lpssim import InputError, messages
from lpssim.arrays import Array
from lpssim.instrument.description import FIRST_EPOCH, Instrument

TITLE, SOLUTION_TITLE = "LPS raw readings", "LPS solution"
XYZ = ("x", "y", "z")


class Item(NamedTuple):
    """A variable. Its `dims` follow any dimension of the messages or the epochs."""

    name: str
    dims: tuple[str, ...]
    units: str
    long_name: str

    def variable(self, values: Any, along: str | None = None) -> xr.Variable:
        dims = self.dims if along is None else (along, *self.dims)
        return xr.Variable(dims, values, {"units": self.units, "long_name": self.long_name})


_VECTOR, _MATRIX = ("trajectory", "xyz"), ("trajectory", "xyz", "ecef")
_SLOTS = ("trajectory", "age", "particle")


def state_items(prefix: str, meaning: str) -> dict[str, Item]:
    """Return the variables of a platform's state, by the fields of a message."""
    items = {
        "position": (_VECTOR, "m", "position, ECEF"),
        "velocity": (_VECTOR, "m s-1", "velocity, ECEF"),
        "attitude": (_MATRIX, "1", "attitude, from ECEF to platform axes"),
        "rate": (_VECTOR, "rad s-1", "rate against the Earth, in platform axes"),
    }
    return {
        field: Item(f"{prefix}{field}", dims, units, f"{meaning} {long_name}")
        for field, (dims, units, long_name) in items.items()
    }


def _epoch(name: str) -> dict[str, Item]:
    return {"epoch": Item(f"{name}_epoch", (), "1", "the epoch that it belongs to")}


def _stamp(name: str) -> dict[str, Item]:
    return {"stamp_ps": Item(name, (), "ps", "its stamp, by the instrument's clock")}


_INITIAL = state_items("initial_", "initial") | {
    "step": Item("initial_step", _VECTOR, "m", "change of position since epoch -1, ECEF"),
    "earlier_attitude": Item("earlier_attitude", _MATRIX, "1", "attitude at epoch -1"),
    "mount": Item("mount", _MATRIX, "1", "the attitude that the gimbal is set to hold"),
}
_TRIGGER = {
    **_epoch("trigger"),
    **_stamp("stamp"),
    "launch_stamps_ps": Item("launch_stamp", ("age",), "ps", "the stamp of each age's launch"),
    "ranges": Item("range", (*_SLOTS, "ranger"), "m", "range, or NaN if no particle is there"),
    "range_rates": Item("range_rate", (*_SLOTS, "velocimeter"), "m s-1", "positive if it recedes"),
    "at_tick": Item("at_tick", (), "1", "whether it is the epoch's last trigger, at its tick"),
}
_IMU = _stamp("imu_stamp") | {
    "turn": Item("imu_turn", _VECTOR, "rad", "turn against inertial space since the last sample"),
    "push": Item("imu_push", _VECTOR, "m s-1", "integral of the specific force since then"),
    "rate": Item("imu_rate", _VECTOR, "rad s-1", "rate against inertial space"),
}
_REFERENCE = {f: i for f, i in state_items("reference_", "given").items() if f != "position"}
_HEIGHT = Item("height", ("trajectory",), "m", "measured height above the ellipsoid")
_PHASES = Item("atom_phase", _VECTOR, "rad", "phase of the interferometer along each platform axis")
#: For each kind of message: the dimension that those run along, and each field's variable.
STREAMS: dict[type, tuple[str, dict[str, Item]]] = {
    messages.Readings: ("trigger", _TRIGGER),
    messages.Missed: ("missed", _epoch("missed")),
    messages.Reference: ("reference", _epoch("reference") | _REFERENCE),
    messages.Height: ("height_sample", _stamp("height_stamp") | {"height": _HEIGHT}),
    messages.Inertial: ("imu_sample", _IMU),
    messages.Phases: ("atom_sample", _epoch("atom") | {"phases": _PHASES}),
}
#: The instrument's geometry, by the fields of its description.
GEOMETRY = {
    "rangers": Item("ranger_position", ("ranger", "xyz"), "m", "place, in platform axes"),
    "velocimeters": Item("velocimeter_position", ("velocimeter", "xyz"), "m", "the same"),
    "launch_velocities": Item("launch_velocity", ("particle", "xyz"), "m s-1", "nominal throw"),
}


def coordinate(name: str, values: Any, long_name: str, units: str = "1") -> xr.Variable:
    return xr.Variable(name, values, {"units": units, "long_name": long_name})


def of_messages(stream: Sequence[Any], instrument: Instrument) -> dict[str, xr.Variable]:
    """Return the variables of all that a navigator was told. The first is its initial state."""
    found = {i.name: i.variable(getattr(stream[0], field)) for field, i in _INITIAL.items()}
    slots = len(instrument.ages), len(instrument.launch_velocities)
    for kind, (dim, items) in STREAMS.items():
        if not (places := [n for n, message in enumerate(stream) if type(message) is kind]):
            continue
        found[dim] = coordinate(dim, places, "place in the order of the navigator's messages")
        for field, item in items.items():
            values = np.array([getattr(stream[n], field) for n in places])
            if "particle" in item.dims:
                values = values.reshape(*values.shape[:2], *slots, values.shape[-1])
            found[item.name] = item.variable(values, dim)
    return found


def values_of(readings: xr.Dataset, item: Item, *along: str) -> Array:
    """Return a variable with its dimensions in their order, or refuse one that cannot be used."""
    if item.name not in readings:
        raise InputError(f"the readings lack {item.name}; keep every variable but the truth's")
    variable, dims = readings[item.name], (*along, *item.dims)
    if set(variable.dims) != set(dims):
        raise InputError(
            f"the readings' {item.name} must run along {', '.join(dims) or 'nothing'}; "
            "select with a list, and mask one variable at a time"
        )
    return np.array(variable.transpose(*dims).values, order="C")


def _as_field(values: Array, item: Item) -> Any:
    """Return one message's values as a navigator gets them."""
    if "particle" in item.dims:
        return values.reshape(len(values), values.shape[1] * values.shape[2], values.shape[3])
    if "trajectory" in item.dims:
        return values
    return tuple(values.tolist()) if item.dims else values.item()


def _recorded_messages(readings: xr.Dataset) -> list[Any]:
    """Return a dataset's messages after the first, in the order in which the navigator got them."""
    by_place = {}
    for kind, (dim, items) in STREAMS.items():
        if dim not in readings.dims:
            continue
        if dim not in readings.indexes or not readings.indexes[dim].is_unique:
            raise InputError(f"the readings' {dim} gives their order; keep each of its labels once")
        columns = {field: values_of(readings, item, dim) for field, item in items.items()}
        for n, place in enumerate(readings[dim].values):
            by_place[place] = kind(**{f: _as_field(columns[f][n], i) for f, i in items.items()})
    return [by_place[place] for place in sorted(by_place)]


def _check_imu(stream: Sequence[Any], instrument: Instrument) -> None:
    """Refuse a hole among the IMU's samples. Each is an increment, which nothing can replace."""
    if not instrument.imu_samples:
        return
    stamps_ps = [0, *(each.stamp_ps for each in stream if isinstance(each, messages.Inertial))]
    period_ps = instrument.interval_ps / instrument.imu_samples
    last_tick_ps = max((getattr(m, "epoch", 0) for m in stream), default=0) * instrument.interval_ps
    if np.any(np.diff(stamps_ps) > 1.5 * period_ps) or stamps_ps[-1] < last_tick_ps:
        raise InputError("the readings lack some of the IMU's samples; keep every imu_sample")


def _incomplete_epochs(stream: Sequence[Any], instrument: Instrument) -> list[int]:
    """Return the epochs, up to the last that ends, that lack what ends them or a reference."""

    def epochs_of(kind: Any) -> set[int]:
        return {m.epoch for m in stream if isinstance(m, kind) and getattr(m, "at_tick", True)}

    read, missed = epochs_of(messages.Readings), epochs_of(messages.Missed)
    whole = read & epochs_of(messages.Reference) if instrument.method.has_reference else read
    last = max(read | missed, default=FIRST_EPOCH)
    return sorted(set(range(FIRST_EPOCH, last + 1)) - whole - missed)


def messages_in(readings: xr.Dataset, instrument: Instrument) -> tuple[list[Any], list[int]]:
    """Return a dataset's messages in their order, and the epochs that a selection has cut into.

    A navigator counts on every epoch, so those are given to it as `Missed`.
    """
    initial = messages.InitialState(**{f: values_of(readings, i) for f, i in _INITIAL.items()})
    recorded = _recorded_messages(readings)
    _check_imu(recorded, instrument)
    incomplete = _incomplete_epochs(recorded, instrument)
    stream: list[Any] = [initial]
    due, dropped = collections.deque(incomplete), set(incomplete)
    for message in recorded:
        epoch = getattr(message, "epoch", None)  # an aid's message has none
        while due and epoch is not None and due[0] < epoch:
            stream.append(messages.Missed(due.popleft()))
        if epoch not in dropped:
            stream.append(message)
    return [*stream, *map(messages.Missed, due)], incomplete
