"""The units of work that are sent to workers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from experiments import provenance
from experiments.own_parts import OwnParts
from experiments.study import Point
from lpssim.arrays import Array
from lpssim.errors import WorkerError
from lpssim.plan import Plan
from lpssim.timing.offsets import Event
from outputs.schema import CALIBRATION, PREDICTION, VARIABLES, Contents, Piece
from processes.cosimulation import cosimulate, runs_as_one_group

#: A realisation's variables for some of its trajectories, (trajectory[, time][, axis]).
Members = dict[str, Array]

# Beyond these counts, sharing the events of one environment saves little more. With the bytes of
# its results, they bound a worker's memory.
_MOST_MEMBERS, _MOST_GROUPS = 64, 8
_MOST_BYTES = 2**25
#: The readings of about so many epochs are drawn ahead.
_EPOCHS_AHEAD = 8
# Costs in bare SimPy events, fitted to benchmarks/speed.py. They only size tasks and estimates.
# A gimbal's tick, and a member's set-up and each of its readings:
_TICK, _SET_UP, _READING = 0.7, 500, 0.012
# What a group pays, and what each of its members does, for a trigger, for each step of a
# longer scan, for the filter's update, and for an IMU's sample:
_TRIGGER, _CHANNEL, _FILTER, _IMU_SAMPLE = (50, 3), (11, 0.6), (150, 33), (1.8, 1.3)
# The same for the vibration at one instant, and for a launch's forces:
_VIBRATION, _FORCES = (3, 0.6), (60, 1)
# And for calibration, whose state is twice as large with so many values of its tolerances.
_CALIBRATION, _VALUES_TO_DOUBLE = (100, 70), 30
#: That state can take megabytes, so a task holds no more members than this.
_MOST_CALIBRATING = 16


class Block(NamedTuple):
    """Some realisations' variables (realisation, trajectory, ...), for some trajectories."""

    realisations: range
    trajectories: range
    variables: Members

    @property
    def place(self) -> tuple[slice, slice]:
        """Where it goes along the members' dimensions."""
        numbers, batch = self.realisations, self.trajectories
        return slice(numbers.start, numbers.stop), slice(batch.start, batch.stop)

    def pieces(self, point: Point, of_all: Contents) -> Iterator[Piece]:
        """Yield its pieces of a result. A point may fill only part of the times and parameters."""
        values = dict(self.variables)
        for name in values.keys() & CALIBRATION:
            own = values[name]
            values[name] = np.full((*own.shape[:-1], len(of_all.parameters)), np.nan)
            values[name][..., [of_all.parameters.index(n) for n in point.contents.parameters]] = own
        place: tuple[int | slice, ...] = *point.index, *self.place
        series = {name for name in values if "time" in VARIABLES[name].dims}
        yield (*place, slice(len(point.epochs))), {name: values[name] for name in series}
        yield place, {name: values[name] for name in values.keys() - series}


@dataclass(frozen=True)
class Task:
    """Realisations of one point that run side by side."""

    point: int
    plan: Plan
    epochs: NDArray[np.int64]
    realisations: Sequence[int]
    trajectories: range
    own: OwnParts
    parameters: dict[str, Any]  # of those
    versions: dict[str, str]

    @property
    def runs(self) -> int:
        return len(self.realisations) * len(self.trajectories)

    @property
    def cost(self) -> float:
        """A rough cost, in bare SimPy events."""
        plan, instrument = self.plan, self.plan.instrument
        groups = 1 if runs_as_one_group(plan, self.own.parts) else len(self.realisations)
        trigger = np.add(_TRIGGER, (0, _READING * _readings(plan)))
        steps = len(plan.timeline.exposure.quadrature()[0])
        steps *= instrument.channels if plan.timeline.on(Event.CHANNEL) else 1
        if steps > 1:
            trigger += np.multiply(steps, _CHANNEL)
        if plan.vibration:
            trigger += np.multiply(steps + 1, _VIBRATION)
        if plan.forces:
            trigger += _FORCES
        if instrument.algorithm.estimator == "optimal":
            trigger += _FILTER
        if instrument.tolerances is not None:
            values = sum(len(each.labels) for each in instrument.tolerances)
            trigger += np.multiply(_CALIBRATION, (1, (1 + values / _VALUES_TO_DOUBLE) ** 2))
        cycle = instrument.triggers * trigger + np.multiply(instrument.imu_samples, _IMU_SAMPLE)
        ticks = plan.duration * plan.scenario.gimbal.rate
        return float(
            _TICK * ticks + _SET_UP * self.runs + plan.epochs * cycle @ (groups, self.runs)
        )


def _readings(plan: Plan) -> int:
    """Return how many readings one trigger makes for one member."""
    instrument = plan.instrument
    return len(instrument.ages) * len(instrument.launch_velocities) * instrument.channels


def _waiting_bytes(plan: Plan) -> int:
    """Return about the most that one member's readings take while they wait to be used."""
    timing, interval = plan.scenario.timing, plan.instrument.interval
    wait = plan.deadline if timing.dropout else timing.latency  # all wait behind a lost packet
    behind = plan.epochs * (1 - interval / max(timing.compute_time, interval))
    epochs = _EPOCHS_AHEAD + min(wait / interval + behind, plan.epochs)
    return int(8 * _readings(plan) * plan.instrument.triggers * epochs)


def _members_fitting(point: Point, member_bytes: int) -> int:
    most = _MOST_CALIBRATING if point.plan.instrument.calibrates else _MOST_MEMBERS
    return max(1, min(most, _MOST_BYTES // member_bytes))


def batches_of(point: Point) -> list[range]:
    """Split a realisation's trajectories evenly into batches that bound a worker's memory."""
    trajectories = point.plan.scenario.trajectories
    count = math.ceil(trajectories / _members_fitting(point, point.member_bytes))
    return [range(trajectories * n // count, trajectories * (n + 1) // count) for n in range(count)]


def shares(
    point: Point, realisations: Sequence[int], batch: range, most: int
) -> Iterator[Sequence[int]]:
    """Split realisations evenly into tasks of at most `most`, within a worker's memory."""
    member_bytes = max(point.member_bytes, _waiting_bytes(point.plan))
    fitting = _members_fitting(point, member_bytes) // len(batch)
    if not runs_as_one_group(point.plan, point.own.parts):
        fitting = min(fitting, _MOST_GROUPS)
    count = math.ceil(len(realisations) / max(1, min(most, fitting)))
    for n in range(count):
        yield realisations[len(realisations) * n // count : len(realisations) * (n + 1) // count]


def run_task(task: Task) -> list[Members]:
    """Return the variables of each of the task's realisations."""
    if task.versions != provenance.versions():
        raise WorkerError(
            f"a worker has {provenance.versions()} and the sweep has {task.versions}; "
            "install the same versions on both"
        )
    stored, rows = np.unique(task.epochs, return_inverse=True)
    parts = task.own.with_values(task.parameters)
    done = cosimulate(task.plan, task.realisations, task.trajectories, stored.tolist(), parts)
    results = [members for group in done for members in group.results(rows)]
    for members in results if parts.navigator else ():
        members.setdefault(PREDICTION, np.full_like(members["position_error"], np.nan))
    return results
