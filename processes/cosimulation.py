"""The processes wired together and run to the end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import simpy
from numpy.typing import ArrayLike

from lpssim.arrays import Array
from lpssim.chamber import Chamber
from lpssim.earth.gravity import Field
from lpssim.instrument.description import Instrument
from lpssim.navigators import Navigator, make_navigator
from lpssim.plan import Plan
from processes import aids
from processes.alignment import alignment
from processes.computer import Computer
from processes.context import Context
from processes.events import Process
from processes.launcher import launcher
from processes.link import Link
from processes.motion import Motion, Platform, noisy_gimbal, users_gimbal
from processes.probe import Probe
from processes.recorder import Recorder
from processes.sensors import reference, sensors

# Time for the launch of epoch −1 with the earliest delay, jitter and lead that a plan allows.
_RUN_IN_INTERVALS = 4


class Gimbal(Protocol):
    """A gimbal of your own. It is made from a `Context`, and starts its own SimPy process."""

    def angles(self) -> tuple[ArrayLike, ArrayLike]:
        """Return the present rotation vector from the mount (rad) and its time derivative.

        Each is (member, 3), or (3,) for all members alike.
        """


@dataclass(frozen=True)
class Parts:
    """The parts that a user may replace or add."""

    gimbal: Callable[[Context], Gimbal] | None = None
    navigator: Callable[[Instrument, Field], Navigator] | None = None
    sensors: Sequence[Callable[[Probe], Process]] = ()


class Realisation:
    """The processes of one timeline of launches, samples and deliveries."""

    def __init__(
        self, context: Context, motion: Motion, parts: Parts, stored: Sequence[int]
    ) -> None:
        self.context, env, plan = context, context.env, context.plan
        self.chamber = Chamber(
            plan.instrument,
            plan.walls_p,
            plan.gravity.along(context.trajectories),
            full_field=context.scenario.gravity.flight == "full",
            members=len(context.trajectories),
        )
        gravity_map = plan.gravity_map.along(context.trajectories)
        navigator = (parts.navigator or make_navigator)(plan.instrument, gravity_map)

        self.recorder = Recorder(context, motion, stored, getattr(navigator, "position_at", None))
        aligned = env.process(alignment(context, motion))
        self.computer = Computer(context, aligned, navigator.update, self.recorder.publish)
        self.link = Link(context, self.computer.inbox)
        riders = aids.riders(context)
        if plan.instrument.method.has_reference:
            riders.append(reference)
        env.process(sensors(context, motion, self.chamber, riders, self.link))
        env.process(launcher(context, motion, self.chamber))
        for sensor in (*aids.own_processes(context), *parts.sensors):
            env.process(sensor(Probe.of(context, motion, self.computer.tell)))
        #: The last solution is out, and the link is empty.
        self.finished = self.recorder.process & self.computer.process & self.link.process

    def results(self, rows: Array) -> dict[str, Array]:
        """Return the dataset's variables (member[, time][, axis]) from these stored epochs."""
        self.computer.sort_inbox()
        members = len(self.context.trajectories)
        return self.recorder.results(rows) | {
            "cuboid": self.chamber.swept_size,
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
        shared = noisy_gimbal(contexts, endless=bool(plan.instrument.aids or parts.sensors)).piece
        motions = [Motion(platform, shared, n * members) for n in range(len(contexts))]
    else:
        gimbals = (users_gimbal(parts.gimbal(context).angles, members) for context in contexts)
        motions = [Motion(platform, gimbal, 0) for gimbal in gimbals]
    runs = [
        Realisation(c, motion, parts, stored) for c, motion in zip(contexts, motions, strict=True)
    ]
    env.run(env.all_of([run.finished for run in runs]))
    return runs
