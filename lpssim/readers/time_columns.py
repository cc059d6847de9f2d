"""A table's time: which column holds it, and which others belong to it."""

import re
from dataclasses import replace

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.readers import delimited
from lpssim.readers.counted_times import WEEK, TimeRules, plausible_seconds, read_counted
from lpssim.readers.dates import TIME_OF_DAY, Times, mend_stale_dates, read_dates, read_times_of_day
from lpssim.readers.tables import DataTable
from lpssim.readers.titles import Column, Role, size_in

TIME = Role(
    "time timestamp datetime basedatetime updatetime utc timeutc utctime datetimeutc timestamputc "
    "unixtime epoch t elapsed elapsedtime seconds date",
    (
        r"\w*time\w*|stamps?|ts|utc|gpst|gms|i? ?tow|sow|sod|mjd|jd|unix",
        r"^(?:gps |elapsed |week )?(?:secs?|seconds?|millis|micros)(?: of| since|$)",
    ),
    unless=r"\w*zone|ofst|offset|error|err|interval|diff|delta|acc\w*|valid|dop|remaining|nsecs?",
)
_DATE = Role("date", (r"\w*date",), unless="update")
_WEEK = Role("week wn gwk", ("week|wk",), unless="of|tow|sow|day|time|sec|secs|seconds")
_OF_THE_WEEK = r"gps\w*|gms|i? ?tow|sow|of week"
#: The start of GPS time, 1980-01-06, in seconds since 1970. Weeks are often counted only up to the
#: second figure, and under it they give no date.
GPS_EPOCH, _WEEKS_PER_ROLLOVER = 315_964_800, 1024
_DATED = re.compile(r".*\d[-/:T]\d.*\d.*")
_DAY = r"\d+[-/.]\w+[-/.]\d+"
_DATE_ALONE = re.compile(rf"{_DAY}|(?:19|20)\d\d[01]\d[0-3]\d")
#: What may follow a time in columns of its own: the half of the day, and the zone.
_AFTER_A_TIME = re.compile(r"(?i)[ap]m|utc|gmt|z|[-+]\d\d:\d\d")
_SECONDS = "seconds?|secs?"
_CLOCK_PARTS = ("hours?|hh|hr", "minutes?|min|mm", f"{_SECONDS}|ss")
_CALENDAR_PARTS = ("year|yyyy", "month|mon", "day|dd")
#: A column rises if this part of its steps do not fall.
_MOSTLY = 0.9


def _numbers(table: DataTable, column: Column) -> Array:
    what, mark = f"column {column} of {table.label}", table.decimal_mark or "."
    return delimited.floats(delimited.plain_numbers(table.cells(column), what, mark)[0])


def holds_dates(table: DataTable, column: Column) -> bool:
    """Return whether a column holds dates or times of day, and not bare numbers."""
    is_address = table.mostly(column, r"[\d.]+[-/:]\d+|(?:[\da-fA-F]*:){3,}.*")
    is_time = table.mostly(column, TIME_OF_DAY)
    return is_time or (table.mostly(column, _DATED) and not is_address)


def _rises(table: DataTable, column: Column) -> bool:
    values = _numbers(table, column)
    steps = np.diff(values[np.isfinite(values)])
    if not len(steps) or np.mean(steps >= 0) < _MOSTLY:
        return False
    # Stamps that are coarser than the step often stand still. With no title, that is no evidence.
    return bool(np.sum(steps > 0) > np.sum(steps < 0) if column.title else np.median(steps) > 0)


def may_be_time(table: DataTable, column: Column) -> bool:
    """Return whether a column holds dates, times of day, or numbers that rise."""
    return holds_dates(table, column) or _rises(table, column)


def find_times(table: DataTable) -> list[Column]:
    """Return the columns that may hold the time, the best first.

    They are those that are named so, and then those of dates. If there are none of those and no
    header, they are those that rise.
    """
    filled = [column for column in table.columns if table.sampled(column)]
    named = TIME.among(filled)
    dated = [column for column in filled if column not in named and holds_dates(table, column)]
    # A time of day with no title of its own is read with the date before it.
    dated = [c for c in dated if c.title or not table.mostly(table.beside(c, -1), _DAY)]
    if table.has_header or dated:
        # A date alone comes last, as a time of day goes with it.
        return sorted(named + dated, key=lambda column: table.mostly(column, _DAY))
    bare = [column for column in table.numeric if not table.mostly(column, r".*[^\W\d]")]
    return [column for column in bare if _rises(table, column)]


def _parts(table: DataTable, patterns: tuple[str, ...]) -> list[Column]:
    """Return the columns of a date or a time that is spread over three, or none."""
    found = [
        next((c for c in table.columns if re.fullmatch(f"(?:utc|gps)?(?:{pattern})", c.name)), None)
        for pattern in patterns
    ]
    return [column for column in found if column] if all(found) else []


