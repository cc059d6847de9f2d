"""The navigator's computer: it puts packets in order, takes its time, and publishes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import simpy

from lpssim.arrays import Array
from lpssim.group_messages import GroupMessage, MissedBySome, withheld
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.messages import Missed, Solution
from lpssim.units import to_ps
from processes.context import Context
from processes.decoupling import ROUNDING_PS
from processes.events import DEADLINE, PUBLICATION, At, Mailbox, Process
from processes.link import NEVER_PS, Packet, count_arrivals, take_up
from processes.recorder import Recorder


@dataclass(slots=True)
class _Held:
    message: Any
    arrivals_ps: Array  # (sample, member)
    is_burst: bool  # if not, the message has no axis for its one sample
    passed_ps: Array  # (member,): what had arrived by then has been passed on


class AidQueue:
    """Gives each member's navigator the messages that have come before an update, and no others.

    With parts of a user's own they are passed on as they come. Otherwise they are held until the
    computer knows its members' instants, and one may then go to some members ahead of the rest.
    """

    def __init__(self, context: Context, update: Callable[[Any], object]) -> None:
        self._context, self._update = context, update
        self._held: list[_Held] = []
        self._passes_at_once = False
        self._long_ago_ps = np.full(context.members, -NEVER_PS)

    def send(self, message: Any, burst_ps: Array | None = None) -> None:
        """Take a message that arrives now, or a burst with its instants (sample, member)."""
        if self._passes_at_once:
            self._update(message)
        elif burst_ps is None:
            now_ps = np.full((1, self._context.members), int(self._context.env.now))
            self._held.append(_Held(message, now_ps, False, self._long_ago_ps))
        else:
            self._held.append(_Held(message, burst_ps, True, self._long_ago_ps))

    def open(self) -> None:
        """Take note that the navigator has its initial state, before which it is told nothing."""
        if not self._context.decoupling.holds_messages:
            self._passes_at_once, early, self._held = True, self._held, []
            for held in early:
                self._update(held.message)

    def pass_on(self, clocks_ps: Array) -> None:
        """Pass on what has newly arrived by each member's own instant."""
        waiting, self._held = self._held, []
        for held in waiting:
            arrivals_ps = held.arrivals_ps
            new, to_come = count_arrivals(arrivals_ps, held.passed_ps, clocks_ps)
            if new == arrivals_ps.size:
                self._update(held.message)
            elif new:
                is_not_new = (arrivals_ps <= held.passed_ps) | (arrivals_ps > clocks_ps)
                self._update(withheld(held.message, is_not_new if held.is_burst else is_not_new[0]))
                held.passed_ps = clocks_ps.copy()
            if to_come:
                self._held.append(held)


def _wait_ps(context: Context) -> int:
    """Return how long after its tick the computer gives up on an epoch's packet."""
    timing, deadline_ps = context.scenario.timing, to_ps(context.plan.deadline)
    if timing.deadline is not None:
        return deadline_ps
    return deadline_ps + ROUNDING_PS if timing.dropout else NEVER_PS


class Computer:
    """The process that feeds a navigator's `update`, one epoch after another.

    It starts when `aligned` gives the initial state. A member misses an epoch whose packet has not
    come by the deadline; if the packet comes after all, it is dropped. Each member's computer has
    its own queue, and so its own instants. The process follows the latest of them by the group's
    lag: see `decoupling`.
    """

    def __init__(
        self,
        context: Context,
        aligned: simpy.Event,
        update: Callable[[Any], Solution | None],
        recorder: Recorder,
    ) -> None:
        self._context, self._update, self._recorder = context, update, recorder
        self.inbox: Mailbox[Packet] = Mailbox(context.env)
        self.aid_queue = AidQueue(context, update)
        #: How many epochs each member has missed.
        self.missed = np.zeros(context.members, np.int64)
        self.waiting: dict[int, Packet] = {}
        self._next, self._wait_ps = FIRST_EPOCH, _wait_ps(context)
        self.process = context.env.process(self._run(aligned, context.ticks.each()))
        if self._wait_ps != NEVER_PS:
            context.env.process(self._watch())

    def _watch(self) -> Process:
        """Mark each deadline by an empty packet, which queues behind what came in time."""
        context = self._context
        zero_ps, never_ps = np.zeros(context.members, np.int64), np.full(context.members, NEVER_PS)
        wait_ps = self._wait_ps + context.decoupling.lag_ps
        for epoch, tick_ps in context.ticks.latest():
            yield At(context.env, tick_ps + wait_ps, DEADLINE)
            if epoch >= self._next:
                self.inbox.put(Packet(epoch, (), zero_ps, never_ps))

    def _sort_inbox(self) -> None:
        """Keep the first packet of each epoch that is still to be taken up."""
        while self.inbox.items:
            packet = self.inbox.items.popleft()
            if packet.epoch >= self._next:
                self.waiting.setdefault(packet.epoch, packet)

    def _run(self, aligned: simpy.Event, own_ticks: Iterator[tuple[int, Array]]) -> Process:
        context, env, aids = self._context, self._context.env, self.aid_queue
        compute_ps, lag_ps = to_ps(context.scenario.timing.compute_time), context.decoupling.lag_ps
        waits_for_tick = bool(context.scenario.imu.on)  # for the IMU's sample of that instant
        # Each member's own present instant, from the alignment at zero on. `take_up` moves it, and
        # fills the other two arrays for each epoch.
        clocks_ps, ready_ps = np.zeros((2, context.members), np.int64)
        is_missed = np.zeros(context.members, bool)
        self._update((yield aligned))
        aids.open()
        for epoch, ticks_ps in own_ticks:
            while epoch not in self.waiting:
                if not self.inbox.items:
                    yield self.inbox.filled()
                self._sort_inbox()
            packet, self._next = self.waiting.pop(epoch), epoch + 1
            latest_ps, missed, has_queued = take_up(
                packet.sent_ps,
                packet.transit_ps,
                ticks_ps,
                self._wait_ps,
                waits_for_tick,
                ready_ps,
                is_missed,
                clocks_ps,
            )
            if has_queued:
                self._recorder.note_queued(ready_ps)
            if latest_ps + lag_ps > env.now:
                yield At(env, latest_ps + lag_ps, DEADLINE)
            aids.pass_on(clocks_ps)

            for message in self._with_misses(packet, is_missed) if missed else packet.messages:
                solution = self._update(message)
            if solution is not None:
                if compute_ps:
                    clocks_ps += compute_ps
                    latest_ps += compute_ps
                    yield At(env, latest_ps + lag_ps, PUBLICATION)
                    aids.pass_on(clocks_ps)
                context.note("bridged" if missed else "update", epoch, latest_ps)
                self._recorder.publish(solution, clocks_ps)

    def _with_misses(self, packet: Packet, is_missed: Array) -> list[GroupMessage]:
        """Count a miss, and return what the navigator is to see of that epoch."""
        self.missed += is_missed
        if is_missed.all():
            return [Missed(packet.epoch)]
        some = MissedBySome(packet.epoch, is_missed.copy())
        return [some, *(withheld(message, is_missed) for message in packet.messages)]
