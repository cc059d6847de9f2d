"""Times that are numbers: their unit, what they count from, and where their counter wraps."""

import decimal
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from lpssim import units
from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.readers import delimited
from lpssim.readers.dates import DAY, Calendar, Times, read_dates, unwrap_days
from lpssim.readers.tables import DataTable
from lpssim.readers.titles import Column, size_in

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
