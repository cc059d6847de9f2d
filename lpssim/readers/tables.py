"""A user's table, whatever form it came in: its columns, their cells, and what was passed over."""

import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.readers import delimited
from lpssim.readers.titles import Column, SizeOf, agree, listed

#: About so many rows, from all through a table, show what its columns hold.
SAMPLED_ROWS = 200
#: How a number, an angle, a date or a time starts. A date in words has a time somewhere.
_VALUE = re.compile(r"\s*[-+−(]?[.,]?\d|\s*[NSEW] ?\d+[.,:°º ]|.{0,40}\d:\d\d")
_UNIT_IN_BANNER = re.compile(
    r"(?i)\b(?:in|units?\W*(?:are|is)?)\W+([^\W\d]+)(?![\w/])|\(([^\W\d]+)\)\s*$"
)


def is_value(cell: str) -> bool:
    return bool(_VALUE.match(cell))


def sample_of(items: Sequence[list[str]]) -> list[list[str]]:
    """Return some of the rows, by an odd stride so that alternate ones are both seen."""
    return list(items[:: len(items) // SAMPLED_ROWS | 1])


def shown(line: int, text: str) -> str:
    """Return a line as a message quotes it."""
    return f"line {line} ({' '.join(text.split())[:50]!r})"


@dataclass(frozen=True, kw_only=True)
class DataTable:
    """The rows are split anew for each column that is asked for, so a wide file stays small."""

    label: str  # what messages call it
    format: str
    columns: list[Column]
    rows: Callable[[], Iterable[list[str]]]
    lines: Array  # the number of each row's line
    sample: list[list[str]]
    decimal_mark: str | None = None
    banner: Sequence[str] = ()  # its titles, comments and footer
    understood: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def has_header(self) -> bool:
        return any(column.title for column in self.columns)

    def sampled(self, column: Column) -> list[str]:
        """Return some of a column's cells that are not empty."""
        return list(filter(None, _cells(self.sample, column.index)))

    def mostly(self, column: Column | None, pattern: str | re.Pattern[str]) -> bool:
        """Return whether most of a column's cells that are not empty match a pattern."""
        cells = self.sampled(column) if column else []
        return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > len(cells)

    @functools.cached_property
    def numeric(self) -> list[Column]:
        """The columns that hold numbers, dates or times."""
        return [c for c in self.columns if self.mostly(c, f"(?s)(?:{_VALUE.pattern}).*")]

    def beside(self, column: Column, offset: int = 1) -> Column | None:
        """Return the column so many places to the right, if there is one."""
        index = column.index + offset
        return self.columns[index] if 0 <= index < len(self.columns) else None

    def find(self, wanted: str) -> Column:
        """Return the column of this title, with or without its unit, or of this number from 1."""
        wanted = wanted.strip()
        for title in ("title", "bare_title"):
            for column in self.columns:
                if wanted and getattr(column, title).lower() == wanted.lower():
                    return column
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.columns):
            return self.columns[int(wanted) - 1]
        choices = listed(self.columns if self.has_header else self.numeric)
        raise InputError(f"{self.label} has no column {wanted!r}; choose among {choices}")

    def cells(self, column: Column) -> list[str]:
        return list(_cells(self.rows(), column.index))

    def where(self, is_kept: Sequence[bool]) -> "DataTable":
        """Return the table with only some of its rows."""
        lines = self.lines[np.array(is_kept)]

        def rows() -> Iterator[list[str]]:
            return itertools.compress(self.rows(), is_kept)

        sample = list(itertools.islice(rows(), 0, None, len(lines) // SAMPLED_ROWS | 1))
        return replace(self, rows=rows, lines=lines, sample=sample)

    def plain_numbers(self, column: Column, size_of: SizeOf) -> tuple[Sequence[str], Array | None]:
        """Return a column's numbers as texts, and the size of each one's unit if the rows give it.

        That stands in the cell, or in the next column.
        """
        what = f"column {column} of {self.label}"
        plain, typed = delimited.plain_numbers(self.cells(column), what, self.decimal_mark)
        following = self.beside(column)
        if not typed and following and (not following.title or following.says("units?")):
            words = set(self.sampled(following))
            if words and all(_size_or_none(size_of, word) for word in words):
                typed = self.cells(following)
        if not (used := {unit for unit, text in zip(typed, plain, strict=False) if text and unit}):
            return plain, None
        sizes = {unit: _size_or_none(size_of, unit) for unit in used}
        for unit in sorted(unit for unit, size in sizes.items() if not size)[:1]:
            raise InputError(f"{what} has {unit[:20]!r} beside its numbers; leave numbers alone")
        # A number with no unit has that of the others, if they all have the same.
        usual = next(iter(sizes.values())) if len(set(sizes.values())) == 1 else np.nan
        return plain, np.array([sizes.get(unit, usual) for unit in typed], float)

    def numbers(self, column: Column, size_of: SizeOf) -> tuple[Array, float | None]:
        """Return a column with NaN where it has no number, and the size of any unit in its rows."""
        plain, sizes = self.plain_numbers(column, size_of)
        if sizes is None:
            return delimited.floats(plain), None
        usual = float(sizes[np.isfinite(sizes)][0])
        return delimited.floats(plain) * (sizes / usual), usual

    def whole_column(self, column: Column, size_of: SizeOf) -> tuple[Array, float | None]:
        """Return `numbers`, which must have one in every row."""
        values, size = self.numbers(column, size_of)
        self.check_whole(column, values)
        return values, size

    def check_whole(self, column: Column, values: Array) -> None:
        """Refuse a column whose values have a hole."""
        for bad in np.flatnonzero(np.isnan(values))[:1]:
            cell = self.cells(column)[bad][:40]
            raise InputError(
                f"line {self.lines[bad]} of {self.label} has {cell!r} for a number; mend it"
            )

    def unit(
        self, column: Column, size_of: SizeOf, given: str | None, in_rows: float | None = None
    ) -> float | None:
        """Return the size of a column's unit: by its rows, its title, or as `given` by a key.

        The key must agree with the file.
        """
        try:
            size = None if given is None else size_of(given)
        except ValueError as error:
            raise InputError(str(error)) from None
        stated = in_rows or column.unit(size_of)
        if size and stated and not agree(size, stated):
            raise InputError(f"column {column} of {self.label} says otherwise; leave it unset")
        return size or stated

    def check_brackets(self, column: Column, size_of: SizeOf) -> None:
        """Refuse a column for which no unit was found, if its title seems to give one."""
        for text in column.bracketed[-1:]:
            try:
                size_of(text)
            except ValueError as error:
                raise InputError(f"in {column} of {self.label}, {error}") from None

    def banner_unit(self, size_of: SizeOf) -> float | None:
        """Return the size of the unit that the banner names, as by "in ns", if it names one."""
        words = {a or b for line in self.banner for a, b in _UNIT_IN_BANNER.findall(line)}
        sizes = {_size_or_none(size_of, word) for word in words} - {None}
        return sizes.pop() if len(sizes) == 1 else None


def _cells(rows: Iterable[list[str]], index: int) -> Iterator[str]:
    return (cells[index].strip() if index < len(cells) else "" for cells in rows)


def _size_or_none(size_of: SizeOf, text: str) -> float | None:
    try:
        return size_of(text)
    except ValueError:
        return None
