"""The processes wired together and run to the end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import simpy
from numpy.typing import ArrayLike

from lpssim.arrays import Array
from lpssim.earth.gravity import Field
from lpssim.forces import Force
from lpssim.group_messages import for_one_timeline
from lpssim.instrument.description import Instrument
from lpssim.navigators import Navigator, make_navigator
from lpssim.navigators.filter.navigator import Report
from lpssim.plan import Plan
from lpssim.truth.chamber import Chamber
from processes import aids
from processes.alignment import alignment
from processes.computer import Computer
from processes.context import Context
from processes.decoupling import Decoupling, can_be_grouped, decouple
from processes.events import Process
from processes.gimbal import noisy_gimbal, users_gimbal
from processes.launcher import launcher
from processes.link import Link
from processes.motion import Motion, Platform
from processes.probe import Probe
from processes.recorder import Recorder
from processes.sensors import reference, sensors
from processes.ticks import Ticks, tick_blocks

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
    forces: Sequence[Callable[[Context], Force]] = ()

    def __bool__(self) -> bool:
        parts = self.gimbal, self.navigator, *self.sensors, *self.forces
        return any(part is not None for part in parts)


class _Wired(NamedTuple):
    """A navigator's methods, as they take a group's arguments."""

    update: Callable[..., Any]
    position_at: Callable[..., Any] | None
    report: Callable[[], Report] | None = None


def _navigator(context: Context, parts: Parts) -> _Wired:
    navigator = (parts.navigator or make_navigator)(context.plan.instrument, context.gravity_map())
    update, position_at = navigator.update, getattr(navigator, "position_at", None)
    if parts.navigator is None:
        return _Wired(update, position_at, getattr(navigator, "report", None))
    return _Wired(
        lambda message: update(for_one_timeline(message)),
        position_at and (lambda clocks_ps: position_at(int(clocks_ps[0]))),
    )


class Group:
    """The processes of some timelines of launches, samples and deliveries."""

    def __init__(
        self, context: Context, motion: Motion, parts: Parts, stored: Sequence[int]
    ) -> None:
        self.context, env, plan = context, context.env, context.plan
        self.chamber = Chamber(
            plan.instrument,
            plan.walls_p,
            context.true_field(),
            full_field=context.scenario.gravity.flight == "full",
            members=context.members,
        )
        update, position_at, report = _navigator(context, parts)
        self.recorder = Recorder(context, motion, stored, position_at, report)
        aligned = env.process(alignment(context, motion))
        self.computer = Computer(context, aligned, update, self.recorder)
        self.link = Link(context, self.computer.inbox)
        riders = aids.riders(context)
        if plan.instrument.method.has_reference:
            riders.append(reference)
        env.process(sensors(context, motion, self.chamber, riders, self.link))
        users_forces = [make(context) for make in parts.forces]
        env.process(launcher(context, motion, self.chamber, users_forces))
        for sensor in (*aids.own_processes(context), *parts.sensors):
            env.process(sensor(Probe.of(context, motion, self.computer.aid_queue.send)))
        #: The last solution is out, and the link is empty.
        self.finished = self.recorder.process & self.computer.process & self.link.process

    def results(self, rows: Array) -> list[dict[str, Array]]:
        """Return each realisation's variables (trajectory[, time][, axis]) at these stored rows."""
        variables = self.recorder.results(rows) | {
            "cuboid": self.chamber.swept_size,
            "met_wall": self.chamber.has_met_wall,
            "collisions": self.chamber.collisions,
            "lost_readings": self.link.lost,
            "missed_deadlines": self.computer.missed - self.link.lost,
        }
        size = len(self.context.trajectories)
        return [
            {name: values[first : first + size] for name, values in variables.items()}
            for first in range(0, self.context.members, size)
        ]


def runs_as_one_group(plan: Plan, parts: Parts) -> bool:
    """Return whether realisations share their events. If not, each is a group of its own."""
    return not parts and can_be_grouped(plan)


def cosimulate(
    plan: Plan,
    realisations: Sequence[int],
    trajectories: range,
    stored: Sequence[int],
    parts: Parts | None = None,
    traced: range = range(0),
) -> list[Group]:
    """Run realisations side by side, recording the `stored` epochs and tracing the `traced`.

    A realisation's numbers do not depend on its company. Even as groups of one, they share the
    environment's platform and gimbal ticks.
    """
    parts = parts or Parts()
    env = simpy.Environment(-_RUN_IN_INTERVALS * plan.instrument.interval_ps)
    groups = [realisations] if runs_as_one_group(plan, parts) else [[n] for n in realisations]
    # A user's part has no past to evaluate, and sees every event at its own instant.
    decoupling = Decoupling() if parts else decouple(plan, len(groups[0]))
    contexts = []
    for numbers in groups:
        ticks = Ticks(
            env, tick_blocks(plan, plan.timeline.clock, "clock", numbers, len(trajectories))
        )
        contexts.append(Context(env, plan, numbers, trajectories, decoupling, ticks, traced))

    platform, size = Platform(contexts), contexts[0].members
    members = [range(n * size, (n + 1) * size) for n in range(len(contexts))]
    if parts.gimbal is None:
        endless = bool(plan.instrument.aids or parts.sensors)
        gimbals = [noisy_gimbal(contexts, platform.mounts, endless).piece] * len(contexts)
    else:
        gimbals = [
            users_gimbal(context, platform.mounts[own], parts.gimbal(context).angles)
            for context, own in zip(contexts, members, strict=True)
        ]
    runs = [
        Group(context, Motion(context, platform, gimbal, own), parts, stored)
        for context, gimbal, own in zip(contexts, gimbals, members, strict=True)
    ]
    env.run(env.all_of([run.finished for run in runs]))
    return runs
