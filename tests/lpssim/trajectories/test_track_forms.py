"""Each way to write a column of a track, and any mixture of them, gives the same fixes."""

import datetime
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_styles import styles, written
from track_files import (
    FIXES,
    HEIGHT,
    LAT,
    LON,
    START,
    T,
    assert_clean,
    b_record,
    gga,
    read,
    sentence,
    table,
)

from lpssim import InputError

GPS_START = datetime.datetime(1980, 1, 6, tzinfo=datetime.UTC)
FOOT = 0.3048


def dms(angle):
    whole, seconds = divmod(round(abs(angle) * 3600, 5), 60)
    return f"{'-' * bool(angle < 0)}{whole // 60:.0f}", f"{whole % 60:02.0f}", f"{seconds:08.5f}"


def packed(angle):
    return f"{np.copysign(abs(angle) // 1 * 100 + abs(angle) % 1 * 60, angle):.6f}"


def gps(t):
    week, seconds = divmod((t - GPS_START).total_seconds(), 604800)
    return f"{week:.0f}", f"{seconds:.2f}"


def local(t, hours):
    return t + datetime.timedelta(hours=hours)


#: Titles, and a function that gives their cells. Those of times all give a date.
TIMES = [
    (["time"], lambda t: [f"{t:%Y-%m-%dT%H:%M:%SZ}"]),
    (["ts"], lambda t: [f"{t.timestamp():.0f}"]),
    (["UnixTimeMillis"], lambda t: [f"{t.timestamp():.0f}000"]),
    (["time_utc_usec"], lambda t: [f"{t.timestamp():.0f}000000"]),
    (["Date", "Time"], lambda t: [f"{t:%Y/%m/%d}", f"{t:%X}.000"]),
    (["Week", "GPSTime"], gps),
    (["gps_week", "tow_ms"], lambda t: [gps(t)[0], f"{float(gps(t)[1]) * 1e3:.0f}"]),
    (["time"], lambda t: [f"{t.timestamp() / 86400 + 25569:.11f}"]),
    (["MJD"], lambda t: [f"{t.timestamp() / 86400 + 40587:.11f}"]),
    (["stamp.secs", "stamp.nsecs"], lambda t: [f"{t.timestamp():.0f}", "0"]),
    (
        ["LclDate", "LclTime", "UTCOfst"],
        lambda t: [f"{local(t, -5):%F}", f"{local(t, -5):%X}", "-05:00"],
    ),
    (["year", "month", "day", "hour", "minute", "second"], lambda t: map(str, t.timetuple()[:6])),
]
#: For an angle with its name and its two hemispheres.
ANGLES = [
    lambda name, sides: ([name], lambda x: [f"{x:.8f}"]),
    lambda name, sides: ([f"{name}[rad]"], lambda x: [f"{np.radians(x):.12f}"]),
    lambda name, sides: ([f"{name}E7"], lambda x: [f"{x * 1e7:.0f}"]),
    lambda name, sides: ([f"{name}(semicircles)"], lambda x: [f"{x / 180 * 2**31:.0f}"]),
    lambda name, sides: ([f"{name}(ddmm.mmmm)"], lambda x: [packed(x)]),
    lambda name, sides: ([name, "/".join(sides)], lambda x: [f"{abs(x):.8f}", sides[x < 0]]),
    lambda name, sides: ([name], lambda x: [f"{abs(x):.8f}{sides[x < 0]}"]),
    lambda name, sides: ([name], lambda x: [f"{sides[x < 0]}{abs(x):.8f}°"]),
    lambda name, sides: ([name], lambda x: ["{}°{}'{}″".format(*dms(abs(x))) + sides[x < 0]]),
    lambda name, sides: ([name], lambda x: ["{}d{}m{}s".format(*dms(x))]),
    lambda name, sides: ([name], lambda x: [":".join(dms(x))]),
    lambda name, sides: ([f"{name}_{part}" for part in ("deg", "min", "sec")], dms),
]
HEIGHTS = {
    **dict.fromkeys(["H-Ell(m)", "hae_m", "ellipsoid_height_m", "AltitudeMeters", "GPSAlt[m]"], 1),
    **dict.fromkeys(["AltMSL(ft)", "altitude_above_seaLevel(feet)", "PressureAltitudeFt"], FOOT),
    **{"hMSL(mm)": 1e-3, "alt_km": 1e3, "elev[0.1m]": 0.1},
}


