"""A table's time: which columns hold it, how it is counted, and the even ticks that it keeps."""

import decimal
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lpssim import units
from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.readers import delimited
from lpssim.readers.dates import (
    DAY,
    TIME_OF_DAY,
    Calendar,
    Times,
    mend_stale_dates,
    read_dates,
    read_times_of_day,
    unwrap_days,
)
from lpssim.readers.tables import DataTable
from lpssim.readers.titles import Column, Role, size_in

WEEK = 7 * DAY
#: Seconds since 1970 that are taken as a date: 1989 to 2103.
_EARLIEST_DATE, _LATEST_DATE = 6e8, 4.2e9
_SECONDS_AND_FINER = (1.0, 1e-3, 1e-6, 1e-9, 1e-12)
#: Counts of days: the range of their numbers, and the number of 1970-01-01. A spreadsheet's are
#: those of 1970 to 2040, and modified Julian days those of 2000 to 2077.
_DAY_COUNTS = {
    "a spreadsheet's days": (25_569, 51_544, 25_569),
    "modified Julian days": (51_544, 80_000, 40_587),
    "Julian days": (2.44e6, 2.49e6, 2_440_587.5),
}
#: Bare numbers in such a range are days if, as seconds, their step would be under this.
_SHORTEST_STEP = 1e-3
#: A counter of 32 bits wraps, and one may be set to wrap at a power of ten. It has wrapped if the
#: step across that is under this many usual ones, or at the end of a day or a week this long (s).
_COUNTER_WRAPS, _WRAPPED_STEPS, _LONGEST_WRAPPED = (2.0**32, 1e2, 1e3, 1e4, 1e5, 1e6), 10, 3600.0
#: A step is regular within this part of the usual one. A record is even if half of its steps are.
_REGULAR = 0.3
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


def plausible_seconds(step: float) -> float | None:
    """Guess that times are seconds, unless their step is then under 1 ms, or 100 s or over."""
    return 1.0 if _SHORTEST_STEP <= step < 100 else None


@dataclass(frozen=True)
class TimeRules:
    """What a scenario says of a file's times, and what is usual in such a file."""

    unit: str | None
    fix: str  # what to do if their unit is unknown
    guess: Callable[[float], float | None] = plausible_seconds  # a unit's size, from the bare step
    longest_step: float = DAY  # s: numbers whose step would be longer are no dates
    calendar: Calendar = field(default_factory=Calendar)


class UnknownUnit(InputError):
    """Times whose unit neither the file nor the scenario gives."""

    def __init__(self, message: str, step: float) -> None:
        super().__init__(message)
        self.step = step


def usual_step(values: Array) -> float:
    """Return the median step between the distinct values, or 1 if there is none."""
    steps = np.diff(np.unique(values[np.isfinite(values)]))
    return float(np.median(steps)) if len(steps) else 1.0


