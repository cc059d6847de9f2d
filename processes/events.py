"""Events at absolute instants, with a defined order for ties, and two quick ways to wait.

For speed these do by hand what SimPy's own classes do, and so touch its private fields. No other
module does. A test runs each against plain SimPy, so that a release which changes them is noticed.
"""

from collections import deque
from collections.abc import Generator, Iterable
from heapq import heappush
from typing import Any, Generic, TypeVar

import simpy
from simpy.events import NORMAL, EventPriority

T = TypeVar("T")
Process = Generator[simpy.Event, Any, None]

# The order of events at one instant. Plain timeouts, as of platform and gimbal, have rank 1.
TICK, AID, LAUNCH, SAMPLE, DELIVERY, DEADLINE, PUBLICATION = map(EventPriority, range(2, 9))


class At(simpy.Event):
    """An event that happens at `time_ps`, after those of lower `rank` at that instant."""

    def __init__(
        self, env: simpy.Environment, time_ps: int, rank: EventPriority, value: Any = None
    ) -> None:
        # What Event's constructor and `Environment.schedule` would do, without the calls.
        self.env, self.callbacks, self._ok, self._value = env, [], True, value
        if time_ps < env._now:
            raise RuntimeError(f"an event is due {env._now - time_ps} ps in the past")
        heappush(env._queue, (time_ps, rank, next(env._eid), self))


class Mailbox(Generic[T]):
    """A queue with one reader, who wakes at once: a Store would schedule two events an item."""

    def __init__(self, env: simpy.Environment) -> None:
        self._filled = simpy.Event(env)
        self._filled._ok, self._filled._value = True, None
        self.items: deque[T] = deque()
        self._reader: simpy.Event | None = None

    def put(self, item: T) -> None:
        self.items.append(item)
        if (reader := self._reader) is not None:
            self._reader = None
            reader.callbacks.pop()(reader)

    def filled(self) -> simpy.Event:
        """Return an event for the next `put`. Wait on it alone, and only if `items` is empty."""
        self._reader = self._filled
        return self._reader


class Metronome:
    """A process with one event in each period, from `first_ps` on, which counts them in bars.

    `bars` gives each bar's number of beats, and is asked for the next as one ends. `beat` is how
    many of the present bar's have passed.
    """

    def __init__(
        self, env: simpy.Environment, first_ps: int, period_ps: int, bars: Iterable[int]
    ) -> None:
        self.beat = 0
        env.process(self._run(env, first_ps, period_ps, bars))

    def _run(
        self, env: simpy.Environment, first_ps: int, period_ps: int, bars: Iterable[int]
    ) -> Process:
        # One timeout is put in the queue again and again, which takes a third off each beat.
        timeout, time_ps = env.timeout(first_ps - env.now), first_ps
        queue, numbers = env._queue, env._eid
        for beats in bars:
            for self.beat in range(beats):
                yield timeout
                timeout.callbacks, time_ps = [], time_ps + period_ps
                heappush(queue, (time_ps, NORMAL, next(numbers), timeout))
