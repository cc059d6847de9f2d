"""Tracks in tables: which column holds what, and in which unit and above what a height is."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpssim import units
from lpssim.arrays import Array
from lpssim.errors import InputError, under_key
from lpssim.readers.table_files import PART
from lpssim.readers.tables import DataTable
from lpssim.readers.time_columns import TimeRules, find_times, read_times
from lpssim.readers.titles import Column, Role, listed, size_in
from lpssim.scenario.flight_keys import PlatformKeys
from lpssim.trajectories.recorded.angles import (
    HEMISPHERES,
    Angles,
    parse_angles,
    read_angles,
    to_degrees,
)
from lpssim.trajectories.recorded.fixes import Fixes, calendar_of, check_one_vehicle, choose_vehicle

_A_HEIGHT = (
    r"\w*(?:height|altitude|elevation)\w*|(?:gps|gnss|geo|baro|p|rel)?alt(?:gps|msl|b|ind|p)?"
    "|elev?|hgt|ht|hae|hell|[ah]?msl"
)
_ELLIPSOIDAL = r"ell|ellip\w*|h?ell|hae|wgs(?:84)?"
_ABOVE_THE_GEOID = r"a?msl|hmsl|altmsl|ortho\w*|sea ?level|asl|egm\d*"
_PRESSURE = r"baro\w*|press\w*|palt|alt ?[bp]|alt ?ind|indicated"
_RELATIVE = r"rel\w*|agl|take ?off|home|ground|radar|radio|lidar|sonar|vps|laser|launch"
_NOT_THE_PLACE = (
    r"home|ref|dir|hemi\w*|ac|acc\w*|sd\w*|std\w*|sig\w*|err\w*|unc\w*|var|rate|vel\w*|speed|target"
    r"|dest\w*|origin|wp|wpt|pilot|app|base|min(?:utes?)?|sec(?:onds?)?"
)
_ROLES = {
    "latitude": Role(
        "latitude lat", (r"\w*latitude\w*|(?:gps)?lat(?:deg|dd|e\d)?",), _NOT_THE_PLACE
    ),
    "longitude": Role(
        "longitude lon long lng",
        (r"\w*longitude\w*|(?:gps)?(?:long?|lng)(?:deg|dd|e\d)?",),
        _NOT_THE_PLACE,
    ),
    "vehicle": Role(
        f"icao24 mmsi vehicle vehicleid deviceid flightid trackid callsign {PART.replace(' ', '')}"
    ),
}
#: A column that holds both coordinates.
_PAIR = Role("position latlon latlng latlong lonlat location coordinates geometry geom wkt")
#: Latitudes beyond this are scaled integers.
_SCALED_BEYOND = 1e6
_STATUS = Role("fix fixtype fixquality fixmode fixstatus valid")
_NO_FIX = re.compile(r"(?i)0|v|false|none|no ?(?:fix|soln)?|invalid")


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


class _Export(NamedTuple):
    """An export that is known by its columns' names."""

    name: str
    names: str
    height_unit: str  # of its bare "altitude", unless its angles are scaled: then it is mm
    is_one_vehicle: bool = False  # whatever its call sign does
    time_unit: str | None = None


_EXPORTS = (
    _Export("Flightradar24", "timestamp utc callsign position altitude", "ft", True),
    _Export("Flightradar24", "timestamp lat lon alt gspeed vspeed", "ft"),
    _Export("Flightradar24", "ts lat lng alt spd hd", "ft"),
    _Export("OpenSky", "icao24 lat lon baroaltitude", "m"),
    _Export("ADS-B from the traffic library", "icao24 groundspeed verticalrate altitude", "ft"),
    _Export("PX4", "timestamp lat lon alt altellipsoid", "m", time_unit="us"),
    _Export("MAVLink", "timeboot lat lon alt relativealt", "m"),
)


def _columns(table: DataTable, settings: PlatformKeys, role: str) -> list[Column]:
    """Return the columns that may have a role, the best first."""
    if chosen := getattr(settings.columns, role):
        try:
            return [table.find(chosen)]
        except InputError as error:
            raise InputError(f"{error} for platform.columns.{role}") from None
    if role == "time":
        return found if len(found := find_times(table)) == 1 or table.has_header else []
    named = _ROLES[role].among(table.columns)
    return [c for c in named if role == "vehicle" or table.sampled(c) or any(table.cells(c))]


def _refuse_missing(table: DataTable, roles: list[str]) -> InputError:
    keys = " and ".join(f"platform.columns.{role}" for role in roles)
    if table.has_header:
        return InputError(
            f"no {' or '.join(roles)} is among its columns {listed(table.columns)}; set {keys}"
        )
    row = " | ".join(table.sample[0])[:100]
    return InputError(
        f"it has no header that fits rows like {row!r}, as when a comma is both decimal mark and "
        f"separator, or none at all; set {keys}, counted from 1"
    )