@pytest.mark.slow
@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(TIMES),
    st.sampled_from(ANGLES),
    st.sampled_from(sorted(HEIGHTS)),
    st.sampled_from([("lat", "lon"), ("Latitude", "Longitude")]),
    st.tuples(st.sampled_from([1, -1]), st.sampled_from([1, -1])),
    st.permutations(range(4)),
    styles,
)
def test_any_mixture_gives_the_same_track(time, angle, height, names, signs, order, style):
    parts = [
        time,
        angle(names[0], "NS"),
        angle(names[1], "EW"),
        ([height], lambda h: [f"{h / HEIGHTS[height]:.6f}"]),
    ]
    fixes = [(t, signs[0] * lat, signs[1] * lon, float(h)) for t, lat, lon, h in FIXES]
    fixes = [(t, float(lat), float(lon), h) for t, lat, lon, h in fixes]
    titles = [title for n in order for title in parts[n][0]]
    rows = [[cell for n in order for cell in parts[n][1](fix[n])] for fix in fixes]
    track = read(written(titles, rows, style))
    np.testing.assert_allclose(track.time, T, atol=1e-5)
    assert track.start == pytest.approx(START.timestamp(), abs=1e-5)
    np.testing.assert_allclose(track.latitude_deg, signs[0] * LAT, rtol=0, atol=1e-7)
    np.testing.assert_allclose(track.longitude_deg, signs[1] * LON, rtol=0, atol=1e-7)
    np.testing.assert_allclose(track.height, HEIGHT, rtol=0, atol=1e-3)
    assert track.source.warnings == []


def records(make):
    return [make(t.timestamp(), float(lat), float(lon), float(h)) for t, lat, lon, h in FIXES]


def kml(body):
    spaces = 'xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2"'
    return f"<kml {spaces}><Document>{body}</Document></kml>"


def kml_track(fixes=FIXES, name="a"):
    whens = table("", "<when>{0:%FT%XZ}</when>", fixes)
    coordinates = table("", "<gx:coord>{2} {1} {3}</gx:coord>", fixes)
    return f"<Placemark><name>{name}</name><gx:Track>{whens}{coordinates}</gx:Track></Placemark>"


def rmc(t, lat, lon, height, end="A,V"):
    place = ",".join(gga(t, lat, lon, height).split(",")[2:6])
    return sentence(f"GNRMC,{t:%H%M%S},A,{place},36.0,0.0,{t:%d%m%y},,,{end}")


