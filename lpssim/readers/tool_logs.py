"""The logs of timing tools, whose lines are sentences. Each tool is one pattern with its titles."""

import collections
import itertools
import re
from dataclasses import dataclass

import numpy as np

from lpssim.readers.delimited import lines_of
from lpssim.readers.headers import sort_out
from lpssim.readers.tables import DataTable, sample_of
from lpssim.readers.titles import Column

#: A log is a tool's if so many of its first lines are, or all of a shorter one. No line is longer.
_FEWEST_LINES, _SEARCHED_LINES, _LONGEST_LINE = 3, 2000, 500
_NAMED_VALUE = re.compile(r"(?<!\S)([^\W\d][\w.]*)= ?[-+]?\.?\d")
_DELIMITED = re.compile(r"\d[,;|]\S|^\s*[#%]")


@dataclass(frozen=True)
class _Tool:
    name: str
    pattern: str  # a line of data, with a group for each title
    titles: tuple[str, ...]
    remark: str = ""
    doubt: str = ""
    is_negated: str = ""  # the title whose sign is the opposite of ours
    unlocked: str = "(?!)"  # a line from before the clock has settled


_FLOAT = r"[-+]?\d+\.\d+(?:e[-+]\d+)?"
_CHRONY = r"^(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?) +(\S+) +"
_UPTIME = r"(?:\[ *(\d+\.\d+)\].*?)?"
_STEERED = "offsets of a steered clock, not of its free oscillator"
_TOOLS = (
    _Tool(
        "ping",
        r"(?i)^(?=.*\b(?:ttl|hlim)=|.*: \w+=\d+ms)(?!.*DUP!)(?:.*seq=(\d+))?.*\w=([\d.,]+) ?ms\b",
        ("sequence", "round trip [ms]"),
    ),
    _Tool(
        "linuxptp",
        _UPTIME + r"(?<!\S)(\S+)(?: phc| sys)? offset +([-+]?\d+) s(\d) freq +([-+]?\d+)"
        r"(?: (?:path )?delay +(-?\d+))?",
        ("uptime [s]", "channel", "offset [ns]", "servo", "adjustment [ppb]", "path delay [ns]"),
        remark=_STEERED,
        unlocked=" s[01] ",
    ),
    _Tool(
        "linuxptp summary",
        _UPTIME + r"rms +(\d+) max +(\d+) freq +([-+]?\d+) \+/- +\d+(?: delay +(-?\d+))?",
        ("uptime [s]", "rms [ns]", "max [ns]", "adjustment [ppb]", "path delay [ns]"),
        doubt="it sums up many offsets in each line; lower summary_interval to log each one",
    ),
    _Tool(
        "chrony tracking",
        _CHRONY + rf"\d+ +({_FLOAT}) +{_FLOAT} +({_FLOAT}) +[N+?-] ",
        ("date", "reference", "frequency [ppm]", "offset [s]"),
        remark=_STEERED,
    ),
    _Tool(
        "chrony measurements",
        _CHRONY
        + rf"[N+?-] +\d+ +[01]{{3}} +[01]{{3}} +[01]+ +(?:\S+ +){{3}}({_FLOAT}) +({_FLOAT})",
        ("date", "channel", "offset [s]", "peer delay [s]"),
        remark=_STEERED,
        is_negated="offset [s]",
    ),
    _Tool(
        "chrony statistics",
        _CHRONY + rf"{_FLOAT} +({_FLOAT}) +(?:{_FLOAT} +){{4}}\d+ +\d+ +\d+",
        ("date", "channel", "offset [s]"),
        remark=_STEERED,
    ),
    _Tool(
        "chrony refclocks",
        _CHRONY + rf"\d+ +[N+-] +[01] +{_FLOAT} +({_FLOAT})",
        ("date", "channel", "offset [s]"),
        remark=_STEERED,
        is_negated="offset [s]",
    ),
    _Tool("ppstest", r"assert (\d+\.\d+), sequence: (\d+)", ("timestamp [s]", "sequence")),
    _Tool("cyclictest -v", r"^ *(\d+): +(\d+): +(-?\d+) *$", ("thread", "cycle", "latency")),
)


def _of_named_values(head: list[str]) -> _Tool | None:
    """Return a tool for a log whose lines mostly have the same words like seq=5, if this is one."""
    named = (tuple(_NAMED_VALUE.findall(line)) for line in head if not _DELIMITED.search(line))
    for names, count in collections.Counter(named).most_common(1):
        if names and 2 * count > len(head):
            values = (rf"(?<!\S){re.escape(name)}= ?([^\s,;]+)" for name in names)
            return _Tool("name=value", "^" + "".join(f"(?>.*?{v})" for v in values), names)
    return None


def _recognise(text: str) -> _Tool | None:
    first = itertools.islice(lines_of(text), _SEARCHED_LINES)
    head = [line if len(line) <= _LONGEST_LINE else "" for line in first]
    counts = {tool: sum(bool(re.search(tool.pattern, line)) for line in head) for tool in _TOOLS}
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] >= min(_FEWEST_LINES, len(head)) else _of_named_values(head)


def _places(tool: _Tool, match: re.Match[str]) -> dict[int, int]:
    """Return the column of each group: that of its field in the line, which a key may count to."""
    line, places = match.string, dict[int, int]()
    for group in range(1, len(tool.titles) + 1):
        if match[group] is not None:
            place = len(line[: match.start(group) + 1].split()) - 1
            places[group] = max(place, max(places.values(), default=-1) + 1)
    return places


def _opposite(number: str) -> str:
    return number[1:] if number.startswith("-") else "-" + number.lstrip("+")


def read_tool_log(text: str, label: str) -> DataTable | None:
    """Return the table of a known tool's log, or None if it is not one."""
    if (tool := _recognise(text)) is None:
        return None
    pattern = re.compile(tool.pattern)
    matches, others = {}, []
    for number, line in enumerate(lines_of(text), 1):
        if match := pattern.search(line[:_LONGEST_LINE]):
            matches[number] = match
        elif line.strip():
            others.append((number, line.strip()))
    warnings = [tool.doubt] if tool.doubt else []
    unlocked = {n for n, match in matches.items() if re.search(tool.unlocked, match.string)}
    if 0 < len(unlocked) < len(matches):
        matches = {n: match for n, match in matches.items() if n not in unlocked}
        warnings.append(f"lines in which the servo is not locked are left out: {len(unlocked)}")
    usual = next(itertools.islice(matches.values(), len(matches) // 2, None))
    places = _places(tool, usual)
    width = max(len(usual.string.split()), max(places.values()) + 1)

    def cells(match: re.Match[str]) -> list[str]:
        fields = (match.string.split() + [""] * width)[:width]
        for group, place in places.items():
            is_negated = tool.titles[group - 1] == tool.is_negated
            fields[place] = _opposite(match[group]) if is_negated else match[group] or ""
        return fields

    titles = {place: tool.titles[group - 1] for group, place in places.items()}
    lines = np.array(list(matches))
    around = sort_out(others, lines[0], lines[-1])
    return DataTable(
        label=label,
        format=tool.name,
        columns=[Column(index, titles.get(index, "")) for index in range(width)],
        rows=lambda: map(cells, matches.values()),
        lines=lines,
        sample=sample_of([cells(matches[line]) for line in lines[:: len(lines) // 1000 | 1]]),
        decimal_mark="," if re.search(r"=\d+,\d", usual.string) else ".",
        banner=around.banner,
        understood=[tool.remark, *around.understood] if tool.remark else around.understood,
        warnings=warnings + around.warnings,
    )
