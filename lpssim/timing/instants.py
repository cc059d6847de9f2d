"""The instants in a timing record: those that are its values, or those at which it took them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.readers.time_columns import TimeRules, UnknownUnit, find_ticks, holds_dates, read_times
from lpssim.readers.timing_logs import COUNTER, Request, Series, size_of_offset
from lpssim.readers.titles import Column
from lpssim.units import name_of

PERIODS = "periods?|(?<!time )intervals?|dt|steps?"


def lists_periods(series: Series) -> bool:
    """Return whether the values are titled as the times between events, and are all above zero."""
    is_titled = series.column.says(PERIODS)
    return is_titled and bool(series.table.numbers(series.column, size_of_offset)[0].min() > 0)


def _steps(series: Series, column: Column, rules: TimeRules) -> tuple[Array, str]:
    times, _ = read_times(series.table, column, rules)
    series.table.check_whole(column, times.whole)
    return times.steps, times.remark


def read_instants(series: Series, request: Request, rules: TimeRules) -> tuple[Array, str]:
    """Return the steps (s) between the instants that a record lists, and their unit's name.

    It may list the steps themselves, as a counter of periods does.
    """
    table, column, size = series.table, series.column, None
    if not holds_dates(table, column):
        values, typed = table.whole_column(column, size_of_offset)
        size = series.unit(size_of_offset, "s", request, typed)
        if size and lists_periods(series):
            return values[1:] * size, name_of(size, "s")  # each ends at its row
    # The reader of times finds a column's own unit itself, and that may have no name.
    given = name_of(size, "s") if size and not column.unit(size_of_offset) else None
    steps, remark = _steps(series, column, replace(rules, unit=given))
    ticks = find_ticks(steps)
    if min(steps.sum(), ticks.period) <= 0:
        raise InputError(f"the instants in column {column} of {table.label} do not rise; check it")
    for extra in np.flatnonzero(ticks.missing < 0)[:1]:
        raise InputError(
            f"line {table.lines[extra + 1]} of {table.label} has a stamp too many, or time runs "
            "back there; remove it, or cut the file"
        )
    return steps, name_of(size, "s") if size else remark.partition(": ")[2]


class RowTimes(NamedTuple):
    """The steps between a record's rows. A counter's, or those of no known unit, are no seconds."""

    steps: Array
    are_seconds: bool


def read_row_times(series: Series, interval: float | None) -> RowTimes | None:
    """Return the steps of the record's column of times, if it has one.

    Where an `interval` is set, times with no unit only show which rows are missing.
    """
    if (column := series.time) is None:
        return None
    rules = TimeRules(None, "")
    if COUNTER.rank(column) or interval or not (column.title or series.table.decimal_mark):
        rules = replace(rules, guess=lambda _: None)
    try:
        steps, remark = _steps(series, column, rules)
    except UnknownUnit:
        series.understood.append(f"rows counted by column {column}")
        return RowTimes(_steps(series, column, TimeRules("s", ""))[0], False)
    series.understood.append(remark)
    return RowTimes(steps, True)
