"""Delimited text and its numbers, in whatever locale they were saved."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError

#: In the order to try them: a comma may also be a decimal mark. " " is any run of blanks.
DELIMITERS = ("\t", ";", "|", ",", " ")

_NUMBER = re.compile(r"([-+]?[.,]?\d[\d.,]*)(?:[eEdD]([-+]?\d{1,3}))?\s*([^\d\s]*)")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
#: No number is longer than this, and a longer cell is not looked at.
_LONGEST_NUMBER = 100
#: Instruments write larger numbers, such as 9.91E37, for "none".
_LARGEST = 1e30


def lines_of(text: str) -> Iterator[str]:
    """Yield a text's lines with their ends, without a copy of all of them."""
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of each row that is not empty. Blanks may end a cell."""
    if delimiter == " ":
        yield from ((n, line.split()) for n, line in enumerate(lines_of(text), 1) if line.strip())
        return
    reader, line = csv.reader(lines_of(text), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, delimiter):
                raise csv.Error("a quote is not closed")
            if any(map(str.strip, cells)):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} is broken ({error}); check its quotes") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Return whether a quoted cell runs on over a line that looks like a row of numbers."""
    row = re.compile(rf"\n[^\n]*\d[ \t]*{re.escape(delimiter)}[ \t]*[-+]?\d")
    return any(map(row.search, cells))


def _tidy(cell: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST_NUMBER:
        return None
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return _NUMBER.fullmatch(re.sub(r"(?<=\d)[ '](?=\d{3})", "", cell))


def _marks(digits: Iterable[str]) -> tuple[set[str], str]:
    """Return the decimal marks that these numbers show, and one that could be either, as 1,234."""
    marks, doubtful = set(), ""
    for text in digits:
        mark = text[max(text.rfind("."), text.rfind(","), 0)]
        if mark not in ".,":
            continue
        is_grouped, is_repeated = _GROUPED[mark].fullmatch(text), text.count(mark) > 1
        if is_grouped and not is_repeated:
            doubtful = text
        elif is_grouped or not is_repeated:  # what is neither is a date, or an address
            marks.add(_OTHER[mark] if is_grouped else mark)
    return marks, doubtful


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """Return the decimal mark that some cells of a file show, if they show just one."""
    marks, doubtful = _marks(match[1] for match in map(_tidy, cells) if match)
    if not marks and delimiter == ";" and "," in doubtful:
        return ","
    return marks.pop() if len(marks) == 1 else None


def plain_numbers(
    cells: Sequence[str], what: str, hint: str | None = None
) -> tuple[Sequence[str], list[str]]:
    """Return a column as Python writes numbers, "" where it has none, and the unit in each cell.

    The units are an empty list if no cell has one. `hint` is the file's decimal mark, which settles
    whether 1,234 is one or a thousand.
    """
    if hint != "," and _are_plain(cells):
        return cells, []
    matches = list(map(_tidy, cells))
    marks, doubtful = _marks(match[1] for match in matches if match)
    if len(marks) > 1:
        raise InputError(f"{what} mixes decimal points and commas; use one of them")
    if not marks and hint is None and "," in doubtful:
        raise InputError(f"{doubtful!r} in {what} is ambiguous; save it with decimal points")
    mark = marks.pop() if marks else hint or "."

    def plain(match: re.Match[str] | None) -> str:
        if match is None or match[1].count(mark) > 1:
            return ""
        whole, _, decimals = match[1].partition(mark)
        is_grouped = _OTHER[mark] not in whole or _GROUPED[_OTHER[mark]].fullmatch(whole)
        if not is_grouped or _OTHER[mark] in decimals:
            return ""
        return f"{whole.replace(_OTHER[mark], '')}.{decimals}e{match[2] or 0}"

    typed = [match[3] if match else "" for match in matches]
    return list(map(plain, matches)), typed if any(typed) else []


def _are_plain(cells: Sequence[str]) -> bool:
    try:
        return not any("_" in cell for cell in cells) and floats(cells) is not None
    except ValueError:
        return False


def floats(plain: Sequence[str]) -> Array:
    """Return what `plain_numbers` gives as an array, with NaN for what is no measurement."""
    values = np.array([float(text or "nan") for text in plain])
    return np.where(np.abs(values) < _LARGEST, values, np.nan)
