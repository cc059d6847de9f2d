"""The processes wired together and run to the end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import simpy
from numpy.typing import ArrayLike

from lpssim.core.vectors import Array
from lpssim.gravity import Field
from lpssim.instrument import Instrument
from lpssim.messages import Message, Solution
from lpssim.navigator import PaperNavigator
from lpssim.plan import Plan
from processes.alignment import alignment
from processes.context import Context
from processes.launcher import Launch, launcher
from processes.link import Link
from processes.motion import Motion, Platform, noisy_gimbal, users_gimbal
from processes.navigator import Computer
from processes.recorder import Recorder
from processes.sensors import Sensors

# Time for the launch of epoch −1 with the earliest delay, jitter and lead that a plan allows.
_RUN_IN_INTERVALS = 4


class Gimbal(Protocol):
    """A gimbal of your own. It is made from a `Context`, and starts its own SimPy process."""

    def angles(self) -> tuple[ArrayLike, ArrayLike]:
        """Return the present rotation vector from the mount (rad) and its time derivative.

        Each is (member, 3), or (3,) for all members alike.
        """


class Navigator(Protocol):
    """A navigator of your own. It is made from the `Instrument` and the gravity map."""

    def update(self, message: Message) -> Solution | None:
        """Take a message. The last message of each epoch from 0 on must return its solution."""


@dataclass(frozen=True)
class Parts:
    """The parts that a user may replace."""

    gimbal: Callable[[Context], Gimbal] | None = None
    navigator: Callable[[Instrument, Field], Navigator] | None = None


class Realisation:
    """The processes of one timeline of launches, samples and deliveries."""

    def __init__(
        self, context: Context, motion: Motion, navigator: Navigator, stored: Sequence[int]
    ) -> None:
        self.context, env = context, context.env
        self.in_flight: dict[int, Launch] = {}
        self.recorder = Recorder(context, motion, stored)
        aligned = env.process(alignment(context, motion))
        self.computer = Computer(context, aligned, navigator.update, self.recorder.publish)
        self.link = Link(context, self.computer.inbox)
        self.sensors = Sensors(context, motion, self.in_flight, self.link)
        env.process(launcher(context, motion, self.in_flight))
        #: The last solution is out, and the link is empty.
        self.finished = self.recorder.process & self.computer.process & self.link.process

    def results(self, rows: Array) -> dict[str, Array]:
        """Return the dataset's variables (member[, time][, axis]) from these stored epochs."""
        self.computer.sort_inbox()
        members = len(self.context.trajectories)
        return self.recorder.results(rows) | {
            "cuboid": self.sensors.extent[1] - self.sensors.extent[0],
            "lost_readings": np.full(members, self.link.lost),
            "missed_deadlines": np.full(members, self.computer.late),
        }


def cosimulate(
    plan: Plan,
    realisations: Sequence[int],
    trajectories: range,
    stored: Sequence[int],
    parts: Parts | None = None,
    traced: range = range(0),
) -> list[Realisation]:
    """Run realisations side by side, recording the `stored` epochs and tracing the `traced`.

    They share one environment's platform and gimbal ticks, and nothing else: a realisation's
    numbers do not depend on its company.
    """
    parts = parts or Parts()
    env = simpy.Environment(-_RUN_IN_INTERVALS * plan.instrument.interval_ps)
    contexts = [Context(env, plan, number, trajectories, traced) for number in realisations]
    platform = Platform(env, plan.paths, trajectories)
    members = len(trajectories)
    if parts.gimbal is None:
        shared = noisy_gimbal(contexts).piece
        motions = [Motion(platform, shared, n * members) for n in range(len(contexts))]
    else:
        gimbals = (users_gimbal(parts.gimbal(context).angles, members) for context in contexts)
        motions = [Motion(platform, gimbal, 0) for gimbal in gimbals]
    make_navigator = parts.navigator or PaperNavigator
    runs = [
        Realisation(
            context,
            motion,
            make_navigator(plan.instrument, plan.gravity_map.along(trajectories)),
            stored,
        )
        for context, motion in zip(contexts, motions, strict=True)
    ]
    env.run(env.all_of([run.finished for run in runs]))
    return runs
