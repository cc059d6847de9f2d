"""GPX, IGC, NMEA and RTKLIB tracks."""

import datetime
import io
import re
from typing import Any

import numpy as np

from lpssim.arrays import Array
from lpssim.earth.geodesy import to_geodetic
from lpssim.errors import InputError
from lpssim.readers import delimited
from lpssim.scenario.flight_keys import PlatformKeys
from lpssim.trajectories.recorded import times
from lpssim.trajectories.recorded.fixes import (
    DAY,
    NAMES_SHOWN,
    Fixes,
    check_count,
    choose_vehicle,
    mend_stale_dates,
    unwrap_days,
)

POS_HEADER = r"(?im)^%[\s,;]*(GPST|UTC|JST)[\s,;]+(latitude\(d[^)]*\)|x-ecef|e-baseline).*$"
_VOID = (np.nan,) * 4
_GPS_EPOCH = 315_964_800  # 1980-01-06, in seconds since 1970
#: Tracks of one file are one journey if each starts within this many seconds of the last one's end.
_LONGEST_PAUSE = 600


def _seconds(time: datetime.time) -> float:
    return 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6


def _midnight(date: datetime.date) -> float:
    return (date - datetime.date(1970, 1, 1)).days * DAY


def _columns(records: list[Any]) -> Array:
    return np.array(records, float).reshape(-1, 4).T


def read_gpx(text: str, settings: PlatformKeys) -> Fixes:
    """Read the track points of a GPX file. Tracks that overlap in time are different vehicles."""
    import gpxpy

    if re.search(r"(?i)<!(ENTITY|DOCTYPE[^>]*\[)", text):
        raise InputError("its XML defines entities, which can expand without limit; remove them")
    check_count(text.count("<trkpt"))
    try:
        # The text is decoded already, whatever its declaration says.
        tracks = gpxpy.parse(re.sub(r"^\s*<\?xml[^>]*\?>", "", text)).tracks
    except (gpxpy.gpx.GPXException, ValueError) as error:
        raise InputError(f"it is not valid GPX ({str(error)[:200]}); export it again") from None
    points = [[p for segment in track.segments for p in segment.points] for track in tracks]
    names = [track.name or str(n) for n, track in enumerate(tracks, 1)]
    if len(set(names)) < len(names):
        names = [str(n + 1) for n in range(len(names))]
    zone = times.zone_of(settings)

    def record(p: Any) -> tuple[Any, ...]:
        time = p.time and (p.time if p.time.tzinfo else p.time.replace(tzinfo=zone)).timestamp()
        return time, p.latitude, p.longitude, p.elevation

    parts = {n: _columns([record(p) for p in ps]) for n, ps in zip(names, points, strict=True)}
    parts = {name: part for name, part in parts.items() if np.isfinite(part[0]).any()}
    if not parts:
        raise InputError("it has no track points with times; export a recorded track, not a route")
    spans = np.array(sorted((np.nanmin(part[0]), np.nanmax(part[0])) for part in parts.values()))
    pauses = spans[1:, 0] - spans[:-1, 1]
    if settings.vehicle or np.any((pauses < 0) | (pauses > _LONGEST_PAUSE)):
        chosen = choose_vehicle(list(parts), settings.vehicle, "separate tracks")
        parts = {name: part for name, part in parts.items() if name == chosen}
    time, latitude, longitude, height = np.hstack(list(parts.values()))
    understood = [f"track {name!r}" for name in list(parts)[:NAMES_SHOWN]]
    return Fixes("GPX", time, latitude, longitude, height, True, understood)


