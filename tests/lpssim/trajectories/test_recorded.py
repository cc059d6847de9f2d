"""Tracks in every format and with every kind of dirt, each written here from one clean track."""

import datetime
import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import NOISELESS, ROOT, final, real_file, run
from track_files import FIXES, LAT, LON, START, assert_clean, b_record, gga, read, sentence, table

from lpssim import InputError, InputWarning

CLEAN = table()
GPX = (
    table(
        '<?xml version="1.0"?><gpx version="1.1"><trk><trkseg>',
        '<trkpt lat="{1}" lon="{2}"><ele>{3}</ele><time>{0:%Y-%m-%dT%H:%M:%SZ}</time></trkpt>',
    )
    + "</trkseg></trk></gpx>"
)
FORMS = {
    "clean": CLEAN,
    "gzipped": gzip.compress(CLEAN.encode()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and CRLF": CLEAN.replace(",", "\t").replace("\n", "\r\n"),
    "upper case": CLEAN.upper(),
    "title row": "Flight 12, exported 2024-03-05\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "unsorted": table(fixes=FIXES[30:] + FIXES[:30][::-1]),
    "longitude first": table("LON,LAT,BaseDateTime,ele (m)", "{2},{1},{0:%Y-%m-%dT%H:%M:%S},{3}"),
    "some fractions": CLEAN.replace("5Z", "5.000Z"),
    "mixed zones": table(
        row=lambda t, lat, lon, h: (
            f"{t.astimezone(datetime.timezone(datetime.timedelta(hours=t.minute % 3)))},"
            f"{lat},{lon},{h}"
        )
    ),
    "milliseconds since 1970": table(
        row=lambda t, lat, lon, h: f"{t.timestamp() * 1e3:.0f},{lat},{lon},{h}"
    ),
    "midnight with a new date": table("date,time,lat,lon,alt_m", "{0:%d.%m.%Y,%X},{1},{2},{3}"),
    "midnight with the old date": table("date,time,lat,lon,alt_m", "2024-03-01,{0:%X},{1},{2},{3}"),
    "Flightradar24": table(
        "Timestamp,UTC,Callsign,Position,Altitude,Speed,Direction",
        lambda t, lat, lon, h: f'{t.timestamp():.0f},{t},X1,"{lat},{lon}",{h / 0.3048},1,2',
    ),
    "OpenSky": table(
        "time,icao24,lat,lon,baroaltitude,geoaltitude",
        lambda t, lat, lon, h: f"{t.timestamp():.0f},4b1800,{lat},{lon},5,{h}",
    ),
    "drone": table(
        "CUSTOM.updateTime,OSD.latitude,OSD.longitude,OSD.height [ft]",
        lambda t, lat, lon, h: f"{t:%Y/%m/%d %X}.000,{lat},{lon},{h / 0.3048}",
    ),
    "GPX": GPX,
    "GPX in UTF-16": GPX.encode("utf-16"),
    "IGC": table("AXXX001\nHFDTEDATE:010324,01", b_record),
    "NMEA": table(sentence("GPZDA,235800,01,03,2024,00,00"), gga),
    "RTKLIB": table(
        "% program : RTKLIB\n%  UTC   latitude(deg) longitude(deg)  height(m)   Q  ns",
        "{0:%Y/%m/%d %X}.000  {1}  {2}  {3}  1  8",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_track(form):
    track = read(FORMS[form])
    assert_clean(track)
    assert not track.dropped


@pytest.mark.parametrize("text", [table(row="{0:%X},{1},{2},{3}"), table("", gga)], ids=[0, 1])
def test_midnight_with_no_date(text):
    assert_clean(read(text), dated=False)


def changed(index, lat, lon):
    return [*FIXES[:index], (FIXES[index][0], lat, lon, FIXES[index][3]), *FIXES[index + 1 :]]


@pytest.mark.parametrize(
    ("fixes", "reason", "without"),
    [
        (FIXES[:21] + FIXES[20:], "repeated time", []),
        (changed(20, *FIXES[19][1:3]), "stale position", [20]),
        (changed(20, LAT[20] + 0.02, LON[20]), "outlier", [20]),
        (changed(20, -10, 100), "outlier", [20]),
        (changed(20, 0, 0), "void", [20]),
        (changed(20, "", ""), "void", [20]),
    ],
)
def test_dirt_is_dropped_and_counted(fixes, reason, without):
    track = read(table(fixes=fixes))
    assert track.dropped == {reason: 1}
    assert_clean(track, without)


def test_gaps_are_reported():
    assert read(table(fixes=FIXES[:20] + FIXES[40:])).gaps.tolist() == [[95, 105]]


def test_no_height_is_sea_level():
    track = read(table("time,lat,lon", "{0},{1},{2}"))
    assert not track.height.any()
    assert "no height, so 0 m" in track.source.understood
    with pytest.warns(InputWarning, match="no heights, .* one of 'up' is, set platform.columns.h"):
        run({"platform.track": table("time,lat,lon,up")}, duration=1)


def test_the_antimeridian_is_no_seam():
    shifted = [(t, lat, (lon + 171.7 + 180) % 360 - 180, h) for t, lat, lon, h in FIXES]
    track = read(table(fixes=shifted))
    assert np.ptp(track.longitude_deg) > 359
    assert track.length == pytest.approx(read(CLEAN).length, rel=1e-9)


TWO_SHIPS = table("mmsi,time,lat,lon,height_m", "7,{0},{1},{2},{3}\n8,{0},1,{2},{3}")


@pytest.mark.parametrize(
    ("text", "cause", "settings"),
    [
        (table("time,lat,lon,altitude"), "feet or metres", {"height_unit": "m"}),
        (table(row="{0:%d/%m/%Y %X},{1},{2},{3}"), "day or the month", {"date_order": "day_first"}),
        (TWO_SHIPS, "2 vehicles", {"vehicle": 7}),
        (
            table(
                "when,lat,lon,height_m", lambda t, *rest: "{},{},{},{}".format(t.timestamp(), *rest)
            ),
            "no time is",
            {"columns.time": "When"},
        ),
    ],
    ids=range(4),
)
def test_an_ambiguity_is_named_with_the_setting_that_settles_it(text, cause, settings):
    with pytest.raises(InputError, match=f"{cause}.*platform.{next(iter(settings))}"):
        read(text)
    assert_clean(read(text, **settings))


def test_columns_are_taken_by_the_names_that_are_set():
    # Columns with the usual names hold something else.
    text = table("time,lat,lon,height_m,mmsi,y,x,z_m,tail", "{0},1,2,3,4,{1},{2},{3},A")
    text += table("", "{0},1,2,3,4,5,6,7,B")
    columns = {"latitude": "y", "longitude": "x", "height": "z_m", "vehicle": "tail"}
    assert_clean(read(text, columns=columns, vehicle="A"))


@pytest.mark.parametrize(
    ("header", "suffix", "settings", "unit_s"),
    [
        ("time", "", {"time_unit": "min"}, 60),
        ("time", "", {"time_unit": "MS"}, 1e-3),
        ("TIME [MS]", "", {}, 1e-3),
        ("time", " MIN", {}, 60),
    ],
)
def test_times_that_are_numbers_have_their_unit(header, suffix, settings, unit_s):
    def row(t, lat, lon, height):
        return f"{(t - START).total_seconds() / unit_s}{suffix},{lat},{lon},{height}"

    assert_clean(read(table(f"{header},lat,lon,height_m", row), **settings), dated=False)


def test_a_time_zone_and_a_window():
    local = table(row=lambda t, *rest: f"{t + datetime.timedelta(hours=1):%F %X},{rest[0]},8,1")
    assert read(local, time_zone="Europe/Zurich").start == START.timestamp()
    track = read(CLEAN, start="1 min", end="2024-03-02T00:01:00Z")
    assert (track.start, track.time[-1]) == (START.timestamp() + 60, 120)


def test_tables_from_python_fly_as_files_do():
    Path("a.csv").write_text(CLEAN)
    frame = pd.DataFrame(FIXES, columns=["time", "lat", "lon", "height_m"])
    dataset = frame.rename(columns={"height_m": "height"}).set_index("time").tz_localize(None)
    dataset = dataset.to_xarray()
    dataset["height"].attrs["units"] = "m"
    ends = [final(run({"platform.track": t}, duration=30)) for t in ("a.csv", frame, dataset)]
    np.testing.assert_array_equal(ends[1:], [ends[0]] * 2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE gpx [<!ENTITY a "aaaa">]>' + GPX, "entities"),
        (lambda: gzip.compress(b"0" * (2**27 + 1), 1), "more than 128 MiB"),
        (lambda: CLEAN + "\n" * 2_100_000, "limit is 2,000,000"),
        (b"PK\x03\x04 a spreadsheet", "not a text file"),
        (GPX[:500], "not valid GPX"),
        (table(fixes=FIXES[:1]), "under two fixes"),
    ],
    ids=range(6),
)
def test_unusable_files_are_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content() if callable(content) else content)


def test_the_example_track_flies_and_draws(cli):
    example = ROOT / "examples" / "flight.csv"
    assert np.abs(final(run(NOISELESS, {"platform.track": example}, method=1.1))).max() < 0.01
    status, out, _ = cli("track", example, "--plot", "track.png")
    assert status == 0
    assert "peak acceleration" in out
    assert Path("track.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("name", "fixes", "duration", "path_km", "first"),
    [
        ("airliner.csv", 634, 13865, 2519.340, [41.275532, 28.747959, 0]),
        ("airliner-antimeridian.csv", 599, 13880, 3377.667, [51.341309, -176.522901, 10972.8]),
        ("airliner-adsb-1hz.csv", 8294, 8450, 1789.342, [41.238533, -8.678762, 106.7]),
        ("glider-midnight.igc", 5367, 15622, 519.118, [-38.662883, 176.141683, 458]),
        ("paraglider.igc", 1831, 8890, 90.370, [45.9636, 13.723517, 583]),
        ("light-aircraft.gpx", 442, 455, 5.753, [40.217133, -111.717712, 1377]),
        ("car-short.gpx", 60, 263, 1.697, [45.276235, 13.71427, 203.5]),
        ("boat.nmea", 138, 143, 0.417, [52.850157, 5.31362, -4 + 46.8]),
        ("ship-ais-ferry.csv", 51, 3564, 16.787, [40.64448, -74.07205, 0]),
        ("drone-dji.csv", 2437, 245.579, 0.131, [55.507158, 10.717078, 0]),
        ("car-rtk.pos", 531, 1228, 5.437, [35.165361, 136.88141, 41.4]),
        ("car-reference.pos", 1231, 1230, 4.173, [35.165361, 136.881409, 41.4]),
    ],
)
def test_real_tracks(cli, name, fixes, duration, path_km, first):
    path, unit = real_file(f"tracks/{name}"), "m" if "antimeridian" in name else "none"
    facts = json.loads(cli("track", path, "--json", f"--set=platform.height_unit={unit}")[1])
    assert facts["fixes"] + sum(facts["dropped"].values()) == fixes
    assert facts["duration_s"] == pytest.approx(duration, abs=1e-3)
    assert np.all(np.abs(np.subtract(facts["first_lat_lon_height"], first)) < [1e-6, 1e-6, 0.06])
    if facts["dropped"]:
        assert 0.85 * path_km < facts["path_km"] < path_km * (1 + 2e-6) + 6e-4
    else:
        assert facts["path_km"] == pytest.approx(path_km, rel=2e-6, abs=6e-4)
    # The glider banks steeply. The others stay under 1 g, whatever their noise and jumps.
    assert facts["peak_acceleration_m_s2"] < (17 if "glider-" in name else 9)
    for part in ("horizontal", "vertical"):
        assert facts[f"misfit_{part}_rms_m"] < 2 * facts[f"noise_{part}_rms_m"]
    keys = {"track": path, "height_unit": unit}
    assert np.abs(final(run(NOISELESS, platform=keys, method=1.1, duration=140))).max() < 1e-3