def _pair(cell: str) -> list[str]:
    """Split "latitude,longitude", whose numbers may have decimal commas too."""
    if point := re.fullmatch(r"(?i)POINT ?Z? ?\((\S+) ([^\s)]+).*", cell):
        return [point[2], point[1]]  # well-known text has the longitude first
    if hemispheres := re.fullmatch(r"(.*\d.*[NS])[\s,;]+(.*[EW])", cell):
        return list(hemispheres.groups())
    cell = cell.strip("()[] ")
    parts = re.split(r"\s*;\s*|,?\s+", cell) if re.search(r"[;\s]", cell) else cell.split(",")
    if len(parts) == 4:
        parts = [",".join(parts[:2]), ",".join(parts[2:])]
    return parts if len(parts) == 2 else ["", ""]


def _is_pair(found: dict[str, list[Column]]) -> bool:
    return found["latitude"][0] == found["longitude"][0]


def _coordinates(
    table: DataTable, found: dict[str, list[Column]], taken: list[Column]
) -> list[Angles]:
    """Return the latitudes and the longitudes."""
    if not _is_pair(found):
        return read_angles(table, [found["latitude"][0], found["longitude"][0]], taken)
    column = found["latitude"][0]
    halves = list(zip(*map(_pair, table.cells(column)), strict=True))
    if re.search(r"(?:lon|lng).*lat", column.phrase):
        halves.reverse()
    return [
        parse_angles(cells, sides, column) for cells, sides in zip(halves, HEMISPHERES, strict=True)
    ]


def _find(table: DataTable, settings: PlatformKeys) -> dict[str, list[Column]]:
    """Return the columns for each role but the height."""
    found = {role: _columns(table, settings, role) for role in ("time", *_ROLES)}
    if not (found["latitude"] and found["longitude"]) and (pairs := _PAIR.among(table.columns)):
        found["latitude"] = found["longitude"] = pairs[:1]
    if missing := [role for role in ("time", "latitude", "longitude") if not found[role]]:
        raise _refuse_missing(table, missing)
    return found


def _vehicle_names(table: DataTable, columns: list[Column]) -> list[str]:
    return next(filter(any, map(table.cells, columns)), [])


def _status_warnings(table: DataTable) -> list[str]:
    """Name a column by which some rows have no fix. Loggers disagree on whether 0 means that."""
    for column in _STATUS.among(table.columns)[:1]:
        cells = table.cells(column)
        if 0 < (count := sum(bool(_NO_FIX.fullmatch(cell)) for cell in cells)) < len(cells):
            return [f"by column {column}, {count} rows may have no fix; remove them if so"]
    return []


def fixes_in(table: DataTable, settings: PlatformKeys) -> Fixes:
    """Return the track in a table."""
    names = {column.name for column in table.columns}
    export = next((each for each in _EXPORTS if names.issuperset(each.names.split())), None)
    found, understood = _find(table, settings), list(table.understood)
    vehicles = _vehicle_names(table, found["vehicle"])
    if settings.vehicle:
        chosen = choose_vehicle(vehicles, settings.vehicle, "vehicles")
        table = table.where([name == chosen for name in vehicles])
        understood.append(f"vehicle {chosen!r}")

    taken = [columns[0] for columns in found.values() if columns]
    of_height = _columns(table, settings, "height") if settings.columns.height else []
    latitude, longitude = _coordinates(table, found, taken + of_height)
    if _is_pair(found) and table.decimal_mark is None:
        has_points = table.mostly(latitude.columns[0], r".*\..*")
        table = replace(table, decimal_mark="." if has_points else ",")
    is_its_stamp = export and found["time"][0].title == "timestamp"
    time_unit = settings.time_unit or (export.time_unit if export and is_its_stamp else None)
    fix = "set platform.time_unit, or write dates"
    rules = TimeRules(time_unit, fix, calendar=calendar_of(settings))
    times, of_time = read_times(table, found["time"][0], rules)
    taken += latitude.columns + longitude.columns + of_time
    is_scaled = bool(np.median(np.nan_to_num(np.abs(latitude.values))) > _SCALED_BEYOND)
    usual = export and ("mm" if is_scaled else export.height_unit)
    of_height = of_height or height_columns(table, taken)
    heights = read_heights(table, of_height, settings.height_unit, usual, is_scaled)
    places = to_degrees(latitude, longitude, settings.angle_unit, times.seconds, heights.values)
    if not (settings.vehicle or (export and export.is_one_vehicle)):
        where = times.seconds, places.latitude, places.longitude
        understood += check_one_vehicle(vehicles, *where, "vehicles")

    columns = dict.fromkeys(latitude.columns + longitude.columns)
    of_position = listed(column for column in columns if column.title or not table.has_header)
    others = f" (not from {listed(rest)})" if (rest := found["latitude"][1:]) else ""
    understood += [f"position from {of_position}, in {places.unit}{others}", times.remark]
    unused = [column for column in table.numeric if column not in taken]
    advice = f"; if one of {listed(unused)} is, set platform.columns.height" if unused else ""
    return Fixes(
        format=f"{table.format} ({export.name})" if export else table.format,
        time=times.seconds,
        latitude=places.latitude,
        longitude=places.longitude,
        height=heights.values,
        dated=times.is_dated,
        understood=understood + heights.understood,
        warnings=table.warnings + _status_warnings(table) + places.warnings + heights.warnings,
        height_advice=advice,
    )