def read_igc(text: str) -> Fixes:
    """Read the B records of a flight recorder's file."""
    from aerofiles.igc.reader import LowLevelReader

    lines = re.findall(r"(?m)^B\d.*$", text := text.upper())
    check_count(len(lines))
    records, pressure = [], []
    for line in lines:
        try:
            fix = LowLevelReader.decode_B_record(line)
        except (ValueError, IndexError):
            records.append(_VOID)
            pressure.append(np.nan)
            continue
        # V marks a fix with no GNSS height, or none at all.
        latitude = fix["lat"] if fix["validity"] == "A" else np.nan
        records.append((_seconds(fix["time"]), latitude, fix["lon"], fix["gps_alt"]))
        pressure.append(fix["pressure_alt"])
    time, latitude, longitude, height = _columns(records)
    source = "GNSS"
    if not np.nan_to_num(height).any():
        height, source = np.array(pressure, float), "pressure"
    try:
        header = re.search(r"(?m)^H[FO]DTE(?:DATE:)?\s*(\d{6})", text)
        date = LowLevelReader.decode_date(header[1]) if header else None
    except ValueError:
        date = None
    # The library's own reader would add a day at every small step back in time.
    time = unwrap_days(time) + (_midnight(date) if date else 0.0)
    return Fixes("IGC", time, latitude, longitude, height, bool(date), [f"{source} altitude, in m"])


def _date_fixes(lines: Array, time_of_day: Array, dated: list[tuple[int, float]]) -> Array:
    """Give each fix the day of the dated sentence before or after it, whichever agrees better."""
    dated_lines, stamps = np.array(dated).T
    after = np.searchsorted(dated_lines, lines)
    near = mend_stale_dates(stamps)[np.clip([after - 1, after], 0, len(stamps) - 1)]
    apart = (time_of_day - near + DAY / 2) % DAY - DAY / 2
    return np.where(np.abs(apart[0]) <= np.abs(apart[1]), *(near + apart))


def read_nmea(text: str) -> Fixes:
    """Read GGA sentences, which have a height, or else RMC or GLL. RMC and ZDA give the date."""
    import pynmea2

    sentences = re.findall(r"(?i)\$[A-Z]{2}(?:GGA|RMC|GLL|ZDA),[^$\s]*", text)
    found: dict[str, list[tuple[Any, ...]]] = {"GGA": [], "RMC": [], "GLL": []}
    check_count(len(sentences) // 4)
    dated = []
    for line, sentence in enumerate(map(str.upper, sentences)):
        kind, fix = sentence[3:6], _VOID
        try:
            message = pynmea2.parse(sentence)
            seconds = _seconds(message.timestamp)
            if kind == "ZDA" or (kind == "RMC" and message.is_valid and message.datestamp):
                dated.append((line, _midnight(message.datestamp) + seconds))
            if kind != "ZDA" and message.is_valid and message.lat and message.lon:
                up = float(message.altitude) if kind == "GGA" and message.data[8] else np.nan
                fix = seconds, message.latitude, message.longitude, up
        except (ValueError, TypeError, AttributeError, IndexError):
            pass  # a wrong checksum or a cut line: counted as a void fix
        if kind in found:
            found[kind].append((line, *fix))
    valid = {kind: sum(np.isfinite(f[1]) for f in fixes) for kind, fixes in found.items()}
    kind = next(kind for kind in found if 2 * valid[kind] >= max(valid.values()))
    lines, time, latitude, longitude, height = np.array(found[kind], float).reshape(-1, 5).T
    time = _date_fixes(lines, time, dated) if dated else unwrap_days(time)
    return Fixes("NMEA", time, latitude, longitude, height, bool(dated), [f"{kind} sentences"])


def read_pos(text: str) -> Fixes:
    """Read an RTKLIB solution in degrees, degrees-minutes-seconds or ECEF."""
    header = re.search(POS_HEADER, text)
    assert header is not None
    scale, form = header[1].upper(), header[2].lower()
    if form == "e-baseline":
        raise InputError("it holds a baseline; export latitude, longitude and height")
    check_count(text.count("\n") - 100)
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
        return delimited.numbers([cell.replace(",", ".") for cell in cells], "a column", ".")[0]

    if "/" in first[0]:
        joined = [f"{date} {time}" for date, time in zip(first, second, strict=True)]
        time = times.dates(joined, PlatformKeys())[0]
    else:
        time = _GPS_EPOCH + 7 * DAY * numbers(first) + numbers(second)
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
    return Fixes("RTKLIB", time, latitude, longitude, height, True, [f"times in {scale}, kept so"])
