"""How an aiding sensor corrects a navigator, whichever that is.

The sensor `name` has a module `name_aiding` here, with a function
`aided(navigator, instrument, gravity)`. That returns a navigator which takes the sensor's messages,
and passes all others on to the one that it was given.
"""

from typing import NamedTuple, Protocol

from lpssim.arrays import Array
from lpssim.messages import Message, Solution


class PositionResidual(NamedTuple):
    """An aid's reading less the last solution, along one direction.

    A filter weighs it by its `sd`, and estimates the `bias` on the aid's datasheet if there is one.
    A navigator that has no covariance applies the two gains.
    """

    aid: str
    direction_e: Array  # (member, 3), of unit length
    residual: Array  # (member,), m
    age: float  # how long before the solution's tick it was read, s
    sd: float  # m
    position_gain: float
    velocity_gain: float  # 1/s

    def corrections_e(self) -> tuple[Array, Array]:
        """Return the changes of position and velocity (member, 3) that the gains ask for."""
        residual_e = self.residual[:, None] * self.direction_e
        return self.position_gain * residual_e, self.velocity_gain * residual_e


class Correctable(Protocol):
    """A built-in navigator."""

    def update(self, message: Message) -> Solution | None:
        """Take one message. Return the solution that it completes, if any."""

    def correct(self, found: PositionResidual) -> None:
        """Take a residual of the last solution into account from the next one on."""
