"""The link delays, reorders or loses each epoch's packet of messages."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple, cast

import simpy

from lpssim.arrays import Array
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.messages import Message
from lpssim.plan import Plan
from lpssim.random_streams import stream
from lpssim.timing.jitter import BLOCK
from lpssim.timing.offsets import Event, totals_ps
from processes.context import Context
from processes.events import DELIVERY, At, Mailbox, Process


class Packet(NamedTuple):
    """An epoch's messages, which travel together."""

    epoch: int
    messages: tuple[Message, ...]


def packet_count(plan: Plan) -> int:
    """Return how many packets a run sends."""
    return plan.epochs + 1 - FIRST_EPOCH


def _losses(plan: Plan, realisation: int) -> Iterator[Array]:
    """Yield, block by block, whether each packet of a realisation is lost."""
    rng = stream(plan.scenario.seed, realisation, 0, "timing.dropout")
    for start in range(0, packet_count(plan), BLOCK):
        yield rng.random(min(BLOCK, packet_count(plan) - start)) < plan.scenario.timing.dropout


def loses_a_packet(plan: Plan, realisation: int) -> bool:
    """Return whether the link will lose any packet of a realisation, without running it."""
    return any(block.any() for block in _losses(plan, realisation))


class Link:
    """The process between the sensors and the navigator's `inbox`. It ends once it is empty."""

    def __init__(self, context: Context, inbox: Mailbox[Packet]) -> None:
        self._context, self._inbox = context, inbox
        self._outbox: Mailbox[Packet] = Mailbox(context.env)
        self.lost = 0
        self.process = context.env.process(self._run())

    def send(self, epoch: int, messages: tuple[Message, ...]) -> None:
        self._outbox.put(Packet(epoch, messages))

    def _run(self) -> Process:
        context, waiting = self._context, self._outbox.items
        env, last_ps = context.env, int(context.env.now)
        latencies_ps = totals_ps(context.plan.timeline.on(Event.DELIVERY), context.shared_generator)
        blocks = (block.tolist() for block in _losses(context.plan, context.realisation))
        for lost, latency_ps in zip(chain.from_iterable(blocks), latencies_ps, strict=False):
            if not waiting:
                yield self._outbox.filled()
            packet = waiting.popleft()
            if lost:
                self.lost += 1
                context.note("loss", packet.epoch)
                continue
            arrival_ps = int(env.now) + max(latency_ps, 0)
            last_ps = max(last_ps, arrival_ps)
            At(env, arrival_ps, DELIVERY, packet).callbacks.append(self._deliver)
        yield At(env, max(last_ps, int(env.now)), DELIVERY)

    def _deliver(self, arrival: simpy.Event) -> None:
        packet = cast(Packet, arrival.value)
        self._context.note("delivery", packet.epoch)
        self._inbox.put(packet)