PLAIN = records(lambda t, lat, lon, h: {"t": t, "lat": lat, "lon": lon, "alt_m": h})
DATED_FORMS = {
    "Garmin": table(
        '#airframe_info, log_version="1.00"\n'
        "#yyy-mm-dd, hh:mm:ss, hh:mm, ident, degrees, degrees, ft Baro, inch, ft msl, G, ft wgs\n"
        "  Lcl Date, Lcl Time, UTCOfst, AtvWpt, Latitude, Longitude, AltB, BaroA, AltMSL, LatAc, "
        "AltGPS",
        lambda t, lat, lon, h: (
            f"{t:%F}, {t:%X}, +00:00, , {lat}, {lon}, 5, 29.92, 7, 0.1, {h / FOOT}"
        ),
    ),
    "survey": table(
        "Project:  a\nDatum:    WGS84, 2 bases\n\n"
        "   Week GPSTime    Latitude   Longitude Q H-Ell\n"
        "(weeks)   (sec) (+/-D M S)  (+/-D M S)      (m)",
        lambda t, lat, lon, h: " ".join([*gps(t), *dms(lat), *dms(lon), "1", str(h)]),
    ),
    "a date and a time under one title": table("UTC lat lon height(m)", "{0:%F %X} {1} {2} {3}"),
    "titles with blanks": table(
        "GPS Time   Latitude (deg)  Longitude (deg)  Ell Height (m)", "{0:%FT%X} {1} {2} {3}"
    ),
    "hemispheres after blanks": table("time lat lon alt", "{0:%FT%X} {1} N {2} E {3} m"),
    "hemispheres first": table(
        "time lat lon alt_m",
        lambda t, a, o, h: " ".join([f"{t:%FT%X}", "N", *dms(a), "E", *dms(o), str(h)]),
    ),
    "the time before the date": table(
        "UTC,lat,lon,Alt (HAE) [m]", "{0:%X.000 %d.%m.%Y},{1},{2},{3}"
    ),
    "counts west": table("time,lat,Longitude (deg W),alt_m", "{0},{1},-{2},{3}"),
    "sea level and geoid": table(
        "time,lat,lon,Alt MSL (m),Geoid Sep (m)", lambda t, a, o, h: f"{t},{a},{o},{h + 30},-30"
    ),
    "other heights first": table(
        "time,HOME.latitude,lat,lon,HOME.height [m],alt_accuracy_m,AGL (m),Ortho Height (m)",
        "{0},1.5,{1},{2},3,4,5,{3}",
    ),
    "well-known text": table("time,geometry,alt_m", "{0},POINT ({2} {1}),{3}"),
    "a call sign that changes": table("time,callsign,lat,lon,alt_m", "{0},X{0:%d},{1},{2},{3}"),
    "numbers in the banner": table(
        "36, 1001\n1,1,1,1\n-9999,-9999,-9999,-9999\ntime,lat,lon,alt_m"
    ),
    "a summary below": table() + "Mean,47.2,8.3,1150\n,,,70150\n",
    "since a date": table(
        "time [minutes since 2024-03-01],lat,lon,alt_m",
        lambda t, *x: "{},{},{},{}".format((t - START).seconds / 60 + 1438, *x),
    ),
    "PX4": table(
        "timestamp,lat,lon,alt,alt_ellipsoid",
        lambda t, a, o, h: f"{t.timestamp() * 1e6:.0f},{a * 1e7:.0f},{o * 1e7:.0f},{h * 1e3:.0f},5",
    ),
    "PX4 in degrees": table(
        "timestamp,lat,lon,alt,alt_ellipsoid",
        lambda t, a, o, h: f"{t.timestamp() * 1e6:.0f},{a},{o},{h},5",
    ),
    "seconds of arc": table(
        "time,lat [arcsec],lon [arcsec],alt_m", lambda t, a, o, h: f"{t},{a * 3600},{o * 3600},{h}"
    ),
    "NMEA's degrees and minutes": table(row=lambda t, a, o, h: f"{t},{packed(a)},{packed(o)},{h}"),
    "JSON lines": "\n".join(map(json.dumps, PLAIN)),
    "JSON columns": json.dumps({name: [fix[name] for fix in PLAIN] for name in PLAIN[0]}),
    "JSON by pandas": json.dumps(
        {name: dict(enumerate(f[name] for f in PLAIN)) for name in PLAIN[0]}
    ),
    "JSON split": json.dumps({"columns": [*PLAIN[0]], "data": [[*fix.values()] for fix in PLAIN]}),
    "Flightradar24 playback": json.dumps(
        {
            "result": {
                "response": {
                    "data": {
                        "flight": {
                            "aircraft": {"images": [{"src": "a"}]},
                            "track": records(
                                lambda t, lat, lon, h: {
                                    "latitude": lat,
                                    "longitude": lon,
                                    "altitude": {"feet": h / FOOT, "meters": round(h)},
                                    "verticalSpeed": {"fpm": 0, "ms": 0},
                                    "timestamp": t,
                                    "ems": None,
                                }
                            ),
                        }
                    }
                }
            }
        }
    ),
    "Flightradar24 trail": json.dumps(
        {
            "trail": records(
                lambda t, lat, lon, h: {
                    "lat": lat,
                    "lng": lon,
                    "alt": h / FOOT,
                    "spd": 1,
                    "ts": t,
                    "hd": 2,
                }
            )[::-1]
        }
    ),
    "KML track": kml(kml_track()),
    "KML in two parts": kml(kml_track(FIXES[:30]) + kml_track(FIXES[30:], "b")),
    "KML points": kml(
        table(
            "<Folder>",
            "<Placemark><TimeStamp><when>{0:%FT%X}+00:00</when></TimeStamp>"
            "<Point><coordinates>{2},{1},{3}</coordinates></Point></Placemark>",
        )
        + "</Folder>"
    ),
    "GPX with the geoid": table(
        '<gpx version="1.1"><trk><trkseg>',
        lambda t, lat, lon, h: (
            f'<trkpt lat="{lat}" lon="{lon}"><ele>{h - 48}</ele>'
            f"<time>{t:%FT%XZ}</time><geoidheight>48</geoidheight></trkpt>"
        ),
    )
    + "</trkseg></trk></gpx>",
    "RMC 4.10 with few GGA": table(
        "", lambda *fix: rmc(*fix) + f"\n{gga(*fix)}" * (fix[0].second == 0)
    ),
}


