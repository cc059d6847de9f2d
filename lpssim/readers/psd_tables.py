"""Tables of a one-sided power spectral density (PSD): a frequency, and one or three densities."""

import functools

import numpy as np

from lpssim import units
from lpssim.arrays import Array
from lpssim.errors import InputError, under_key
from lpssim.readers.axes import by_axis
from lpssim.readers.table_files import read_table
from lpssim.readers.tables import DataTable
from lpssim.readers.titles import Column, size_in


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
