"""The true instants of the clock's ticks, and of the launches and samples that follow them."""

import itertools
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lpssim.instrument.description import FIRST_EPOCH
from lpssim.timing.offsets import Event, channel_totals_ps, totals_ps
from lpssim.units import PS_PER_S, to_ps
from processes.context import Context


class Trigger(NamedTuple):
    """The sensors' trigger of one sample, or the launcher's of one launch."""

    epoch: int
    at_tick: bool  # it is the epoch's last, not an extra fix before it
    true_ps: int
    stamp_ps: int  # what the navigator is told


#: A delay after the trigger (ps, of either sign), and the channels that read then: from one until
#: before another.
ScanStep = tuple[int, int, int]


def ticks(context: Context, of_launcher: bool = False) -> Iterator[tuple[int, int]]:
    """Yield each epoch and the true instant (ps) at which the clock reads its nominal time."""
    plan, own = context.plan, context.plan.timeline.launcher_clock
    clock, source = plan.timeline.clock, "clock"
    if of_launcher and own is not None:
        clock, source = own, "launcher_clock"
    interval, interval_ps = context.scenario.interval, plan.instrument.interval_ps
    blocks = itertools.chain(
        [clock.steady_phase(np.arange(FIRST_EPOCH, 0) * interval)],
        clock.phases(context.shared_generator(source), interval, plan.scenario.duration or 0.0),
    )
    phases_ps = (np.rint(block * PS_PER_S).astype(np.int64).tolist() for block in blocks)
    epochs = range(FIRST_EPOCH, plan.epochs + 1)
    nominal_ps = itertools.count(FIRST_EPOCH * interval_ps, interval_ps)
    true_ps = map(operator.sub, nominal_ps, itertools.chain.from_iterable(phases_ps))
    return zip(epochs, true_ps, strict=False)


def subdivided(
    own_ticks: Iterator[tuple[int, int]], count: int, interval_ps: int
) -> Iterator[tuple[int, int, int]]:
    """Yield `count` even instants up to each tick: epoch, nominal time before it, true instant."""
    before_ps = None
    for epoch, tick_ps in own_ticks:
        if count > 1 and before_ps is not None:
            for left in range(count - 1, 0, -1):
                true_ps = tick_ps - left * (tick_ps - before_ps) // count
                yield epoch, left * interval_ps // count, true_ps
        yield epoch, 0, tick_ps
        before_ps = tick_ps


def triggers(context: Context, event: Event) -> Iterator[Trigger]:
    """Yield every launch, or every sample, with the timeline's offsets.

    A nominal stamp is the instant at which the event is due. A measured one also sees the offsets
    that come before the stamp is taken, such as jitter, and is rounded to its step.
    """
    instrument, is_launch = context.plan.instrument, event is Event.LAUNCH
    interval_ps, is_measured = instrument.interval_ps, instrument.measured_stamps
    count, lead_ps = (1, instrument.lead_ps) if is_launch else (instrument.triggers, 0)
    step_ps = max(to_ps(context.scenario.timing.stamp_resolution), 1)
    offsets = context.plan.timeline.on(event)
    for (epoch, early_ps, due_ps), stamped_ps, unstamped_ps in zip(
        subdivided(ticks(context, of_launcher=is_launch), count, interval_ps),
        totals_ps([each for each in offsets if each.is_stamped], context.shared_generator),
        totals_ps([each for each in offsets if not each.is_stamped], context.shared_generator),
        strict=False,
    ):
        stamp_ps = epoch * interval_ps - early_ps - lead_ps
        if is_measured:
            stamp_ps = (stamp_ps + stamped_ps + step_ps // 2) // step_ps * step_ps
        yield Trigger(epoch, not early_ps, due_ps - lead_ps + stamped_ps + unstamped_ps, stamp_ps)


def scans(context: Context, with_trigger: bool) -> Iterator[list[ScanStep]]:
    """Yield the steps of each sample in the order of time: one, unless its channels are apart.

    `with_trigger` asks for a step at the trigger's own instant, even if no channel reads then.
    """
    channels, offsets = context.plan.instrument.channels, context.plan.timeline.on(Event.CHANNEL)
    if not offsets:
        return itertools.repeat([(0, 0, channels)])
    of_trigger = [(0, 0, 0)] if with_trigger else []
    firsts, ends = range(channels), range(1, channels + 1)
    return (
        sorted([*zip(delays_ps, firsts, ends, strict=True), *of_trigger])
        for delays_ps in channel_totals_ps(offsets, context.shared_generator, channels)
    )
