"""The lines of a table that are not data: its titles, and any banner, comments and footer."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from lpssim import units
from lpssim.readers.tables import is_value, shown

#: A spreadsheet's errors, such as #N/A, start no comment.
COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|[%!*/]|;(?= ?[A-Za-z][^;]*$))[#%!*/]*\s*")
#: The most lines that are searched for a unit or a step, and the most of each.
_MOST_LINES, _LONGEST_LINE = 1000, 10_000
#: The lines above the rows that are searched: more than any logger puts after its header.
_SEARCHED = 50
#: A row gives units if this part of its cells are such.
_MOSTLY_UNITS = 0.3
#: A line of up to this many words may be the title of a lone column of numbers.
_WORDS_OF_A_TITLE = 4
_IN_BRACKETS = re.compile(r"\[(.*)\]|\(([^()]*)\)")
#: Where blanks part the cells, one title may stand over several: a date and its time, an angle in
#: degrees, minutes and seconds, or a number and its unit. These match a row from that title on.
_DATE_AND_TIME = re.compile(r"\d+[-/.]\w+[-/.]\d+ \d+:\S+(?: [AP]M)?(?: UTC| Z)?(?= |$)")
_SIXTIETHS = r"[-+]?\d{1,3}\D? [0-5]?\d(?:\D? [0-5]?\d)?(?:[.,]\d+)?\D?"
_ANGLE = re.compile(rf"(?:[NSEW] (?:{_SIXTIETHS}|\S+)|{_SIXTIETHS}(?: [NSEW])?|\S+ [NSEW])(?= |$)")
_WITH_UNIT = re.compile(r"\S*\d ([^\W\d]+)(?= |$)")


def is_rule(text: str) -> bool:
    """Return whether a line is only drawn, as one of dashes is."""
    return not re.search(r"[^\W_]", text) and bool(re.search(r"[-=_*~]{3}", text))


class OtherLines(NamedTuple):
    """What these lines say, and what is said of them."""

    banner: list[str]
    understood: list[str]
    warnings: list[str]


def sort_out(
    others: Sequence[tuple[int, str]], start: int, last: int, header: Sequence[int] = ()
) -> OtherLines:
    """Judge the numbered lines that are not data, in a table from after line `start` to `last`.

    Within it, a comment, a rule and a repeat of the banner are harmless. Any other line may
    stand for lost values or start another table, so a warning names it.
    """
    above = {" ".join(text.split()) for line, text in others if line <= start}
    spoken = [
        (line, text)
        for line, text in others
        if not (COMMENT.match(text) or is_rule(text) or line in header)
    ]
    strays = [(n, t) for n, t in spoken if start < n < last and " ".join(t.split()) not in above]
    counts = {
        "above": sum(line <= start for line, _ in spoken),
        "below": sum(line > last for line, _ in spoken),
    }
    outside = " and ".join(f"{count} {side}" for side, count in counts.items() if count)
    texts = dict.fromkeys(text[:_LONGEST_LINE] for line, text in others if line not in header)
    return OtherLines(
        banner=list(texts)[:_MOST_LINES],
        understood=[f"lines of text passed over: {outside}"] if outside else [],
        warnings=[
            f"lines among the rows that are not data are passed over: {len(strays)}, "
            f"such as {shown(*stray)}"
            for stray in strays[:1]
        ],
    )


class Header(NamedTuple):
    """A title for each cell of a row, each with any unit, and the lines that gave them."""

    titles: list[str]
    lines: list[int]


def _span(title: str, cells: list[str]) -> int:
    """Return over how many of these cells a title stands."""
    text = " ".join(cells[:5])
    match = _DATE_AND_TIME.match(text)
    if not match and re.search(r"(?i)lat|lon|d ?m ?s", title):
        match = _ANGLE.match(text)
    if not match and (number := _WITH_UNIT.match(text)) and units.is_unit(number[1]):
        match = number
    return match[0].count(" ") + 1 if match else 1


def _placed(titles: list[str], row: list[str]) -> list[int] | None:
    """Return the first cell of each title in a row that blanks part, or None if they do not fit."""
    if len(titles) == len(row):
        return list(range(len(row)))
    places, at = [], 0
    for title in titles:
        places.append(at)
        at += _span(title, row[at:])
    return places if at <= len(row) and not any(map(is_value, row[at:])) else None


def _splits(text: str) -> list[list[str]]:
    """Return the ways to part a line at its blanks. What is in brackets stays whole."""
    bracket = r"\[[^\[\]]*\]|\([^()]*\)"
    return [
        re.findall(rf"(?:{bracket}|\S)+(?:\s*(?:{bracket}))*", text)
        if not re.match(bracket, text)
        else re.findall(rf"{bracket}|\S+", text),
        parted if len(parted := re.split(r"\s\s+|\t", text)) > 1 else [],
        [text] if len(text.split()) <= _WORDS_OF_A_TITLE and not re.search(r"\b\d", text) else [],
    ]


def _cells(text: str, cells: list[str], delimiter: str) -> list[list[str]]:
    """Return the ways to read a line as titles, less any comment's mark."""
    if delimiter == " ":
        return _splits(
            text[mark.end() :].strip() if (mark := COMMENT.match(text)) else text.strip()
        )
    first = cells[0][mark.end() :] if (mark := COMMENT.match(cells[0])) else cells[0]
    titles = [" ".join(cell.split()) for cell in (first, *cells[1:])]
    while titles and not titles[-1]:
        titles.pop()
    return [titles]


