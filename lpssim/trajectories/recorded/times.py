"""Columns of times, however they are written."""

import re
import zoneinfo
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lpssim import units
from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.readers import delimited
from lpssim.scenario.flight_keys import PlatformKeys
from lpssim.trajectories.recorded.fixes import unwrap_days

_TIME_OF_DAY = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?\s*(?:z|utc)?", re.I)
_SHORT_DATE = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d\d)(?!\d)")
_ZONE = re.compile(r"\d:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[AP]M\s*)?(Z|[-+]\d\d(?::?\d\d)?)$")
_EPOCH = pd.Timestamp(0, tz="UTC")
#: Seconds since 1970 that are taken as a date: 1989 to 2103.
_EARLIEST_DATE, _LATEST_DATE = 6e8, 4.2e9
#: Bare numbers are taken as seconds only if their usual step lies between these.
_SHORTEST_STEP, _LONGEST_STEP = 1e-3, 100
#: Times written as HHMMSS jump by 41 or more at each new minute.
_MINUTE_JUMP = 40
#: About how many cells of a column are looked at to tell what kind of times it holds.
SAMPLED_CELLS = 50


def zone_of(settings: PlatformKeys) -> zoneinfo.ZoneInfo:
    """Return the zone of times that name none."""
    try:
        return zoneinfo.ZoneInfo(settings.time_zone or "UTC")
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"the zone {settings.time_zone!r} is unknown; set platform.time_zone like Europe/Oslo"
        ) from None


def _numeric(values: Array, unit: str | None) -> tuple[Array, bool, str]:
    """Return seconds, whether they count from 1970, and what was understood."""
    known = values[np.isfinite(values)]
    typical, steps = np.median(known), np.diff(np.unique(known))
    if unit is None:
        for name, size in {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}.items():
            if _EARLIEST_DATE * size < typical < _LATEST_DATE * size:
                unit = name
    if unit is None and len(steps):
        clock_like = np.all(known % 100 < 60) and np.all(known % 10_000 < 6000) and typical > 1e4
        skips_at_minutes = clock_like and _MINUTE_JUMP < steps.max() < 100
        if skips_at_minutes or not _SHORTEST_STEP <= np.median(steps) < _LONGEST_STEP:
            raise InputError("its times may not be seconds; set platform.time_unit, or write dates")
    seconds = values * units.factor(unit or "s", "s")
    dated = bool(_EARLIEST_DATE < np.nanmedian(seconds) < _LATEST_DATE)
    return seconds, dated, f"numbers in {unit or 's'}{' since 1970' if dated else ''}"


def time_of_day(cells: Sequence[str]) -> Array:
    """Return seconds since midnight, NaN for a cell that is no time of day."""
    seconds = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        if match := _TIME_OF_DAY.fullmatch(cell):
            hour = (
                int(match[1]) % 12 + 12 * (match[4].lower() == "pm") if match[4] else int(match[1])
            )
            seconds[i] = (
                3600 * hour + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))
            )
    return seconds


def _year_first(cells: list[str], settings: PlatformKeys) -> tuple[list[str], bool]:
    """Rewrite dates like 31/01/2024. Also return whether the date is certain."""
    matches = [_SHORT_DATE.match(cell) for cell in cells]
    pairs = {(int(m[1]), int(m[3])) for m in matches if m}
    if not pairs:
        return cells, True
    order = settings.date_order
    if order is None:
        dotted = all(m[2] == "." for m in matches if m)
        if dotted or any(a > 12 for a, _ in pairs):
            order = "day_first"
        elif any(b > 12 for _, b in pairs):
            order = "month_first"
        elif len(pairs) > 1:
            example = next(m[0] for m in matches if m)
            raise InputError(
                f"{example} could have the day or the month first; "
                "set platform.date_order to day_first or month_first"
            )
    month, day = (1, 3) if order == "month_first" else (3, 1)
    if any(m and int(m[month]) > 12 for m in matches):
        raise InputError(f"not all of its dates are {order}; mend them or platform.date_order")
    rewritten = [
        f"{m[4].rjust(4, '_').replace('__', '20')}-{m[month]:0>2}-{m[day]:0>2}{cell[m.end() :]}"
        if m
        else cell
        for cell, m in zip(cells, matches, strict=True)
    ]
    return rewritten, order is not None or all(a == b for a, b in pairs)


