"""Tables in delimited text. The rows show the layout, and all other lines are judged by it."""

import collections
import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lpssim.errors import InputError
from lpssim.readers import delimited
from lpssim.readers.headers import COMMENT, Header, find_header, is_rule, sort_out
from lpssim.readers.tables import SAMPLED_ROWS, DataTable, is_value, sample_of, shown
from lpssim.readers.titles import Column, size_in

_MISSING = re.compile(r"(?i)\s*(?:|[-?]|[-+]?(?:nan|inf)|n/?a|null|none|#N/A|#[A-Z/0]+[!?])\s*")
_SEVERAL_NUMBERS = re.compile(r"(?![-+]?[1-9]\d{0,2}(?: \d{3})+(?![\d ]))[-+]?[\d.]+ +[-+]?\d.*")
#: A blank between a date and its time, or between a number and its unit.
_WITHIN_A_CELL = re.compile(
    r"(?<=\d[-/.]\d\d) (?=\d\d?:)|(?<=[-/.]\d{4}) (?=\d\d?:)|(?<=\d) (?=\w?(?:s|m|Hz)\b)"
)
_WITH_A_COMMA = r"[-+]?(?:0|[1-9]\d*),\d+(?:[eE][-+]?\d+)?"
#: A row whose first so many columns of values hold values is data, without a look at the rest.
_PROBED = 3
#: Up to so many rows are no part of the table if they stand before its header, or after a rule.
_FEW_ROWS = 5
#: A line that is longer than this tells no more of the layout.
_LONGEST_LINE = 20_000

_Line = tuple[int, str, list[str]]  # its number, its text and its cells


def _is_parted_by_blanks(line: str, delimiter: str) -> bool:
    """Return whether blanks part a line's numbers, and its commas or tabs are no delimiter."""
    words = _WITHIN_A_CELL.sub("_", line).split()
    if delimiter == "\t":  # they may stand in for some of the blanks
        has_blanks = any(_SEVERAL_NUMBERS.fullmatch(cell.strip()) for cell in line.split("\t"))
        return has_blanks and all(re.fullmatch(r"[-+\d.eE]+", word) for word in words)
    if delimiter == "," and "," not in re.sub(r":\d\d,\d+(?:Z|[-+]\d\d:)", "", line):
        return True  # ISO 8601 allows a comma before the fraction of a second
    with_commas = [word for word in words if "," in word]
    return (
        delimiter == ","
        and len(words) > 1
        and (sum(map(is_value, words)) > 1 or "," in words[0])
        and all(re.fullmatch(r"[^,]*\d,\d[^,]*", word) for word in with_commas)
        and (len(with_commas) > 1 or ":" not in with_commas[0])
    )


def _split(line: str) -> tuple[str, list[str]]:
    """Return the delimiter that one line seems to have, and its cells."""
    for delimiter in delimited.DELIMITERS[:-1]:
        if delimiter in line.strip() and not _is_parted_by_blanks(line, delimiter):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if len(cells) > 1:
                return delimiter, cells
    return " ", line.split()


def _has_decimal_commas(text: str, rows: list[list[str]]) -> bool:
    """Return whether two columns of whole numbers are one.

    They are if the second may start with a zero, as in 0,05, or if one title gives their unit.
    """
    if not all(re.fullmatch(_WITH_A_COMMA, ",".join(row).strip()) for row in rows):
        return False
    above = re.search(rf"(?m)^([^,\n]+)\n{_WITH_A_COMMA}$", text[:_LONGEST_LINE])
    is_titled = above and any(Column(0, above[1]).unit(size_in(si)) for si in ("s", "Hz", ""))
    return bool(is_titled) or any(re.match(r"0\d", row[1]) for row in rows)


