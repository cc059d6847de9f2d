"""How a sensor outside the chamber sees the platform and reaches the navigator."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from lpssim.core import splines, truth
from lpssim.physics import PlatformState
from processes.context import Context
from processes.motion import Motion


@dataclass(frozen=True, kw_only=True)
class Probe(Context):
    """A `Context` for a sensor, which also has `state` and `send`."""

    motion: Motion
    #: Hands a message to the navigator at once.
    send: Callable[[Any], None]

    @classmethod
    def of(cls, context: Context, motion: Motion, send: Callable[[Any], None]) -> "Probe":
        shared = {field.name: getattr(context, field.name) for field in fields(context)}
        return cls(**shared, motion=motion, send=send)

    def state(self) -> PlatformState:
        """Return the true state now, as arrays that start with the member axis."""
        return state_of(self.motion.pose(int(self.env.now)))


def state_of(pose: Any) -> PlatformState:
    attitude = pose[truth.ATTITUDE : truth.ATTITUDE + 3].swapaxes(0, 1)
    return PlatformState(pose[splines.VALUE], pose[splines.RATE], attitude, pose[truth.BODY_RATE])