def _joined(table: DataTable, columns: list[Column], between: str) -> list[str]:
    return [between.join(cells) for cells in zip(*map(table.cells, columns), strict=True)]


def _following(table: DataTable, column: Column) -> list[Column]:
    """Return a column, with those after it that give its half of the day or its zone."""
    columns = [column]
    while (beside := table.beside(columns[-1])) and table.mostly(beside, _AFTER_A_TIME):
        columns.append(beside)
    return columns


def _written(
    table: DataTable, column: Column, rules: TimeRules
) -> tuple[Times, list[Column]] | None:
    """Read times that are written as dates or times of day, or return None if they are numbers."""
    before, after = table.beside(column, -1), table.beside(column)
    if after and table.mostly(column, _DATE_ALONE) and table.mostly(after, TIME_OF_DAY):
        before, column = column, after
    if column in (used := _parts(table, _CLOCK_PARTS)):
        clock = [re.sub(r"(?<=:)(\d)\b", r"0\1", text) for text in _joined(table, used, ":")]
    elif table.mostly(column, TIME_OF_DAY):
        used = _following(table, column)
        clock = _joined(table, used, " ")
    elif holds_dates(table, column):
        used = _following(table, column)
        return read_dates(_joined(table, used, " "), rules.calendar), used
    else:
        return None
    dates = [c for c in [*_DATE.among(table.columns), before] if c and table.mostly(c, _DATE_ALONE)]
    if not (of_day := dates[:1] or _parts(table, _CALENDAR_PARTS)):
        return read_times_of_day([re.sub(r" [-+].*", "", text) for text in clock]), used
    days = (
        re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", day) for day in _joined(table, of_day, "-")
    )
    times = read_dates([f"{d} {t}" for d, t in zip(days, clock, strict=True)], rules.calendar)
    return times._replace(whole=mend_stale_dates(times.whole)), of_day + used


def _with_fraction(
    table: DataTable, times: Times, used: list[Column]
) -> tuple[Times, list[Column]]:
    """Add the column that has the rest of whole seconds, if there is one.

    That is nsec after sec, or one titled like "ms" where the seconds repeat.
    """
    if times.fraction.any():
        return times, used
    of_seconds = used[-1].phrase.split()
    is_pair = re.fullmatch(_SECONDS, of_seconds[-1] if of_seconds else "")
    do_repeat = 2 * np.sum(np.diff(times.whole) == 0) >= len(table) - 1
    for column in (c for c in table.numeric if c.title and c not in used):
        *words, last = column.phrase.split() or [""]
        fits = words == of_seconds[:-1] if is_pair else do_repeat and not words
        size = Column(0, f"[{last}]").unit(size_in("s")) if fits else None
        if size and size < 1 and np.nanmax(fraction := _numbers(table, column) * size) < 1:
            return times._replace(whole=times.whole + 0 * fraction, fraction=fraction), [
                *used,
                column,
            ]
    return times, used


def _counted(table: DataTable, column: Column, rules: TimeRules) -> tuple[Times, list[Column]]:
    """Read times that are numbers, with any column of GPS weeks."""
    # A time since the start is no time of the week, though a week may stand in the same table.
    weeks = [
        other
        for other in _WEEK.among(table.numeric)
        if abs(other.index - column.index) == 1 or column.says(_OF_THE_WEEK)
    ]
    if weeks:
        rules = replace(rules, guess=lambda step: plausible_seconds(step) or 1e-3)
    times = read_counted(table, column, rules)
    if not weeks or times.is_dated or np.isnan(week := _numbers(table, weeks[0])).all():
        return times, [column]
    # A week of 0 is a receiver's mark for "not yet known".
    week[(week == 0) & (np.nanmax(week) > _WEEKS_PER_ROLLOVER)] = np.nan
    is_dated = bool(np.nanmedian(week) > _WEEKS_PER_ROLLOVER)
    week[np.isfinite(week)] = np.unwrap(week[np.isfinite(week)], period=_WEEKS_PER_ROLLOVER)
    whole = GPS_EPOCH + WEEK * week + times.whole % WEEK
    return Times(whole, times.fraction, is_dated, "GPS weeks and time, kept so"), [weeks[0], column]


def read_times(table: DataTable, column: Column, rules: TimeRules) -> tuple[Times, list[Column]]:
    """Return the times of a table's rows, and all the columns that they came from."""
    times, used = _written(table, column, rules) or _counted(table, column, rules)
    times, used = _with_fraction(table, times, used)
    if np.isnan(times.whole).all():
        raise InputError(f"the dates in {column} of {table.label} are unclear; put the year first")
    return times._replace(remark=f"time from {' and '.join(map(str, used))}: {times.remark}"), used
