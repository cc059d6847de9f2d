"""The true instants and the stamps of the launches and samples that follow the clock's ticks."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lpssim.arrays import Array, Rows
from lpssim.random_streams import stream
from lpssim.timing.offsets import Event, Offset, total_blocks_ps
from lpssim.units import to_ps
from processes.context import Context
from processes.ticks import EVENTS_PER_BLOCK, subdivided, tick_blocks

T = TypeVar("T", bound=tuple[Any, ...])
#: A block of samples has at most about this many of the channels' instants for each member.
_STEPS_PER_BLOCK = 4096


class Launch(NamedTuple):
    """The launcher's trigger in one epoch."""

    epoch: int
    latest_ps: int  # of the members' true instants
    times_ps: Array  # (member,)
    stamps_ps: Array  # (member,), what the navigator is told


class ScanStep(NamedTuple):
    """An event of a sample, at which the channels from one until before another read."""

    latest_ps: int  # of the members' true instants
    times_ps: Array  # (member,)
    first_channel: int
    end_channel: int
    is_trigger: bool  # it is at the trigger's own instant


class Sample(NamedTuple):
    """One trigger of the sensors."""

    epoch: int
    at_tick: bool  # it is the epoch's last, not an extra fix before it
    stamps_ps: Array  # (member,), what the navigator is told
    scan: Sequence[ScanStep]  # in the order of their events
    finished_ps: Array  # (member,), the instant of each one's own last step


class _Triggers(NamedTuple):
    epochs: Array  # (event,)
    at_tick: Array  # (event,)
    true_ps: Array  # (event, member)
    stamps_ps: Array  # (event, member)


def _from_columns(kind: type[T], *columns: Iterable[Any]) -> Iterator[T]:
    """Yield a named tuple for each row. Its own constructor would take three times as long."""
    return map(tuple.__new__, itertools.repeat(kind), zip(*columns, strict=True))


def offset_rows(context: Context, offsets: Sequence[Offset], *shape: int) -> Rows:
    """Return the offsets' sum (event, *shape, realisation) in ps, for one event after another."""
    seed = context.scenario.seed
    return Rows.side_by_side(
        total_blocks_ps(offsets, functools.partial(stream, seed, number, 0), *shape)
        for number in context.realisations
    )


def _triggers(
    context: Context, event: Event, ticks: Iterator[Array], events: int = EVENTS_PER_BLOCK
) -> Iterator[_Triggers]:
    """Yield every launch, or every sample, with the timeline's offsets, `events` at a time.

    A nominal stamp is the instant at which the event is due. A measured one also sees the offsets
    that come before the stamp is taken, such as jitter, and is rounded to its step.
    """
    instrument, offsets = context.plan.instrument, context.plan.timeline.on(event)
    count, lead_ps = (1, instrument.lead_ps) if event is Event.LAUNCH else (instrument.triggers, 0)
    step_ps = max(to_ps(context.scenario.timing.stamp_resolution), 1)
    stamped = offset_rows(context, [each for each in offsets if each.is_stamped])
    unstamped = offset_rows(context, [each for each in offsets if not each.is_stamped])
    for epochs, nominal_ps, due_ps in subdivided(ticks, count, instrument.interval_ps, events):
        stamped_ps = context.for_each_member(stamped.take(len(epochs)))
        unstamped_ps = context.for_each_member(unstamped.take(len(epochs)))
        stamps_ps = np.repeat(nominal_ps[:, None] - lead_ps, context.members, axis=1)
        if instrument.measured_stamps:
            stamps_ps = (stamps_ps + stamped_ps + step_ps // 2) // step_ps * step_ps
        at_tick = nominal_ps == epochs * instrument.interval_ps
        yield _Triggers(epochs, at_tick, due_ps - lead_ps + stamped_ps + unstamped_ps, stamps_ps)


def launches(context: Context) -> Iterator[Launch]:
    """Yield every launch, by the launcher's own clock if it has one."""
    plan, trajectories = context.plan, len(context.trajectories)
    if (own := plan.timeline.launcher_clock) is None:
        ticks = context.ticks.blocks()
    else:
        ticks = tick_blocks(plan, own, "launcher_clock", context.realisations, trajectories)
    for epochs, _, true_ps, stamps_ps in _triggers(context, Event.LAUNCH, ticks):
        latest_ps = true_ps.max(axis=1).tolist()
        yield from _from_columns(Launch, epochs.tolist(), latest_ps, true_ps, stamps_ps)


def samples(context: Context, with_trigger: bool) -> Iterator[Sample]:
    """Yield every sample. Its scan has one step, unless its channels are apart.

    `with_trigger` asks for a step at the trigger's own instant, even if no channel reads then.
    """
    channels, offsets = context.plan.instrument.channels, context.plan.timeline.on(Event.CHANNEL)
    steps, events = [(0, channels, True)], EVENTS_PER_BLOCK
    if offsets:
        steps = [(n, n + 1, False) for n in range(channels)] + [(0, 0, True)] * with_trigger
        events = max(min(events, _STEPS_PER_BLOCK // channels), 1)
    delays = offset_rows(context, offsets, channels)
    for block in _triggers(context, Event.SAMPLE, context.ticks.blocks(), events):
        read_ps = np.repeat(block.true_ps[:, None], len(steps), axis=1)
        if offsets:
            read_ps[:, :channels] += context.for_each_member(delays.take(len(read_ps)))
        epochs, at_tick = block.epochs.tolist(), block.at_tick.tolist()
        scans, finished_ps = _in_order(read_ps, np.array(steps)), read_ps.max(axis=1)
        yield from _from_columns(Sample, epochs, at_tick, block.stamps_ps, scans, finished_ps)


def _in_order(read_ps: Array, steps: Array) -> Iterator[tuple[ScanStep, ...]]:
    """Yield each sample's scan, from its instants (sample, step, member) and steps (step, 3)."""
    order = np.argsort(read_ps.max(axis=2), axis=1, kind="stable")
    times_ps = np.take_along_axis(read_ps, order[..., None], axis=1).reshape(order.size, -1)
    latest_ps = times_ps.max(axis=1).tolist()
    all_steps = _from_columns(ScanStep, latest_ps, times_ps, *steps[order.ravel()].T.tolist())
    return zip(*itertools.repeat(all_steps, len(steps)), strict=True)
