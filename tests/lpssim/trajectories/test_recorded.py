"""Tracks in every format and with every kind of dirt, each written here from one clean track."""

import datetime
import functools
import gzip
import json
import operator
from pathlib import Path

import numpy as np
import pandas as pd
import pymap3d
import pytest
from helpers import NOISELESS, ROOT, final, real_file, rms, run
from sampling import assert_sd

from lpssim import InputError, Scenario
from lpssim.trajectories.recorded import load_path

# Five minutes of flight to the north-east, across midnight.
START = datetime.datetime(2024, 3, 1, 23, 58, tzinfo=datetime.UTC)
T = np.arange(0, 301, 5)
LAT, LON, HEIGHT = 47.1 + T * 4e-4, 8.2 + T * 6e-4, 1000.0 + T
FIXES = [
    (START + datetime.timedelta(seconds=int(t)), round(lat, 6), round(lon, 6), height)
    for t, lat, lon, height in zip(T, LAT, LON, HEIGHT, strict=True)
]


def table(header="time,lat,lon,height_m", row="{0:%Y-%m-%dT%H:%M:%SZ},{1},{2},{3}", fixes=FIXES):
    make = row if callable(row) else row.format
    return "\n".join([header, *(make(*fix) for fix in fixes)]) + "\n"


def read(content, **settings):
    path = Path(f"track{len(list(Path().iterdir()))}.txt").resolve()
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_path(Scenario(platform={"track": path} | settings).platform).track


def assert_clean(track, without=(), dated=True):
    kept = np.delete(np.arange(len(T)), list(without))
    np.testing.assert_allclose(track.time, T[kept], atol=1e-5)
    np.testing.assert_allclose(track.latitude_deg, LAT[kept], rtol=0, atol=1e-7)
    np.testing.assert_allclose(track.longitude_deg, LON[kept], rtol=0, atol=1e-7)
    np.testing.assert_allclose(track.height, HEIGHT[kept], rtol=0, atol=0.01)
    assert track.start == (START.timestamp() if dated else None)


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}"


def minutes(angle, digits):
    return f"{int(angle):0{digits}}{angle % 1 * 60:06.3f}"


def gga(t, lat, lon, height):
    place = f"{minutes(lat, 2)},N,{minutes(lon, 3)},E"
    return sentence(f"GPGGA,{t:%H%M%S},{place},1,08,0.9,{height},M,47.0,M,,")


def b_record(t, lat, lon, height):
    return f"B{t:%H%M%S}{minutes(lat, 2)}N{minutes(lon, 3)}EA00900{height:05.0f}".replace(".", "")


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
        (table("when,lat,lon,height_m"), "no time", {"columns.time": "When"}),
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


def smoothing_gain(frequency, smoothing):
    """Return how much of a wave of this angular frequency a smoothing spline keeps."""
    return 1 / (1 + (frequency * smoothing) ** 4)


@pytest.mark.parametrize("smoothing", [4, 8])
def test_the_smoothing_time_damps_a_wave_as_its_closed_form(smoothing):
    t, frequency = np.arange(400.0), 1 / 6
    wave = 10 * np.sin(frequency * t)
    frame = pd.DataFrame({"time": t, "lat": 50, "lon": 10 + t * 1e-3, "height_m": 1000 + wave})
    path = load_path(Scenario(platform={"track": frame, "smoothing": smoothing}).platform)
    height = pymap3d.ecef2geodetic(*path.curve.at(t).T)[2]
    expected = 1000 + smoothing_gain(frequency, smoothing) * wave
    np.testing.assert_allclose(height[100:-100], expected[100:-100], rtol=0, atol=0.05)


def filtered_noise(gain):
    """Return the SD of unit white noise after a filter, and how many draws its squares are worth.

    `gain` is given at the frequencies of the noise's discrete Fourier transform.
    """
    return np.sqrt(np.mean(gain**2)), np.sum(gain**2) ** 2 / np.sum(gain**4)


def test_the_fit_keeps_a_turn_and_invents_no_acceleration():
    t, rng = np.arange(600.0), np.random.default_rng(0)
    # 2 m/s² round a circle, with noise that a spline through the fixes would turn into 5 g.
    circle = 5000 * np.array([np.cos(t / 50), np.sin(t / 50)])
    east, north = circle + rng.normal(0, 5, (2, 600))
    lat, lon, height = pymap3d.enu2geodetic(east, north, 0 * t, 50, 10, 3000)
    frame = pd.DataFrame({"time": t, "lat": lat, "lon": lon, "height_m": height})
    path = load_path(Scenario(platform={"track": frame}).platform)
    figures = path.figures(600)
    assert 2 < figures["peak_acceleration_m_s2"] < 5
    flown = np.array(pymap3d.ecef2enu(*path.curve.flown(t)[0].T, 50, 10, 3000))[:2].T
    misfit = rms(flown - np.column_stack([east, north]))
    assert figures["misfit_horizontal_rms_m"] == pytest.approx(misfit, rel=1e-3)
    # Away from its ends, the fit leaves the noise that its filter passes, on each of two axes.
    inner = slice(20, -20)
    frequency = 2 * np.pi * np.fft.fftfreq(len(t[inner]))
    gain = smoothing_gain(frequency, path.smoothing)
    sd, independent = filtered_noise(gain)
    assert_sd((flown - circle.T)[inner], 5 * sd, 2 * independent)
    assert sd < 0.6
    acceleration = np.array(pymap3d.ecef2enuv(*path.curve.flown(t)[1].T, 50, 10))[:2]
    sd, independent = filtered_noise(frequency**2 * gain)
    assert_sd((acceleration + circle / 50**2).T[inner], 5 * sd, 2 * independent)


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
        ("boat.nmea", 138, 143, 0.417, [52.850157, 5.31362, -4]),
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
    assert facts["peak_acceleration_m_s2"] < 15
    keys = {"track": path, "height_unit": unit}
    assert np.abs(final(run(NOISELESS, platform=keys, method=1.1, duration=140))).max() < 1e-3
