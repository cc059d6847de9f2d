"""The units of work that are sent to workers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from experiments import provenance
from lpssim.arrays import Array
from lpssim.errors import WorkerError
from lpssim.plan import Plan
from lpssim.timing.offsets import Event
from processes.cosimulation import Parts, cosimulate

#: A realisation's variables for some of its trajectories, (trajectory[, time][, axis]).
Members = dict[str, Array]

# Beyond these counts, sharing the events of one environment saves little more. With the bytes of
# its results, they bound a worker's memory.
_MOST_MEMBERS, _MOST_GROUPS = 64, 8
_MOST_BYTES = 2**25
# Costs in bare SimPy events, fitted to benchmarks/speed.py. They only size tasks and estimates.
_SET_UP, _TIMELINE_CYCLE, _CHANNEL_EVENT, _MEMBER_CYCLE, _READING = 3000, 35, 14, 4, 0.025
_FILTER, _MEMBER_FILTER, _IMU_SAMPLE = 150, 25, 45


@dataclass(frozen=True)
class Task:
    """Realisations of one point that run side by side."""

    point: int
    plan: Plan
    epochs: NDArray[np.int64]
    realisations: Sequence[int]
    trajectories: range
    parts: Parts
    versions: dict[str, str]

    @property
    def runs(self) -> int:
        return len(self.realisations) * len(self.trajectories)

    @property
    def cost(self) -> float:
        """A rough cost, in bare SimPy events."""
        plan, instrument = self.plan, self.plan.instrument
        members = len(self.trajectories)
        readings = len(instrument.ages) * len(instrument.launch_velocities) * instrument.channels
        trigger = _TIMELINE_CYCLE + members * (_MEMBER_CYCLE + _READING * readings)
        if plan.timeline.on(Event.CHANNEL):
            trigger += instrument.channels * (_CHANNEL_EVENT + members)
        if instrument.algorithm.estimator == "optimal":
            trigger += _FILTER + members * _MEMBER_FILTER
        cycle = instrument.triggers * trigger + instrument.imu_samples * (_IMU_SAMPLE + members / 2)
        ticks = plan.duration * plan.scenario.gimbal.rate
        return ticks + len(self.realisations) * (_SET_UP + plan.epochs * cycle)


def _members_fitting(member_bytes: int) -> int:
    return max(1, min(_MOST_MEMBERS, _MOST_BYTES // member_bytes))


def batches(trajectories: int, member_bytes: int) -> list[range]:
    """Split a realisation's trajectories evenly into batches that bound a worker's memory."""
    count = math.ceil(trajectories / _members_fitting(member_bytes))
    return [range(trajectories * n // count, trajectories * (n + 1) // count) for n in range(count)]


def shares(
    realisations: Sequence[int], batch: range, member_bytes: int, most: int, as_one_group: bool
) -> Iterator[Sequence[int]]:
    """Split realisations evenly into tasks of at most `most`, within a worker's memory."""
    fitting = _members_fitting(member_bytes) // len(batch)
    if not as_one_group:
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
    done = cosimulate(task.plan, task.realisations, task.trajectories, stored.tolist(), task.parts)
    return [members for group in done for members in group.results(rows)]
