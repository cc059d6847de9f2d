"""Jitter and latency from a file: a trace of offsets, a list of stamps, or a histogram."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from lpssim import units
from lpssim.arrays import Array
from lpssim.errors import InputError, under_key
from lpssim.readers import timing_logs
from lpssim.readers.summary import Summary, gaps_of
from lpssim.readers.table_files import MOST_MIB, label_of, parse_table
from lpssim.readers.text import file_version, read_text
from lpssim.readers.time_columns import TimeRules, UnknownUnit, find_ticks, holds_dates, is_even
from lpssim.readers.timing_logs import Request, Series, choose_series, size_of_offset
from lpssim.readers.titles import Role, agree
from lpssim.scenario.timing_keys import ShapeKeys
from lpssim.timing.instants import PERIODS, read_instants, read_row_times

_DELAYS = "latency|delay|rtt|round trip"
_OFFSETS = "jitter|offset|late|lateness|error"
#: Offsets that rise this many times in a row are no jitter, but a list of instants.
_SUSPICIOUS_RISES = 20
#: Stamps wander if their SD about a line is this many times that about a running median of so many.
#: A gap ends out of step if it is off by as many SDs.
_WANDERS, _NEIGHBOURS = 10.0, 11
#: Stamps with no unit are dates only if their step is then at most this (s).
_LONGEST_STEP = 100.0


@dataclass(frozen=True)
class MeasuredJitter:
    """Offsets in seconds: in their order, or the bins of a histogram with their `weights`."""

    values: Array
    weights: Array | None
    summary: Summary


def _doubts_about_offsets(series: Series, values: Array, name: str) -> list[str]:
    table, column = series.table, series.column
    doubts = {
        f"{table.label} lists minima, means and maxima; single events scatter differently": all(
            any(each.says(rf"{word}\w*") for each in table.columns) for word in ("min", "max")
        ),
        f"{column} is taken as offsets; if it is the time between events, set {name}.values to "
        "stamps": column.says(PERIODS),
        f"column {column} never changes; if it is the wrong one, set {name}.column": (
            len(table.columns) > 1 and not np.ptp(values)
        ),
    }
    return [text for text, holds in doubts.items() if holds]


def _step_and_gaps(series: Series) -> tuple[float | None, Array]:
    """Return what any column of times shows, and warn of lost events. The offsets need neither."""
    step, gaps = None, np.empty((0, 2))
    try:
        rows = read_row_times(series, None)
    except InputError as error:
        series.warnings.append(f"its times are not used: {error}")
        return step, gaps
    if rows and is_even(rows.steps):
        missing = find_ticks(rows.steps).missing
        if rows.are_seconds:
            step, gaps = float(np.median(rows.steps)), gaps_of(rows.steps, missing > 0)
        if lost := missing[missing > 0].sum():
            series.warnings.append(
                f"by column {series.time}, {lost} of {len(series.table) + lost} events are "
                "missing, and the rest are replayed without them; see timing.dropout"
            )
    return step, gaps


def _offsets(series: Series, request: Request, name: str) -> MeasuredJitter:
    label = series.table.label
    values, typed = series.table.whole_column(series.column, size_of_offset)
    if len(values) > _SUSPICIOUS_RISES and np.all(np.diff(values) > 0):
        raise InputError(
            f"{name}.values: {label} only ever rises; set 'stamps' if it lists instants"
        )
    if not (size := series.unit(size_of_offset, "s", request, typed)):
        raise InputError(f"{name}.unit: {label} could be in any unit; set s, ms, us, ns or ps")
    series.warnings += _doubts_about_offsets(series, values, name)
    (step, gaps), offsets = _step_and_gaps(series), values * size
    summary = series.summary(
        holds="offsets",
        step=step,
        gaps=gaps,
        unit=units.name_of(size, "s"),
        si_unit="s",
        mean=[float(offsets.mean())],
        sd=[float(offsets.std())],
    )
    return MeasuredJitter(offsets, None, summary)


def _stamps(series: Series, request: Request, name: str) -> MeasuredJitter:
    """Return how late each stamp is after the even ticks that fit them best."""
    from scipy.ndimage import median_filter

    fix = "set s, ms, us, ns or ps"
    try:
        steps, unit = read_instants(
            series, request, TimeRules(None, fix, lambda _: None, _LONGEST_STEP)
        )
    except UnknownUnit as error:
        raise InputError(f"{name}.unit: {error}") from None
    ticks, label = find_ticks(steps), series.table.label
    is_gap = ticks.missing > 0
    scatter = math.sqrt(np.mean((steps - np.median(steps))[~is_gap] ** 2) / 2)
    # After a pause, a source may start again at any phase.
    slip = (steps - np.diff(ticks.numbers) * steps[~is_gap].mean()) * is_gap
    if (restarts := np.abs(slip) > _WANDERS * scatter * np.sqrt(np.diff(ticks.numbers))).any():
        ticks = find_ticks(steps - slip * restarts)
        series.understood.append(f"{restarts.sum()} gaps end out of step, and are mended")
    sd = float(ticks.lateness.std())
    if is_gap.any():
        series.warnings.append(
            f"{label} misses stamps ({ticks.missing.sum()}, the first after line "
            f"{series.table.lines[np.argmax(is_gap)]}); the rest are replayed without them"
        )
    slow = median_filter(ticks.lateness, _NEIGHBOURS, mode="nearest")
    quick = float(np.std(ticks.lateness - slow))
    if sd > min(_WANDERS * quick + 1 / units.PS_PER_S, ticks.period):
        series.warnings.append(
            f"the stamps of {label} stray by {units.show(sd, 's')} from even ticks, and by "
            f"{units.show(quick, 's')} from their neighbours; all of the first counts as jitter, "
            "so cut the file to a steady part if it is not"
        )
    gaps = gaps_of(steps, is_gap)
    summary = series.summary(
        holds="stamps", si_unit="s", step=ticks.period, gaps=gaps, unit=unit, mean=[0.0], sd=[sd]
    )
    return MeasuredJitter(ticks.lateness, None, summary)


def _binned(
    found: timing_logs.Histogram, label: str, request: Request, warnings: list[str]
) -> MeasuredJitter:
    """Return a histogram's threads together, or the one that is asked for."""
    threads = [n for n in found.counts if (request.channel or n).strip().lower() == n.lower()]
    if not threads:
        choices = ", ".join(found.counts)[:200]
        raise InputError(
            f"{request.prefix}channel: {label} has no such thread; choose among {choices}"
        )
    size = units.factor(request.unit, "s") if request.unit else found.unit or 1e-6
    if found.unit and not agree(size, found.unit):
        raise InputError(f"{request.prefix}unit: {label} says otherwise; leave it unset")
    counts = np.sum([found.counts[name] for name in threads], axis=0)
    if not (total := counts.sum()):
        raise InputError(f"{label} has no counts in its bins; run cyclictest with a larger -h")
    values, weights = found.bins[counts > 0] * size, counts[counts > 0] / total
    mean = float(weights @ values)
    sd = math.sqrt(weights @ (values - mean) ** 2)
    if overflows := sum(found.overflows.get(name, 0) for name in threads):
        largest = size * max(found.largest.get(name, found.bins[-1]) for name in threads)
        worst = math.sqrt(sd**2 + overflows / total * (largest - mean) ** 2)
        warnings = [
            *warnings,
            f"{label} hides its tail: {overflows} latencies of up to {units.show(largest, 's', 4)} "
            f"overflowed the bins and are left out, so the real SD is between "
            f"{units.show(sd, 's')} and {units.show(worst, 's')}; run cyclictest with a larger -h",
        ]
    assumed = "" if request.unit or found.unit else ", as cyclictest's is"
    summary = Summary(
        label=label,
        format=found.format,
        holds="a histogram",
        count=int(total),
        step=None,
        gaps=np.empty((0, 2)),
        unit=units.name_of(size, "s") + assumed,
        si_unit="s",
        mean=[mean],
        sd=[sd],
        understood=[f"threads {len(threads)} of {len(found.counts)}"],
        warnings=warnings,
    )
    return MeasuredJitter(values, weights, summary)


