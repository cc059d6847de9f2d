"""An instrument that does not work is never called a success, and every command names the cause."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, at_rest, run, scenario
from matplotlib import pyplot

from experiments import design, error_budget, require, run_sweep
from experiments.files.destinations import write_scenario
from lpssim import InputWarning, failures
from lpssim.scenario import AIDS, KEYS
from lpssim.scenario.active_effects import KINDS

WALL = "met a wall in 4 of them (chamber.size)"
pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")


@pytest.fixture
def bench():
    """A fountain that just fits in 30 cm, until the launch fix lets it fly 1 ms longer."""
    throw = {"interval": 0.2414, "launch.velocities": [[-0.179, -0.17, -2.31]]}
    parts = {"ranging.sd": 2e-6, "ranging.distance": 0.3, "timing.sample_jitter": 2e-6}
    blind = {"chamber.size": [0.3] * 3, "navigator.launch_fix": True}
    found = scenario(at_rest(), throw, parts, blind, duration=12, realisations=4)
    write_scenario(found, [], Path("bench.toml"))
    return found


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("navigator", [{}, {"navigator.estimator": "optimal"}, {"imu.rate": 10}])
def test_a_blind_run_has_failed_however_small_its_error(bench, navigator):
    with pytest.warns(InputWarning, match=re.escape(WALL)):
        result = run_sweep(
            bench.replace(navigator), {"navigator.launch_fix": [False, True]}, workers=1
        )
    assert result["status"].squeeze().values.tolist() == [
        [failures.NAVIGATED] * 4,
        [failures.BLIND] * 4,
    ]
    summary = result.lps.summary().sel(part="total")
    assert summary["failed"].values.tolist() == [0, 4]
    assert (
        np.isnan(summary["rms"][1])
        and np.isinf(summary["median"][1])
        and np.isinf(result.lps.cep()[1])
    )
    assert result.lps.final_error()[1].isnull().all()
    assert (result.lps.time_to_exceed("1 km")[1] < 1).all()
    assert result["position_error"].notnull().all()  # the numbers themselves are kept


def test_the_table_and_the_report_say_so(bench, cli):
    assert "4 of 4" in (said := cli("run", "bench.toml", "-o", "b.nc")[1]) and WALL in words(said)
    assert cli("report", "b.nc")[0] == 0
    lead = re.search('"lead">(.*)</p>', Path("b.html").read_text(encoding="utf-8"))[1]
    assert "failure of 4 of 4" in lead and "10 m is missed" in lead and WALL in lead


def test_a_plot_keeps_the_place_of_a_point_that_has_failed(bench):
    sound = bench.replace({"navigator.launch_fix": False})
    ax = run_sweep(sound, {"timing.dropout": [0.01, 0.02, 0.9]}, workers=1).lps.plot_sensitivity()
    assert ax.get_xlim()[1] > 0.9 and "members failed" in ax.get_legend_handles_labels()[1]
    pyplot.close("all")


def test_a_blind_run_is_found_in_an_earlier_releases_file_too(bench):
    result = run_sweep(bench, {"duration": [6, 12]}, workers=1).drop_vars("collisions")
    result["status"][:], result["failure_time"][:] = failures.NAVIGATED, np.inf
    assert result.lps.summary()["failed"].values.tolist() == [0, 0]
    older = result.assign_attrs(lpssim_version="0.1.0")
    assert older.lps.summary()["failed"].values.tolist() == [4, 4]


def test_the_budget_is_infinite_and_says_why(bench, cli):
    with pytest.warns(InputWarning, match=re.escape(WALL)):
        assert np.isinf(error_budget(bench, runs=4, workers=1)["rms"][-1]).all()
    asked = "budget", "bench.toml", "--runs=4", "--workers=1"
    assert WALL in words(cli(*asked)[1])
    found = json.loads(cli(*asked, "--json")[1])
    assert found["rms_m"] is None and WALL in found["failure"]


@pytest.mark.parametrize(
    ("key", "settings", "together"),
    [
        ("timing.sample_jitter", {}, False),
        ("timing.dropout", {}, False),
        ("timing.sample_jitter", {"altimeter.on": True}, False),
        ("timing.sample_jitter,timing.sample_delay", {}, True),
    ],
)
def test_require_gives_no_value_and_says_why(bench, key, settings, together):
    found = require(bench.replace(settings), 10, key, together=together, confirm=4, workers=1)
    assert found["value"].isnull().all() and (found["verdict"] == "missed").all()
    assert all(WALL in remark for remark in found["remark"].values)


@pytest.mark.slow
def test_require_allows_no_dropout_that_blinds_the_navigator():
    """At rest no loss reaches the target. The first order bridges just the lost epochs."""
    found = require(
        scenario(at_rest(), method=1.1, duration=60), 10, "timing.dropout", confirm=4, workers=1
    )
    assert 0.3 < found["value"].item() < 0.5
    assert "with more losses some runs fail" in found["remark"].item()


def test_design_says_that_the_scenario_fails_and_mends_it(bench):
    found = design(bench, ["interval"], evaluations=10, confirm=4, workers=1)
    assert np.isinf(found.before.simulated) and found.after.simulated < 0.01
    assert any(
        text.startswith("the scenario as it was fails") and WALL in text for text in found.warnings
    )
    assert not found.failure


def test_a_design_that_fails_is_no_answer(bench, cli):
    asked = "bench.toml", "--set=timing.dropout=0.9", "--free", "interval", "--evaluations=2"
    status, said, doubts = cli("design", *asked, "--confirm=2", "--workers=1")
    assert status == 1 and re.search("simulated rms +failed +failed", said)
    assert "this design fails" in doubts and "(timing.dropout)" in doubts


def test_a_turn_that_takes_the_particles_for_too_long_is_a_failure_from_then_on():
    """The sides are just wide enough at rest, and the platform accelerates after 100 s."""
    times = np.arange(0, 301.0)
    moved = 0.5 * np.maximum(times - 100, 0) ** 2 - 0.5 * np.maximum(times - 170, 0) ** 2
    rows = np.column_stack([times, 47 + moved / 111e3, 8 + 0 * times, 450 + 0 * times])
    np.savetxt(
        "car.csv", rows, "%.10f", ",", header="time,latitude,longitude,height_m", comments=""
    )
    car = {"platform.track": "car.csv", "platform.smoothing": 1, "method": 1.1}
    result = run(car, {"chamber.size": [0.15, 0.15, 0.3]})
    assert result["status"].item() == failures.UNBRIDGED
    assert result["gaps"].item() * 0.3 == pytest.approx(70, abs=3)
    assert result["failure_time"].item() == pytest.approx(100, abs=3)
    failed = (result.sel(time=slice(end)).lps.summary()["failed"].item() for end in (90, 110))
    assert list(failed) == [0, 1]


def test_a_wall_is_named_even_if_the_run_does_not_fail(cli):
    shaken = {"vibration.rms": 3, "vibration.band": [2, 20], "chamber.size": [0.2, 0.2, 0.28]}
    write_scenario(scenario(at_rest(), shaken, method=1.1, duration=30), [], Path("s.toml"))
    _, said, doubts = cli("run", "s.toml")
    assert "0 of 1" in said and "lost particles, but did not fail: particles met a wall" in words(
        said
    )
    assert "in this run the particles need" in doubts


@pytest.mark.slow
def test_the_budgets_percentile_under_gaps_is_that_of_the_runs(cli):
    lossy = {"duration": 9, "timing.dropout": 0.05, "altimeter.on": True}
    sets = (f"--set={key}={value}" for key, value in lossy.items())
    found = json.loads(cli("budget", *sets, "--workers=1", "--json")[1])
    summary = run(lossy, realisations=256, seed=0).lps.summary(0.999).sel(part="total")
    assert summary["p95_low"] <= found["p95_m"] <= summary["p95_high"]


# How ideal a run is


def effects_off(text):
    (line,) = re.findall("These effects are off, .*: (.*?)\\.", text)
    return set(line.split(", "))


def test_a_bare_run_and_its_report_say_what_is_off(cli):
    bare = KINDS.keys() - {"sensor noise", "gimbal noise"}
    assert effects_off(cli("run", "--set=duration=3", "-o", "r.nc")[1]) == bare
    assert cli("report", "r.nc")[0] == 0
    assert effects_off(Path("r.html").read_text(encoding="utf-8")) == bare
    assert effects_off(cli("budget", "--set=duration=3")[1]) == bare


@pytest.mark.slow
def test_what_is_on_at_some_point_is_not_among_them(cli):
    asked = "--set=duration=3", "--set=clock.preset=tcxo", "--vary=ranging.bias=0,1um", "-o", "r.nc"
    assert not effects_off(cli("sweep", *asked)[1]) & {
        "clock errors",
        "ranger bias and scale errors",
    }
    xr.load_dataset("r.nc").sel(ranging_bias=0).to_netcdf("part.nc")
    assert cli("report", "part.nc")[0] == 0
    assert "ranger bias and scale errors" in effects_off(
        Path("part.html").read_text(encoding="utf-8")
    )
    example = (
        "run",
        ROOT / "examples" / "realistic.toml",
        "--set=duration=1",
        "--set=realisations=1",
    )
    off = {"lost readings", "exposure", "walls", "collisions"}
    assert effects_off(cli(*example)[1]) == off
    assert effects_off(cli(*example, "--set=vibration.scale=0")[1]) == off | {"vibration"}


def test_every_fault_of_the_instrument_is_of_one_kind():
    faults = [
        key for key in KEYS if KEYS[key].effect.is_fault and key.partition(".")[0] not in AIDS
    ]
    kinds = {key: sum(key.startswith(starts) for starts in KINDS.values()) for key in faults}
    # That one only chooses how finely the flights are integrated.
    assert {key for key, count in kinds.items() if count != 1} == {"gravity.flight"}
