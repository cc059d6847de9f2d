"""Tracks in delimited text: finding the header, the columns and their units."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.readers import delimited
from lpssim.scenario.flight_keys import PlatformKeys
from lpssim.trajectories.recorded import times
from lpssim.trajectories.recorded.fixes import Fixes, check_count, choose_vehicle, mend_stale_dates

# What each role's column may be called, best first, in lower case with letters and digits only.
_NAMES = {
    "time": "time timestamp datetime basedatetime updatetime utc timeutc utctime datetimeutc "
    "timestamputc gpstime unixtime epoch t elapsed elapsedtime seconds date",
    "date": "date dateutc utcdate",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "position": "position latlon",
    "height": "height geoaltitude altitude alt elevation ele h ellipsoidalheight altitudemsl "
    "altitudeabovesealevel baroaltitude heightabovetakeoff",
    "vehicle": "icao24 mmsi vehicle vehicleid deviceid flightid trackid callsign",
}
_UNITS = {
    "m": "m meter meters metre metres",
    "ft": "ft feet foot",
    "km": "km",
    "deg": "deg degree degrees ° degreesnorth degreeseast degreenorth degreeeast",
    "rad": "rad radian radians",
    "s": "s sec second seconds",
    "ms": "ms msec millisecond milliseconds",
    "us": "us µs microsecond microseconds",
    "ns": "ns nanosecond nanoseconds",
    "min": "min minutes",
    "h": "h hours",
}
_UNIT_OF = {spelling: unit for unit, spellings in _UNITS.items() for spelling in spellings.split()}
_METRES = {"m": 1.0, "ft": 0.3048, "km": 1000.0}
# Exports that are known by their columns, and the unit of their bare "altitude".
_LAYOUTS = {
    "Flightradar24": ({"timestamp", "utc", "callsign", "position", "altitude"}, "ft"),
    "OpenSky": ({"icao24", "lat", "lon", "baroaltitude"}, "m"),
    "ADS-B from the traffic library": ({"icao24", "groundspeed", "verticalrate", "altitude"}, "ft"),
}
#: The rows that may come before the header: more than any logger's preamble.
_HEADER_SEARCH = 200


def _letters(text: str) -> str:
    return re.sub(r"[^\w°]|_", "", text.lower())


@dataclass
class _Column:
    index: int
    title: str
    name: str
    unit: str | None

    @classmethod
    def of(cls, index: int, title: str) -> "_Column":
        """Split a title like "OSD.height [m]" or "altFt" into a name and a unit."""
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"^[#%\s]*(\w+\.(?=\w))?", "", title))
        parts = re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]|(.+?)(?:[\s_/-]+in)?[\s_/-]+(\S+)", words)
        if parts and (unit := _UNIT_OF.get(_letters(parts[2] or parts[4] or ""))):
            return cls(index, title, _letters(parts[1] or parts[3]), unit)
        return cls(index, title, _letters(parts[1] if parts and parts[1] else words), None)


def _candidates(columns: list[_Column], role: str, settings: PlatformKeys) -> list[_Column]:
    if chosen := getattr(settings.columns, role, None):
        return [c for c in columns if chosen.strip().lower() in (c.title.lower(), str(c.index + 1))]
    names = _NAMES[role].split()
    return [c for name in names for c in columns if c.name in (name, "gps" + name)]


def _find_header(text: str, settings: PlatformKeys) -> tuple[list[_Column], Iterator[list[str]]]:
    """Return the header's columns and the rows below it."""
    widest: list[str] = []
    for delimiter in delimited.DELIMITERS:
        rows = (cells for _, cells in delimited.rows(text, delimiter))
        try:
            for cells in itertools.islice(rows, _HEADER_SEARCH):
                columns = [_Column.of(i, title[:100]) for i, title in enumerate(cells)]
                has = {role for role in _NAMES if _candidates(columns, role, settings)}
                if "time" in has and ({"latitude", "longitude"} <= has or "position" in has):
                    return columns, rows
                widest = cells if delimiter != " " and len(cells) > len(widest) else widest
        except InputError:
            continue
    raise InputError(
        f"no time, latitude and longitude are among {str(widest)[:200]}; name them with "
        "platform.columns.time, .latitude and .longitude, or give GPX, IGC, NMEA or RTKLIB .pos"
    )


def _degrees(cells: list[str], column: _Column, signs: str) -> Array:
    """Read angles. They have no thousands, so a comma in one is a decimal mark."""
    values, typed = delimited.numbers([cell.replace(",", ".") for cell in cells], column.title, ".")
    if {unit.strip("°") for unit in typed} - {"", "deg", *signs}:
        raise InputError(f"column {column.title!r} is not in decimal degrees; convert it")
    if typed:
        values = np.where([cell.lower().endswith(signs[1]) for cell in cells], -values, values)
    return np.degrees(values) if column.unit == "rad" else values


def _pair(cell: str) -> list[str]:
    """Split "latitude,longitude", whose numbers may have decimal commas too."""
    parts = re.split(r"\s*;\s*|,?\s+", cell) if re.search(r"[;\s]", cell) else cell.split(",")
    if len(parts) == 4:
        parts = [",".join(parts[:2]), ",".join(parts[2:])]
    return parts if len(parts) == 2 else ["", ""]


