"""The instrument's clock: the true instants of its ticks, and of the triggers that follow them."""

import itertools
from collections.abc import Iterator

import numpy as np

from lpssim.instrument.description import FIRST_EPOCH
from lpssim.random_streams import Source
from lpssim.timing.jitter import Jitter
from lpssim.units import PS_PER_S, to_ps
from processes.context import Context


def ticks(context: Context, of_launcher: bool = False) -> Iterator[tuple[int, int]]:
    """Yield each epoch and the true instant (ps) at which the clock reads its nominal time."""
    plan, own = context.plan, context.plan.timeline.launcher_clock
    clock, source = plan.timeline.clock, Source.CLOCK
    if of_launcher and own is not None:
        clock, source = own, Source.LAUNCHER_CLOCK
    interval, interval_ps = context.scenario.interval, plan.instrument.interval_ps
    blocks = itertools.chain(
        [clock.steady_phase(np.arange(FIRST_EPOCH, 0) * interval)],
        clock.leads(context.shared_generator(source), interval, plan.scenario.duration or 0.0),
    )
    leads = (np.rint(block * PS_PER_S).astype(np.int64).tolist() for block in blocks)
    epochs = range(FIRST_EPOCH, plan.epochs + 1)
    for epoch, lead_ps in zip(epochs, itertools.chain.from_iterable(leads), strict=False):
        yield epoch, epoch * interval_ps - lead_ps


def subdivided(
    own_ticks: Iterator[tuple[int, int]], count: int, interval_ps: int
) -> Iterator[tuple[int, int, int]]:
    """Yield `count` even instants up to each tick: epoch, nominal time before it, true instant."""
    before_ps = None
    for epoch, tick_ps in own_ticks:
        if before_ps is not None:
            for left in range(count - 1, 0, -1):
                yield (
                    epoch,
                    left * interval_ps // count,
                    tick_ps - left * (tick_ps - before_ps) // count,
                )
        yield epoch, 0, tick_ps
        before_ps = tick_ps


def triggers(
    context: Context, jitter: Jitter, source: Source, lead_ps: int = 0, count: int = 1
) -> Iterator[tuple[int, bool, int, int]]:
    """Yield `count` events for each epoch, the last due `lead_ps` before its tick.

    Each has its epoch, whether it is that last one, its true instant and its stamp. A measured
    stamp sees the jitter. The delay comes after the stamp, so no stamp sees it.
    """
    instrument, delay_ps = context.plan.instrument, to_ps(jitter.mean)
    step = max(to_ps(context.scenario.timing.stamp_resolution), 1)
    deviations = jitter.deviations_ps(context.shared_generator(source))
    own_ticks = ticks(context, of_launcher=source is Source.LAUNCH_JITTER)
    due = subdivided(own_ticks, count, instrument.interval_ps)
    for (epoch, early_ps, due_ps), deviation_ps in zip(due, deviations, strict=False):
        stamp_ps = epoch * instrument.interval_ps - early_ps - lead_ps
        if instrument.measured_stamps:
            stamp_ps = (stamp_ps + deviation_ps + step // 2) // step * step
        yield epoch, not early_ps, due_ps - lead_ps + deviation_ps + delay_ps, stamp_ps
