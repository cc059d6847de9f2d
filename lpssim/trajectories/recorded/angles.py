"""Latitudes and longitudes in a table, however they are written."""

import contextlib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpssim.arrays import Array
from lpssim.earth.geodesy import MEAN_RADIUS
from lpssim.errors import InputError
from lpssim.readers import delimited
from lpssim.readers.tables import DataTable
from lpssim.readers.titles import Column, agree, size_in

HEMISPHERES = ("north", "south"), ("east", "west")
#: The size in degrees of each of `platform.angle_unit`, apart from the packed ones.
_SIZES = {
    "deg": 1.0,
    "rad": 180 / np.pi,
    "e7": 1e-7,
    "e6": 1e-6,
    "e5": 1e-5,
    "semicircle": 180 / 2**31,
}
#: How many places of sixty a packed number has after its degrees: 4730.5 is 47° 30.5′.
_PACKED = {"ddmm": 1, "ddmmss": 2}
_IN_WORDS = {"e7": "1e-7 deg", "e6": "1e-6 deg", "e5": "1e-5 deg", "semicircle": "semicircles"}
_MARK = r"[^\da-z.+-]"  # a sign of degrees, minutes or seconds, as any code page has left it
_SEXAGESIMAL = re.compile(
    rf"([-+]?)\s*(\d+(?:\.\d*)?)(?:{_MARK}+(\d+(?:\.\d*)?)(?:{_MARK}+(\d+(?:\.\d*)?))?)?{_MARK}*"
)
_SIXTIETHS_TITLE = re.compile(r"(?:.*(?:lat|lon)\w*? ?)?(?:m|min|minutes?|s|sec|seconds?)|")
#: Radians need this many decimals to be of use. As radians, a track is no faster than this (m/s).
#: As degrees it lies in the open Atlantic, where nothing so slow is over this height (m).
_RADIAN_DECIMALS, _FASTEST, _OVER_THE_SEA = 6, 400.0, 100.0


@dataclass
class Angles:
    """One coordinate's numbers as they stand, with their signs."""

    values: Array
    columns: list[Column]
    unit: str | None  # one of `platform.angle_unit`, if the file tells
    decimals: int = 0


@dataclass
class Positions:
    """Degrees, with what was understood of them."""

    latitude: Array
    longitude: Array
    unit: str
    warnings: list[str]


def _unit_by_title(column: Column) -> str | None:
    if scale := re.search(r"(?:\be|1e |10 |deg ?e) ?0?([567])\b", column.phrase):
        return f"e{scale[1]}"
    if packed := re.search(r"\bd?ddmm(ss)?", column.phrase):
        return "ddmmss" if packed[1] else "ddmm"
    size = np.degrees(column.unit(size_in("rad")) or 0.0)
    return next((name for name, own in _SIZES.items() if agree(size, own)), None)


def _pattern_of(words: tuple[str, ...]) -> str:
    """Return a pattern for these words, or their first letters."""
    return "|".join(f"{word[0]}(?:{word[1:]})?" for word in words)


def _hemisphere_column(
    table: DataTable, after: Column, hemispheres: tuple[str, str]
) -> Column | None:
    """Return the nearest column that holds only these hemispheres, as letters or words."""
    pattern = _pattern_of(hemispheres)
    nearest = sorted(table.columns, key=lambda column: abs(column.index - after.index - 0.5))
    for column in nearest:
        cells = table.sampled(column)
        # Far from the angle, N may be "no", and W a wind. There a title must tell.
        is_told = column.says(r"lat\w*|lon\w*|hemi\w*|n ?s|e ?w|north|east")
        is_near = abs(column.index - after.index) <= 2
        if (is_told or is_near) and cells and all(re.fullmatch(pattern, c.lower()) for c in cells):
            return column
    return None


def _sixtieths(table: DataTable, column: Column, taken: list[Column]) -> list[Column]:
    """Return a column, with any after it that give the minutes and the seconds of whole degrees."""
    columns = [column]
    while len(columns) < 3 and table.mostly(columns[-1], r"[NSEW]?[-+]?\d{1,3}\D?"):
        beside = table.beside(columns[-1])
        if beside is None or beside in taken or not _SIXTIETHS_TITLE.fullmatch(beside.phrase):
            break
        if not table.mostly(beside, r"[0-5]?\d([.,]\d*)?\D{0,3}"):
            break
        columns.append(beside)
    return columns