def _share_of_units(cells: list[str]) -> float:
    def is_unit(cell: str) -> bool:
        return bool(_IN_BRACKETS.fullmatch(cell)) or cell == "-" or units.is_unit(cell.split()[0])

    filled = [cell for cell in cells if cell]
    return sum(map(is_unit, filled)) / len(filled) if filled else 0.0


def _words_per_title(titles: list[str]) -> float:
    return sum(len(_IN_BRACKETS.sub("", title).split()) for title in titles) / len(titles)


def _with_units(names: list[str], unit_cells: list[str]) -> list[str]:
    bare = (_IN_BRACKETS.sub(r"\1\2", u) if _IN_BRACKETS.fullmatch(u) else u for u in unit_cells)
    return [
        name if unit in ("", "-") else f"{name} [{unit}]"
        for name, unit in itertools.zip_longest(names, bare, fillvalue="")
    ]


def _places_in(line: str, cells: list[str]) -> list[set[int]]:
    places, at = [], 0
    for cell in cells:
        at = line.index(cell, at) + len(cell)
        places.append(set(range(at - len(cell), at)))
    return places


def _lined_up(cells: list[str], line: str, names: list[str], line_of_names: str) -> list[str]:
    """Return the cell that stands under each name, or none at all unless each is under one."""
    spans, under = _places_in(line_of_names, names), [""] * len(names)
    for cell, own in zip(cells, _places_in(line, cells), strict=True):
        over = [n for n, span in enumerate(spans) if span & own]
        if len(over) != 1 or under[over[0]]:
            return []
        under[over[0]] = cell
    return under


def find_header(
    above: Sequence[tuple[int, str, list[str]]], row: list[str], needed: int, delimiter: str
) -> Header | None:
    """Return the header, from the lines `above` the first row, each as a number, text and cells.

    It is the nearest line that has a title for each of the `needed` cells of a usual `row`. A line
    of units may stand under it or over it.
    """
    lines = [each for each in above[-_SEARCHED:] if not is_rule(each[1])]
    ways = [[way for way in _cells(*each[1:], delimiter) if way] for each in lines]

    def fit(titles: list[str]) -> list[int] | None:
        if 2 * sum(map(is_value, titles)) > len(titles) and is_value(titles[0]):
            return None
        if delimiter == " ":
            return _placed(titles, row)
        return list(range(len(titles))) if len(titles) >= needed else None

    fitting = {
        n: (titles, places)
        for n, own in enumerate(ways)
        for titles in own[::-1]
        if (places := fit(titles))
    }
    # A line of units is no header if one of names is beside it.
    share = {n: _share_of_units(titles) for n, (titles, _) in fitting.items()}
    named = [n for n in fitting if share[n] < _MOSTLY_UNITS or share.get(n - 1, 1) >= share[n]]
    if not named:
        return None
    # A line with values may be a damaged row.
    named = [n for n in named if not any(map(is_value, fitting[n][0]))] or named
    # A comment may be the header, or a remark under it. Titles have fewer words than prose.
    plain = [n for n in named if not COMMENT.match(lines[n][1])]
    at = min(plain[-1:] + named[-1:], key=lambda n: _words_per_title(fitting[n][0]))
    (names, places), used = fitting[at], [lines[at][0]]
    for beside, cells in (
        (n, cells) for n in (at + 1, at - 1) if 0 <= n < len(lines) for cells in ways[n]
    ):
        if delimiter == " " and len(cells) < len(names):
            cells = _lined_up(cells, lines[beside][1], names, lines[at][1])
        is_whole = len(cells) == len(names) or (delimiter != " " and beside > at)
        if is_whole and _share_of_units(cells) >= _MOSTLY_UNITS:
            names, used = _with_units(names, cells[: len(names)]), [*used, lines[beside][0]]
            break
    by_place = dict(zip(places, names, strict=True))
    return Header([by_place.get(n, "") for n in range(max(len(row), len(names)))], used)
