"""The true instants at which a clock reads each epoch's nominal time, in every realisation."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import simpy

from lpssim.arrays import Array, Rows
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.plan import Plan
from lpssim.random_streams import stream
from lpssim.timing.clocks import Clock
from lpssim.units import PS_PER_S

#: Instants are worked out for about this many events at a time.
EVENTS_PER_BLOCK = 256


def tick_blocks(
    plan: Plan, clock: Clock, source: str, realisations: Sequence[int], trajectories: int
) -> Iterator[Array]:
    """Yield a clock's ticks (epoch, member) in ps, from the first epoch to the last."""
    scenario, interval_ps = plan.scenario, plan.instrument.interval_ps
    before_zero = clock.steady_phase(np.arange(FIRST_EPOCH, 0) * scenario.interval)

    def phase_blocks(realisation: int) -> Iterator[Array]:
        yield before_zero
        rng = stream(scenario.seed, realisation, 0, source)
        yield from clock.phases(rng, scenario.interval, scenario.duration or 0.0)

    phases = Rows.side_by_side(map(phase_blocks, realisations))
    for first in range(FIRST_EPOCH, plan.epochs + 1, EVENTS_PER_BLOCK):
        epochs = np.arange(first, min(first + EVENTS_PER_BLOCK, plan.epochs + 1))
        phases_ps = np.rint(phases.take(len(epochs)) * PS_PER_S).astype(np.int64)
        yield np.repeat(epochs[:, None] * interval_ps - phases_ps, trajectories, axis=1)


class Ticks:
    """One clock's ticks for several processes, each of which reads them at its own pace.

    They are drawn once, and forgotten when all have read them. So a process must ask for them at
    the environment's first instant.
    """

    def __init__(self, env: simpy.Environment, blocks: Iterator[Array]) -> None:
        self._unread = blocks
        env.timeout(1).callbacks.append(lambda event: delattr(self, "_unread"))

    def blocks(self) -> Iterator[Array]:
        """Return the ticks as blocks (epoch, member)."""
        self._unread, blocks = itertools.tee(self._unread)
        return blocks

    def each(self) -> Iterator[tuple[int, Array]]:
        """Return each epoch's number and its ticks (member,)."""
        return enumerate(itertools.chain.from_iterable(self.blocks()), FIRST_EPOCH)

    def latest(self) -> Iterator[tuple[int, int]]:
        """Return each epoch's number and the latest of its ticks."""
        blocks = (block_ps.max(axis=1).tolist() for block_ps in self.blocks())
        return enumerate(itertools.chain.from_iterable(blocks), FIRST_EPOCH)


class Subdivided(NamedTuple):
    """A block of instants that divide the intervals between ticks evenly."""

    epochs: Array  # (event,), of the tick at or after each
    nominal_ps: Array  # (event,)
    true_ps: Array  # (event, member)


def subdivided(
    ticks: Iterator[Array], count: int, interval_ps: int, events: int = EVENTS_PER_BLOCK
) -> Iterator[Subdivided]:
    """Yield the first tick and then `count` even instants up to each other, `events` at a time."""
    first_epoch, before_ps = FIRST_EPOCH, None
    for ticks_ps in ticks:
        skipped, total = 0, count * len(ticks_ps)
        if before_ps is None:  # the first tick has none before it, and so no interval
            skipped, before_ps = count - 1, ticks_ps[:1]
        spans_ps = np.diff(ticks_ps, axis=0, prepend=before_ps)
        for start in range(skipped, total, events):
            rows, passed = np.divmod(np.arange(start, min(start + events, total)), count)
            left, epochs = count - 1 - passed, first_epoch + rows
            yield Subdivided(
                epochs,
                epochs * interval_ps - left * interval_ps // count,
                ticks_ps[rows] - left[:, None] * spans_ps[rows] // count,
            )
        first_epoch, before_ps = first_epoch + len(ticks_ps), ticks_ps[-1:]