def _written_angle(text: str, hemispheres: tuple[str, str]) -> tuple[float, str, bool]:
    """Return a cell's number or NaN, its hemisphere's letter, and whether it has minutes."""
    named = _pattern_of(hemispheres)
    text = re.sub(r"(m\s*[\d.]+)s", r"\1 ", text).strip()  # in 47d10m01s the s is no south
    side = re.search(rf"^(?:{named})(?![a-z])|(?<![a-z])(?:{named})$", text)
    rest = text[: side.start()] + text[side.end() :] if side else text
    letter = side[0][0] if side else ""
    with contextlib.suppress(ValueError):
        return float(delimited.floats([rest])[0]), letter, False
    if not (match := _SEXAGESIMAL.fullmatch(re.sub("deg(?:rees?)?|[dm]", "°", rest.strip()))):
        return np.nan, "", False
    degrees, minutes, seconds = (float(part or 0) for part in match.groups()[1:])
    size = degrees + minutes / 60 + seconds / 3600 if max(minutes, seconds) <= 60 else np.nan
    return -size if match[1] == "-" else size, letter, bool(match[3])


def parse_angles(cells: Sequence[str], hemispheres: tuple[str, str], column: Column) -> Angles:
    """Read numbers, or degrees with minutes and seconds, with a hemisphere before or after them.

    Angles have no thousands, so a comma in one is a decimal mark.
    """
    # º is often typed for °, and its plain form is a letter.
    texts = [unicodedata.normalize("NFKC", cell.replace("º", "°")).lower() for cell in cells]
    texts = [text.replace(",", ".").replace("−", "-") for text in texts]
    unit, sides = _unit_by_title(column), np.array([""] * len(cells))
    try:
        values = delimited.floats(texts)
    except ValueError:
        written = (_written_angle(text, hemispheres) for text in texts)
        values, sides, has_minutes = map(np.array, zip(*written, strict=True))
        unit = "deg" if has_minutes.any() else unit
    if np.isnan(values).all():
        example = next(filter(None, cells), "")[:40]
        raise InputError(f"column {column} has {example!r} for an angle; name another column")
    if unit is None and (size := column.unit(size_in("rad"))):  # a unit with no key of its own
        values, unit = values * np.degrees(size), "deg"
    # A title such as "longitude (deg W)" may give the hemisphere of all. The S of "D M S" is none.
    positive, negative = (column.says(_pattern_of((word,))) for word in hemispheres)
    if negative and not positive and not column.says("m s|ss"):
        values = np.where(sides == "", -values, values)
    values = np.where(sides == hemispheres[1][0], -np.abs(values), values)
    decimals = max(len(text.partition(".")[2]) for text in texts[len(texts) // 2 :][:100])
    return Angles(values, [column], unit, decimals)


def read_angles(table: DataTable, columns: list[Column], taken: list[Column]) -> list[Angles]:
    """Read the latitudes and the longitudes from their columns, and those that belong to them.

    The `taken` columns hold something else.
    """
    leading, numbers = [], []
    for column, hemispheres in zip(columns, HEMISPHERES, strict=True):
        beside = table.beside(column)
        is_side = beside and table.mostly(column, f"(?i){_pattern_of(hemispheres)}")  # N 47 06
        leading.append([column] if is_side else [])
        numbers.append(_sixtieths(table, beside if beside and is_side else column, taken))
    # A whole number of degrees is followed by minutes only if the other coordinate is too.
    count, found = min(map(len, numbers)), []
    for column, before, own, hemispheres in zip(
        columns, leading, numbers, HEMISPHERES, strict=True
    ):
        side = None if before else _hemisphere_column(table, own[count - 1], hemispheres)
        used = before + own[:count] + ([side] if side else [])
        cells = [" ".join(parts).strip() for parts in zip(*map(table.cells, used), strict=True)]
        found.append(replace(parse_angles(cells, hemispheres, column), columns=used))
    return found


def _in_degrees(values: Array, unit: str) -> Array:
    if unit in _SIZES:
        return values * _SIZES[unit]
    rest, degrees = np.abs(values), np.zeros(len(values))
    for _ in range(_PACKED[unit]):
        rest, sixtieths = np.divmod(rest, 100)
        degrees = np.where(sixtieths <= 60, degrees + sixtieths, np.nan) / 60
    return np.copysign(rest + degrees, values)


def _fits(latitude: Array, longitude: Array, unit: str) -> bool:
    """Return whether nearly all are places in this unit. A few may be marks for "none"."""
    lat, lon = _in_degrees(latitude, unit), _in_degrees(longitude, unit)
    share = np.mean((np.abs(lat) <= 90) & (np.abs(lon) <= 360))
    return bool(share >= (0.98 if unit in _PACKED else 0.5))


def _beyond_degrees(latitude: Array, longitude: Array, column: Column) -> tuple[str, str]:
    """Return the unit of numbers that are too large for degrees, and a warning, or refuse them."""
    is_whole = not np.any(latitude % 1) and not np.any(longitude % 1)
    usual = ("e5", "e6", "e7") if is_whole else tuple(_PACKED)
    fitting = [unit for unit in usual if _fits(latitude, longitude, unit)]
    if is_whole and column.phrase.startswith("position lat"):
        fitting = ["semicircle"]  # as FIT files call them
    if fitting[:1] not in (["e7"], ["ddmm"], ["semicircle"]):
        choices = " or ".join(fitting) or "their unit"
        raise InputError(
            f"its positions, as {latitude[0]:.10g} and {longitude[0]:.10g}, are not degrees; set "
            f"platform.angle_unit to {choices}, or platform.columns.latitude to another column"
        )
    doubt = (
        f"its positions are too large for degrees, and are taken as "
        f"{_IN_WORDS.get(fitting[0], 'degrees and minutes')}; platform.angle_unit settles that"
    )
    return fitting[0], doubt


def _may_be_radians(latitude: Array, longitude: Array, time: Array, decimals: int) -> bool:
    if decimals < _RADIAN_DECIMALS or not (latitude.any() and longitude.any()):
        return False
    if np.abs(latitude).max() > np.pi / 2 or np.abs(longitude).max() > 2 * np.pi:
        return False
    east = np.diff(np.unwrap(longitude)) * np.cos(latitude[1:])
    moved, span = MEAN_RADIUS * np.hypot(np.diff(latitude), east).sum(), np.ptp(time)
    return bool(moved < _FASTEST * span)


def to_degrees(
    latitude: Angles, longitude: Angles, given: str | None, time: Array, height: Array
) -> Positions:
    """Return the positions in degrees: by the unit that is `given` or stated, or by their size."""
    stated = latitude.unit or longitude.unit
    if given and stated and given != stated and stated != "deg":
        raise InputError(f"column {latitude.columns[0]} is in {stated}; unset platform.angle_unit")
    is_known = np.isfinite(latitude.values + longitude.values + time)
    is_known &= (latitude.values != 0) | (longitude.values != 0)
    lat, lon = latitude.values[is_known], longitude.values[is_known]
    unit, doubt = given or stated or "deg", ""
    if len(lat) and not _fits(lat, lon, unit):
        if given:
            raise InputError(f"its latitudes pass 90° as {given}; correct platform.angle_unit")
        unit, doubt = _beyond_degrees(lat, lon, latitude.columns[0])
    elif not (given or stated) and _may_be_radians(lat, lon, time[is_known], latitude.decimals):
        is_aloft = np.median(np.nan_to_num(height[is_known])) > _OVER_THE_SEA
        unit = "rad" if is_aloft else "deg"
        doubt = (
            "its positions could be radians, or degrees in the Gulf of Guinea, and are taken as "
            f"{'radians' if is_aloft else 'degrees'}; set platform.angle_unit to rad or deg"
        )
    north, east = (_in_degrees(angles.values, unit) for angles in (latitude, longitude))
    return Positions(north, east, _IN_WORDS.get(unit, unit), [doubt] if doubt else [])
