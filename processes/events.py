"""Events at absolute instants, with a defined order for ties."""

from collections import deque
from collections.abc import Generator
from typing import Any, Generic, TypeVar

import simpy
from simpy.events import EventPriority

T = TypeVar("T")
Process = Generator[simpy.Event, Any, None]

# The order of events at one instant. Plain timeouts, as of platform and gimbal, have rank 1.
TICK, AID, LAUNCH, SAMPLE, DELIVERY, DEADLINE, PUBLICATION = map(EventPriority, range(2, 9))


class At(simpy.Event):
    """An event that happens at `time_ps`, after those of lower `rank` at that instant."""

    def __init__(
        self, env: simpy.Environment, time_ps: int, rank: EventPriority, value: Any = None
    ) -> None:
        # As SimPy's own Timeout does, set the fields in place of two slower calls.
        self.env, self.callbacks, self._ok, self._value = env, [], True, value
        delay = time_ps - env._now
        if delay < 0:
            raise RuntimeError(f"an event is due {-delay} ps in the past")
        env.schedule(self, rank, delay)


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
