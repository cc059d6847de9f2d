"""What an aiding sensor is to a navigator, and to a dataset of raw readings."""

import bisect
from collections import deque
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

from lpssim.arrays import Array
from lpssim.earth.gravity import Field
from lpssim.errors import InputError
from lpssim.instrument.description import Instrument
from lpssim.messages import Solution
from lpssim.navigators.filter.measurements.residuals import Residual
from lpssim.navigators.filter.state import StateBlock


class Recorded(NamedTuple):
    """A variable of the raw readings. Its `dims` follow that of the messages, or of the epochs."""

    name: str
    dims: tuple[str, ...]
    units: str
    long_name: str

    @classmethod
    def epoch(cls, name: str) -> "Recorded":
        return cls(name, (), "1", "the epoch that it belongs to")

    @classmethod
    def stamp(cls, name: str) -> "Recorded":
        return cls(name, (), "ps", "its stamp, by the instrument's clock")


#: The `dims` of one number, and of one vector, for each member.
EACH_NUMBER = ("trajectory",)
EACH_VECTOR = ("trajectory", "xyz")


class Aid:
    """A navigator with an aid. It acts as the one inside, but for what a subclass changes."""

    #: The type of the sensor's messages.
    message: ClassVar[Any]
    #: In the raw readings: the dimension that those run along, and the variable of each field.
    dimension: ClassVar[str]
    variables: ClassVar[dict[str, Recorded]]
    #: Whether it weights each member by its own of the instrument's `variants`, which saves runs.
    takes_variants: ClassVar[bool] = False

    def __init__(self, navigator: Any, instrument: Instrument, gravity: Field) -> None:
        self.navigator, self.instrument = navigator, instrument

    def __getattr__(self, name: str) -> Any:
        """Offer whatever else the navigator inside has, such as `position_at`."""
        return getattr(self.navigator, name)

    @classmethod
    def check_replay(cls, stream: Sequence[Any], instrument: Instrument) -> None:
        """Refuse a stream of recorded messages that lacks some which the aid cannot do without."""


class MeasuringAid(Aid):
    """An aid whose readings are compared with each solution. Its messages have a `stamp_ps`.

    A subclass gives `compare`, and adds any errors of its own by `with_state`. The filter then
    weighs its residuals. If it is to serve the other navigators too, it also gives `feedback`.
    """

    def __init__(self, navigator: Any, instrument: Instrument, gravity: Field) -> None:
        super().__init__(navigator, instrument, gravity)
        self._is_filtered = instrument.algorithm.estimator == "optimal"
        self._pending: deque[Any] = deque()

    def with_state(self, block: StateBlock) -> StateBlock:
        """Have a filter estimate a block of the aid's errors, and return it for the Jacobian."""
        if self._is_filtered:
            self.navigator.estimate_too(block)
        return block

    def compare(self, readings: list[Any], solution: Solution) -> Residual | None:
        """Return the residual, if any, of the new readings up to a solution's tick.

        It is called for every solution. In a group a reading may come more than once, each time
        with NaN for the other members.
        """
        raise NotImplementedError

    def feedback(self, residual: Residual) -> tuple[Array, Array]:
        """Return the changes of position and velocity (member, 3) by which a loop takes it out."""
        raise InputError(f"navigator.estimator: only optimal takes the aid {type(self).__name__}")

    def update(self, message: Any) -> Solution | None:
        if isinstance(message, self.message):
            # In a group, some members may get a reading after others have got the next.
            bisect.insort(self._pending, message, key=lambda reading: reading.stamp_ps)
            return None
        solution: Solution | None = self.navigator.update(message)
        if solution is None:
            return None
        tick_ps, readings = solution.epoch * self.instrument.interval_ps, []
        while self._pending and self._pending[0].stamp_ps <= tick_ps:
            readings.append(self._pending.popleft())
        if (residual := self.compare(readings, solution)) is not None:
            if self._is_filtered:
                self.navigator.measure(residual)
            else:
                self.navigator.shift(*self.feedback(residual))
        return solution
