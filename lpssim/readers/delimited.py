"""Delimited text and its numbers, in whatever locale they were saved."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError

#: In the order to try them: a comma may also be a decimal mark. " " is any run of blanks.
DELIMITERS = ("\t", ";", "|", ",", " ")

_NUMBER = re.compile(r"([-+]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?)\s*([^\d\s]*)")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and trimmed cells of each row that is not empty."""
    if delimiter == " ":
        yield from (
            (n, line.split()) for n, line in enumerate(io.StringIO(text), 1) if line.strip()
        )
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is broken ({error}); check its quotes") from None


def _decimal_mark(texts: Sequence[str], hint: str | None, what: str) -> str:
    """Return the decimal mark of a column, from its own evidence before the file's `hint`."""
    marks, doubtful = set(), ""
    for text in texts:
        mark = text[max(text.rfind("."), text.rfind(","), 0)]
        if mark in ".,":
            if not _GROUPED[mark].fullmatch(text):
                marks.add(mark)
            elif text.count(mark) > 1:
                marks.add(_OTHER[mark])
            else:
                doubtful = text
    if len(marks) > 1:
        raise InputError(f"{what} mixes decimal points and commas; use one of them")
    if not marks and hint is None and "," in doubtful:
        raise InputError(f"{doubtful!r} in {what} is ambiguous; save it with decimal points")
    return marks.pop() if marks else hint or "."


def numbers(cells: Sequence[str], what: str, hint: str | None = None) -> tuple[Array, set[str]]:
    """Return a column's numbers, NaN where there is none, and the units typed beside them.

    `hint` is the file's decimal mark, which settles whether 1,234 is one or a thousand.
    """
    import pandas as pd  # it takes longer to load than bad input takes to refuse

    plain = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").to_numpy(float)
    if hint != "," and not any(cells[i] for i in np.flatnonzero(np.isnan(plain)).tolist()):
        # pandas has found what is a number; Python rounds the last digit correctly.
        return np.array([float(cell or "nan") for cell in cells]), set()
    tidy = (unicodedata.normalize("NFKC", cell).replace("−", "-") for cell in cells)
    matches = [_NUMBER.fullmatch(re.sub(r"(?<=\d)[ '](?=\d{3})", "", cell)) for cell in tidy]
    mark = _decimal_mark([m[1] for m in matches if m], hint, what)
    values = np.full(len(cells), np.nan)
    for i, match in enumerate(matches):
        if match and match[1].count(mark) < 2:
            values[i] = float(match[1].replace(_OTHER[mark], "").replace(mark, "."))
    return values, {m[2].lower() for m in matches if m and m[2]}
