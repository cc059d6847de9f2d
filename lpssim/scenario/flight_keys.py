"""The keys of the platform's flight, and of the gravity that it flies through."""

import math
from typing import Literal

from lpssim.scenario.effects import (
    COVERED,
    WITHIN_LIMITS,
    InContext,
    Kind,
    LeftOut,
    Source,
    Topic,
    When,
)
from lpssim.scenario.instrument_keys import IMU_ALONE, unless_known
from lpssim.scenario.keys import FILE, Table, fault, setting

#: A whole turn in either sense, and a right angle, with room for the rounding of "360 deg".
_TURN, _RIGHT_ANGLE = 6.3, math.pi / 2 + 1e-12


def _is_not_a_table(key: InContext) -> bool:
    return key.track_format in ("GPX", "KML", "IGC", "NMEA", "RTKLIB")


_NO_TRACK = When("without platform.track", lambda key: key.track_format is None)
_A_TRACK = When("with platform.track, which sets the flight", lambda key: key.track_format)
_NOT_A_TABLE = When("on a track in {key.track_format} format", _is_not_a_table)
_NEITHER_TABLE_NOR_XML = When(
    _NOT_A_TABLE.words, lambda key: _is_not_a_table(key) and key.track_format not in ("GPX", "KML")
)


class ColumnKeys(Table):
    topic = Topic.FLIGHT
    idle = (_NO_TRACK, _NOT_A_TABLE)

    time: str | None = setting(None, "the track's column of times")
    latitude: str | None = setting(None, "its column of latitudes")
    longitude: str | None = setting(None, "its column of longitudes")
    height: str | None = setting(None, "its column of heights")
    vehicle: str | None = setting(None, "its column that tells vehicles apart")


class PlatformKeys(Table):
    topic = Topic.FLIGHT

    track: str | None = setting(None, "a recorded track to fly in place of generated flights", FILE)
    smoothing: float | None = setting(
        None,
        "one smoothing time for all of the track's fit",
        "s",
        idle=[_NO_TRACK],
        default_in_words="from its noise, varying along it",
        ge=0.05,
        le=3600,
    )
    start: str | None = setting(
        None, "start of the track's window: time since its first fix, or a date", idle=[_NO_TRACK]
    )
    end: str | None = setting(None, "end of that window", idle=[_NO_TRACK])
    vehicle: str | None = setting(
        None,
        "the vehicle to take from a file that holds several",
        idle=[_NO_TRACK, _NEITHER_TABLE_NOR_XML],
    )
    columns: ColumnKeys = ColumnKeys()
    height_unit: Literal["m", "ft", "km", "cm", "mm"] | None = setting(
        None, "unit of the track's heights", idle=[_NO_TRACK, _NOT_A_TABLE]
    )
    angle_unit: Literal["deg", "rad", "e7", "e6", "e5", "semicircle", "ddmm", "ddmmss"] | None = (
        setting(
            None,
            "unit of its latitudes and longitudes; e7 is 1e-7 deg",
            idle=[_NO_TRACK, _NOT_A_TABLE],
        )
    )
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "day"] | None = setting(
        None, "unit of the track's times, if they are numbers", idle=[_NO_TRACK, _NOT_A_TABLE]
    )
    date_order: Literal["day_first", "month_first"] | None = setting(
        None, "how to read 01/02/2024", idle=[_NO_TRACK, _NOT_A_TABLE]
    )
    time_zone: str | None = setting(
        None,
        "zone of times that name none, such as Europe/Oslo",
        idle=[_NO_TRACK, _NEITHER_TABLE_NOR_XML],
        default_in_words="UTC",
    )
    latitude: float | None = setting(
        None,
        "where generated flights start",
        "rad",
        idle=[_A_TRACK],
        default_in_words="random, 20–60° N",
        ge=-_RIGHT_ANGLE,
        le=_RIGHT_ANGLE,
    )
    longitude: float | None = setting(
        None,
        "where generated flights start",
        "rad",
        idle=[_A_TRACK],
        default_in_words="random, 60–130° W",
        ge=-_TURN,
        le=_TURN,
    )
    heading: float | None = setting(
        None,
        "their mean course, east of north",
        "rad",
        idle=[_A_TRACK],
        default_in_words="random",
        ge=-_TURN,
        le=_TURN,
    )


