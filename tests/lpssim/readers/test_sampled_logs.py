"""Logs and tables of a spectrum are read right however they were saved, or refused by their key."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import scenario

from lpssim import InputError, Scenario
from lpssim.plan import prepare
from lpssim.plan.vehicle_motion import reading_of
from lpssim.readers.sampled_logs import Measurand, read_log, read_psd

G = 9.80665
VALUES = np.random.default_rng(0).normal([0, 0, 1], 0.1, (40, 3)).round(4)
ACCELERATION = [Measurand("acceleration", "m/s^2", "g", "(?i)acc")]


def table(header, times=None, delimiter=",", extra=""):
    times = np.arange(len(VALUES)) / 200 if times is None else times
    rows = [
        delimiter.join(f"{v:.12g}" for v in (t, *row)) + extra
        for t, row in zip(times, VALUES, strict=True)
    ]
    return "\n".join([header, *rows, ""])


def read(text, **keys):
    Path("log.csv").write_text(text, encoding="utf-8")
    how = scenario({f"vibration.record_{key}": value for key, value in keys.items()}).vibration
    return read_log(reading_of(how, "vibration.record", "log.csv"), ACCELERATION)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (table("time [s],x [g],y [g],z [g]"), {}),
        (table("Logger 7, run 2\n# a comment\nt_s,ax_g,ay_g,az_g"), {}),
        (table("# time (s)  x (g)  y (g)  z (g)", delimiter="  "), {}),
        (table("Time;X;Y;Z\ns;g;g;g", delimiter=";").replace(".", ","), {}),
        (table("stamp_us\tx\ty\tz", 1.7e9 + 5000 * np.arange(40), "\t"), {"unit": "g"}),
        (table("", 5 * np.arange(40) + np.tile([0, 1], 20) * (np.arange(40) < 39)), {"unit": "g"}),
        (table("time,AccX,AccY,AccZ,mode,heat", extra=",ok,21.5"), {"unit": "g"}),
        (
            table("n,a,b,c,d", np.zeros(40), extra=",1"),
            {"unit": "g", "columns": "a,B,4", "rate": 200},
        ),
    ],
    ids=["brackets", "titles", "commented", "unit row", "microseconds", "bare", "named", "keys"],
)
def test_a_log_gives_the_same_values_however_it_was_saved(text, keys):
    log = read(text, **keys)
    np.testing.assert_allclose(log.values, G * VALUES)
    assert (log.rate, log.summary.warnings) == (pytest.approx(200), [])


@pytest.mark.parametrize(
    "names", ["az,ay,ax", "Acc_Z,Acc_Y,Acc_X", "accZ,accY,accX", "down,east,north"]
)
def test_columns_go_by_the_axes_that_they_name(names):
    np.testing.assert_allclose(read(table(f"time,{names}"), unit="g").values, G * VALUES[:, ::-1])


def test_one_column_is_the_vertical():
    log = read(table("t [s],x [mg],y [mg],z [mg]"), columns="y")
    np.testing.assert_allclose(log.values, np.outer(1e-3 * G * VALUES[:, 1], [0, 0, 1]))


def test_a_gap_is_closed_up_with_a_warning_and_leaves_the_rate_alone():
    log = read(table("t [s],x [g],y [g],z [g]", np.arange(40) / 200 + 3 * (np.arange(40) > 9)))
    assert log.rate == pytest.approx(200)
    assert "gaps are closed up: 1, the longest 3" in log.summary.warnings[0]


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        (table("time,x,y,z"), {}, "_unit: log.csv gives no unit"),
        (table("time,x [V],y [V],z [V]"), {}, "_unit: .* the unit 'V' does not fit"),
        (table("time,x [g],y [g],z [g]"), {"unit": "m/s^2"}, "_unit: .* says otherwise"),
        (table("time,x,y,z"), {"unit": "furlong"}, "_unit: the unit 'furlong'"),
        (table("time,x,y,z", np.arange(40) / 10), {"unit": "g"}, "_time_unit: .* s or ms"),
        (table("a,x,y,z"), {"unit": "g"}, "_time: .* no one column of times"),
        (table("time,x,y,z,w", extra=",1"), {"unit": "g"}, "_columns: .* name the three"),
        (table("time,x,y,z"), {"unit": "g", "columns": "x,q,z"}, "_columns: .* no column 'q'"),
        (
            table("time,x,y,z", np.arange(40) % 30 / 200),
            {"unit": "g"},
            ": time runs back at line 32",
        ),
        (table("time,x,y,z") + "0.2,1,,1\n", {"unit": "g"}, ": line 42 of log.csv has ''"),
        ("time,x,y,z\n0,1,2,3\n1,1,2,3\n", {"unit": "g"}, ": log.csv has under 16 rows"),
        (table("time,x,y,z") + "#N/A,1,1,1\n", {"unit": "g"}, ": line 42 of log.csv has '#N/A'"),
        (re.sub(r"-([\d.]+)", r"(\1)", table("time,x,y,z")), {"unit": "g"}, r": line \d+ .* '\("),
        ("no numbers\nat all\n", {}, ": log.csv holds no table"),
    ],
)
def test_a_doubtful_log_is_refused_by_the_key_that_settles_it(text, keys, said):
    with pytest.raises(InputError, match=rf"^vibration\.record{said}[^\n]*$"):
        read(text, **keys)


def test_a_cutoff_that_the_log_is_too_short_for_is_refused():
    long_enough = pd.DataFrame({"time [s]": np.arange(400) / 200, "z [g]": np.arange(400) % 2})
    with pytest.raises(InputError, match=r"record_cutoff: 1 Hz does not suit .* set 8 to 50 Hz"):
        prepare(scenario({"vibration.record": long_enough}))


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("frequency [Hz],PSD [g²/Hz]\n5,0.015\n500,0.00015\n", None),
        ("f (kHz)\tASD (g^2/Hz)\n0.005\t0.015\n0.5\t1.5e-4\n", None),
        (f"name,frequency_hz,psd_m2_s4_hz\nx,5,{0.015 * G**2}\nx,500,{1.5e-4 * G**2}\n", None),
        ("5;0,015\n500;0,00015\n", "g^2/Hz"),
    ],
)
def test_a_spectrums_file_gives_si(text, unit):
    Path("psd.csv").write_text(text, encoding="utf-8")
    for points in read_psd("key", "psd.csv", "m/s^2", unit)[0]:
        np.testing.assert_allclose(points, [[5, 0.015 * G**2], [500, 1.5e-4 * G**2]])


def test_a_spectrums_file_must_give_its_unit():
    Path("psd.csv").write_text("f,psd\n5,0.015\n500,0.00015\n")
    with pytest.raises(InputError, match=r"^vibration\.spectrum_unit: psd\.csv gives no unit"):
        prepare(scenario({"vibration.spectrum": "psd.csv"}))


def test_rows_mean_the_same_in_python_in_a_file_on_the_command_line_and_in_a_result(cli):
    rows = {"vibration.spectrum": [[5, "0.01 g^2/Hz"], [50, 1]], "vibration.tones": [[9, "0.1 g"]]}
    Path("in").mkdir()
    Path("in/s.toml").write_text("".join(f"{k} = {v}\n" for k, v in rows.items()).replace("'", '"'))
    assert Scenario.load("in/s.toml") == scenario(rows)
    typed = [f"--set={key}={value}".replace("'", "") for key, value in rows.items()]
    assert cli("run", *typed, "--set=duration=1", "--workers=1", "-o", "a.nc")[0] == 0
    _, said, _ = cli("run", "a.nc", "--workers=1", "-o", "b.nc")
    assert prepare(scenario(rows)).notes[0] in " ".join(said.split())