@dataclass(frozen=True)
class _Layout:
    """How a table's rows look."""

    delimiter: str
    usual: list[str]  # one of them
    valued: list[int]  # the columns in which most have a value

    @classmethod
    def of(cls, text: str) -> "_Layout | None":
        """Return the layout that holds the most values, or None if no line has one."""
        stride = text.count("\n") // SAMPLED_ROWS | 1
        lines = (line for line in delimited.lines_of(text) if not COMMENT.match(line))
        with_digits = filter(re.compile(r"\d").search, lines)
        first = list(itertools.islice(with_digits, _FEW_ROWS))
        kinds: dict[tuple[str, int], list[list[str]]] = collections.defaultdict(list)
        for line in first + list(itertools.islice(with_digits, 0, None, stride)):
            delimiter, cells = _split(line[:_LONGEST_LINE].rstrip("\n"))
            if any(map(is_value, cells)):
                kinds[delimiter, len(cells) if delimiter == " " else 0].append(cells)
        if not kinds:
            return None

        def weight(kind: tuple[str, int]) -> float:
            """Lines count by their values, and prose counts for little."""
            return sum(sum(map(is_value, cells)) ** 2 / len(cells) for cells in kinds[kind])

        delimiter, _ = best = max(kinds, key=weight)
        rows = kinds[best]
        if delimiter == "," and _has_decimal_commas(text, rows[len(rows) // 2 :]):
            delimiter, rows = " ", [[",".join(row)] for row in rows]
        counts = collections.Counter(n for row in rows for n, c in enumerate(row) if is_value(c))
        valued = sorted(n for n, count in counts.items() if 2 * count > max(counts.values()))
        width = collections.Counter(map(len, rows)).most_common(1)[0][0]
        usual = [row for row in rows if len(row) == width]
        return cls(delimiter, usual[len(usual) // 2], valued)

    def counts(self, cells: list[str]) -> tuple[int, int]:
        """Return how many of the columns of values have one in a row, and how many have a word."""
        own = [cells[n] for n in self.valued if n < len(cells)]
        values = sum(map(is_value, own))
        return values, len(own) - values - sum(bool(_MISSING.fullmatch(cell)) for cell in own)

    def is_data(self, cells: list[str]) -> bool:
        """Return whether a row is data, if perhaps damaged. "Mean, 5.3" has a label, and is not."""
        if COMMENT.match(cells[0]):
            return False
        if all(n < len(cells) and is_value(cells[n]) for n in self.valued[:_PROBED]):
            return True
        if self.valued[0] == 0 and not (is_value(cells[0]) or _MISSING.fullmatch(cells[0])):
            return False
        values, words = self.counts(cells)
        if values or words:
            return values >= words
        # Dashes alone are a row of units.
        return len(cells) == len(self.usual) and any(cell.strip(" -") for cell in cells)

    def is_sound(self, cells: list[str]) -> bool:
        """Return whether a row of data is whole enough to be the first or the last."""
        if self.delimiter == " " and len(cells) > len(self.usual) + 1:
            return False  # a sentence that starts with a number
        return len(cells) > self.valued[-1] and bool(cells[self.valued[0]].strip())

    def is_too_wide(self, cells: list[str]) -> bool:
        return any(map(is_value, cells[len(self.usual) :])) or (
            self.delimiter == " " and len(cells) != len(self.usual)
        )


def _scan(text: str, layout: _Layout) -> tuple[list[int], list[_Line], list[_Line]]:
    """Return the lines of the rows of data, those rows that are odd, and the other lines."""
    data, odd, others = [], list[_Line](), list[_Line]()
    for line, cells in delimited.rows(text, layout.delimiter):
        is_data = layout.is_data(cells)
        if is_data:
            data.append(line)
        if not is_data or not layout.is_sound(cells) or layout.is_too_wide(cells):
            (odd if is_data else others).append((line, layout.delimiter.join(cells), cells))
    return data, odd, others


def _with_own_blanks(text: str, lines: list[_Line]) -> list[_Line]:
    """Return the lines as they were written: wide gaps part the titles that have blanks in them."""
    wanted = {line for line, _, _ in lines}
    written = itertools.islice(delimited.lines_of(text), max(wanted, default=0))
    own = {n: line.rstrip() for n, line in enumerate(written, 1) if n in wanted}
    return [(line, own[line][:_LONGEST_LINE], cells) for line, _, cells in lines]


def _start(text: str, layout: _Layout, sound: list[int], others: list[_Line]) -> tuple[int, Header]:
    """Return the first line that may be data, and the header, which may be empty.

    Where rows are wide, a few lines of numbers before a header are a part of the banner.
    """
    for first in sound[: _FEW_ROWS if len(layout.valued) > 2 else 1]:
        above = _with_own_blanks(text, [each for each in others if each[0] < first])
        if header := find_header(above, layout.usual, layout.valued[-1] + 1, layout.delimiter):
            return max(header.lines) + 1, header
    return sound[0], Header([], [])


def _end(sound: list[int], others: list[_Line]) -> int:
    """Return the last line of data. A row or two under a rule are a summary."""
    rules = [line for line, text, _ in others if is_rule(text) and sound[0] < line < sound[-1]]
    before = int(np.searchsorted(sound, rules[-1])) if rules else len(sound)
    is_summary = len(rules) == 1 and len(sound) - before < min(_FEW_ROWS, before)
    return sound[before - 1] if is_summary else sound[-1]


def _check_lines(label: str, layout: _Layout, header: Header, inside: list[_Line]) -> None:
    """Refuse rows that the header does not fit, and the header of a second table."""
    titles = [Column(0, title).bare_title for title in header.titles]
    for line, _, cells in inside:
        if layout.is_data(cells):
            if layout.delimiter == "," and titles and any(map(is_value, cells[len(titles) :])):
                raise InputError(
                    f"line {line} of {label} has more fields than the header, as when a comma is "
                    "both decimal mark and separator; save it with semicolons or decimal points"
                )
        elif layout.delimiter != " " and not COMMENT.match(cells[0]):
            own = [Column(0, cell.strip()).bare_title for cell in cells]
            is_repeat = all(
                title.startswith(cell.strip())
                for title, cell in zip(header.titles, cells, strict=False)
            )
            if len({*own} & {*titles} - {""}) > 1 and not is_repeat:
                raise InputError(f"a second table starts at line {line} of {label}; keep one")


def read_delimited(text: str, label: str) -> DataTable:
    """Read a table with any delimiter. A banner may stand above it, and a footer below."""
    if '"' in text:  # a spreadsheet quotes a lone column, and rows that it has not split
        text = re.sub(r'(?m)^"([^"\n]*)"$', r"\1", text)
    layout = _Layout.of(text)
    data, odd, others = _scan(text, layout) if layout else ([], [], [])
    unsound = {line for line, _, cells in odd if layout and not layout.is_sound(cells)}
    if layout is None or not (sound := [line for line in data if line not in unsound]):
        raise InputError(f"{label} holds no table of numbers; check the file")
    (first, header), last = _start(text, layout, sound, others), _end(sound, others)
    lines = np.array([line for line in data if first <= line <= last])
    _check_lines(label, layout, header, [e for e in odd + others if first <= e[0] <= last])

    is_kept = np.zeros(data[-1] + 1, bool)
    is_kept[lines] = True

    def rows() -> Iterator[list[str]]:
        numbered = delimited.rows(text, layout.delimiter)
        return (cells for line, cells in numbered if line <= last and is_kept[line])

    cut = {line for line in data if not first <= line <= last}
    numbered = delimited.rows(text, layout.delimiter) if cut else ()
    passed = [(n, layout.delimiter.join(cells)) for n, cells in numbered if n in cut]
    passed = sorted(passed + [(line, written) for line, written, _ in others])
    around = sort_out(passed, first - 1, last, header.lines)
    ragged = [e for e in odd if first <= e[0] <= last and layout.delimiter == " "]
    warnings = around.warnings + [
        f"rows with more or fewer fields than the rest are read from the left: {len(ragged)}, "
        f"such as {shown(line, written)}"
        for line, written, _ in ragged[:1]
    ]
    sample = sample_of(list(itertools.islice(rows(), 0, None, len(lines) // SAMPLED_ROWS | 1)))
    titles = header.titles or [""] * len(layout.usual)
    return DataTable(
        label=label,
        format="CSV",
        columns=[Column(index, title) for index, title in enumerate(titles)],
        rows=rows,
        lines=lines,
        sample=sample,
        decimal_mark=delimited.decimal_mark(
            (cell.strip() for cells in sample for cell in cells), layout.delimiter
        ),
        banner=around.banner,
        understood=around.understood,
        warnings=warnings,
    )