@functools.lru_cache(maxsize=8)
def _read(shape: ShapeKeys, name: str, is_latency: bool, version: object) -> MeasuredJitter:
    assert shape.file is not None
    request = Request(f"{name}.", shape.unit, shape.column, shape.channel)
    label, are_stamps = label_of(shape.file), shape.values == "stamps"
    with under_key(f"{name}.file"):
        text = read_text(shape.file, MOST_MIB)
        if timing_logs.is_cyclictest_json(text):
            return _binned(timing_logs.read_cyclictest_json(text, label), label, request, [])
        table = parse_table(text, label)
        sign = None if are_stamps or shape.kind == "histogram" else timing_logs.recognise(table)
        if shape.kind == "histogram" or (sign and shape.kind != "trace"):
            doubt = f"by its shape, {label} is taken as a histogram; {name}.kind settles that"
            warnings = [*table.warnings, doubt] if sign == "shape" else table.warnings
            return _binned(timing_logs.histogram_in(table), label, request, warnings)
        role = Role("", (_DELAYS, _OFFSETS) if is_latency else (_OFFSETS, _DELAYS))
        series = choose_series(table, request, role, are_stamps, may_pool=not are_stamps)
        if sign == "words":
            series.warnings.append(f"{label} seems to be a histogram; unset {name}.kind")
        if are_stamps or holds_dates(series.table, series.column):
            return _stamps(series, request, name)
        return _offsets(series, request, name)


def read_jitter(shape: ShapeKeys, name: str, is_latency: bool) -> MeasuredJitter:
    """Read the file of the keys under `name`. A sweep's points share one reading."""
    return _read(shape, name, is_latency, file_version(shape.file or ""))
