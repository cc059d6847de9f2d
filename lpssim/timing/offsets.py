"""The ways in which a timing fault can move an event from its nominal instant.

Each offset gives its bounds, for the check that no events swap order, and its draws, for the
co-simulation. The budget has a source for each of the three classes, on a launch, a sample or a
channel. All times are in seconds, and positive means late.
"""

import enum
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lpssim.arrays import Array, Rows
from lpssim.timing.jitter import BLOCK, SIGMAS, Normal, bounded_normal
from lpssim.units import PS_PER_S

#: Gauss's rule gets two points, and one more for each so many radians of the fastest motion. It
#: then misses under about 1 % of what the exposure does to that motion.
_LEAST_POINTS, _RADIANS_PER_POINT = 2, 1.5


class Event(enum.Enum):
    """What an offset moves."""

    LAUNCH = "launch"
    SAMPLE = "sample"  # the trigger, and with it every sensor
    CHANNEL = "channel"  # each sensor's own reading, against the trigger
    DELIVERY = "delivery"  # a packet's arrival, against its sending


@dataclass(frozen=True)
class Delay:
    """The same in every run: one value, or one for each channel."""

    key: str
    event: Event
    seconds: float | Array
    is_stamped = False

    def bounds(self) -> tuple[float, float]:
        if isinstance(self.seconds, np.ndarray):  # one channel or another may be on either side
            return -np.abs(self.seconds).max(), np.abs(self.seconds).max()
        return self.seconds, self.seconds

    def blocks(self, rng: np.random.Generator, shape: tuple[int, int]) -> Iterator[Array]:
        return itertools.repeat(np.broadcast_to(self.seconds, shape))


@dataclass(frozen=True)
class Skew:
    """Drawn once for a run, from a normal distribution, and for each channel on its own."""

    key: str
    event: Event
    sd: float
    is_stamped = False

    def bounds(self) -> tuple[float, float]:
        return -SIGMAS * self.sd, SIGMAS * self.sd

    def blocks(self, rng: np.random.Generator, shape: tuple[int, int]) -> Iterator[Array]:
        return itertools.repeat(np.broadcast_to(self.sd * bounded_normal(rng, shape[1]), shape))


@dataclass(frozen=True)
class Jitter:
    """Drawn anew for each event: `sd` times the `shape`'s sequence.

    The channels take that sequence's values in turn, so theirs must have no correlation in time.
    """

    key: str
    event: Event
    sd: float
    shape: Normal
    per_epoch: int = 1  # how many such events an epoch has
    is_stamped: bool = False  # a measured stamp sees it

    def bounds(self) -> tuple[float, float]:
        low, high = self.shape.bounds()
        return self.sd * low, self.sd * high

    def blocks(self, rng: np.random.Generator, shape: tuple[int, int]) -> Iterator[Array]:
        sequence = Rows(self.shape.blocks(rng))
        while True:
            yield self.sd * sequence.take(math.prod(shape)).reshape(shape)


Offset = Delay | Skew | Jitter
#: Gives the random stream of a fault's key, in one realisation.
Streams = Callable[[str], np.random.Generator]


def total_bounds(offsets: Sequence[Offset]) -> tuple[float, float]:
    """Return the least and the most that the offsets can add up to."""
    return sum(each.bounds()[0] for each in offsets), sum(each.bounds()[1] for each in offsets)


def total_blocks_ps(offsets: Sequence[Offset], streams: Streams, *shape: int) -> Iterator[Array]:
    """Yield the sum of the offsets for one event after another, as blocks (event, *shape).

    The `shape` is the number of channels, for their offsets, and else empty.
    """
    width = math.prod(shape)
    events = max(BLOCK // width, 1)
    parts = [each.blocks(streams(each.key), (events, width)) for each in offsets]
    while True:
        total = sum((next(part) for part in parts), np.zeros((events, width)))
        yield np.rint(total * PS_PER_S).astype(np.int64).reshape(events, *shape)


@dataclass(frozen=True)
class Exposure:
    """A reading as a mean over a `duration` (s), of motion up to the `highest_frequency` (Hz)."""

    duration: float
    highest_frequency: float

    def bounds(self) -> tuple[float, float]:
        """Return when (s) it begins and ends, from the reading's instant."""
        return -self.duration / 2, self.duration / 2

    def quadrature(self) -> tuple[Array, Array]:
        """Return the offsets (ps) and weights of the instants whose weighted sum is that mean."""
        if not self.duration:
            return np.zeros(1, np.int64), np.ones(1)
        radians = 2 * math.pi * self.highest_frequency * self.duration
        count = _LEAST_POINTS + int(radians / _RADIANS_PER_POINT)
        points, weights = np.polynomial.legendre.leggauss(count)
        return np.rint(points * self.duration / 2 * PS_PER_S).astype(np.int64), weights / 2
