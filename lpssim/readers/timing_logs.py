"""Timing records: a column of values, perhaps with times and channels, or a histogram."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.readers import table_files
from lpssim.readers.summary import Summary
from lpssim.readers.tables import DataTable
from lpssim.readers.time_columns import find_times, holds_dates, may_be_time
from lpssim.readers.titles import Column, Role, SizeOf, agree, listed, size_in
from lpssim.units import name_of

FEWEST_VALUES = 3
#: Columns that number the rows, and so show which are missing.
COUNTER = Role("sequence seq index idx sample count cycle n no run", ("seq|sequence|index",))
_CHANNEL = Role("channel chan ch thread cpu core source input port id", ("channel|thread",))
#: A column of words with up to so many different ones may tell channels apart.
_MOST_CHANNELS = 64
CHANNEL_TAG = r"(?i)ch\w{1,8}"
#: Channels that take turns change in over this part of the rows. One clock's source changes less.
_TAKING_TURNS = 0.1
_COUNTS = "counts?|occurrences?|hits|frequency|events"
_LATENCY = "lat|latency|delay|jitter|offset"
_SHARES = r"percent\w*|cum\w*|fraction|share|total|sum|cdf"
#: Counts with one peak go up and down by under this many times its height, end this many times
#: under it, and have logarithms with at least this correlation from one bin to the next.
_MOST_SWING, _TAIL, _LEAST_SMOOTHNESS = 3.0, 20, 0.3


def size_of_offset(text: str) -> float:
    """Return the size of a unit of time up to the second: in "lat min", min is no minute."""
    if (size := size_in("s")(text)) > 1:
        raise ValueError(f"the unit {text!r} does not fit; use s, ms, us, ns or ps")
    return size


@dataclass(frozen=True)
class Request:
    """What a scenario says of how to read a record. The keys' names start with `prefix`."""

    prefix: str
    unit: str | None
    column: str | None
    channel: str | None


@dataclass
class Series:
    """One column of one channel of a table."""

    table: DataTable
    column: Column
    time: Column | None
    understood: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def unit(
        self, size_of: SizeOf, si_unit: str, request: Request, typed: float | None
    ) -> float | None:
        """Return the size of the values' unit: by the key, the column, or else the banner."""
        try:
            size = self.table.unit(self.column, size_of, request.unit, typed)
        except InputError as error:
            raise InputError(f"{request.prefix}unit: {error}") from None
        in_banner = None if typed or self.column.unit(size_of) else self.table.banner_unit(size_of)
        if size and in_banner and not agree(size, in_banner):
            self.warnings.append(
                f"the banner of {self.table.label} speaks of {name_of(in_banner, si_unit)}, and "
                f"{request.prefix}unit of {request.unit}, which is used"
            )
        if in_banner and not size:
            self.understood.append("the unit is in the banner")
        return size or in_banner

    def summary(self, **facts: Any) -> Summary:
        """Return what was understood, with these further fields of a `Summary`."""
        table = self.table
        return Summary(
            label=table.label,
            format=table.format,
            count=len(table),
            understood=self.understood + table.understood,
            warnings=table.warnings + self.warnings,
            **facts,
        )


def _channel_columns(table: DataTable) -> list[Column]:
    """Return the columns that may tell channels apart: those named so, and then those of words."""
    named = _CHANNEL.among(table.columns)
    # A tool's other words are its own affair.
    is_generic = table.format in ("CSV", "JSON")
    worded = [c for c in table.columns if is_generic and c not in table.numeric + named]
    return [column for column in named + worded if table.sampled(column)]


def _one_channel(
    table: DataTable, request: Request, may_pool: bool
) -> tuple[DataTable, list[str], list[str]]:
    """Return the rows of the channel that is asked for, with any remark and warning.

    Several channels are refused, unless their values `may_pool` as those of one.
    """
    key, wanted = f"{request.prefix}channel", (request.channel or "").strip().lower()
    offered: list[str] = []
    for column in _channel_columns(table):
        cells = table.cells(column)
        names = list(dict.fromkeys(filter(None, cells)))
        if len(names) > min(_MOST_CHANNELS, len(cells) / 2) or _are_units(names):
            continue
        if chosen := next((name for name in names if name.lower() == wanted), None):
            return table.where([cell == chosen for cell in cells]), [f"channel {chosen!r}"], []
        offered += names
        if len(names) > 1 and not wanted:
            found = f"column {column} of {table.label} tells apart {_listed(names)}"
            is_surely = _CHANNEL.rank(column) or table.mostly(column, CHANNEL_TAG)
            take_turns = sum(map(str.__ne__, cells, cells[1:])) > _TAKING_TURNS * len(cells)
            if is_surely and take_turns and not may_pool:
                raise InputError(f"{key}: {found}; set it to one")
            return table, [], [f"{found}, which are read as one; set {key} to choose"]
    if wanted:
        raise InputError(f"{key}: {table.label} has no {wanted!r}; choose among {_listed(offered)}")
    return table, [], []


