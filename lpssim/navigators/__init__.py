"""The navigators. Each sees the instrument's description, a gravity map and messages: no truth."""

from collections.abc import Callable
from typing import Protocol

from lpssim.earth.gravity import Field
from lpssim.instrument.description import Instrument
from lpssim.messages import Message, Solution
from lpssim.navigators.aids import REGISTRY
from lpssim.navigators.aids.imu import InertialNavigator
from lpssim.navigators.filter import OptimalNavigator
from lpssim.navigators.printed.navigator import PaperNavigator

__all__ = ["Navigator", "make_navigator"]
_ESTIMATORS: dict[str, Callable[[Instrument, Field], "Navigator"]] = {
    "paper": PaperNavigator,
    "optimal": OptimalNavigator,
    "imu": InertialNavigator,
}


class Navigator(Protocol):
    """A navigator for a batch of members. It is made from the `Instrument` and the gravity map.

    One that can carry its solution forward also has `position_at(clock_ps)`, which then gives the
    real-time error.
    """

    def update(self, message: Message) -> Solution | None:
        """Take a message. The last message of each epoch from 0 on must return its solution.

        Parameters
        ----------
        message
            One of `lpssim.messages`, or whatever a sensor of your own has sent.
        """


def make_navigator(instrument: Instrument, gravity: Field) -> Navigator:
    """Return the built-in navigator that the instrument's description asks for.

    Parameters
    ----------
    instrument, gravity
        What every navigator is made from. Pass on those that yours was given.

    Examples
    --------
    >>> def traced(instrument, gravity):
    ...     print(f"{len(instrument.rangers)} rangers, read every {instrument.interval} s")
    ...     return make_navigator(instrument, gravity)
    >>> from experiments import simulate
    >>> from lpssim import Scenario
    >>> result = simulate(Scenario(duration="3 s"), navigator=traced)
    6 rangers, read every 0.3 s
    """
    estimator = instrument.algorithm.estimator
    navigator = _ESTIMATORS[estimator](instrument, gravity)
    # The first aid is outermost, and so sees the solution as all the others have made it.
    for name in reversed(list(instrument.aids)):
        if name != estimator:  # the IMU alone is no aid to itself
            navigator = REGISTRY[name](navigator, instrument, gravity)
    return navigator