_NO_ANOMALY = When("while gravity.anomaly is 0", lambda key: not key.table.anomaly)
_NORMAL_FIELD = When(
    "with neither an anomaly nor a model",
    lambda key: not (key.table.anomaly or key.table.model or key.table.map_model),
)
_EXACT_MAP = When("while gravity.map_error is 0", lambda key: not key.table.map_error)
NO_TIDES = When("without gravity.tides", lambda key: not key.scenario.gravity.tides)
_WRONG_MAP = Source("gravity.map")


class GravityKeys(Table):
    topic = Topic.FLIGHT

    anomaly: float | None = setting(
        None,
        "rms of the sinusoidal anomaly",
        "m/s^2",
        default_in_words="30 mGal; 0 with a model",
        ge=0,
        le=0.1,
    )
    anomaly_length: float = setting(
        3000.0, "its length scale", "m", idle=[_NO_ANOMALY], ge=100, le=1e7
    )
    anomaly_waves: int = setting(
        20, "the number of its sinusoids", idle=[_NO_ANOMALY], ge=1, le=1000
    )
    model: str | None = setting(None, "an ICGEM .gfc model of the true field", FILE)
    degree: int | None = setting(None, "where to truncate it", default_in_words="all", ge=2)
    map_model: str | None = fault(
        None,
        "another model for the navigator's map",
        FILE,
        kind=Kind.FIXED,
        budget=_WRONG_MAP,
        filter=WITHIN_LIMITS,
        solvable=False,
        default_in_words="the true one",
    )
    map_degree: int | None = fault(
        None,
        "where the map's model is truncated",
        kind=Kind.FIXED,
        budget=_WRONG_MAP,
        filter=WITHIN_LIMITS,
        solvable=False,
        default_in_words="the true one",
        ge=2,
    )
    map_fraction: float = fault(
        1.0,
        "how much of the anomalies the map knows",
        "",
        kind=Kind.FIXED,
        budget=_WRONG_MAP,
        filter=LeftOut(when=When("with an anomaly", lambda key: key.table.anomaly), limited=True),
        idle=[_NORMAL_FIELD],
        off=1.0,
        solvable=False,
        ge=0,
        le=1,
    )
    map_error: float | None = fault(
        None,
        "rms of the map's random vertical error at sea level",
        "m/s^2",
        kind=Kind.FIXED,
        budget=Source(limited=True),
        filter=WITHIN_LIMITS,
        default_in_words="by gravity.map_preset, or else 0",
        ge=0,
        le=0.01,
    )
    map_error_length: float = setting(
        20_000.0,
        "the distance in which its correlation falls to 1/e",
        "m",
        idle=[
            _EXACT_MAP,
            When("with gravity.map_preset, which has its own", lambda key: key.table.map_preset),
        ],
        ge=1000,
        le=1e6,
    )
    map_preset: Literal["egm2008", "egm96", "normal"] | None = setting(
        None, "a map whose errors it is like; normal gravity has no anomalies", idle=[_EXACT_MAP]
    )
    flight: Literal["linear", "full"] = fault(
        "linear",
        "the field that the particles fall in",
        kind=Kind.FIXED,
        budget=LeftOut("the field is taken as linear over a flight"),
        filter=LeftOut(),
        solvable=False,
    )
    tides: bool = fault(
        False,
        "whether the Moon and the Sun pull on the particles",
        kind=Kind.FIXED,
        budget=Source(),
        filter=unless_known("navigator.known_tides"),
        calibrating=COVERED,
        idle=[IMU_ALONE],
        solved_by="navigator.known_tides",
    )
    tide_date: str | None = setting(
        None,
        "date and time of the start, in UTC unless it names an offset",
        idle=[NO_TIDES],
        default_in_words="the track's, or else 2025-01-01",
    )
