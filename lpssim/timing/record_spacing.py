"""Where the rows of a clock's record lie in time: by its own times, its banner, or a key."""

import re
from typing import NamedTuple

import numpy as np

from lpssim import units
from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.readers.sampling import find_ticks, is_even
from lpssim.readers.summary import gaps_of
from lpssim.readers.timing_logs import Series
from lpssim.timing.instants import RowTimes, read_row_times

#: No real clock is further off than this, and the check of the events' order relies on it.
MOST_RATE_ERROR = 0.02
#: The poorest crystals are off by less than this.
CRYSTAL = 2e-4
#: The most values, once the gaps are filled.
_MOST_VALUES = 20_000_000
#: Uneven rows have a gap where a step is over this many usual ones.
_GAP_RATIO = 3.0
_STEP_IN_BANNER = re.compile(
    r"(?i)\W*(?:(?:data|sampl\w+) )?(?:interval|period|tau0?|step|gate(?: time)?)\s*[:=]?\s*"
    r"(\d[\d.]*(?:e[-+]?\d+)? ?[a-zµ]*)\W*"
)


class Spacing(NamedTuple):
    """Where a record's rows lie among even steps."""

    step: float
    places: Array  # in steps from the first row: whole numbers, unless the rows are uneven
    gaps: Array  # rows of a start and a length, s

    def filled(self, values: Array) -> Array:
        """Return the rows' values at every step."""
        return np.interp(np.arange(int(self.places[-1]) + 1), self.places, values)


def round_step(step: float) -> float | None:
    """Return a step or a rate of one or two digits, or a power of two, that is nearly this."""
    rounded = (float(f"{step:.2g}"), 1 / float(f"{1 / step:.2g}"), 2.0 ** round(np.log2(step)))
    return next((each for each in rounded if abs(each / step - 1) < CRYSTAL), None)


def checked(spacing: Spacing, series: Series, given: float | None, name: str) -> Spacing:
    """Return a spacing with the step that is `given`, if the record's times agree with that."""
    label = series.table.label
    if given and abs(spacing.step / given - 1) > MOST_RATE_ERROR:
        raise InputError(
            f"{name}.record_interval: the rows of {label} are {spacing.step:.6g} s apart; unset it"
        )
    if spacing.places[-1] > _MOST_VALUES:
        raise InputError(f"{label} spans over {_MOST_VALUES:,} steps; cut it at its long gaps")
    if len(spacing.gaps):
        series.warnings.append(
            f"{label} has gaps ({len(spacing.gaps)}, the longest "
            f"{units.show(spacing.gaps[:, 1].max(), 's')}), across which the clock has no noise"
        )
    return spacing._replace(step=given or spacing.step)


def _step_in_banner(series: Series) -> float | None:
    for match in filter(None, map(_STEP_IN_BANNER.fullmatch, series.table.banner)):
        try:
            return units.parse(match[1], "s") or None
        except ValueError:
            continue
    return None


def _stated_step(series: Series, rows: RowTimes | None, given: float | None, name: str) -> float:
    """Return the step of a record whose rows have no times in seconds."""
    in_banner, key = _step_in_banner(series), f"{name}.record_interval"
    if given and in_banner and abs(given / in_banner - 1) > MOST_RATE_ERROR:
        series.warnings.append(
            f"the banner of {series.table.label} speaks of steps of {in_banner:g} s, and {key} of "
            f"{given:g} s, which is used"
        )
    if not given:
        series.understood.append(f"the step is {'in the banner' if in_banner else 'the default'}")
    if rows and not (given or in_banner) and (usual := np.median(rows.steps)) != 1:
        series.warnings.append(
            f"column {series.time} has steps of {usual:g} in no known unit, and they are taken as "
            f"1 s; set {key}"
        )
    return given or in_banner or 1.0


def find_spacing(series: Series, given: float | None, name: str) -> Spacing:
    """Return the rows' places. `given` is the `record_interval` under `name`, if that is set."""
    table, stated = series.table, given or _step_in_banner(series)
    rows = read_row_times(series, stated)
    as_listed = np.arange(len(table)), np.empty((0, 2))
    if rows is None:
        return Spacing(_stated_step(series, rows, given, name), *as_listed)
    steps = rows.steps
    for back in np.flatnonzero(steps < 0)[:1]:
        raise InputError(f"time runs back at line {table.lines[back + 1]} of {table.label}; cut it")
    if not steps.all():
        if not (stated and steps.any()) or steps.max() > _GAP_RATIO * np.median(steps[steps > 0]):
            raise InputError(
                f"{name}.record_interval: rows of {table.label} share a time; set it and cut the "
                f"file at any gap, or set {name}.record_channel if they are of several clocks"
            )
        series.warnings.append(f"rows of {table.label} share a time, and are taken as even steps")
        return Spacing(stated, *as_listed)
    if is_even(steps) and (ticks := find_ticks(steps)).lateness.std() < ticks.period / 2:
        places, period, is_gap = ticks.numbers, ticks.period, ticks.missing > 0
    else:
        period = given if given and rows.are_seconds else float(np.median(steps))
        places, is_gap = np.append(0, np.cumsum(steps)) / period, steps > _GAP_RATIO * period
        series.warnings.append(
            f"the rows of {table.label} are unevenly spaced, and are interpolated, which lowers "
            "the noise over the shortest times"
        )
    if rows.are_seconds:
        step = round_step(period) or period
    else:
        step = _stated_step(series, rows, given, name)
    spacing = Spacing(step, places, gaps_of(steps * step / period, is_gap))
    return checked(spacing, series, given, name)
