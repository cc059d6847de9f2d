"""How an aiding sensor corrects a navigator, whichever that is.

The sensor `name` has a module `name_aiding` here, with a function
`aided(navigator, instrument, gravity)`. That returns a navigator which takes the sensor's messages,
and passes all others on to the one that it was given: as a rule, a subclass of `Aided`.
"""

from typing import Any, NamedTuple, Protocol

from lpssim.arrays import Array
from lpssim.group_messages import GroupMessage
from lpssim.messages import Solution


class PositionResidual(NamedTuple):
    """An aid's reading less the last solution, along one direction.

    A filter weighs it by its `sd`, and estimates the `bias` on the aid's datasheet if there is one.
    A navigator that has no covariance applies the two gains, such as `loop_gains` gives. The filter
    takes the reading as linear in the position. A number may be an array (member,); a member that
    has no reading then has an infinite `sd`, and zero for the rest.
    """

    aid: str
    direction_e: Array  # (member, 3), of unit length
    residual: Array  # (member,), m
    age: float | Array  # how long before the solution's tick it was read, s
    sd: float | Array  # m
    position_gain: float | Array
    velocity_gain: float | Array  # 1/s
    bias_number: int = 0  # an aid may have up to three independent biases, as for three axes

    def corrections_e(self) -> tuple[Array, Array]:
        """Return the changes of position and velocity (member, 3) that the gains ask for."""
        residual_e = self.residual[:, None] * self.direction_e
        return (self.position_gain * residual_e.T).T, (self.velocity_gain * residual_e.T).T


class Correctable(Protocol):
    """A built-in navigator."""

    def update(self, message: GroupMessage) -> Solution | None:
        """Take one message. Return the solution that it completes, if any."""

    def correct(self, found: PositionResidual) -> None:
        """Take a residual of the last solution into account from the next one on."""


class Aided:
    """A navigator with an aid. It acts as the one inside, but for what a subclass changes."""

    def __init__(self, navigator: Correctable) -> None:
        self.navigator = navigator

    def __getattr__(self, name: str) -> Any:
        """Offer `position_at` if the navigator inside has it."""
        return getattr(self.navigator, name)

    def update(self, message: GroupMessage) -> Solution | None:
        return self.navigator.update(message)

    def correct(self, found: PositionResidual) -> None:
        self.navigator.correct(found)


def loop_gains(
    time_constant: float, duration: float | Array, instability: float
) -> tuple[float | Array, float | Array]:
    """Return the gains of position and velocity, for a residual that stands for a `duration`.

    An error h along one direction obeys h″ = λ² h + b, for a false acceleration b and that
    direction's `instability` λ². Feeding back 2/τ to the position and 1/τ² + λ² to the velocity
    makes that h″ + 2 h′/τ + h/τ² = b: critically damped, with the time constant τ. It holds while
    the readings' age and spacing are short against τ, and the direction hardly turns within τ.
    """
    return 2 / time_constant * duration, (1 / time_constant**2 + instability) * duration