def _heights(
    cells: list[str], column: _Column, mark: str, layout_unit: str | None, settings: PlatformKeys
) -> tuple[Array, str]:
    values, typed = delimited.numbers(cells, f"column {column.title!r}", mark)
    stated = {_UNIT_OF.get(unit, unit) for unit in typed} or set(filter(None, [column.unit]))
    if len(stated) > 1 or stated - _METRES.keys():
        raise InputError(f"column {column.title!r} is not in one of m, ft or km; convert it")
    unit: str | None = settings.height_unit or min(stated, default=layout_unit)
    if settings.height_unit and stated - {unit}:
        raise InputError(
            f"column {column.title!r} is in {stated.pop()}; unset platform.height_unit"
        )
    if unit is None and np.nan_to_num(values).any():
        raise InputError(
            f"column {column.title!r} (up to {np.nanmax(values):g}) could be in feet or metres; "
            "set platform.height_unit to ft or m"
        )
    return values * _METRES[unit or "m"], unit or "m"


def _collect(
    rows: Iterator[list[str]], columns: list[_Column], wanted: list[_Column]
) -> dict[int, list[str]]:
    """Return the cells of the `wanted` columns, and take units from a row below the header."""
    cells: dict[int, list[str]] = {column.index: [] for column in wanted}
    titles = [column.title for column in columns]
    for count, row in enumerate(rows):
        if any(row[len(titles) :]) and not row[0].startswith(("#", "%")):
            raise InputError(
                f"row {count + 1} has more fields than the header, as when a comma is both decimal "
                "mark and separator; save it with semicolons or decimal points"
            )
        row += [""] * (len(titles) - len(row))
        if count == 0 and not any(re.search(r"\d", row[index]) for index in cells):
            for column in wanted:
                column.unit = column.unit or _UNIT_OF.get(_letters(row[column.index]))
        elif row != titles and not row[0].startswith(("#", "%")):
            for index, found in cells.items():
                found.append(row[index])
    return cells


def read_table(text: str, settings: PlatformKeys) -> Fixes:
    """Read CSV and its relatives."""
    check_count(text.count("\n") - _HEADER_SEARCH)
    columns, rows = _find_header(text, settings)
    names = {column.name for column in columns}
    layout = next((name for name, (has, _) in _LAYOUTS.items() if has <= names), None)
    candidates = {role: _candidates(columns, role, settings) for role in _NAMES}
    for role in ("height", "vehicle"):
        if (chosen := getattr(settings.columns, role)) and not candidates[role]:
            raise InputError(f"it has no column {chosen!r}; correct platform.columns.{role}")
    cells = _collect(rows, columns, [c for found in candidates.values() for c in found])
    use = {
        role: c for role, found in candidates.items() for c in found[::-1] if any(cells[c.index])
    }
    if "time" not in use or not ({"latitude", "longitude"} <= use.keys() or "position" in use):
        raise InputError("it has a header but no fixes; export it again")
    column = {role: cells[found.index] for role, found in use.items()}

    understood = []
    # One Flightradar24 file is one aircraft, whose call sign may change.
    several = settings.vehicle or layout != "Flightradar24"
    names_seen = column.get("vehicle", []) if several else []
    if vehicle := choose_vehicle(names_seen, settings.vehicle, "vehicles"):
        keep = [name == vehicle for name in names_seen]
        column = {role: list(itertools.compress(c, keep)) for role, c in column.items()}
        understood.append(f"vehicle {vehicle!r} from column {use['vehicle'].title!r}")
    if not {"latitude", "longitude"} <= use.keys():
        pairs = [_pair(cell) for cell in column["position"]]
        for i, role in enumerate(("latitude", "longitude")):
            column[role] = [pair[i] for pair in pairs]
            use[role] = use["position"]
    mark = "," if any("," in cell for cell in column["latitude"]) else "."
    latitude = _degrees(column["latitude"], use["latitude"], "ns")
    longitude = _degrees(column["longitude"], use["longitude"], "ew")
    titles = dict.fromkeys(repr(use[role].title) for role in ("latitude", "longitude"))
    understood.append(f"position from {' and '.join(titles)}")

    if (
        "date" in use
        and np.isfinite(times.time_of_day(column["time"][: times.SAMPLED_CELLS])).any()
    ):
        joined = [f"{d} {t}" for d, t in zip(column["date"], column["time"], strict=True)]
        time, dated, remark = times.dates(joined, settings)
        time = mend_stale_dates(time)
    else:
        time, dated, remark = times.read_times(column["time"], use["time"].unit, mark, settings)
    understood.append(f"time from {use['time'].title!r}: {remark}")

    height = np.full(len(time), np.nan)
    if "height" in use:
        layout_unit = _LAYOUTS[layout][1] if layout else None
        height, unit = _heights(column["height"], use["height"], mark, layout_unit, settings)
        understood.append(f"height from {use['height'].title!r}, in {unit}")
    name = f"CSV ({layout})" if layout else "CSV"
    return Fixes(name, time, latitude, longitude, height, dated, understood)
