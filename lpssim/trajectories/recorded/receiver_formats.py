"""The formats that receivers and their programs write: GPX, KML, IGC, NMEA and RTKLIB's."""

import collections
import datetime
import io
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np

from lpssim.arrays import Array
from lpssim.earth.geodesy import to_geodetic
from lpssim.errors import InputError
from lpssim.readers import delimited
from lpssim.readers.dates import DAY, Calendar, mend_stale_dates, read_dates, unwrap_days
from lpssim.readers.table_files import check_count
from lpssim.readers.time_columns import GPS_EPOCH
from lpssim.scenario.flight_keys import PlatformKeys
from lpssim.trajectories.recorded.fixes import (
    Fixes,
    calendar_of,
    check_one_vehicle,
    choose_vehicle,
    list_names,
)

#: A track's name, and its rows of times, latitudes, longitudes and heights.
_Part = tuple[str | None, Array]
POS_HEADER = r"(?im)^%[\s,;]*(GPST|UTC|JST)[\s,;]+(latitude\(d[^)]*\)|x-ecef|e-baseline).*$"
_VOID = (np.nan,) * 4
#: The sentences that give a position, the best first.
_SENTENCES = ("GGA", "GNS", "RMC", "GLL")
#: GGA's qualities of a fix: 1 to 5 and 9 are measured, and 0 and 7 are none, or typed in.
_QUALITIES = "12345689"
#: Those, and the other sentences' modes, whose positions are used although no satellite gave them.
_NOT_MEASURED = {
    "6": "dead reckoning",
    "E": "dead reckoning",
    "8": "a simulator",
    "S": "a simulator",
}
_FOOT = 0.3048


def _joined(format: str, parts: list[_Part], settings: PlatformKeys) -> Fixes:
    """Return a file's tracks as one, or the one that is asked for."""
    names = [name or str(n) for n, (name, _) in enumerate(parts, 1)]
    if len(set(names)) < len(names):
        names = [str(n + 1) for n in range(len(names))]
    timed = {
        n: rows for n, (_, rows) in zip(names, parts, strict=True) if np.isfinite(rows[0]).any()
    }
    if not timed:
        raise InputError("it has no track points with times; export a recorded track, not a route")
    if settings.vehicle:
        chosen = choose_vehicle(list(timed), settings.vehicle, "separate tracks")
        timed = {chosen: timed[chosen]}
    time, latitude, longitude, height = np.hstack(list(timed.values()))
    of_each = [name for name, rows in timed.items() for _ in rows[0]]
    understood = check_one_vehicle(of_each, time, latitude, longitude, "separate tracks")
    understood = understood or [f"track {list_names(list(timed))}"]
    return Fixes(format, time, latitude, longitude, height, True, understood)


def _read_gpx(text: str, settings: PlatformKeys) -> Fixes:
    """Read the track points. A point's geoid height is added to its elevation."""
    import gpxpy

    check_count(text.count("<trkpt"), "it")
    try:
        tracks = gpxpy.parse(text).tracks
    except (gpxpy.gpx.GPXException, ValueError) as error:
        raise InputError(f"it is not valid GPX ({str(error)[:200]}); export it again") from None
    zone = calendar_of(settings).zone()
    points = [[p for segment in track.segments for p in segment.points] for track in tracks]
    separations = [p.geoid_height for own in points for p in own if p.geoid_height is not None]
    separation = separations[0] if separations else 0.0

    def record(p: Any) -> tuple[Any, ...]:
        nonlocal separation  # the last one holds for points that have none
        separation = separation if p.geoid_height is None else p.geoid_height
        time = p.time and (p.time if p.time.tzinfo else p.time.replace(tzinfo=zone)).timestamp()
        return (
            time,
            p.latitude,
            p.longitude,
            None if p.elevation is None else p.elevation + separation,
        )

    parts = [
        (track.name, np.array(list(map(record, own)), float).reshape(-1, 4).T)
        for track, own in zip(tracks, points, strict=True)
    ]
    fixes = _joined("GPX", parts, settings)
    fixes.understood += ["elevation plus geoid height"] if any(separations) else []
    return fixes


