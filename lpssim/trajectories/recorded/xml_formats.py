"""GPX and KML tracks."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.readers.dates import read_dates
from lpssim.readers.table_files import check_count
from lpssim.scenario.flight_keys import PlatformKeys
from lpssim.trajectories.recorded.fixes import Fixes, calendar_of
from lpssim.trajectories.recorded.vehicles import check_one_vehicle, choose_vehicle, list_names

#: A track's name, and its rows of times, latitudes, longitudes and heights.
_Part = tuple[str | None, Array]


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
