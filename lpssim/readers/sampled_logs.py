"""Records of vibration: evenly sampled logs, and tables of a one-sided power spectral density."""

import functools
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpssim import units
from lpssim.arrays import Array
from lpssim.errors import InputError, under_key
from lpssim.readers.summary import Summary, gaps_of
from lpssim.readers.table_files import read_table
from lpssim.readers.tables import DataTable
from lpssim.readers.time_columns import TimeRules, UnknownUnit, find_times, may_be_time, read_times
from lpssim.readers.titles import Column, listed, size_in

#: What in a column's name tells its axis: the letter, alone or after a prefix, or one of the words.
_AXIS = r"(?i:(?<![a-z])(?:a|acc|accel|g|gyro?|w)?{letter}(?![a-z])|{words})|[a-z]{capital}\b"
_AXIS_WORDS = {"x": "north|roll|longit", "y": "east|pitch|trans", "z": "down|yaw|vert"}
_AXES = [
    re.compile(_AXIS.format(letter=letter, capital=letter.upper(), words=words))
    for letter, words in _AXIS_WORDS.items()
]
_FEWEST_ROWS = 16
#: Times with no unit are read in the one, if there is just one, that gives a rate within these, Hz.
_PLAUSIBLE_RATES, _TIME_UNITS = (1.0, 50_000.0), ("s", "ms", "us", "ns")
#: A step of over this many usual ones is a gap.
_GAP_RATIO = 3.0


def by_axis(columns: list[Column]) -> list[Column]:
    """Return three columns in the order of their axes, if their titles tell that."""
    found = [[column for column in columns if axis.search(column.bare_title)] for axis in _AXES]
    ordered = [own[0] for own in found if len(own) == 1]
    return ordered if len(ordered) == len(columns) and {*ordered} == {*columns} else columns


def _columns(table: DataTable) -> tuple[Column, list[Column]]:
    """Return the column of frequencies, the first unless one is named so, and the others."""
    if len(numeric := table.numeric) not in (2, 4) or len(table) < 2:
        raise InputError("give two or more rows, each of a frequency and one or three densities")
    first = next((column for column in numeric if "freq" in column.phrase), numeric[0])
    return first, by_axis([column for column in numeric if column != first])


def _frequencies(table: DataTable, column: Column) -> Array:
    values, typed = table.whole_column(column, size_in("Hz"))
    if not (hertz := table.unit(column, size_in("Hz"), None, typed)):
        table.check_brackets(column, size_in("Hz"))
    return values * (hertz or 1.0)


def _check(table: DataTable, frequencies: Array, densities: Array) -> None:
    for back in np.flatnonzero(np.diff(frequencies) <= 0)[:1]:
        raise InputError(
            f"{frequencies[back + 1]:g} Hz follows {frequencies[back]:g} Hz in {table.label}; "
            "give one spectrum, with rising frequencies"
        )
    for row in np.flatnonzero(densities.min(axis=1) < 0)[:1]:
        raise InputError(
            f"the density at {frequencies[row]:g} Hz is negative; give it plainly, not in decibels"
        )


