"""How a sensor outside the chamber sees the platform and reaches the navigator."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from lpssim.physics import PlatformState
from processes.context import Context
from processes.motion import Motion


@dataclass(frozen=True, kw_only=True)
class Probe(Context):
    """A `Context` for a sensor, which also has `state` and `send`.

    Attributes
    ----------
    send
        A function that hands any message to the navigator.
    """

    motion: Motion
    send: Callable[..., None]  # `AidQueue.send`

    @classmethod
    def of(cls, context: Context, motion: Motion, send: Callable[..., None]) -> "Probe":
        shared = {field.name: getattr(context, field.name) for field in fields(context)}
        return cls(**shared, motion=motion, send=send)

    def state(self) -> PlatformState:
        """Return the true state now, as arrays that start with the member axis."""
        poses = self.motion.poses(np.full(self.members, int(self.env.now)))
        parts = (poses[name].copy() for name in ("position_e", "velocity_e", "mat_pe", "rate_p"))
        return PlatformState(*parts)
