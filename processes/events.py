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
    """A queue with one reader. It costs one event for each item, where a Store costs two."""

    def __init__(self, env: simpy.Environment) -> None:
        self._env = env
        self.items: deque[T] = deque()
        self._reader: simpy.Event | None = None

    def put(self, item: T) -> None:
        self.items.append(item)
        if self._reader is not None:
            self._reader.succeed()
            self._reader = None

    def filled(self) -> simpy.Event:
        """Return an event for the next `put`. Wait on it only while `items` is empty."""
        self._reader = simpy.Event(self._env)
        return self._reader