@pytest.mark.parametrize("form", DATED_FORMS)
def test_a_form_gives_the_clean_track(form):
    track = read(DATED_FORMS[form])
    assert_clean(track)
    assert not track.dropped


def seconds(t):
    return (t - START).total_seconds()


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("GPSTime", lambda t: (604700 + seconds(t)) % 604800),
        ("seconds of day", lambda t: (86280 + seconds(t)) % 86400),
        ("TimeUS", lambda t: f"{(2**32 - 1e8 + seconds(t) * 1e6) % 2**32:.0f}"),
        ("UTC", lambda t: f"{t:%H%M%S}.00"),
    ],
    ids=["week", "day", "32 bits", "HHMMSS"],
)
def test_a_counter_that_wraps_runs_on(title, cell):
    text = table(f"{title},lat,lon,alt_m", lambda t, *rest: "{},{},{},{}".format(cell(t), *rest))
    assert_clean(read(text), dated=False)


def test_a_week_goes_only_with_a_time_of_the_week():
    def row(t, *rest):
        return "{},1,{},{},{},{}".format(5e7 + seconds(t) * 1e6, gps(t)[0], *rest)

    assert_clean(read(table("TimeUS,I,GWk,Lat,Lng,Alt_m", row)), dated=False)


def test_milliseconds_may_have_a_column_of_their_own():
    def row(t, *rest):
        whole, ms = divmod(int(seconds(t)) * 40, 1000)
        return "10:00:{:02},{},{},{},{}".format(whole, ms, *rest)

    np.testing.assert_allclose(read(table("time,MS,lat,lon,alt_m", row)).time, T / 25)


@pytest.mark.parametrize("header", ["time,lat,lon,alt_m", ""])
def test_what_follows_whole_degrees_is_not_always_minutes(header):
    columns = {"time": 1, "latitude": 2, "longitude": 3}
    assert read(table(header, "{0},{1},8,30"), columns=columns).longitude_deg == pytest.approx(8)


NUMBERED = {"columns": {"time": 1, "latitude": 2, "longitude": 5, "height": 8}, "height_unit": "m"}


@pytest.mark.parametrize(
    ("text", "cause", "keys"),
    [
        (
            table("", lambda t, a, o, h: " ".join([f"{t:%FT%X}", *dms(a), *dms(o), str(h)])),
            "no header.*platform.columns.latitude",
            NUMBERED,
        ),
        (
            table(row=lambda t, a, o, h: f"{t},{a * 1e6:.0f},{o * 1e6:.0f},{h}"),
            "platform.angle_unit to e6 or e7",
            {"angle_unit": "e6"},
        ),
        (
            table(
                "time,lat,lon,alt", lambda t, a, o, h: f"{t},{a * 1e7:.0f},{o * 1e7:.0f},{h * 100}"
            ),
            "platform.height_unit to mm, cm or m",
            {"height_unit": "cm"},
        ),
        (table("time,lat,lon,alt (m x 100)"), "platform.height_unit", {"height_unit": "m"}),
        (
            kml(kml_track() + kml_track([(t, 10, 10, h) for t, _, _, h in FIXES], "b")),
            "2 separate tracks.*platform.vehicle",
            {"vehicle": "a"},
        ),
        (
            table("mmsi,time,lat,lon,alt_m", "7,{0},{1},{2},{3}")
            + table("", lambda t, a, o, h: f"8,{local(t, 0.09)},{a + 1},{o},{h}"),
            "2 vehicles.*platform.vehicle",
            {"vehicle": 7},
        ),
        (
            json.dumps([{"track": PLAIN}, {"track": [fix | {"lat": 3.0} for fix in PLAIN]}]),
            "2 vehicles.*platform.vehicle",
            {"vehicle": 1},
        ),
    ],
    ids=["no header", "scale", "scaled height", "factor", "KML", "one after another", "JSON"],
)
def test_an_ambiguity_names_the_setting_that_settles_it(text, cause, keys):
    with pytest.raises(InputError, match=cause):
        read(text)
    assert_clean(read(text, **keys))


