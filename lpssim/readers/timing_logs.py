"""Measured timing: columns of numbers, and cyclictest histograms."""

import re
from dataclasses import dataclass

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.readers import delimited
from lpssim.readers.text import read_text

MOST_MIB = 64
_STARTS_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d")


def _is_data(cells: list[str]) -> bool:
    return any(_STARTS_NUMBER.match(cell) for cell in cells)


def _split(text: str) -> list[tuple[int, list[str]]]:
    """Return the rows, split at the delimiter that the middle of the file uses."""
    text = re.sub(r"(?m)^[ \t]*[#%].*$", "", text)
    lines = [line.strip() for line in text.split("\n") if re.search(r"\d", line)] or [""]
    delimiter = next((d for d in delimited.DELIMITERS if d in lines[len(lines) // 2]), "\t")
    return list(delimited.rows(text, delimiter))


def read_column(path: str, column: str | None, column_key: str) -> tuple[Array, list[str]]:
    """Return one column of a file with no holes, and the file's header if it has one."""
    rows = _split(read_text(path, MOST_MIB))
    data = [cells for _, cells in rows if _is_data(cells)]
    if len(data) < 3:
        raise InputError(f"{path} holds fewer than three values; name a longer record")
    typical = data[len(data) // 2]
    numeric = [i for i, cell in enumerate(typical) if _STARTS_NUMBER.match(cell)]
    # Titles may hold numbers too, but not in the table's own columns.
    first = next(
        n
        for n, (_, cells) in enumerate(rows)
        if all(i < len(cells) and _STARTS_NUMBER.match(cells[i]) for i in numeric)
    )
    above = [(n, cells) for n, (_, cells) in enumerate(rows[:first]) if len(cells) == len(typical)]
    named = [
        n
        for n, cells in above
        if (column or "").strip().lower() in map(str.lower, filter(None, cells))
    ]
    if named:  # what lies between it and the first sound row is units, or damaged data
        first = next(n for n in range(named[-1] + 1, first + 1) if _is_data(rows[n][1]))
    header = rows[named[-1]][1] if named else dict(above).get(first - 1, [])
    names = [name.lower() for name in header]
    if column is None and len(numeric) == 1:
        index = numeric[0]
    elif column is not None and column.strip().lower() in names:
        index = names.index(column.strip().lower())
    elif column is not None and column.isdecimal() and int(column) - 1 in numeric:
        index = int(column) - 1
    else:
        choices = ", ".join(repr(header[i]) if header else str(i + 1) for i in numeric)
        commas = " (or save decimal commas as points)" if len(typical) == 2 and not header else ""
        raise InputError(f"{path} has the columns {choices}; set {column_key} to one{commas}")
    body = [(line, cells) for line, cells in rows[first:] if cells != header]
    cells = [row[index] if index < len(row) else "" for _, row in body]
    values, typed_units = delimited.numbers(cells, path)
    if typed_units:
        raise InputError(f"{path} has {min(typed_units)!r} beside its numbers; leave numbers alone")
    for bad in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"line {body[bad][0]} of {path} has {cells[bad]!r} for a number; mend it")
    return values, header


@dataclass(frozen=True)
class Histogram:
    """Latencies in the file's unit, all threads together."""

    bins: Array
    counts: Array
    overflows: int
    largest: float


def read_histogram(path: str) -> Histogram:
    """Read the output of `cyclictest -h` or `-H`."""
    text = read_text(path, MOST_MIB)

    def footer(name: str) -> list[int]:
        line = re.search(rf"(?im)^\W*{name}:(.*)$", text)
        return [int(n) for n in re.findall(r"\d+", line[1])] if line else []

    lines = [re.sub(r'[,;"]', " ", line).split() for line in text.split("\n")]
    rows = [row for row in lines if row and row[0].isdecimal()]
    if not rows or any(len(r) != len(rows[0]) or not "".join(r).isdecimal() for r in rows):
        raise InputError(f"{path} is not rows of a latency and whole counts; use cyclictest -h")
    table, overflows = np.array(rows, float), footer("Histogram Overflows")
    if np.any(np.diff(table[:, 0]) <= 0):
        raise InputError(f"the first column of {path} does not rise; put the latencies there")
    counts = table[:, 1:]
    if 0 < len(footer("Min Latencies")) < counts.shape[1]:
        counts, overflows = counts[:, :-1], overflows[:-1]  # -H adds a column of sums
    if counts.sum() == 0:
        raise InputError(f"{path} has no counts in its bins; run cyclictest with a larger -h")
    largest = max(footer("Max Latencies"), default=table[-1, 0])
    return Histogram(table[:, 0], counts.sum(axis=1), sum(overflows), largest)
