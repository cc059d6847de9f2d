"""Histograms of latencies: those of cyclictest, in text or JSON, and any table of counts."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.readers import json_tables
from lpssim.readers.tables import Table
from lpssim.readers.timing_logs import size_of_offset
from lpssim.readers.titles import Column, size_in

_COUNTS = "counts?|occurrences?|hits|frequency|events"
_SHARES = r"percent\w*|cum\w*|fraction|share|total|sum|cdf"


@dataclass(frozen=True)
class Histogram:
    """Latencies in the file's unit."""

    format: str
    bins: Array
    counts: dict[str, Array]  # by thread
    overflows: dict[str, int]  # the latencies beyond the bins
    largest: dict[str, float]
    unit: float | None  # its size, if the file tells


def is_histogram(table: Table) -> bool:
    """Return whether a table says that it is a histogram, and has the shape of one."""
    if len(numeric := table.numeric) < 2:
        return False
    first, *others = numeric
    is_titled = any(c.says(_COUNTS) for c in others) and not first.says("time|t|index|stamp|n")
    is_padded = table.mostly(first, r"0\d{5}") and table.mostly(others[0], r"\d{6,}")
    says_so = is_titled or is_padded or first.says("bins?|buckets?")
    says_so |= any(re.search(r"(?i)\bhistogram", line) for line in table.banner)
    if not (says_so and table.mostly(others[0], r"\d+")):
        return False
    return bool(np.all(np.diff(table.numbers(first, size_of_offset)[0]) > 0))


def looks_like_counts(table: Table, column: Column) -> bool:
    """Return whether a column is mostly zeros beside another, as the tail of a histogram is."""
    return len(table.numeric) > 1 and table.mostly(column, "0+")


def _footer(table: Table, name: str) -> list[int]:
    lines = (re.match(rf"(?i)\W*{name}:(.*)", line) for line in table.banner)
    return next(([int(n) for n in re.findall(r"\d+", line[1])] for line in lines if line), [])


def histogram_in(table: Table) -> Histogram:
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
            name: {float(at): int(count) for at, count in thread["histogram"].items()}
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
                name: max(int(threads[name].get("cycles", 0)) - sum(own.values()), 0)
                for name, own in listed.items()
            },
            largest={name: float(thread.get("max", 0)) for name, thread in threads.items()},
            unit=1e-9 if int(document.get("resolution_in_ns", 0)) else 1e-6,
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{label} is not as cyclictest writes it ({error}); make it again"
        ) from None
