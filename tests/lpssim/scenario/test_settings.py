"""Keys, quantities and scenario files."""

import datetime
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pint
import pytest
from helpers import scenario

from experiments.sweeps.grid import Grid
from lpssim import InputError, Scenario, units
from lpssim.plan import prepare
from lpssim.scenario import KEYS
from lpssim.scenario.as_text import read_scenario

TEXT = """method = 1.1
interval = 0.25
[ranging]
sd = "2 µm"
[navigator]
launch_fix = true
"""
MEANT = Scenario(method="1.1", interval=0.25, ranging={"sd": 2e-6}, navigator={"launch_fix": True})


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("10 ns", "s"),
        ("1 um", "m"),
        ("1 µm", "m"),
        ("1.5 h", "s"),
        ("20 um/s", "m/s"),
        ("30 mGal", "m/s^2"),
        ("2 arcsec", "rad"),
        ("0.1 kHz", "Hz"),
        ("3 ppm", ""),
        ("0.01 deg/h", "rad/s"),
        ("0.1 deg/h^0.5", "rad/s^0.5"),
    ],
)
def test_quantities_agree_with_the_full_unit_registry(text, unit):
    expected = pint.get_application_registry().Quantity(text).m_as(unit)
    assert units.parse(text, unit) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("text", ["1,000", "9**9**9 s", "1 m", "nan", "1e999", "", "1 1 s"])
def test_doubtful_quantities_are_refused(text):
    with pytest.raises(ValueError, match=r"ambiguous|not fit|not finite|not a number"):
        units.parse(text, "s")


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\n\n").encode(),
        TEXT.replace("µ", "u").upper().encode(),
        TEXT.replace(".", ",").replace("\n", ";\n").encode(),
        f"My timing study\n{TEXT}".encode(),
    ],
)
def test_a_scenario_reads_the_same_however_it_was_saved(data):
    Path("s.toml").write_bytes(data)
    assert Scenario.load("s.toml") == MEANT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (TEXT.encode("cp1252"), "code page"),
        (b"method 2.1\nseed = 1", "not valid TOML"),
        (b"", "empty"),
        (b"seed = 1\nSEED = 2", "twice"),
        (b"#" * 2**21, "more than 1 MiB"),
    ],
    ids=range(5),
)
def test_a_doubtful_scenario_is_refused(data, cause):
    Path("s.toml").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        Scenario.load("s.toml")


def test_files_are_found_beside_the_scenario():
    Path("study").mkdir()
    Path("study/s.toml").write_text('platform.track = "a.csv"\n[vary]\ntiming.latency = [0, 1]')
    settings, vary = read_scenario("study/s.toml", KEYS)
    assert Path(settings["platform.track"]) == Path("study/a.csv")
    assert vary == {"timing.latency": [0, 1]}


def test_defaults_follow_the_method_unless_set():
    base = scenario({"ranging.sd": 3e-6})
    filled = prepare(base.replace(method=2.2)).scenario
    assert (filled.ranging.sd, filled.gimbal.sd, filled.duration) == (3e-6, 1e-5, 3600)


def test_an_imu_takes_the_units_of_its_datasheet():
    sheet = {"gyro_noise": "0.6 °/√h", "accel_noise": "100 µg/sqrt(Hz)", "accel_bias": "2 mg"}
    imu = prepare(Scenario(imu=sheet | {"grade": "tactical"})).scenario.imu
    assert imu.gyro_noise == pytest.approx(math.radians(0.01))
    assert (imu.accel_noise, imu.accel_bias) == pytest.approx((9.80665e-4, 2 * 9.80665e-3))
    assert imu.gyro_bias == pytest.approx(math.radians(1) / 3600)
    assert Scenario(imu={"accel_noise": "0.06 m/s/√h"}).imu.accel_noise == pytest.approx(1e-3)


def test_sensor_counts():
    design = prepare(scenario({"method": 1.3, "ranging.per_semiaxis": 3})).instrument
    assert (len(design.rangers), len(design.velocimeters)) == (18, 27)


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        (np.timedelta64(20, "ns"), 2e-8),
        (np.timedelta64(20, "ps"), 2e-11),
        (np.timedelta64(20, "ms"), 0.02),
        (pd.Timedelta(20, "ns"), 2e-8),
        (datetime.timedelta(microseconds=20), 2e-5),
        (np.float32(1e-6), 1e-6),
    ],
    ids=repr,
)
def test_a_time_of_numpy_or_pandas_keeps_its_unit_and_its_digits(value, seconds):
    assert Scenario(timing={"latency": value}).timing.latency == seconds
    assert Grid.of(Scenario(), {"timing.latency": np.array([value])}).vary["timing.latency"] == [
        seconds
    ]


def test_such_a_time_is_no_length_and_needs_its_unit():
    with pytest.raises(InputError, match=r"ranging.sd: the unit 's' does not fit"):
        Scenario(ranging={"sd": np.timedelta64(20, "ns")})
    with pytest.raises(InputError, match="give it a unit"):
        Scenario(duration=np.timedelta64(1, "M"))
    dated = Scenario(gravity={"tide_date": np.datetime64("2024-04-08T18:00", "ns")})
    assert str(dated.gravity.tide_date).startswith("2024-04-08")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"vibration.rms": 1e300},
        {"vibration.tones": [[10, 1e300]]},
        {"vibration.preset": "jet", "vibration.scale": 1e300},
    ],
    ids=str,
)
def test_a_vibration_that_overflows_is_refused_by_its_key(settings):
    with pytest.raises(InputError, match=f"{[*settings][-1]}: the vibration is over"):
        prepare(scenario(settings, duration=3))
