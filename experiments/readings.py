"""The raw readings of a run as a dataset, and a navigator's run on such a dataset."""

import copy
import functools
import gzip
import io
import json
import numbers
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from experiments.files import provenance
from lpssim import InputError, Scenario
from lpssim.earth.geodesy import local_axes
from lpssim.earth.gravity import Field
from lpssim.earth.icgem import MOST_MIB
from lpssim.errors import warn
from lpssim.instrument.description import Instrument
from lpssim.messages import Solution
from lpssim.navigators import make_navigator
from lpssim.navigators.aids import REGISTRY
from lpssim.navigators.aids.aid import Recorded
from lpssim.plan import Plan, prepare
from lpssim.readers.text import read_text
from lpssim.scenario import KEYS
from lpssim.units import PS_PER_S
from outputs import readings_schema as names
from outputs.readings_schema import variable
from outputs.schema import FORMAT_VERSION, axis_coordinate, labelled
from outputs.selections import attribute
from processes.cosimulation import Parts, cosimulate

MOST_BYTES = 2**30
#: The input files of a dataset may unpack to as much as the largest that is read.
_MOST_INPUT_BYTES = MOST_MIB * 2**20
#: About the numbers that an epoch's truth takes for each trajectory.
_TRUTH_VALUES = 32
_INPUTS = Recorded(
    "input_texts", ("input_byte",), "1", "the scenario's input files, as gzipped JSON"
)
_POSE_FIELDS = {
    "position": "position_e",
    "velocity": "velocity_e",
    "attitude": "mat_pe",
    "rate": "rate_p",
}


class _Tap:
    """A navigator that keeps a copy of each message, and leaves the work to the built-in one."""

    def __init__(self, instrument: Instrument, gravity: Field, stream: list[Any]) -> None:
        self._navigator, self._stream = make_navigator(instrument, gravity), stream

    def update(self, message: Any) -> Solution | None:
        self._stream.append(copy.deepcopy(message))
        return self._navigator.update(message)


def _check_size(plan: Plan) -> None:
    instrument = plan.instrument
    slots = len(instrument.ages) * len(instrument.launch_velocities)
    values = instrument.triggers * slots * instrument.channels + _TRUTH_VALUES
    for name, keys in instrument.aids.items():
        of_message = sum(3 ** len(item.dims[1:]) for item in REGISTRY[name].variables.values())
        values += of_message * (keys.rate * instrument.interval if hasattr(keys, "rate") else 1)
    if (size := 8 * values * plan.epochs * plan.scenario.trajectories) > MOST_BYTES:
        raise InputError(
            f"duration: the readings would take {size / 2**30:.1f} GiB and the limit is "
            f"{MOST_BYTES // 2**30} GiB; reduce it, or trajectories"
        )


def _input_texts(given: Scenario) -> dict[str, xr.Variable]:
    """Return the input files as one variable, so that the dataset needs none of them."""
    keys = [key for key, declared in KEYS.items() if declared.names_file and given[key]]
    # Two more line ends mark a text as no file's name.
    texts = {key: read_text(given[key], MOST_MIB) + "\n\n" for key in keys}
    if len(text := json.dumps(texts).encode()) > _MOST_INPUT_BYTES:
        raise InputError(f"the input files take over {MOST_MIB} MiB together; cut the longest down")
    packed = np.frombuffer(gzip.compress(text, mtime=0), np.uint8)
    return {_INPUTS.name: variable(_INPUTS, packed)} if texts else {}


def _of_epochs(epochs: Any, instrument: Instrument) -> dict[str, xr.Variable]:
    times = np.asarray(epochs) * instrument.interval_ps / PS_PER_S
    return {
        "epoch": labelled("epoch", epochs, "number of the clock's tick"),
        "time": labelled("epoch", times, "nominal time of the tick", "s"),
        "xyz": labelled("xyz", np.array(names.XYZ, object), "axis"),
        "ecef": labelled("ecef", np.array(names.XYZ, object), "axis of ECEF"),
    }


