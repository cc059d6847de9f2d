"""The co-simulation of a plan as a job. Its numbers are realisations, and its runs trajectories."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from experiments.engine.jobs import Job
from experiments.engine.own_parts import OwnParts
from lpssim.arrays import Array
from lpssim.plan import Plan
from lpssim.timing.offsets import Event
from outputs.schema import PREDICTION, Contents
from processes.cosimulation import cosimulate, runs_as_one_group

#: Variables (realisation, trajectory[, time][, axis]), by their names in a result.
Members = dict[str, Array]

# These bound a worker's memory. Beyond the two counts, sharing one environment saves little more.
_MOST_MEMBERS = 64
_MOST_GROUPS = 8
_MOST_BYTES = 2**25
#: A calibrating filter's state can take megabytes, so a task holds no more members than this.
_MOST_CALIBRATING = 32
#: The readings of about so many epochs are drawn ahead.
_EPOCHS_AHEAD = 8
# Costs in bare SimPy events, fitted to benchmarks/speed.py. They only size tasks and estimates. A
# pair is what a group pays, and what each of its members does.
_GIMBAL_TICK = 0.7
_SET_UP = 500  # of each member
_READING = 0.012
_TRIGGER = 50, 3
_SCAN_STEP = 11, 0.6
_FILTER_UPDATE = 150, 33
_IMU_SAMPLE = 1.8, 1.3
_VIBRATION = 3, 0.6  # at one instant
_FORCES = 60, 1  # of one launch
_CALIBRATION = 100, 70
#: With so many values among its tolerances, a calibrating filter's state is twice as large.
_VALUES_TO_DOUBLE = 30


def contents_of(plan: Plan, own: OwnParts) -> Contents:
    """Return what the navigator of a plan adds to the variables of a result."""
    if own.parts.navigator:  # it may predict its error, but only ours reports more
        return Contents(predicted=True)
    is_optimal = plan.instrument.algorithm.estimator == "optimal"
    return Contents(is_optimal, is_optimal, tuple(plan.instrument.estimates))


@dataclass(frozen=True, eq=False)
class Simulation(Job):
    """A plan, with the user's own parts, of which some variables are wanted at some epochs."""

    plan: Plan
    epochs: NDArray[np.int64]
    names: tuple[str, ...]  # of those variables
    own: OwnParts
    parameters: dict[str, Any]  # that are given to the parts
    digest: str

    @property
    def contents(self) -> Contents:
        return contents_of(self.plan, self.own)

    @property
    def member_bytes(self) -> int:
        """What a member's series take on a worker."""
        return self.contents.bytes_per_time * len(self.epochs)

    def shapes(self, batch: range) -> dict[str, tuple[int, ...]]:
        """Return the shape of each variable in one row."""
        contents, times = self.contents, len(self.epochs)
        variables = contents.variables
        return {name: (len(batch), *contents.shape(variables[name], times)) for name in self.names}

    def batches(self) -> list[range]:
        """Split a realisation's trajectories evenly into batches that bound a worker's memory."""
        whole = range(self.plan.scenario.trajectories)
        return list(_split(whole, self._members_fitting(self.member_bytes)))

    def shares(self, numbers: Sequence[int], batch: range, most: int) -> Iterator[Sequence[int]]:
        fitting = self._members_fitting(max(self.member_bytes, self._waiting_bytes())) // len(batch)
        if not runs_as_one_group(self.plan, self.own.parts):
            fitting = min(fitting, _MOST_GROUPS)
        return _split(numbers, max(1, min(most, fitting)))

    def cost(self, numbers: Sequence[int], batch: range) -> float:
        plan, instrument, runs = self.plan, self.plan.instrument, len(numbers) * len(batch)
        groups = 1 if runs_as_one_group(plan, self.own.parts) else len(numbers)
        trigger = np.add(_TRIGGER, (0, _READING * self._readings()))
        steps = len(plan.timeline.exposure.quadrature()[0])
        steps *= instrument.channels if plan.timeline.on(Event.CHANNEL) else 1
        if steps > 1:
            trigger += np.multiply(steps, _SCAN_STEP)
        if plan.vibration:
            trigger += np.multiply(steps + 1, _VIBRATION)
        if plan.forces:
            trigger += _FORCES
        if instrument.algorithm.estimator == "optimal":
            trigger += _FILTER_UPDATE
        if instrument.tolerances is not None:
            values = sum(len(each.labels) for each in instrument.tolerances)
            trigger += np.multiply(_CALIBRATION, (1, (1 + values / _VALUES_TO_DOUBLE) ** 2))
        cycle = instrument.triggers * trigger + np.multiply(instrument.imu_samples, _IMU_SAMPLE)
        ticks = plan.duration * plan.scenario.gimbal.rate
        return float(_GIMBAL_TICK * ticks + _SET_UP * runs + plan.epochs * cycle @ (groups, runs))

    def run(self, numbers: Sequence[int], batch: range) -> list[bytes]:
        stored, times = np.unique(self.epochs, return_inverse=True)
        parts, rows = self.own.with_values(self.parameters), []
        for group in cosimulate(self.plan, numbers, batch, stored.tolist(), parts):
            for members in group.results(times):
                members.setdefault(PREDICTION, np.full_like(members["position_error"], np.nan))
                rows.append(b"".join(members[name].astype("<f8").tobytes() for name in self.names))
        return rows

    def unpack(self, rows: list[bytes], batch: range) -> Members:
        table, shapes = np.array([np.frombuffer(row, "<f8") for row in rows]), self.shapes(batch)
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        columns = zip(shapes.items(), np.split(table, ends[:-1], axis=1), strict=True)
        return {name: values.reshape(len(rows), *shape) for (name, shape), values in columns}

    def _readings(self) -> int:
        """Return how many readings one trigger makes for one member."""
        instrument = self.plan.instrument
        return len(instrument.ages) * len(instrument.launch_velocities) * instrument.channels

    def _waiting_bytes(self) -> int:
        """Return about the most that one member's readings take while they wait to be used."""
        plan, timing, interval = self.plan, self.plan.scenario.timing, self.plan.instrument.interval
        wait = plan.deadline if timing.dropout else timing.latency  # all wait behind a lost packet
        behind = plan.epochs * (1 - interval / max(timing.compute_time, interval))
        epochs = _EPOCHS_AHEAD + min(wait / interval + behind, plan.epochs)
        return int(8 * self._readings() * plan.instrument.triggers * epochs)

    def _members_fitting(self, member_bytes: int) -> int:
        most = _MOST_CALIBRATING if self.plan.instrument.calibrates else _MOST_MEMBERS
        return max(1, min(most, _MOST_BYTES // member_bytes))


def _split(numbers: Any, most: int) -> Iterator[Any]:
    """Split a sequence evenly into the fewest parts that have at most `most` items."""
    count = math.ceil(len(numbers) / most)
    for n in range(count):
        yield numbers[len(numbers) * n // count : len(numbers) * (n + 1) // count]
