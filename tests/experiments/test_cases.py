"""Small files that stand for kinds of real ones, each read to its right value by a command."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, real_file

CASES = DATA / "cases"
NUMBERED = "columns.time=1 columns.latitude=2 columns.longitude=3 columns.height=4 height_unit=m"


def shown(cli, command, path, table, keys, *flags):
    settings = [f"--set={table}{key}" for key in (keys.split() if isinstance(keys, str) else keys)]
    status, out, err = cli(command, path, "--json", *settings, *flags)
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize(
    ("name", "keys", "fixes", "duration", "first", "start"),
    [
        ("hemisphere_columns.csv", "", 20, 19, [-33, -70.5, 500], "2024-03-01T10:00:00"),
        ("week_rollover.csv", "", 20, 19, [47, 8, 1500], "2024-02-10T23:59:50"),
        ("ellipsoid_height.csv", "", 20, 19, [47, 8, 1500], None),
        ("sparse_gga.nmea", "", 20, 19, [47, 8, 1500 + 48], "2024-01-01T10:00:00"),
        ("radians.csv", "", 20, 19, [47, 8, 1500], None),
        ("no_header.txt", NUMBERED, 20, 19, [47, 8, 1500], None),
        ("cp1252_name.gpx", "vehicle=Café", 20, 38, [47.1, -8.2, 1449.5], "2025-06-14T09:00:00"),
        ("ie_dms.txt", "", 20, 19, [47.166944, 8.341667, 1500], None),
        ("track.kml", "", 20, 19, [47, 8, 1500], "2024-03-01T10:00:00"),
        ("records.json", "", 20, 19, [47, 8, 1500], "2023-11-14T22:13:20"),
        ("px4_scaled.csv", "time_unit=us height_unit=m", 20, 3.8, [47, 8, 500], None),
        ("only_time_unknown.csv", "", 20, 19, [47, 8, 0], None),
        ("spreadsheet_days.csv", "time_unit=day", 10, 18, [47, 8, 1500], "2025-06-14T09:00:00"),
        ("spreadsheet_days.csv", "", 10, 18, [47, 8, 1500], "2025-06-14T09:00:00"),
        ("rmc_status.nmea", "", 120, 119, [28.489131, -81.37021, 0], "2023-12-30T20:00:00"),
        ("geoid_and_date.nmea", "", 120, 119, [28.489131, -81.37021, -20], "2023-12-30T20:00:00"),
    ],
)
def test_a_track(cli, name, keys, fixes, duration, first, start):
    facts = shown(cli, "track", CASES / name, "platform.", keys)
    assert (facts["fixes"], facts["dropped"], facts["start"]) == (fixes, {}, start)
    assert facts["duration_s"] == pytest.approx(duration, abs=1e-4)
    np.testing.assert_allclose(facts["first_lat_lon_height"], first, rtol=0, atol=1e-6)
    assert any("no heights" in text for text in facts["warnings"]) == (first[2] == 0)


def test_the_steep_turn_and_the_gliders_circles_are_flown(cli):
    turn = shown(cli, "track", CASES / "steep_turn.csv", "", "")
    assert turn["peak_acceleration_m_s2"] == pytest.approx(10, rel=0.1)
    assert (turn["misfit_max_m"] < 0.1, turn["warnings"]) == (True, [])
    glider = shown(cli, "track", CASES / "glider_8s.csv", "", "")
    assert glider["peak_acceleration_m_s2"] == pytest.approx(6.8, rel=0.1)
    assert 1e3 * glider["flown_km"] / glider["duration_s"] == pytest.approx(28, rel=0.03)


@pytest.mark.parametrize(
    ("name", "keys", "count", "mean", "sd"),
    [
        ("stamps_one_missing.txt", "unit=s values=stamps", 59, 0, 1e-6),
        ("stamps_epoch_ns.txt", "unit=ns values=stamps", 50, 0, 0),
        ("ping.txt", "unit=ms", 30, 0.4e-3, 0.05e-3),
        ("cyclictest_hist.txt", "unit=us column=2", 1000, 5e-6, 0.447e-6),
        ("cyclictest.json", "kind=histogram", 1000, 5e-6, 0.447e-6),
        ("table_then_footer.txt", ["unit=ns", "column=lat avg"], 30, 11e-9, 0.816e-9),
    ],
)
def test_a_jitter(cli, name, keys, count, mean, sd):
    facts = shown(cli, "record", CASES / name, "timing.sample_shape.", keys, "--plot", "a.png")
    assert facts["count"] == count
    assert facts["mean"] == pytest.approx(mean, rel=0.02, abs=0)
    assert facts["sd"] == pytest.approx(sd, rel=0.06, abs=0)
    assert Path("a.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("name", "keys", "figure", "value"),
    [
        ("clock_gap.csv", "column=phase_s", "frequency_offset", 1e-8),
        ("clock_ns.csv", "", "frequency_offset", 1e-12),
        ("ticc_stamps.txt", "", "frequency_offset", -1e-9),
        ("ptp4l.log", "column=4", "sd", 24.6e-9),
    ],
)
def test_a_clock(cli, name, keys, figure, value):
    facts = shown(cli, "record", CASES / name, "clock.record_", f"holds=phase {keys}")
    assert facts[figure] == pytest.approx(value, rel=1e-3, abs=0)
    assert facts["gaps"] == [{"start_s": 24, "length_s": 31}] * ("gap" in name)


def test_a_record_is_shown_to_people_and_needs_its_use(cli):
    status, out, err = cli("record", CASES / "clock_gap.csv", "--as=clock", "--plot", "a.svg")
    assert (status, "has gaps" in err) == (0, True)
    assert "Gaps        1, the longest 31 s at 24 s" in out
    assert "--as: say what" in cli("record", CASES / "clock_gap.csv")[2]
    assert "keys are for clock" in cli("record", "a", "--as=gimbal", "--set=clock.record_unit=s")[2]


def test_a_vibration_log_is_shown(cli):
    t = np.arange(400) / 200
    rows = np.column_stack([t, 1 + 0.1 * np.sin(2 * np.pi * 20 * t)])
    np.savetxt("log.csv", rows, delimiter=",", header="time [s],az [g]")
    facts = shown(cli, "record", "log.csv", "", "", "--as=vibration", "--plot", "a.png")
    assert (facts["count"], facts["unit"], facts["gaps"]) == (400, "g", [])
    expected = 0.005, 9.80665, 0.980665 / 2**0.5
    assert (facts["step_s"], facts["mean"], facts["sd"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "use", "keys", "count", "step"),
    [
        ("timing/counter-noise-phase.txt", "clock", "", 55688, 1),
        ("timing/gps-1pps-phase-head.txt", "clock", "", 10000, 1),
        ("timing/ocxo-frequency.txt", "clock", "clock.nominal_frequency=10MHz", 19982, 1),
        ("timing/cyclictest-histogram.txt", "latency", "", 11999876, None),
        ("motion/drone-imu-120hz.csv", "vibration", "vibration.record_unit=m/s^2", 6613, 1 / 120),
    ],
)
def test_real_records(cli, name, use, keys, count, step):
    facts = shown(cli, "record", real_file(name), "", keys, f"--as={use}")
    assert (facts["count"], facts["gaps"]) == (count, [])
    assert facts["step_s"] == (step and pytest.approx(step, rel=1e-4))