def _truth(poses: Any, gravity_map: Field) -> dict[str, xr.Variable]:
    items = names.state_items("true_", "true")
    found = {i.name: variable(i, poses[_POSE_FIELDS[f]], "epoch") for f, i in items.items()}
    mapped = gravity_map.local(poses["position_e"].reshape(-1, 3)).reshape(poses.shape)
    of_map = {
        "gravity_e": Recorded("map_gravity", items["rate"].dims, "m s-2", "the map there, ECEF"),
        "gradient_e": Recorded("map_gradient", items["attitude"].dims, "s-2", "its gradient, ECEF"),
    }
    return found | {item.name: variable(item, mapped[f], "epoch") for f, item in of_map.items()}


def readings_of(plan: Plan, given: Scenario, realisation: int) -> xr.Dataset:
    """Return the readings of a plan that was made from the `given` scenario."""
    if realisation < 0:
        raise InputError(f"--realisation: {realisation} does not fit; they count from 0")
    _check_size(plan)
    instrument, stream = plan.instrument, list[Any]()
    epochs, trajectories = range(plan.epochs + 1), range(plan.scenario.trajectories)
    parts = Parts(navigator=functools.partial(_Tap, stream=stream))
    (run,) = cosimulate(plan, [realisation], trajectories, epochs, parts)

    variables = names.of_messages(stream, instrument) | _input_texts(given)
    variables |= {i.name: variable(i, getattr(instrument, f)) for f, i in names.GEOMETRY.items()}
    variables |= _truth(run.recorder.true_poses, run.context.gravity_map())
    coords = _of_epochs(epochs, instrument) | {
        "trajectory": labelled("trajectory", trajectories, "flight within the realisation"),
        "age": labelled("age", instrument.ages, "intervals since the particle's launch"),
    }
    sheet = vars(instrument.datasheet).items()
    attrs = provenance.plan_attributes(names.TITLE, given, plan) | {
        "Conventions": "CF-1.9",  # the first to allow integers of 64 bits
        "realisation": realisation,
        "interval_ps": instrument.interval_ps,
        "launch_lead_ps": instrument.lead_ps,
        **{f"datasheet_{name}": float(size) for name, size in sheet if np.ndim(size) == 0},
    }
    return xr.Dataset(variables, coords, attrs)


def record_readings(scenario: Scenario, *, realisation: int = 0) -> xr.Dataset:
    """Run one realisation, and return all that its navigator is told, with the truth beside it.

    Parameters
    ----------
    scenario
        The settings. All of its trajectories are recorded.
    realisation
        Which realisation, counted from 0. It has the numbers of that one in any sweep.

    Returns
    -------
    xarray.Dataset
        Stamps (ps), ranges (m), range rates (m/s) and the aids' samples; the instrument's
        description; and the true state at each epoch. ``to_netcdf`` saves it.

    Examples
    --------
    >>> readings = record_readings(Scenario(method=1.1, duration="3 s"))
    >>> readings["range"].dims
    ('trigger', 'trajectory', 'age', 'particle', 'ranger')
    """
    plan = prepare(scenario)
    warn(plan.warnings)
    return readings_of(plan, scenario, realisation)


def _unpacked_inputs(readings: xr.Dataset) -> dict[str, str]:
    """Undo `_input_texts`."""
    if _INPUTS.name not in readings:
        return {}
    try:
        with gzip.open(io.BytesIO(names.values_of(readings, _INPUTS).tobytes())) as file:
            text = file.read(_MOST_INPUT_BYTES + 1)
        texts = json.loads(text) if len(text) <= _MOST_INPUT_BYTES else None
    except (OSError, EOFError, ValueError, RecursionError, zlib.error):
        texts = None
    if not isinstance(texts, dict):
        raise InputError(
            f"the readings' {_INPUTS.name} are damaged, or unpack to over {MOST_MIB} MiB; "
            "use the original file"
        )
    return texts


def _check_readings(readings: Any) -> None:
    if not isinstance(readings, xr.Dataset):
        raise InputError("replay takes a dataset; open a file of readings with xarray.load_dataset")
    if readings.attrs.get("title") != names.TITLE:
        raise InputError("this is no dataset of raw readings; make one with record_readings")
    for name in ("format_version", "realisation"):
        if not isinstance(readings.attrs.get(name), numbers.Integral):
            raise InputError(f"the readings' attribute {name} is damaged; use the original file")
    if (version := readings.attrs["format_version"]) > FORMAT_VERSION:
        raise InputError(f"the readings have format {version}, from a later lpssim; upgrade")
    if "trajectory" not in readings.dims:
        raise InputError("the readings lack their dimension trajectory; select a list of them")


