"""One clean track, and the means to write it in many forms and read it back."""

import datetime
import functools
import operator
from pathlib import Path

import numpy as np

from lpssim import Scenario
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
    return sentence(f"GPGGA,{t:%H%M%S},{place},1,08,0.9,{height - 47},M,47.0,M,,")


def b_record(t, lat, lon, height):
    return f"B{t:%H%M%S}{minutes(lat, 2)}N{minutes(lon, 3)}EA00900{height:05.0f}".replace(".", "")
