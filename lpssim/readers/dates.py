"""Dates and times of day, however they are written.

They come as whole seconds and a fraction, since one float cannot hold a date to the nanosecond.
"""

import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

DAY = 86400.0
TIME_OF_DAY = re.compile(r"(?i)(\d{1,2}):(\d\d?)(?::(\d\d?)([.,]\d+)?)?\s*([ap]m)?\s*(?:z|utc)?")
_SHORT_DATE = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d\d)(?!\d)")
_ZONE = re.compile(r"\d:\d\d(?::\d\d)?\s*(?:[AP]M\s*)?(Z|[-+]\d\d(?::?\d\d)?)$")
_TIME_FIRST = re.compile(r"^(\d\d?:\S+) (\d+[-/.]\d+[-/.]\d+)$")
_FRACTION = re.compile(r"(?:(?<=:\d\d)|(?<=T\d{6}))[.,](\d+)")
#: Dates are mended only if this part of the steps go forward, so that the order means something,
#: and only at a jump that is within this many seconds of a day.
_MOSTLY_IN_ORDER, _NEAR_MIDNIGHT = 0.75, 600


class Times(NamedTuple):
    """Instants in seconds, NaN where a row has none."""

    whole: Array
    fraction: Array
    is_dated: bool  # they count from 1970
    remark: str  # what was understood

    @property
    def seconds(self) -> Array:
        return self.whole + self.fraction

    @property
    def steps(self) -> Array:
        """The steps between them, to the femtosecond."""
        return np.round(np.diff(self.whole) + np.diff(self.fraction), 15)


@dataclass(frozen=True)
class Calendar:
    """What a scenario says of dates, under the keys `date_order` and `time_zone` of a `table`.

    With no table the day itself is of no account, and only the steps are.
    """

    table: str | None = None
    date_order: str | None = None
    time_zone: str | None = None

    def zone(self) -> zoneinfo.ZoneInfo:
        """Return the zone of times that name none."""
        try:
            return zoneinfo.ZoneInfo(self.time_zone or "UTC")
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"the zone {self.time_zone!r} is unknown; {self.zone_fix} like Europe/Oslo"
            ) from None

    @property
    def zone_fix(self) -> str:
        return f"set {self.table}.time_zone" if self.table else "write them in UTC"


def unwrap_days(time_of_day: Array) -> Array:
    """Return times of day as one run of time, taking no step to be longer than half a day."""
    time, known = time_of_day.copy(), np.isfinite(time_of_day)
    time[known] = np.unwrap(time[known], period=DAY)
    return time


def mend_stale_dates(time: Array) -> Array:
    """Add a day where the time of day passes midnight but the date stays."""
    mended, known = time.copy(), np.isfinite(time)
    step = np.diff(time[known], prepend=time[known][:1])
    if len(step) and np.mean(step >= 0) >= _MOSTLY_IN_ORDER:
        # Such a date, once renewed, jumps a day too far.
        days = np.where(np.abs(np.abs(step) - DAY) < _NEAR_MIDNIGHT, -np.sign(step), 0)
        days[np.cumsum((days > 0) & (time[known] % DAY < _NEAR_MIDNIGHT)) == 0] = 0
        mended[known] += DAY * np.maximum(np.cumsum(days), 0)
    return mended


def read_times_of_day(cells: Sequence[str]) -> Times:
    """Return the time since the first midnight."""
    whole, fraction = np.full(len(cells), np.nan), np.zeros(len(cells))
    matches = list(map(TIME_OF_DAY.fullmatch, cells))
    if not any(match and match[3] for match in matches):
        example = next(filter(None, cells))
        raise InputError(f"{example} could be hours or minutes; write times as HH:MM:SS")
    for i, match in enumerate(matches):
        if match:
            hours, minutes, seconds, decimals, half = match.groups("")
            hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
            whole[i] = 3600 * hour + 60 * int(minutes) + int(seconds or 0)
            fraction[i] = float(f"0.{decimals[1:]}")
    return Times(unwrap_days(whole), fraction, False, "times of day")


def _date_order(matches: list[re.Match[str]], calendar: Calendar) -> tuple[str, bool]:
    """Return how to read dates like 01/02/2024, and whether that is certain."""
    pairs = {(int(match[1]), int(match[3])) for match in matches}
    if calendar.date_order:
        return calendar.date_order, True
    if all(match[2] == "." for match in matches) or any(a > 12 for a, _ in pairs):
        return "day_first", True
    if any(b > 12 for _, b in pairs):
        return "month_first", True
    if len(pairs) > 1 and calendar.table:
        raise InputError(
            f"{matches[0][0]} could have the day or the month first; "
            f"set {calendar.table}.date_order to day_first or month_first"
        )
    # Within one record, it is the day that changes.
    is_month_first = len({a for a, _ in pairs}) < len({b for _, b in pairs})
    return "month_first" if is_month_first else "day_first", all(a == b for a, b in pairs)