def _listed(names: list[str]) -> str:
    return listed((Column(0, name) for name in names), most=8)


def _are_units(words: list[str]) -> bool:
    return all(Column(0, f"[{word}]").unit(size_of_offset) for word in words)


def _times(table: DataTable) -> list[Column]:
    """Return the columns that tell when each row was taken, the best first."""
    found = find_times(table) + COUNTER.among(table.columns)
    return [column for column in dict.fromkeys(found) if may_be_time(table, column)]


def _hidden_numbers(table: DataTable, used: Column, key: str) -> list[str]:
    """Name a word that holds a changing number, as rtt:0.4 does: the values may be that one."""
    for column in table.columns:
        cells = table.sampled(column)
        is_word = column not in table.numeric and not table.mostly(column, CHANNEL_TAG)
        if is_word and len(set(cells)) > 1 and table.mostly(column, r".*\d.*"):
            return [
                f"the values are from column {used}, and words like {cells[0][:30]!r} are not "
                f"read; part their numbers by blanks if they are the values, or set {key}"
            ]
    return []


def choose_series(
    table: DataTable, request: Request, role: Role, are_instants: bool, may_pool: bool = False
) -> Series:
    """Return the channel, the time, and the values: of a `role`, unless they `are_instants`."""
    table, understood, warnings = _one_channel(table, request, may_pool)
    if len(table) < FEWEST_VALUES:
        raise InputError(f"{table.label} holds fewer than three values; name a longer record")
    times = _times(table)
    try:
        column = table.find(request.column) if request.column is not None else None
    except InputError as error:
        raise InputError(f"{request.prefix}column: {error}") from None
    column = column or _only_column(table, times, role, are_instants, f"{request.prefix}column")
    if request.column is None and not table.has_header:
        warnings += _hidden_numbers(table, column, f"{request.prefix}column")
    time = next((each for each in times if each != column), None)
    return Series(table, column, time, [*understood, f"values from column {column}"], warnings)


def _only_column(
    table: DataTable, times: list[Column], role: Role, are_instants: bool, key: str
) -> Column:
    """Return the one column that the values can be in."""
    # Under a header, a column with no title is the rest of the one before it. So is a time of day
    # after a date.
    numeric = [c for c in table.numeric if c.title or not table.has_header]
    numeric = [c for c in numeric if c.title or c in times or not holds_dates(table, c)]
    numeric = [c for c in numeric if not _CHANNEL.rank(c)] or numeric
    # Two bare columns with no decimal point may be one with decimal commas.
    may_be_one = len(table.columns) == 2 and not table.has_header and not table.decimal_mark
    instants = [column for column in times if not COUNTER.rank(column)]
    # With no titles, a column after the time may rise too, as a phase does.
    others = [c for c in numeric if c not in (times if table.has_header else times[:1])]
    if are_instants or not others:
        is_dated = instants and holds_dates(table, instants[0])
        candidates = instants[:1] if is_dated else instants
    else:
        ranked = role.among(others)
        candidates = [c for c in ranked if role.rank(c) == role.rank(ranked[0])] or others
    if len(numeric) == 1 or (len(candidates) == 1 and not may_be_one):
        return (numeric if len(numeric) == 1 else candidates)[0]
    commas = " (or save decimal commas as points)" if may_be_one else ""
    raise InputError(f"{table.label} has the columns {listed(numeric)}; set {key} to one{commas}")


@dataclass(frozen=True)
class Histogram:
    """Latencies in the file's unit."""

    format: str
    bins: Array
    counts: dict[str, Array]  # by thread
    overflows: dict[str, int]  # the latencies beyond the bins
    largest: dict[str, float]
    unit: float | None  # its size, if the file tells


