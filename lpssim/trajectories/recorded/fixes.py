"""A track as a reader found it."""

from dataclasses import dataclass, field

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError

MOST_FIXES = 2_000_000
DAY = 86400.0
#: How many names of vehicles a message lists.
NAMES_SHOWN = 8
#: Dates are mended only if this part of the steps go forward, so that the order means something,
#: and only at a jump that is within this many seconds of a day.
_MOSTLY_IN_ORDER, _NEAR_MIDNIGHT = 0.75, 600


@dataclass
class Fixes:
    """Every record of a file, in file order, with NaN for what a record lacks.

    Times are seconds, since 1970 if `dated`. Angles are degrees, as in all these formats.
    """

    format: str
    time: Array
    latitude: Array
    longitude: Array
    height: Array
    dated: bool
    understood: list[str] = field(default_factory=list)


def check_count(count: int) -> None:
    """Refuse a file with too many records, before they are parsed."""
    if count > MOST_FIXES:
        raise InputError(
            f"it has {count:,} records and the limit is {MOST_FIXES:,}; thin or cut it"
        )


def choose_vehicle(names: list[str], wanted: str | None, what: str) -> str | None:
    """Return the one of `names` to fly, or None if they are all the same."""
    distinct = list(dict.fromkeys(name for name in names if name))
    listed = ", ".join(map(repr, distinct[:NAMES_SHOWN]))
    listed += ", ..." if len(distinct) > NAMES_SHOWN else ""
    if wanted is None:
        if len(distinct) > 1:
            raise InputError(
                f"it holds {len(distinct)} {what} ({listed}); set platform.vehicle to one"
            )
        return None
    for name in distinct:
        if name.lower() == wanted.strip().lower():
            return name
    raise InputError(f"{wanted!r} is not among its {what} ({listed}); correct platform.vehicle")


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