def _texts(element: ElementTree.Element, tag: str) -> list[str]:
    return [(each.text or "").strip() for each in element.iterfind(f".//{{*}}{tag}")]


def _kml_rows(whens: list[str], coordinates: list[str], settings: PlatformKeys) -> Array:
    if len(whens) != len(coordinates):
        raise InputError(f"a track has {len(whens)} times for {len(coordinates)} places; mend it")
    try:
        places = [
            [*map(float, cell.replace(",", " ").split()), *[np.nan] * 3] for cell in coordinates
        ]
    except ValueError as error:
        raise InputError(f"it is not valid KML ({str(error)[:200]}); export it again") from None
    longitude, latitude, height = np.array([place[:3] for place in places]).T
    return np.array([read_dates(whens, calendar_of(settings)).seconds, latitude, longitude, height])


def _kml_parts(root: ElementTree.Element, settings: PlatformKeys) -> Iterator[_Part]:
    """Yield each placemark that is a track, or else each folder of points that have a time."""
    marks = root.findall(".//{*}Placemark")
    if tracked := [mark for mark in marks if _texts(mark, "coord")]:
        for mark in tracked:
            whens = [w for track in mark.iterfind(".//{*}Track") for w in _texts(track, "when")]
            yield mark.findtext("{*}name"), _kml_rows(whens, _texts(mark, "coord"), settings)
        return
    for folder in root.iter():
        found = [
            (_texts(mark, "when") + _texts(mark, "begin"), _texts(mark, "Point/{*}coordinates"))
            for mark in folder.iterfind("{*}Placemark")
        ]
        if points := [(whens[0], places[0]) for whens, places in found if whens and places]:
            whens, places = map(list, zip(*points, strict=True))
            yield folder.findtext("{*}name"), _kml_rows(whens, places, settings)


