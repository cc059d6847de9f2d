"""Histograms of latencies: those of cyclictest, in text or JSON, and any table of counts."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.readers import json_tables
from lpssim.readers.tables import DataTable
from lpssim.readers.time_columns import holds_dates
from lpssim.readers.timing_logs import size_of_offset
from lpssim.readers.titles import size_in

_COUNTS = "counts?|occurrences?|hits|frequency|events"
_LATENCY = "lat|latency|delay|jitter|offset"
_SHARES = r"percent\w*|cum\w*|fraction|share|total|sum|cdf"
#: Counts with one peak go up and down by under this many times its height, end this many times
#: under it, and have logarithms with at least this correlation from one bin to the next.
_MOST_SWING, _TAIL, _LEAST_SMOOTHNESS = 3.0, 20, 0.3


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
    return json_tables.is_json(text) and '"num_threads"' in text and '"thread"' in text


def read_cyclictest_json(text: str, label: str) -> Histogram:
    """Read what `cyclictest --json` writes. It lists only the bins that have a count."""
    document: Any = json_tables.parse(text, label)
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
