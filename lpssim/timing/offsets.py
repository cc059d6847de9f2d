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

from lpssim.arrays import Array
from lpssim.timing.jitter import BLOCK, SIGMAS, Normal, bounded_normal
from lpssim.units import PS_PER_S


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
        size, values, sequence = math.prod(shape), np.empty(0), self.shape.blocks(rng)
        while True:
            while len(values) < size:
                values = np.concatenate([values, next(sequence)])
            yield self.sd * values[:size].reshape(shape)
            values = values[size:]


Offset = Delay | Skew | Jitter
#: Gives the random stream of a fault's key, in one realisation.
Streams = Callable[[str], np.random.Generator]


def total_bounds(offsets: Sequence[Offset]) -> tuple[float, float]:
    """Return the least and the most that the offsets can add up to."""
    return sum(each.bounds()[0] for each in offsets), sum(each.bounds()[1] for each in offsets)


def _total_blocks_ps(offsets: Sequence[Offset], streams: Streams, width: int) -> Iterator[Array]:
    shape = max(BLOCK // width, 1), width
    for parts in zip(*(each.blocks(streams(each.key), shape) for each in offsets), strict=True):
        yield np.rint(sum(parts, np.zeros(shape)) * PS_PER_S).astype(np.int64)


def totals_ps(offsets: Sequence[Offset], streams: Streams) -> Iterator[int]:
    """Yield the sum of the offsets for one event after another."""
    if not offsets:
        return itertools.repeat(0)
    blocks = _total_blocks_ps(offsets, streams, 1)
    return itertools.chain.from_iterable(block.ravel().tolist() for block in blocks)


def channel_totals_ps(
    offsets: Sequence[Offset], streams: Streams, channels: int
) -> Iterator[list[int]]:
    """Yield each channel's sum of the offsets, for one trigger after another."""
    if not offsets:
        return itertools.repeat([0] * channels)
    blocks = _total_blocks_ps(offsets, streams, channels)
    return itertools.chain.from_iterable(block.tolist() for block in blocks)