def _has_one_peak(counts: Array) -> bool:
    """Return whether whole numbers rise to a peak and die away, as no trace of latencies does."""
    is_single = np.abs(np.diff(counts)).sum() < _MOST_SWING * counts.max()
    if not (is_single and counts[-1] * _TAIL < counts.max()):
        return False
    logs = np.log1p(counts) - np.log1p(counts).mean()
    return bool(logs[1:] @ logs[:-1] > _LEAST_SMOOTHNESS * (logs @ logs))  # a lone spike is not


def recognise(table: DataTable) -> str | None:
    """Return what shows that a table is a histogram, "words" or "shape", or None if it is not."""
    if len(numeric := table.numeric) < 2 or not table.mostly(numeric[1], r"\d+(?:[.,]0*)?"):
        return None
    first, second, *_ = numeric
    if second.unit(size_of_offset) or second.says(_LATENCY) or holds_dates(table, first):
        return None
    bins, counts = (table.numbers(column, size_of_offset)[0] for column in (first, second))
    if not (np.all(np.diff(bins) > 0) and np.isfinite(counts).all()):
        return None
    says_so = (
        first.says(f"bins?|buckets?|{_LATENCY}")
        or (second.says(_COUNTS) and not first.says("time|t|index|stamp|n"))
        or (table.mostly(first, r"0\d{5}") and table.mostly(second, r"\d{6,}"))
        or any(re.search(r"(?i)\bhistogram", line) for line in table.banner)
    )
    return "words" if says_so else "shape" if _has_one_peak(counts) else None


def _footer(table: DataTable, name: str) -> list[int]:
    lines = (re.match(rf"(?i)\W*{name}:(.*)", line) for line in table.banner)
    return next(([int(n) for n in re.findall(r"\d+", line[1])] for line in lines if line), [])


def histogram_in(table: DataTable) -> Histogram:
    """Read rows of a latency and counts, as `cyclictest -h` and `-H` write them."""
    first, *others = table.numeric or table.columns
    others = [c for c in others if c.says(_COUNTS)] or others
    others = [c for c in others if not c.says(_SHARES)] or others
    if 0 < len(_footer(table, "Min Latencies")) < len(others):
        others = others[:-1]  # -H adds a column of sums
    bins, typed = table.whole_column(first, size_of_offset)
    counts = [table.whole_column(column, size_in(""))[0] for column in others]
    if not counts or np.any(np.array(counts) % 1) or np.min(counts) < 0:
        raise InputError(f"{table.label} is not rows of a latency and whole counts; check the file")
    if np.any(np.diff(bins) <= 0):
        raise InputError(
            f"the first column of {table.label} does not rise; put the latencies there"
        )
    names = [column.title or str(thread) for thread, column in enumerate(others)]
    return Histogram(
        format=table.format,
        bins=bins,
        counts=dict(zip(names, counts, strict=True)),
        overflows=dict(zip(names, _footer(table, "Histogram Overflows"), strict=False)),
        largest=dict(zip(names, _footer(table, "Max Latencies"), strict=False)),
        unit=typed or first.unit(size_of_offset) or table.banner_unit(size_of_offset),
    )


def is_cyclictest_json(text: str) -> bool:
    return table_files.is_json(text) and '"num_threads"' in text and '"thread"' in text


def read_cyclictest_json(text: str, label: str) -> Histogram:
    """Read what `cyclictest --json` writes. It lists only the bins that have a count."""
    document: Any = table_files.parse(text, label)
    try:
        threads = document["thread"]
        if not any("histogram" in thread for thread in threads.values()):
            raise InputError(
                f"{label} has only a summary of each thread; run cyclictest with -h too"
            )
        listed = {
            name: {float(at): int(float(count)) for at, count in thread["histogram"].items()}
            for name, thread in threads.items()
        }
        bins = sorted({at for own in listed.values() for at in own})
        return Histogram(
            format="cyclictest JSON",
            bins=np.array(bins),
            counts={
                name: np.array([own.get(at, 0) for at in bins]) for name, own in listed.items()
            },
            overflows={
                name: max(int(float(threads[name].get("cycles", 0))) - sum(own.values()), 0)
                for name, own in listed.items()
            },
            largest={name: float(thread.get("max", 0)) for name, thread in threads.items()},
            unit=1e-9 if float(document.get("resolution_in_ns", 0)) else 1e-6,
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{label} is not as cyclictest writes it ({error}); make it again"
        ) from None