def in_radians(height):
    return table(
        row=lambda t, a, o, h: f"{t},{np.radians(a):.11f},{np.radians(o):.11f},{height or h}"
    )


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (in_radians(None), "taken as radians"),
        (in_radians(20), "taken as degrees"),
        (table("time,lat,lon,height_m,altitude_m", "{0},{1},{2},0.3,{3}"), "choose among"),
        (table("time,lat,lon,alt_m,fix", "{0},{1},{2},{3},{0.minute}"), "12 rows may have no fix"),
        (table("time,lat,lon,height_above_takeoff(m)"), "relative height"),
        (table("time,lat,lon,alt_m,Ellipsoid Height (m)", "{0},{1},{2},{3},9"), "choose among"),
        (
            table("time,lat,lon,alt_m,geoid_height", "{0},{1},{2},{3},48"),
            "'geoid_height' is not added",
        ),
        (
            table().replace("\n2024-03-02T00:00:00", "\nreceiver reset\n2024-03-02T00:00:00"),
            "line 26",
        ),
        (table(fixes=FIXES[30:] + FIXES[:30]), "runs back by 300 s after 31 fixes"),
        (table(fixes=FIXES[:40] + [(t, "", "", h) for t, _, _, h in FIXES[40:]]), "void: 21"),
        (
            kml(kml_track()).replace(
                "<when>", "<altitudeMode>relativeToGround</altitudeMode><when>", 1
            ),
            "above the ground",
        ),
    ],
    ids=range(11),
)
def test_what_could_change_the_meaning_is_named(text, doubt):
    assert doubt in " ".join(read(text).source.warnings)


def test_a_unit_of_angles_settles_radians():
    track = read(in_radians(20), angle_unit="rad")
    np.testing.assert_allclose(track.latitude_deg, LAT, atol=1e-8)
    assert track.source.warnings == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table() + table("time,lon,lat,height_m"), "second table starts at line 63"),
        (table().replace(",1150", ',"1150'), "line 32 is broken"),
        (table().replace(".", ","), "comma is both decimal mark and separator"),
        (table("time,east,north,alt_m"), "no latitude or longitude is among"),
        ('<TrainingCenterDatabase xmlns="a"/>', "not GPX or KML"),
        (
            kml("<Placemark><LineString><coordinates>1,2</coordinates></LineString></Placemark>"),
            "not a route",
        ),
        (json.dumps(PLAIN)[:-20], "not valid JSON"),
        ("[" * 100_000 + "]" * 100_000, "JSON|nested"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_is_refused_by_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(("quality", "doubt"), [(6, "dead reckoning"), (8, "a simulator"), (9, "")])
def test_gga_of_any_quality_that_has_a_position(quality, doubt):
    def row(*fix):
        return sentence(gga(*fix)[1:-3].replace(",1,08,", f",{quality},08,"))

    track = read(table("", row))
    assert_clean(track, dated=False)
    assert [doubt in text for text in track.source.warnings] == [True] * bool(doubt)


def test_void_sentences_stay_void():
    text = table("", lambda *fix: rmc(*fix, end="N,V" if fix[0] == FIXES[9][0] else "A,V"))
    assert read(text).dropped == {"void": 1}


def test_igc_has_its_further_digits():
    text = table("AXXX\nI033637LAD3839LOD4040TDS", lambda *fix: b_record(*fix) + "50253")
    plain, track = read(table("AXXX", b_record)), read(text.replace("N00", "S00"))
    np.testing.assert_allclose(track.latitude_deg, -plain.latitude_deg - 0.5e-3 / 60, atol=1e-11)
    np.testing.assert_allclose(track.longitude_deg, plain.longitude_deg + 0.25e-3 / 60, atol=1e-11)
    np.testing.assert_allclose(track.source.time - plain.source.time, 0.3)
