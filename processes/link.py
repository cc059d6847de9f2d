"""The link delays, reorders or loses each epoch's packet of messages."""

from collections.abc import Iterator
from typing import NamedTuple

import simpy

from lpssim.instrument import FIRST_EPOCH
from lpssim.jitter import BLOCK
from lpssim.messages import Message
from lpssim.streams import Source
from lpssim.units import to_ps
from processes.context import Context
from processes.events import DELIVERY, At, Mailbox, Process


class Packet(NamedTuple):
    """An epoch's messages, which travel together."""

    epoch: int
    messages: tuple[Message, ...]


class Link:
    """The process between the sensors and the navigator's `inbox`. It ends once it is empty."""

    def __init__(self, context: Context, inbox: Mailbox[Packet]) -> None:
        self._context, self._inbox = context, inbox
        self._outbox: Mailbox[Packet] = Mailbox(context.env)
        self.lost = 0
        self.process = context.env.process(self._run())

    def send(self, epoch: int, messages: tuple[Message, ...]) -> None:
        self._outbox.put(Packet(epoch, messages))

    def _losses(self) -> Iterator[bool]:
        rng = self._context.shared_generator(Source.DROPOUT)
        while True:
            yield from (rng.random(BLOCK) < self._context.scenario.timing.dropout).tolist()

    def _run(self) -> Process:
        context, waiting = self._context, self._outbox.items
        env, latency = context.env, context.plan.timeline.latency
        mean_ps, last_ps = to_ps(latency.mean), int(env.now)
        deviations = latency.deviations_ps(context.shared_generator(Source.LATENCY))
        epochs = range(FIRST_EPOCH, context.plan.epochs + 1)
        for _, deviation_ps, lost in zip(epochs, deviations, self._losses(), strict=False):
            if not waiting:
                yield self._outbox.filled()
            packet = waiting.popleft()
            if lost:
                self.lost += 1
                context.note("loss", packet.epoch)
                continue
            arrival_ps = int(env.now) + max(mean_ps + deviation_ps, 0)
            last_ps = max(last_ps, arrival_ps)
            At(env, arrival_ps, DELIVERY, packet).callbacks.append(self._deliver)
        yield At(env, max(last_ps, int(env.now)), DELIVERY)

    def _deliver(self, arrival: simpy.Event) -> None:
        packet: Packet = arrival._value
        self._context.note("delivery", packet.epoch)
        self._inbox.put(packet)