def read_psd(
    key: str, path: str, unit: str, given_unit: str | None
) -> tuple[list[Array], list[str]]:
    """Return each axis's points (n, 2) of frequency and density, and any warnings.

    The quantity is in the SI `unit`. Refusals name the `key`, or the key of the `given_unit`, which
    is that with "_unit".
    """
    size_of = functools.partial(units.density_factor, unit=unit)
    with under_key(key):
        table = read_table(path)
        first, others = _columns(table)
        frequencies = _frequencies(table, first)
        read = [table.whole_column(column, size_of) for column in others]
        _check(table, frequencies, np.column_stack([values for values, _ in read]))
    densities = []
    with under_key(f"{key}_unit"):
        for column, (values, typed) in zip(others, read, strict=True):
            if not (size := table.unit(column, size_of, given_unit, typed)):
                table.check_brackets(column, size_of)
                example = units.DENSITY_EXAMPLES[unit]
                raise InputError(f"{table.label} gives no unit; set one like {example}")
            densities.append(values * size)
    points = [np.column_stack([frequencies, own]) for own in densities * (3 // len(densities))]
    return points, [f"{key}: {text}" for text in table.warnings]


class Measurand(NamedTuple):
    """What a log may hold."""

    name: str
    unit: str  # SI
    examples: str  # of units, for a message
    names: str  # a pattern for its columns' names


@dataclass(frozen=True)
class Reading:
    """What a scenario says of how to read a log. Its keys' names start with `key`."""

    key: str
    path: str
    unit: str | None
    columns: tuple[str, ...] | None
    time: str | None
    time_unit: str | None
    rate: float | None


class SampledLog(NamedTuple):
    """A log in SI units. A single column stands as the third."""

    values: Array  # (n, 3)
    rate: float
    summary: Summary


def _time_column(table: DataTable, reading: Reading) -> Column | None:
    """Return the column that is named so, or else the only one that rises throughout."""
    if reading.time is not None:
        return table.find(reading.time)
    found = find_times(table)
    found = sorted(found, key=lambda column: not may_be_time(table, column))
    if reading.rate or len(found) == 1 or (found and table.has_header):
        return found[0] if found else None
    raise InputError(
        f"{table.label} has no one column of times; set this to one of {listed(table.numeric)}, "
        f"or set {reading.key}_rate"
    )


def _fitting_units(step: float) -> list[str]:
    low, high = _PLAUSIBLE_RATES
    return [unit for unit in _TIME_UNITS if low <= 1 / (step * units.factor(unit, "s")) <= high]


def _guess_unit(step: float) -> float | None:
    return units.factor(found[0], "s") if len(found := _fitting_units(step)) == 1 else None


class _Sampling(NamedTuple):
    rate: float
    gaps: Array
    columns: list[Column]  # those that gave the times
    remark: str


def _sampling(table: DataTable, column: Column | None, reading: Reading) -> _Sampling:
    """Return the mean rate between the gaps, and those."""
    if column is None or reading.rate:
        remark = f"the rate is {reading.key}_rate"
        return _Sampling(reading.rate or 0.0, np.empty((0, 2)), [column] if column else [], remark)
    with under_key(f"{reading.key}_time_unit"):
        table.unit(column, size_in("s"), reading.time_unit)
    rules = TimeRules(reading.time_unit, "set it", _guess_unit, 1 / _PLAUSIBLE_RATES[0])
    try:
        times, used = read_times(table, column, rules)
        table.check_whole(column, times.whole)
    except UnknownUnit as error:
        raise InputError(
            f"{reading.key}_time_unit: the times of {table.label} have no unit, and their step of "
            f"{error.step:g} could be in {' or '.join(_fitting_units(error.step)) or 'any'}; set it"
        ) from None
    except InputError as error:
        raise InputError(f"{reading.key}: {error}") from None
    steps = times.steps
    with under_key(reading.key):
        for back in np.flatnonzero(steps < 0)[:1]:
            raise InputError(f"time runs back at line {table.lines[back + 1]}; cut the log there")
        if not steps.any():
            raise InputError(f"the times of {table.label} stand still; set {reading.key}_rate")
    # Stamps may be coarser than the step, and then many steps are zero.
    is_gap = steps > _GAP_RATIO * np.median(steps[steps > 0])
    return _Sampling(1 / float(steps[~is_gap].mean()), gaps_of(steps, is_gap), used, times.remark)


def _may_hold(quantity: Measurand, reading: Reading) -> bool:
    """Return whether any unit that the scenario gives is one of this quantity."""
    try:
        return bool(units.header_factor(reading.unit or quantity.unit, quantity.unit))
    except ValueError:
        return False


def _value_columns(
    table: DataTable, of_time: list[Column], reading: Reading, quantities: list[Measurand]
) -> list[Column]:
    if reading.columns is not None:
        columns = [table.find(name) for name in reading.columns]
        if len(columns) not in (1, 3):
            raise InputError("give three columns, or one for the vertical")
        return columns
    others = [column for column in table.numeric if column not in of_time]
    if len(others) in (1, 3):
        return by_axis(others)
    for quantity in quantities:
        named = [column for column in others if re.search(quantity.names, column.title)]
        if len(named) == 3:
            return by_axis(named)
    raise InputError(
        f"{table.label} has the columns {listed(table.numeric)}; name the three to use"
    )


def _column(
    table: DataTable, column: Column, reading: Reading, quantities: list[Measurand]
) -> tuple[Measurand, float, Array]:
    """Return what a column holds, the size of its unit, and its numbers."""
    refusals = []
    for quantity in quantities:
        size_of = size_in(quantity.unit)
        try:
            with under_key(reading.key):
                values, typed = table.whole_column(column, size_of)
            with under_key(f"{reading.key}_unit"):
                if size := table.unit(column, size_of, reading.unit, typed):
                    return quantity, size, values
                table.check_brackets(column, size_of)
        except InputError as error:
            refusals.append(error)
    if len(refusals) == len(quantities):
        raise refusals[0]
    examples = ", ".join(quantity.examples for quantity in quantities)
    raise InputError(f"{reading.key}_unit: {table.label} gives no unit; set one like {examples}")


def read_log(reading: Reading, quantities: list[Measurand]) -> SampledLog:
    """Read a log of one of these quantities. Its rows are taken as evenly spaced."""
    with under_key(reading.key):
        table = read_table(reading.path)
        if len(table) < _FEWEST_ROWS:
            raise InputError(f"{table.label} has under {_FEWEST_ROWS} rows; name a longer log")
    with under_key(f"{reading.key}_time"):
        time = _time_column(table, reading)
    rate, gaps, of_time, remark = _sampling(table, time, reading)
    quantities = [each for each in quantities if _may_hold(each, reading)] or quantities
    with under_key(f"{reading.key}_columns"):
        columns = _value_columns(table, of_time, reading, quantities)
    held, sizes, read = zip(*(_column(table, c, reading, quantities) for c in columns), strict=True)
    if len(set(held)) > 1:
        raise InputError(
            f"{reading.key}_unit: the columns of {table.label} hold different quantities; "
            "choose others"
        )
    values = np.zeros((len(table), 3))
    values[:, -len(columns) :] = used = np.column_stack(read) * sizes
    longest = units.show(gaps[:, 1].max(initial=0), "s")
    closed = [f"its gaps are closed up: {len(gaps)}, the longest {longest}"] if len(gaps) else []
    summary = Summary(
        label=table.label,
        format=table.format,
        holds=held[0].name,
        count=len(table),
        step=1 / rate,
        gaps=gaps,
        unit=", ".join(dict.fromkeys(units.name_of(size, held[0].unit) for size in sizes)),
        si_unit=held[0].unit,
        mean=used.mean(axis=0).tolist(),
        sd=used.std(axis=0).tolist(),
        understood=[f"values from {listed(columns)}", remark, *table.understood],
        warnings=table.warnings + closed,
    )
    return SampledLog(values, rate, summary)
