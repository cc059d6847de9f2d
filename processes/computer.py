"""The navigator's computer: it puts packets in order, takes its time, and publishes."""

from collections.abc import Callable

import simpy

from lpssim.instrument.description import FIRST_EPOCH
from lpssim.messages import Message, Missed, Solution
from lpssim.units import to_ps
from processes.context import Context
from processes.events import DEADLINE, PUBLICATION, At, Mailbox, Process
from processes.link import Packet
from processes.triggers import ticks

#: Each term of a packet's wait is rounded on its own, so it may come this much after their sum.
_ROUNDING_PS = 8


class Computer:
    """The process that feeds a navigator's `update`, one epoch after another.

    It starts when `aligned` gives the initial state. An epoch whose packet has not come by the
    deadline is `Missed`; if the packet comes after all, it is counted as `late` and dropped.
    """

    def __init__(
        self,
        context: Context,
        aligned: simpy.Event,
        update: Callable[[Message], Solution | None],
        publish: Callable[[Solution, int], None],
    ) -> None:
        self._context, self._update, self._publish = context, update, publish
        self.inbox: Mailbox[Packet] = Mailbox(context.env)
        self.waiting: dict[int, tuple[Message, ...]] = {}
        self.late = 0
        self._next = FIRST_EPOCH
        self._early: list[Message] | None = []
        self.process = context.env.process(self._run(aligned))
        timing = context.scenario.timing
        if timing.deadline is not None:
            context.env.process(self._watch(to_ps(timing.deadline)))
        elif timing.dropout:
            longest_wait_ps = to_ps(context.plan.timeline.longest_wait)
            context.env.process(self._watch(longest_wait_ps + _ROUNDING_PS))

    def _watch(self, wait_ps: int) -> Process:
        """Mark each deadline in the inbox, where it queues behind what came in time."""
        for epoch, tick_ps in ticks(self._context):
            yield At(self._context.env, tick_ps + wait_ps, DEADLINE)
            if epoch >= self._next:
                self.inbox.put(Packet(epoch, ()))

    def tell(self, message: Message) -> None:
        """Pass on a message from outside the epochs at once, or as soon as the navigator starts."""
        if self._early is None:
            self._update(message)
        else:
            self._early.append(message)

    def sort_inbox(self) -> None:
        """Move what has arrived to `waiting`."""
        while self.inbox.items:
            epoch, messages = self.inbox.items.popleft()
            if epoch >= self._next and epoch not in self.waiting:
                self.waiting[epoch] = messages or (Missed(epoch),)
            elif messages:
                self.late += 1

    def _run(self, aligned: simpy.Event) -> Process:
        context, env = self._context, self._context.env
        compute_ps = to_ps(context.scenario.timing.compute_time)
        self._update((yield aligned))
        early, self._early = self._early or [], None
        for message in early:
            self.tell(message)
        own_ticks = ticks(context) if context.scenario.imu.on else None
        for epoch in range(FIRST_EPOCH, context.plan.epochs + 1):
            if self.inbox.items:
                self.sort_inbox()
            while epoch not in self.waiting:
                yield self.inbox.filled()
                self.sort_inbox()
            if own_ticks:  # early readings wait for the IMU's sample at their tick
                yield At(env, max(next(own_ticks)[1], int(env.now)), DEADLINE)
            messages, self._next = self.waiting.pop(epoch), epoch + 1
            for message in messages:
                solution = self._update(message)
            if solution is not None:
                if compute_ps:
                    yield At(env, int(env.now) + compute_ps, PUBLICATION)
                    self.sort_inbox()
                context.note("bridged" if isinstance(message, Missed) else "update", epoch)
                self._publish(solution, len(self.waiting))