def _read_kml(text: str, settings: PlatformKeys) -> Fixes:
    check_count(text.count("when>") // 2, "it")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"it is not valid KML ({error}); export it again") from None
    fixes = _joined("KML", list(_kml_parts(root, settings)), settings)
    shapes = [*root.iterfind(".//{*}Track"), *root.iterfind(".//{*}MultiTrack")]
    modes = {m for e in shapes or root.iterfind(".//{*}Point") for m in _texts(e, "altitudeMode")}
    if any(mode.startswith("relative") for mode in modes) and "absolute" not in modes:
        fixes.warnings.append("its heights are above the ground, and are flown above the ellipsoid")
    if not np.nan_to_num(fixes.height).any():
        fixes.height[:] = np.nan  # as a track that is drawn on the ground has them
    return fixes


def read_xml(text: str, settings: PlatformKeys) -> Fixes:
    """Read a GPX or a KML file."""
    if re.search(r"(?i)<!(ENTITY|DOCTYPE[^>]*\[)", text):
        raise InputError("its XML defines entities, which can expand without limit; remove them")
    # The text is decoded already, whatever its declaration says.
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", text)
    root = re.search(r"<(?:\w+:)?(\w+)", re.sub(r"(?s)<!--.*?-->", "", text[:100_000]))
    name = root[1] if root else "broken"
    if name.lower() not in ("gpx", "kml", "document"):
        raise InputError(f"its XML is {name[:40]!r}, not GPX or KML; convert it to one of those")
    return (_read_gpx if name.lower() == "gpx" else _read_kml)(text, settings)


def _seconds(time: datetime.time) -> float:
    return 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6


def _midnight(date: datetime.date) -> float:
    return (date - datetime.date(1970, 1, 1)).days * DAY


def _columns(records: list[Any]) -> Array:
    return np.array(records, float).reshape(-1, 4).T


def _extra_digits(text: str) -> dict[str, slice]:
    """Return where B records have further decimals of the latitude, longitude and time."""
    declared = re.search(r"(?m)^I\d\d(.*)$", text)
    fields = re.findall(r"(\d\d)(\d\d)(LAD|LOD|TDS)", declared[1] if declared else "")
    return {code: slice(int(first) - 1, int(last)) for first, last, code in fields}


def read_igc(text: str) -> Fixes:
    """Read the B records of a flight recorder's file."""
    from aerofiles.igc.reader import LowLevelReader

    lines = re.findall(r"(?m)^B\d.*$", text := text.upper())
    check_count(len(lines), "it")
    extra = _extra_digits(text)

    def decimals(line: str, code: str) -> float:
        digits = line[extra[code]] if code in extra else ""
        return float(f"0.{digits}") if digits.isdecimal() else 0.0

    records, pressure = [], []
    for line in lines:
        try:
            fix = LowLevelReader.decode_B_record(line)
        except (ValueError, IndexError):
            records.append(_VOID)
            pressure.append(np.nan)
            continue
        # They follow the thousandths of a minute.
        north, east = (
            fix[angle] + np.copysign(decimals(line, code) / 60_000, fix[angle])
            for angle, code in (("lat", "LAD"), ("lon", "LOD"))
        )
        # V marks a fix with no GNSS height, or none at all.
        north = north if fix["validity"] == "A" else np.nan
        records.append((_seconds(fix["time"]) + decimals(line, "TDS"), north, east, fix["gps_alt"]))
        pressure.append(fix["pressure_alt"])
    time, latitude, longitude, height = _columns(records)
    source = "GNSS"
    if not np.nan_to_num(height).any():
        height, source = np.array(pressure, float), "pressure"
    if not np.nan_to_num(height).any():
        height[:] = np.nan
    try:
        header = re.search(r"(?m)^H[FO]DTE(?:DATE:)?\s*(\d{6})", text)
        date = LowLevelReader.decode_date(header[1]) if header else None
    except ValueError:
        date = None
    # The library's own reader would add a day at every small step back in time.
    time = unwrap_days(time) + (_midnight(date) if date else 0.0)
    understood = [f"{source} altitude, in m"]
    if extra:
        understood.append(f"further digits from {', '.join(extra)}")
    return Fixes("IGC", time, latitude, longitude, height, bool(date), understood)


def _date_fixes(lines: Array, time_of_day: Array, dated: list[tuple[int, float]]) -> Array:
    """Give each fix the day of the dated sentence before or after it, whichever agrees better."""
    dated_lines, stamps = np.array(dated).T
    after = np.searchsorted(dated_lines, lines)
    near = mend_stale_dates(stamps)[np.clip([after - 1, after], 0, len(stamps) - 1)]
    apart = (time_of_day - near + DAY / 2) % DAY - DAY / 2
    return np.where(np.abs(apart[0]) <= np.abs(apart[1]), *(near + apart))


def _mode(kind: str, fields: list[str]) -> str | None:
    """Return how a sentence's position was found, or None if it is void.

    pynmea2 takes NMEA 4.10's last field of RMC for a flag of validity, and knows no quality over 5.
    """
    fields = fields + [""] * 12
    if kind == "GGA":
        return mode if (mode := fields[5].lstrip("0")) and mode in _QUALITIES else None
    if kind == "GNS":  # it has a mode for each system of satellites
        return fields[5].strip("N")[:1] or None
    status, mode = (fields[1], fields[11]) if kind == "RMC" else fields[5:7]
    return mode if status == "A" and mode != "N" else None


def _heights(kind: str, fields: list[str]) -> tuple[float, float]:
    """Return a sentence's altitude above the geoid, and the geoid's above the ellipsoid, in m."""
    fields = fields + [""] * 12
    given = {"GGA": (fields[8:10], fields[10:12]), "GNS": ((fields[8], "M"), (fields[9], "M"))}
    altitude, separation = (
        float(number or "nan") * (_FOOT if unit == "F" else 1.0)
        for number, unit in given.get(kind, [("", "")] * 2)
    )
    return altitude, separation


def _filled(time: Array, values: Array, known_time: Array, known: Array) -> Array:
    """Return values whose holes are filled from others, which are `known` at other times."""
    order = np.flatnonzero(np.isfinite(known_time + known))
    order = order[np.argsort(known_time[order], kind="stable")]
    if not len(order):
        return values
    return np.where(np.isnan(values), np.interp(time, known_time[order], known[order]), values)


def read_nmea(text: str) -> Fixes:
    """Read the positions of the best kind of sentence that is frequent, and the heights of any.

    RMC and ZDA give the date.
    """
    import pynmea2

    sentences = re.findall(rf"(?i)\$[A-Z]{{2}}(?:{'|'.join(_SENTENCES)}|ZDA),[^$\s]*", text)
    check_count(len(sentences) // 4, "it")
    records, kinds, dated = [], [], []
    doubtful: collections.Counter[tuple[str, str]] = collections.Counter()
    for line, sentence in enumerate(map(str.upper, sentences)):
        kind, fix = sentence[3:6], (np.nan,) * 5
        try:
            message = pynmea2.parse(sentence)
            seconds = _seconds(message.timestamp)
            mode = None if kind == "ZDA" else _mode(kind, message.data)
            if kind == "ZDA" or (kind == "RMC" and mode is not None and message.datestamp):
                dated.append((line, _midnight(message.datestamp) + seconds))
            if mode is not None and message.lat and message.lon:
                fix = seconds, message.latitude, message.longitude, *_heights(kind, message.data)
                doubtful[kind, _NOT_MEASURED.get(mode, "")] += 1
        except (ValueError, TypeError, AttributeError, IndexError):
            pass  # a wrong checksum or a cut line: counted as a void fix
        records.append(fix)
        kinds.append(kind)
    time, latitude, longitude, altitude, separation = np.array(records).reshape(-1, 5).T
    time = _date_fixes(np.arange(len(time)), time, dated) if dated else unwrap_days(time)
    valid = {kind: np.isfinite(time[np.array(kinds) == kind]).sum() for kind in _SENTENCES}
    best = next(kind for kind in _SENTENCES if 2 * valid[kind] >= max(valid.values()))
    own = np.array(kinds) == best
    height = altitude + np.nan_to_num(_filled(time, separation, time, separation))
    understood = [f"{best} sentences"]
    if np.isfinite(height).any():
        has_separation = np.isfinite(separation).any()
        understood.append(f"altitude {'plus' if has_separation else 'with no'} geoid separation")
    warnings = [
        f"{count} of its fixes are from {source}, and are flown like the rest"
        for (kind, source), count in doubtful.items()
        if kind == best and source
    ]
    height = _filled(time[own], height[own], time, height)
    place = latitude[own], longitude[own], height
    return Fixes("NMEA", time[own], *place, bool(dated), understood, warnings)


def read_pos(text: str) -> Fixes:
    """Read an RTKLIB solution in degrees, degrees-minutes-seconds or ECEF."""
    header = re.search(POS_HEADER, text)
    assert header is not None
    scale, form = header[1].upper(), header[2].lower()
    if form == "e-baseline":
        raise InputError("it holds a baseline; export latitude, longitude and height")
    check_count(text.count("\n") - 100, "it")
    width = 9 if "'" in form else 5
    rows = []
    for line in io.StringIO(text[header.end() :]):
        if re.match(r"\s*\d", line):
            cells = line.replace(";", " ").split()
            cells = (
                cells
                if len(cells) >= width and "." not in line
                else re.split(r"[\s,;]+", line.strip())
            )
            rows.append((cells + [""] * width)[:width])
    if not rows:
        raise InputError("it has a header but no fixes; export it again")
    first, second, *rest = zip(*rows, strict=True)

    def numbers(cells: tuple[str, ...]) -> Array:
        texts = [cell.replace(",", ".") for cell in cells]
        return delimited.floats(delimited.plain_numbers(texts, "a column", ".")[0])

    if "/" in first[0]:
        joined = [f"{date} {time}" for date, time in zip(first, second, strict=True)]
        time = read_dates(joined, Calendar()).seconds
    else:
        time = GPS_EPOCH + 7 * DAY * numbers(first) + numbers(second)
    values = np.array([numbers(cells) for cells in rest])
    if form == "x-ecef":
        *angles, height = to_geodetic(values.T)
        latitude, longitude = np.degrees(angles)
    elif width == 9:
        parts = values[:6].reshape(2, 3, -1)
        latitude, longitude = np.copysign([1, 1 / 60, 1 / 3600] @ np.abs(parts), parts[:, 0])
        height = values[6]
    else:
        latitude, longitude, height = values
    understood = [f"times in {scale}, kept so"]
    understood += ["heights above the geoid"] if "/geodetic" in text[: header.start()] else []
    return Fixes("RTKLIB", time, latitude, longitude, height, True, understood)