def _is_hhmmss(column: Column, known: Array) -> bool:
    """Return whether numbers are like 235959: they skip from 60 to 99 at the end of a minute."""
    if not np.all((known % 100 < 60) & (known % 10_000 < 6000) & (known >= 0) & (known < 240_000)):
        return False
    steps = np.diff(known)
    crosses = np.diff(known // 100) != 0
    skips = crosses.any() and not crosses.all() and np.abs(steps[crosses]).min() > 40
    return column.says(r"hhmmss\w*") or bool(skips and known.max() > 1e4 and usual_step(known) < 40)


def _day_count(column: Column, typical: float) -> str | None:
    if column.says("mjd"):
        return "modified Julian days"
    return next(
        (name for name, (low, high, _) in _DAY_COUNTS.items() if low < typical < high), None
    )


def _unit(table: DataTable, column: Column, known: Array, rules: TimeRules) -> float:
    """Return the size of a unit that nothing states."""
    typical, step = float(np.median(known)), usual_step(known)
    for size in _SECONDS_AND_FINER:
        if _EARLIEST_DATE < typical * size < _LATEST_DATE and step * size <= rules.longest_step:
            return size
    if column.says("mjd|jd|julian"):
        return DAY
    if guessed := rules.guess(step):
        return guessed
    if step < _SHORTEST_STEP and _day_count(column, typical):
        return DAY
    raise UnknownUnit(
        f"the times in {column} of {table.label} have no unit, and their step is {step:g}; "
        f"{rules.fix}",
        step,
    )


def _wraps(values: Array, size: float) -> Array:
    """Return what to add to each value, in its own unit, for the times that it has wrapped."""
    added, is_known = np.zeros(len(values)), np.isfinite(values)
    known = values[is_known]
    steps = np.diff(known, prepend=known[0])
    periods = {period / size: _LONGEST_WRAPPED / size for period in (DAY, WEEK)}
    periods |= dict.fromkeys(_COUNTER_WRAPS, _WRAPPED_STEPS * usual_step(known))
    for period, longest in periods.items():
        wrapped = (steps < -period / 2) & (steps + period > 0) & (steps + period <= longest)
        if wrapped.any() and known.min() >= 0 and known.max() <= period:
            added[is_known] = round(period) * np.cumsum(wrapped)
            break
    return added


def _exact(plain: Sequence[str], added: Array, sizes: Array) -> tuple[Array, Array]:
    """Return the whole seconds and the fraction of numbers that may have too many digits.

    A number whose unit has the size 0 is missing.
    """
    exact_sizes = {size: decimal.Decimal(f"{size:.12g}") for size in set(sizes.tolist())}
    whole, fraction = np.full(len(plain), np.nan), np.zeros(len(plain))
    with decimal.localcontext(prec=50):
        for i, (text, more, size) in enumerate(zip(plain, added, sizes.tolist(), strict=True)):
            if size:
                seconds = (decimal.Decimal(text) + int(more)) * exact_sizes[size]
                whole[i], fraction[i] = int(seconds), seconds - int(seconds)
    return whole, fraction


def _origin(column: Column, typical: float, size: float) -> tuple[float | None, str]:
    """Return the seconds from 1970 to what the numbers count from, if known, and their name."""
    name = f"numbers in {units.name_of(size, 's')}"
    if since := re.search(r"(?i)since (\d{4}-\d\d?-\d\d?[^\])]*)", column.title):
        origin = float(read_dates([since[1]], Calendar()).whole[0])
        return (origin, f"{name} since {since[1]}") if np.isfinite(origin) else (None, name)
    if size == DAY and (count := _day_count(column, typical)):
        return -DAY * _DAY_COUNTS[count][2], count
    if _EARLIEST_DATE < typical * size < _LATEST_DATE:
        return 0.0, f"{name} since 1970"
    return None, name


def read_counted(table: DataTable, column: Column, rules: TimeRules) -> Times:
    """Read a column of numbers as times."""
    plain, typed = table.plain_numbers(column, size_in("s"))
    values = delimited.floats(plain)
    is_known = np.isfinite(values if typed is None else values * typed)
    if not len(known := values[is_known]):
        raise InputError(f"{column} of {table.label} holds no times; name another column")
    in_rows = None if typed is None else float(typed[is_known][0])
    size = table.unit(column, size_in("s"), rules.unit, in_rows)
    if not size and _is_hhmmss(column, known):
        whole = values // 10_000 * 3600 + values // 100 % 100 * 60 + values % 100 // 1
        fraction = np.nan_to_num(values % 1)
        return Times(unwrap_days(whole), fraction, False, "times of day, as HHMMSS")
    size = size or _unit(table, column, known, rules)
    sizes = np.where(is_known, size if typed is None else typed, 0.0)
    whole, fraction = _exact(plain, _wraps(values, size), sizes)
    origin, remark = _origin(column, float(np.median(known)), size)
    return Times(whole + (origin or 0.0), fraction, origin is not None, remark)


class EvenTicks(NamedTuple):
    """The tick of each row, counted from 0, and the line that fits their instants."""

    numbers: Array
    period: float
    lateness: Array  # after that line

    @property
    def missing(self) -> Array:
        """How many ticks are missing in each step. −1 marks a row too many."""
        return np.diff(self.numbers) - 1


def _fitted(steps: Array, counts: Array) -> EvenTicks:
    """Fit a line. Only what differs from the usual step is summed, so that no digit is lost."""
    numbers, usual = np.append(0, np.cumsum(counts)), float(np.median(steps))
    late = np.append(0.0, np.cumsum(steps - counts * usual))
    centred = numbers - numbers.mean()
    slope = float(centred @ late / (centred @ centred))
    return EvenTicks(numbers, usual + slope, late - late.mean() - slope * centred)


def is_even(steps: Array) -> bool:
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(np.abs(steps / usual - 1) < _REGULAR) >= 0.5)


def find_ticks(steps: Array) -> EvenTicks:
    """Return the ticks of instants that are these steps apart.

    A long step hides missing ticks, unless short ones beside it make up for it: then a stamp was
    late. Ticks count as missing only if the instants then lie nearer to a line.
    """
    as_listed = _fitted(steps, np.ones(len(steps), int))
    if not is_even(steps):
        return as_listed
    is_odd = np.abs(steps / np.median(steps) - 1) >= _REGULAR
    periods, counts = steps / steps[~is_odd].mean(), np.ones(len(steps), int)
    for start, end in np.flatnonzero(np.diff(is_odd, prepend=False, append=False)).reshape(-1, 2):
        run = periods[start:end]
        if run.min() > 1:
            counts[start:end] = np.round(run)
        elif missing := round(run.sum()) - len(run):
            counts[start + (run.argmax() if missing > 0 else run.argmin())] += missing
    mended = _fitted(steps, counts) if counts.any() else as_listed
    return mended if mended.lateness.std() < as_listed.lateness.std() else as_listed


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
