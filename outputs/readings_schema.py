"""The names, shapes and units of a dataset of raw readings. docs/readings.md explains them."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from lpssim import InputError, messages
from lpssim.arrays import Array
from lpssim.instrument.description import FIRST_EPOCH, Instrument
from lpssim.navigators.aids import REGISTRY
from lpssim.navigators.aids.aid import EACH_VECTOR, Recorded
from outputs.schema import labelled

TITLE, SOLUTION_TITLE = "LPS raw readings", "LPS solution"
XYZ = ("x", "y", "z")


_MATRIX = (*EACH_VECTOR, "ecef")
_SLOTS = ("trajectory", "age", "particle")


def variable(item: Recorded, values: Any, along: str | None = None) -> xr.Variable:
    """Return an item's values as a variable, whose first dimension is any that they run `along`."""
    dims = item.dims if along is None else (along, *item.dims)
    return labelled(dims, values, item.long_name, item.units)


def state_items(prefix: str, meaning: str) -> dict[str, Recorded]:
    """Return the variables of a platform's state, by the fields of a message."""
    items = {
        "position": (EACH_VECTOR, "m", "position, ECEF"),
        "velocity": (EACH_VECTOR, "m s-1", "velocity, ECEF"),
        "attitude": (_MATRIX, "1", "attitude, from ECEF to platform axes"),
        "rate": (EACH_VECTOR, "rad s-1", "rate against the Earth, in platform axes"),
    }
    return {
        field: Recorded(f"{prefix}{field}", dims, units, f"{meaning} {long_name}")
        for field, (dims, units, long_name) in items.items()
    }


_INITIAL = state_items("initial_", "initial") | {
    "step": Recorded("initial_step", EACH_VECTOR, "m", "change of position since epoch -1, ECEF"),
    "earlier_attitude": Recorded("earlier_attitude", _MATRIX, "1", "attitude at epoch -1"),
    "mount": Recorded("mount", _MATRIX, "1", "the attitude that the gimbal is set to hold"),
}
_TRIGGER = {
    "epoch": Recorded.epoch("trigger_epoch"),
    "stamp_ps": Recorded.stamp("stamp"),
    "launch_stamps_ps": Recorded("launch_stamp", ("age",), "ps", "the stamp of each age's launch"),
    "ranges": Recorded("range", (*_SLOTS, "ranger"), "m", "range, or NaN if no particle is there"),
    "range_rates": Recorded(
        "range_rate", (*_SLOTS, "velocimeter"), "m s-1", "positive if it recedes"
    ),
    "at_tick": Recorded("at_tick", (), "1", "whether it is the epoch's last trigger, at its tick"),
}
_REFERENCE = {"epoch": Recorded.epoch("reference_epoch")} | {
    field: item for field, item in state_items("reference_", "given").items() if field != "position"
}
#: For each kind of message: the dimension that those run along, and each field's variable.
STREAMS: dict[type, tuple[str, dict[str, Recorded]]] = {
    messages.Readings: ("trigger", _TRIGGER),
    messages.Missed: ("missed", {"epoch": Recorded.epoch("missed_epoch")}),
    messages.Reference: ("reference", _REFERENCE),
    **{aid.message: (aid.dimension, aid.variables) for aid in REGISTRY.values()},
}
#: The instrument's geometry, by the fields of its description.
GEOMETRY = {
    "rangers": Recorded("ranger_position", ("ranger", "xyz"), "m", "place, in platform axes"),
    "velocimeters": Recorded("velocimeter_position", ("velocimeter", "xyz"), "m", "the same"),
    "launch_velocities": Recorded("launch_velocity", ("particle", "xyz"), "m s-1", "nominal throw"),
}


def of_messages(stream: Sequence[Any], instrument: Instrument) -> dict[str, xr.Variable]:
    """Return the variables of all that a navigator was told. The first is its initial state."""
    found = {i.name: variable(i, getattr(stream[0], field)) for field, i in _INITIAL.items()}
    slots = len(instrument.ages), len(instrument.launch_velocities)
    for kind, (dim, items) in STREAMS.items():
        if not (places := [n for n, message in enumerate(stream) if type(message) is kind]):
            continue
        found[dim] = labelled(dim, places, "place in the order of the navigator's messages")
        for field, item in items.items():
            values = np.array([getattr(stream[n], field) for n in places])
            if "particle" in item.dims:
                values = values.reshape(*values.shape[:2], *slots, values.shape[-1])
            found[item.name] = variable(item, values, dim)
    return found


def values_of(readings: xr.Dataset, item: Recorded, *along: str) -> Array:
    """Return a variable with its dimensions in their order, or refuse one that cannot be used."""
    if item.name not in readings:
        raise InputError(f"the readings lack {item.name}; keep every variable but the truth's")
    found, dims = readings[item.name], (*along, *item.dims)
    if set(found.dims) != set(dims):
        raise InputError(
            f"the readings' {item.name} must run along {', '.join(dims) or 'nothing'}; "
            "select with a list, and mask one variable at a time"
        )
    return np.array(found.transpose(*dims).values, order="C")


def _as_field(values: Array, item: Recorded) -> Any:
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
    for name in instrument.aids:
        REGISTRY[name].check_replay(recorded, instrument)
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