def _parse(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """Return UTC stamps, taking a time with no zone as UTC."""
    stamps = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce").dt.as_unit("us")
    # The slow general parser is for month names and AM/PM. It must see a whole date.
    wordy = stamps.isna() & cells.str.contains(r"\d{4}.*\d:\d\d|\d:\d\d.* \d{4}")
    if wordy.any():
        for named in cells[wordy].str.extract(r"\d\s+(?![AP]M)([A-Z]{2,5})$")[0].dropna()[:1]:
            raise InputError(f"the zone {named} is ambiguous; remove it and set platform.time_zone")
        slow = pd.to_datetime(cells[wordy], format="mixed", utc=True, errors="coerce")
        stamps[wordy] = slow.dt.as_unit("us")
    return stamps


def dates(cells: Sequence[str], settings: PlatformKeys) -> tuple[Array, bool, str]:
    """Return seconds since 1970 for dates with times, whether the day is certain, and a remark."""
    texts = [re.sub(r"\s*(UTC|GMT)(?=[-+])", "", cell.upper()) for cell in cells]
    texts = [re.sub(r"\s*(UTC|GMT)$", "Z", re.sub(r"(:\d\d),(\d)", r"\1.\2", t)) for t in texts]
    texts, certain = _year_first(texts, settings)
    series = pd.Series(texts, dtype=object)
    zones = [match[1] if (match := _ZONE.search(text)) else "" for text in texts]
    zoned = np.array([bool(zone) for zone in zones])
    stamps = pd.concat([_parse(series[zoned]), _parse(series[~zoned])]).sort_index()
    naive = ~zoned & stamps.notna().to_numpy()
    if settings.time_zone and naive.any():
        try:
            local = stamps[naive].dt.tz_localize(None).dt.tz_localize(zone_of(settings), "infer")
        except ValueError as error:
            cause = str(error).split(",")[0].split(". ")[0]
            raise InputError(
                f"its times do not fit platform.time_zone ({cause}); check it"
            ) from None
        stamps[naive] = local.dt.tz_convert("UTC")
    seconds = (stamps - _EPOCH).dt.total_seconds().to_numpy(float)
    if naive.any() and not settings.time_zone:
        if any(re.search("[1-9]", zone) for zone in zones):
            raise InputError(
                "only some of its times name a zone; set platform.time_zone for the rest"
            )
        step = np.diff(seconds[naive])
        if np.sum(step < -60) == 1 and -3600 <= step.min() < -3600 + 3 * np.median(step):
            raise InputError(
                "its times go back an hour, as summer time ends; set platform.time_zone"
            )
    remark = (
        f"dates, taken as {settings.time_zone or 'UTC'}" if naive.any() else "dates with a zone"
    )
    return (
        seconds,
        certain,
        remark + ("" if certain else " (one day, so day or month first is moot)"),
    )


def read_times(
    cells: Sequence[str], unit: str | None, mark: str, settings: PlatformKeys
) -> tuple[Array, bool, str]:
    """Return seconds, whether they count from 1970, and what was understood."""
    sample = [cell for cell in cells[:: max(1, len(cells) // SAMPLED_CELLS)] if cell]
    if 2 * sum(bool(_TIME_OF_DAY.fullmatch(cell)) for cell in sample) > len(sample):
        if not any(cell.count(":") == 2 for cell in sample):
            raise InputError(f"{sample[0]} could be hours or minutes; write times as HH:MM:SS")
        return unwrap_days(time_of_day(cells)), False, "times of day"
    if 2 * sum(bool(re.search(r"\d[-/:T]\d.*\d", cell)) for cell in sample) > len(sample):
        return dates(cells, settings)
    values, typed = delimited.numbers(cells, "the time column", mark)
    if len(typed) > 1 or not np.isfinite(values).any():
        raise InputError(
            "its times are not dates, or numbers of one unit; set platform.columns.time"
        )
    try:
        return _numeric(values, settings.time_unit or next(iter(typed), unit))
    except ValueError as error:
        raise InputError(str(error)) from None
