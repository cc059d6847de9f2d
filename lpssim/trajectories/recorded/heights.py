"""A table's heights: which column, in which unit, and above what."""

import re
from typing import NamedTuple

import numpy as np

from lpssim import units
from lpssim.arrays import Array
from lpssim.errors import InputError, under_key
from lpssim.readers.tables import DataTable
from lpssim.readers.titles import Column, Role, listed, size_in

_A_HEIGHT = (
    r"\w*(?:height|altitude|elevation)\w*|(?:gps|gnss|geo|baro|p|rel)?alt(?:gps|msl|b|ind|p)?"
    "|elev?|hgt|ht|hae|hell|[ah]?msl"
)
_ELLIPSOIDAL = r"ell|ellip\w*|h?ell|hae|wgs(?:84)?"
_ABOVE_THE_GEOID = r"a?msl|hmsl|altmsl|ortho\w*|sea ?level|asl|egm\d*"
_PRESSURE = r"baro\w*|press\w*|palt|alt ?[bp]|alt ?ind|indicated"
_RELATIVE = r"rel\w*|agl|take ?off|home|ground|radar|radio|lidar|sonar|vps|laser|launch"


def _height_and(words: str) -> str:
    """Return a pattern for a height with these words. Beside them, a lone h is one too."""
    return rf"(?:h|{_A_HEIGHT})\b.*\b(?:{words})|(?:{words})\b.*\b(?:h|{_A_HEIGHT})"


_HEIGHT = Role(
    "height geoaltitude altitude alt elevation ele h ellipsoidalheight altitudemsl "
    "altitudeabovesealevel",
    (
        rf"hae|hell|{_height_and(_ELLIPSOIDAL)}",
        rf"(?:gps|gnss|geo)alt\w*|altgps|{_height_and('gps|gnss|geo|geom|geometric')}",
        rf"a?msl|hmsl|{_height_and(_ABOVE_THE_GEOID)}",
        rf"^(?!.*\b(?:{_PRESSURE}|{_RELATIVE})\b).*\b(?:{_A_HEIGHT})",
        rf"^(?!.*\b(?:{_RELATIVE})\b).*\b(?:{_A_HEIGHT})",
        rf"agl|{_A_HEIGHT}",
    ),
    unless=r"acc|accuracy|sd\w*|std\w*|sig\w*|err\w*|unc\w*|var|rate|speed|vel\w*|\w?dop|max\w*|min"
    r"|target|sel\w*|limit|density|antenna|ant|sat\w*|sun|geoid(?! ?corrected)|^home|terrain"
    r"|^ground|wave|cloud|deg|degrees?|rad|gain|loss|time|pl|res",
)
_SEPARATION = Role("geoid geoidheight geoidsep geoidseparation undulation geoidundulation")
#: Loggers write these for "none".
_MARKS_FOR_NONE = (-9999.0, -99999.0, -999999.0, -9999.9, -9999.99, -32768.0)
#: Only a spacecraft is higher than this (m).
_HIGHEST = 100_000.0


class TrackHeights(NamedTuple):
    """Metres, with NaN where there is none, and what was understood."""

    values: Array
    understood: list[str]
    warnings: list[str]


def height_columns(table: DataTable, taken: list[Column]) -> list[Column]:
    """Return the columns that are named as heights and hold some, the best first."""
    named = _HEIGHT.among(column for column in table.columns if column not in taken)
    return [c for c in named if c in table.numeric or any(map(_has_digit, table.cells(c)))]


def _has_digit(cell: str) -> bool:
    return cell[-1:].isdigit()


def _starts_near_zero(table: DataTable, column: Column) -> bool:
    """Return whether a column's first number is under ten, in whatever unit."""
    return bool(re.match(r"[-+]?\d(?!\d)", next(iter(table.sampled(column)), "0")))


def _in_metres(
    table: DataTable, column: Column, given: str | None, usual: str | None, is_scaled: bool
) -> tuple[Array, str, list[str]]:
    """Return a column in metres, the name of its own unit, and any warning."""
    values, typed = table.numbers(column, size_in("m"))
    values[np.isin(values, _MARKS_FOR_NONE)] = np.nan
    with under_key("platform.height_unit"):
        size = table.unit(column, size_in("m"), given, typed)
    size = size or (units.factor(usual, "m") if usual else None)
    highest = float(np.abs(np.nan_to_num(values)).max())
    if size is None and highest:
        choices = "mm, cm or m" if is_scaled else "ft or m"
        raise InputError(
            f"column {column} (up to {highest:g}) could be in "
            f"{'mm, cm or metres' if is_scaled else 'feet or metres'}; "
            f"set platform.height_unit to {choices}"
        )
    size, warnings = size or 1.0, []
    if np.median(np.nan_to_num(values)) * size > _HIGHEST:
        reached = f"column {column} reaches {units.show(highest * size, 'm')}"
        if is_scaled and size == 1:
            size = 1e-3
            warnings.append(
                f"{reached} as metres, so it is taken as mm, which autopilots write beside such "
                "angles; set platform.height_unit to mm or cm"
            )
        else:
            warnings.append(f"{reached}; if it is no spacecraft, correct platform.height_unit")
    return values * size, units.name_of(size, "m"), warnings


def read_heights(
    table: DataTable, columns: list[Column], given: str | None, usual: str | None, is_scaled: bool
) -> TrackHeights:
    """Read the first of these columns, in the unit that is `given`, stated, or `usual` there.

    A file whose angles are scaled integers may have scaled its heights too.
    """
    if not columns:
        return TrackHeights(np.full(len(table), np.nan), [], [])
    column, *others = columns
    values, unit, warnings = _in_metres(table, column, given, usual, is_scaled)
    understood = f"height from {column}, in {unit}"
    for separation in _SEPARATION.among(c for c in table.numeric if c not in columns)[:1]:
        if column.says(_ABOVE_THE_GEOID):
            values = values + _in_metres(table, separation, None, unit, False)[0]
            understood += f", plus {separation}"
        elif not column.says(_ELLIPSOIDAL):
            warnings.append(
                f"{separation} is not added to {column}, whose title does not say that it is above "
                "sea level; put MSL in that title if it is"
            )
    better = [other for other in others if other.says(_ELLIPSOIDAL) > column.says(_ELLIPSOIDAL)]
    # A drone's plain "height" counts from its take-off, and its "altitude" from the sea.
    if _starts_near_zero(table, column):
        better += [other for other in others if not _starts_near_zero(table, other)]
    if column.says(_RELATIVE):
        warnings.append(f"{column} is a relative height, and is flown as one above the ellipsoid")
    elif better:
        warnings.append(
            f"the height is from {column}; set platform.columns.height to choose among "
            f"{listed(columns)}"
        )
    return TrackHeights(
        values, [understood + (f" (not from {listed(others)})" if others else "")], warnings
    )