def _year_first(cells: list[str], calendar: Calendar) -> tuple[list[str], bool]:
    """Rewrite dates like 31/01/2024. Also return whether the date is certain."""
    matches = [_SHORT_DATE.match(cell) for cell in cells]
    if not (found := list(filter(None, matches))):
        return cells, True
    order, is_certain = _date_order(found, calendar)
    month, day = (1, 3) if order == "month_first" else (3, 1)
    if any(int(match[month]) > 12 for match in found):
        key = f" or {calendar.table}.date_order" if calendar.table else ""
        raise InputError(f"not all of its dates are {order}; mend them{key}")
    rewritten = [
        f"{m[4].rjust(4, '_').replace('__', '20')}-{m[month]:0>2}-{m[day]:0>2}{cell[m.end() :]}"
        if m
        else cell
        for cell, m in zip(cells, matches, strict=True)
    ]
    return rewritten, is_certain


def _parse(cells: "pd.Series[Any]", calendar: Calendar) -> "pd.Series[Any]":
    """Return UTC stamps, taking a time with no zone as UTC."""
    import pandas as pd

    stamps = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce").dt.as_unit("s")
    # The slow general parser is for month names and AM/PM. It must see a whole date.
    wordy = stamps.isna() & cells.str.contains(r"\d{4}.*\d:\d\d|\d:\d\d.* \d{4}")
    if wordy.any():
        for named in cells[wordy].str.extract(r"\d\s+(?![AP]M)([A-Z]{2,5})$")[0].dropna()[:1]:
            raise InputError(f"the zone {named} is ambiguous; remove it and {calendar.zone_fix}")
        slow = pd.to_datetime(cells[wordy], format="mixed", utc=True, errors="coerce")
        stamps[wordy] = slow.dt.as_unit("s")
    return stamps


def _check_naive(seconds: Array, zones: list[str], calendar: Calendar) -> None:
    """Refuse times with no zone that cannot be UTC."""
    if any(re.search("[1-9]", zone) for zone in zones):
        raise InputError(f"only some of its times name a zone; {calendar.zone_fix} for the rest")
    step = np.diff(seconds)
    if np.sum(step < -60) == 1 and -3600 <= step.min() < -3600 + 3 * np.median(step):
        raise InputError(f"its times go back an hour, as summer time ends; {calendar.zone_fix}")


def read_dates(cells: Sequence[str], calendar: Calendar) -> Times:
    """Return the time since 1970 of dates with times."""
    import pandas as pd  # it takes longer to load than bad input takes to refuse

    texts = [re.sub(r"\s*(UTC|GMT)(?=[-+])", "", cell.upper()) for cell in cells]
    texts = [_TIME_FIRST.sub(r"\2 \1", text) for text in texts]
    fraction = np.array([float(f"0.{m[1]}") if (m := _FRACTION.search(t)) else 0.0 for t in texts])
    texts = [re.sub(r"\s*(UTC|GMT)$", "Z", _FRACTION.sub("", text)) for text in texts]
    texts, is_certain = _year_first(texts, calendar)
    series = pd.Series(texts, dtype=object)
    zones = [match[1] if (match := _ZONE.search(text)) else "" for text in texts]
    zoned = np.array([bool(zone) for zone in zones])
    stamps = pd.concat([_parse(series[part], calendar) for part in (zoned, ~zoned)]).sort_index()
    naive = ~zoned & stamps.notna().to_numpy()
    if calendar.time_zone and naive.any():
        zone = calendar.zone()
        try:
            local = stamps[naive].dt.tz_localize(None).dt.tz_localize(zone, "infer")
        except ValueError as error:
            cause = str(error).split(",")[0].split(". ")[0]
            raise InputError(
                f"its times do not fit {calendar.table}.time_zone ({cause}); check it"
            ) from None
        stamps[naive] = local.dt.tz_convert("UTC")
    whole = (stamps - pd.Timestamp(0, tz="UTC", unit="s")).dt.total_seconds().to_numpy(float)
    if naive.any() and not calendar.time_zone:
        _check_naive((whole + fraction)[naive], zones, calendar)
    remark = (
        f"dates, taken as {calendar.time_zone or 'UTC'}" if naive.any() else "dates with a zone"
    )
    moot = "" if is_certain else " (day or month first is moot)"
    return Times(whole, fraction, is_certain, remark + moot)
