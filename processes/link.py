"""The link, which delays, reorders or loses each epoch's packet, and when each is then taken up."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
import simpy

from lpssim.arrays import Array, Rows
from lpssim.core.jit import kernel
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.messages import Message
from lpssim.plan import Plan
from lpssim.random_streams import stream
from lpssim.timing.jitter import BLOCK
from lpssim.timing.offsets import Event
from processes.context import Context
from processes.events import DELIVERY, At, Mailbox, Process
from processes.triggers import offset_rows

#: Longer than any run, and yet no overflow when an instant is added to it.
NEVER_PS = 2**62


@dataclass(slots=True)
class Packet:
    """An epoch's messages, which travel together."""

    epoch: int
    messages: tuple[Message, ...]
    sent_ps: Array  # (member,)
    transit_ps: Array  # (member,), NEVER_PS where it is lost


def packet_count(plan: Plan) -> int:
    """Return how many packets a run sends."""
    return plan.epochs + 1 - FIRST_EPOCH


def _losses(plan: Plan, realisation: int) -> Iterator[Array]:
    """Yield, block by block, whether each packet of a realisation is lost."""
    rng = stream(plan.scenario.seed, realisation, 0, "timing.dropout")
    for start in range(0, packet_count(plan), BLOCK):
        yield rng.random(min(BLOCK, packet_count(plan) - start)) < plan.scenario.timing.dropout


def first_loss(plan: Plan, realisation: int) -> int:
    """Return how many packets of a realisation arrive before any is lost, without running it."""
    for number, block in enumerate(_losses(plan, realisation)):
        if block.any():
            return number * BLOCK + int(block.argmax())
    return packet_count(plan)


class Link:
    """The process between the sensors and the computer's `inbox`. It ends once it is empty.

    A group's packet is handed over after the shortest of its members' transit times, since the
    longest may be past the deadline. The computer then waits for the others.
    """

    def __init__(self, context: Context, inbox: Mailbox[Packet]) -> None:
        self._context, self._inbox = context, inbox
        self._outbox: Mailbox[tuple[int, tuple[Message, ...], Array]] = Mailbox(context.env)
        #: How many packets each member has lost.
        self.lost = np.zeros(context.members, np.int64)
        self.process = context.env.process(self._run())

    def send(self, epoch: int, messages: tuple[Message, ...], sent_ps: Array) -> None:
        """Take an epoch's messages, with the instant at which each member has sent them."""
        self._outbox.put((epoch, messages, sent_ps))

    def _transits_ps(self) -> Iterator[tuple[int, Array]]:
        """Yield each packet's shortest transit time, and that of each member."""
        context, plan = self._context, self._context.plan
        latencies = offset_rows(context, plan.timeline.on(Event.DELIVERY))
        losses = Rows.side_by_side(_losses(plan, number) for number in context.realisations)
        for start in range(0, packet_count(plan), BLOCK):
            count = min(BLOCK, packet_count(plan) - start)
            is_lost = context.for_each_member(losses.take(count))
            latencies_ps = context.for_each_member(latencies.take(count))
            transits_ps = np.where(is_lost, NEVER_PS, np.maximum(latencies_ps, 0))
            self.lost += is_lost.sum(axis=0)
            yield from zip(transits_ps.min(axis=1).tolist(), transits_ps, strict=True)

    def _run(self) -> Process:
        context, env, waiting = self._context, self._context.env, self._outbox.items
        last_ps = int(env.now)
        for shortest_ps, transit_ps in self._transits_ps():
            if not waiting:
                yield self._outbox.filled()
            (epoch, messages, sent_ps), now_ps = waiting.popleft(), int(env.now)
            if shortest_ps == NEVER_PS:
                context.note("loss", epoch, now_ps)
                continue
            arrival_ps = now_ps + shortest_ps
            last_ps = max(last_ps, arrival_ps)
            packet = Packet(epoch, messages, sent_ps, transit_ps)
            At(env, arrival_ps, DELIVERY, packet).callbacks.append(self._deliver)
            context.note("delivery", epoch, arrival_ps)
        yield At(env, max(last_ps, int(env.now)), DELIVERY)

    def _deliver(self, arrival: simpy.Event) -> None:
        self._inbox.put(cast(Packet, arrival.value))


@kernel
def take_up(
    sent_ps: Array,
    transit_ps: Array,
    ticks_ps: Array,
    wait_ps: int,
    waits_for_tick: bool,
    ready_ps: Array,
    is_missed: Array,
    clocks_ps: Array,
) -> tuple[int, int, bool]:
    """Move each member's clock, from when it has finished an epoch to when it starts the next.

        ready = min(sent + transit, tick + wait),    start = max(finished, ready)

    The epoch is missed if its packet comes after the deadline, tick + wait. Arrays are (member,),
    and the last three are filled. Return the latest start, how many members have missed the epoch,
    and whether it has had to queue in any.
    """
    latest_ps, missed, has_queued = -NEVER_PS, 0, False
    for i in range(len(clocks_ps)):
        arrival_ps, deadline_ps = sent_ps[i] + transit_ps[i], ticks_ps[i] + wait_ps
        ready_ps[i], is_missed[i] = min(arrival_ps, deadline_ps), arrival_ps > deadline_ps
        has_queued |= ready_ps[i] <= clocks_ps[i]
        clocks_ps[i] = max(clocks_ps[i], ready_ps[i])
        if waits_for_tick:
            clocks_ps[i] = max(clocks_ps[i], ticks_ps[i])
        latest_ps, missed = max(latest_ps, clocks_ps[i]), missed + is_missed[i]
    return latest_ps, missed, has_queued


@kernel
def add_to_backlogs(ready_ps: Array, published_ps: Array, count: int, steps: Array) -> None:
    """Count an epoch as waiting behind each earlier solution that came out once it was ready.

    `published_ps` (member, solution) holds `count` such solutions so far. The backlogs are the
    running sums of `steps` (member, solution + 1), so that a long queue costs no more than a short.
    """
    for i in range(len(ready_ps)):
        steps[i, np.searchsorted(published_ps[i, :count], ready_ps[i])] += 1
        steps[i, count] -= 1


@kernel
def count_arrivals(arrivals_ps: Array, after_ps: Array, until_ps: Array) -> tuple[int, int]:
    """Return how many of `arrivals_ps` (sample, member) lie after one instant of their member and
    no later than another, and how many are later."""
    within = later = 0
    for k in range(arrivals_ps.shape[0]):
        for i in range(arrivals_ps.shape[1]):
            within += after_ps[i] < arrivals_ps[k, i] <= until_ps[i]
            later += arrivals_ps[k, i] > until_ps[i]
    return within, later