def _known_to_navigator(readings: xr.Dataset) -> tuple[Instrument, Field]:
    """Return the instrument's description and the map, as the recorded navigator had them."""
    settings = attribute(readings, "scenario_given") | _unpacked_inputs(readings)
    if "gimbal.reference" not in attribute(readings, "scenario"):  # as earlier releases held it
        settings["gimbal.reference"] = "earth"
    plan = prepare(Scenario(**settings)).of_realisation(int(readings.attrs["realisation"]))
    geometry: dict[str, Any] = {f: names.values_of(readings, i) for f, i in names.GEOMETRY.items()}
    sizes = {field: values.shape for field, values in geometry.items()}
    if sizes != {field: getattr(plan.instrument, field).shape for field in geometry} or (
        readings.sizes.get("age") != len(plan.instrument.ages)
    ):
        raise InputError("some sensors, particles or ages are left out; select none of those")
    gravity_map = plan.gravity_map.along(readings["trajectory"].values.tolist())
    return replace(plan.instrument, **geometry), gravity_map


def _errors(solution: xr.Dataset, readings: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the errors in the truth's local axes, as a result has them."""
    dims = "epoch", "trajectory", "xyz"
    truth = readings[["true_position", "true_velocity"]].reindex(epoch=solution["epoch"])
    axes, errors = local_axes(truth["true_position"].transpose(*dims).values), {}
    for name, units in (("position", "m"), ("velocity", "m s-1")):
        off = solution[name].values - truth[f"true_{name}"].transpose(*dims).values
        item = Recorded(f"{name}_error", ("trajectory", "axis"), units, "solution minus truth")
        errors[item.name] = variable(item, (axes * off[..., None, :]).sum(axis=-1), "epoch")
    return errors


def replay(readings: xr.Dataset, navigator: Callable[..., Any] | None = None) -> xr.Dataset:
    """Run a navigator on recorded readings. It gets the messages of the live run, in their order.

    Parameters
    ----------
    readings
        A dataset from `record_readings` or ``lpssim readings``. Its values may have been changed,
        and some of its trajectories selected. An epoch whose trigger has been dropped is a gap.
    navigator
        Makes a `lpssim.navigators.Navigator` from the instrument and the gravity map. By default it
        is the one that the recorded scenario names.

    Returns
    -------
    xarray.Dataset
        Each epoch's ``position`` (m) and ``velocity`` (m/s) in ECEF axes, ``attitude``, ``rate``
        (rad/s), and any ``covariance`` (m²) of the position. If the readings have the truth, also
        ``position_error`` and ``velocity_error`` along north, east and down.

    Examples
    --------
    >>> solution = replay(record_readings(Scenario(method=1.1, duration="3 s")))
    >>> bool(abs(solution["position_error"]).max() < 0.001)
    True
    """
    _check_readings(readings)
    instrument, gravity_map = _known_to_navigator(readings)
    stream, incomplete = names.messages_in(readings, instrument)
    if incomplete:
        which = f"{len(incomplete):,} epochs, the first of them" if incomplete[1:] else "epoch"
        warn([f"the readings lack {which} {incomplete[0]}; the navigator is told of a gap"])
    update = (navigator or make_navigator)(instrument, gravity_map).update
    solutions = [copy.deepcopy(solution) for each in stream if (solution := update(each))]
    if not solutions:
        raise InputError("the navigator gave no solution; return one for each epoch from 0 on")

    items = names.state_items("", "solved")
    if all(each.covariance is not None for each in solutions):
        items["covariance"] = Recorded(
            "covariance", items["attitude"].dims, "m2", "of the position"
        )
    shape = readings.sizes["trajectory"], 3, 3
    variables = {
        item.name: variable(
            item,
            [np.broadcast_to(getattr(s, field), shape[: len(item.dims)]) for s in solutions],
            "epoch",
        )
        for field, item in items.items()
    }
    coords = _of_epochs([each.epoch for each in solutions], instrument)
    coords["trajectory"] = readings["trajectory"].variable
    solution = xr.Dataset(variables, coords, {"title": names.SOLUTION_TITLE})
    if "true_position" in readings and "true_velocity" in readings:
        solution = solution.assign(_errors(solution, readings)).assign_coords(
            axis=axis_coordinate()
        )
    return solution
