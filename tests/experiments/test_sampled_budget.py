"""The budget by co-simulation, against the linear model, the filter's own SD and plain runs."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import NOISELESS, TURNING, final, rms, run, scenario
from sampling import STANDARD_ERRORS

from experiments import error_budget
from lpssim import InputError

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
SHORT = {"duration": 6}
FAULTS = {"timing.sample_delay": 2e-7, "clock.frequency_offset": 1e-7, "gimbal.sd": 3e-6}


def alone(budget, dim="source"):
    return np.sqrt((budget[f"{dim}_rms"].isel(time=-1) ** 2).sum("axis"))


def test_it_agrees_with_the_linear_model_source_by_source():
    drag = {
        "chamber.pressure": 0.02,
        "navigator.known_drag": 0.8,
        "ranging.light_time": "corrected",
    }
    linear, sampled = (
        error_budget(scenario(SHORT, FAULTS, drag), by=way, runs=96, workers=1)
        for way in ("linear", "simulation")
    )
    assert (linear.attrs["found_by"], sampled.attrs["found_by"]) == (
        "linear model",
        "co-simulation",
    )
    for name in (*FAULTS, "ranging.sd", "chamber.pressure"):
        is_fixed = name not in ("ranging.sd", "gimbal.sd")
        tolerance = 0.02 if is_fixed else STANDARD_ERRORS / np.sqrt(2 * 96)
        ours, theirs = sampled.sel(source=name), linear.sel(source=name)
        assert alone(ours).item() == pytest.approx(alone(theirs).item(), rel=tolerance)
        assert ours["share"].item() == pytest.approx(theirs["share"].item(), abs=0.05)
        assert ours["source_low"] <= alone(ours) * (1 + 1e-9) <= ours["source_high"] * (1 + 2e-9)
    assert sampled["source_runs"].sel(source=["ranging.sd", "method"]).values.tolist() == [96, 96]
    assert sampled["source_runs"].sel(source="ranging.light_time") == 4
    assert alone(sampled).sel(source="ranging.light_time") < 1e-3 * rms(sampled["rms"][-1])


@pytest.mark.parametrize(
    "part",
    [
        {"navigator.estimator": "optimal", "method": 2.2, "initial.velocity_sd": 3e-6},
        {"navigator.calibrate": True, "timing.sample_jitter": 1e-5, "ranging.bias": 1e-6},
        {"navigator.calibrate": True, "chamber.pressure": 1e-3, "navigator.known_drag": 0.9},
        {"altimeter.sd": 1e-3, "altimeter.time_constant": 7},
        {"imu.grade": "strategic", "imu.rate": 10},
        {"atoms.ambiguity": "resolved"},
    ],
    ids=str,
)
def test_with_any_part_the_sources_add_up_to_a_plain_run(part):
    budget = error_budget(scenario(SHORT, part), by="simulation", runs=8, workers=1)
    assert json.loads(budget.attrs["not_covered"]) == {}
    whole = rms(final(run(SHORT, part, realisations=8)))
    assert rms(budget["rms"][-1]) == pytest.approx(whole, rel=1e-9)
    # Were the navigator tuned anew for each source alone, much would be left over.
    assert alone(budget).sel(source="products of sources") < 0.02 * whole
    assert budget["share"].sum() == pytest.approx(1)


def test_a_product_that_no_source_has_alone_is_named():
    stamped = {"timing.sample_jitter": 1e-4, "timing.stamps": "measured", "vibration.rms": 3}
    budget = error_budget(
        scenario(SHORT, NOISELESS, stamped, method=1.1), by="simulation", workers=1
    )
    assert budget["source"][0] == "products of sources"
    assert budget["source_runs"][0] == 32


def test_gaps_have_a_line_that_rare_losses_do_not_escape():
    rare = scenario(TURNING, NOISELESS, SHORT, {"timing.dropout": 1e-6})
    lines = [
        error_budget(each, runs=8, workers=1).sel(source="timing.dropout")
        for each in (rare, rare.replace({"timing.dropout": 1e-4}))
    ]
    assert lines[0]["source_group"] == "gaps"
    assert alone(lines[1]) / alone(lines[0]) == pytest.approx(10, rel=0.01)  # they add in squares
    assert lines[0]["p95"] < alone(lines[0]) / 10  # nearly every run is free of them


def test_walls_take_the_cosimulation_only_if_particles_can_meet_them():
    def found_by(size):
        budget = error_budget(scenario(TURNING, SHORT, {"chamber.size": size}), runs=2, workers=1)
        return budget.attrs["found_by"], budget.attrs["not_covered"]

    assert found_by([4, 4, 4]) == ("linear model", "{}")
    assert found_by([2.125, 2.125, 4]) == ("co-simulation", "{}")


def test_a_source_that_diverges_is_infinite_and_not_hidden(cli):
    wild = "--set=initial.position_sd=1000", "--set=navigator.divergence_limit=1"
    status, said, _ = cli("budget", *wild, "--set=duration=3", "--by=simulation", "--runs=2")
    assert status == 0
    assert "∞ means that members diverged" in said


def test_groups_add_their_fixed_errors_before_squaring():
    opposed = {"timing.sample_delay": 1e-6, "timing.launch_delay": 1e-6}
    budget = error_budget(scenario(SHORT, opposed, method=1.1))
    groups = alone(budget, "group")
    assert set(groups["group"].values) == {"timing", "ranging", "gimbal"}
    assert groups.sel(group="timing") < 0.01 * alone(budget).sel(source="timing.sample_delay")
    assert budget["group_share"].sum() == pytest.approx(1)


def test_a_slight_source_counts_in_full_in_its_group_though_it_has_fewer_runs():
    faults = {"timing.sample_delay": 1e-6, "timing.launch_delay": -2e-8}
    budget = error_budget(scenario(SHORT, NOISELESS, faults), by="simulation", runs=16, workers=1)
    assert budget["source_runs"].sel(source=list(faults)).values.tolist() == [16, 4]
    added = alone(budget).sel(source=list(faults)).sum().item()
    assert alone(budget, "group").sel(group="timing") == pytest.approx(added, rel=1e-3)


def test_two_files_to_compare_are_refused_and_neither_is_dropped(cli):
    status, _, said = cli("budget", "--compare=a.toml", "--compare=b.toml")
    assert status == 2
    assert "it takes one file, not a.toml and b.toml" in said


@pytest.mark.slow
def test_two_scenarios_stand_side_by_side(cli):
    Path("b.toml").write_text('method = "1.1"\n')
    asked = "budget", "--set=duration=6", "--set=timing.sample_delay=1us", "--workers=1"
    found = json.loads(cli(*asked, "--compare=b.toml", "--json", "-o", "c.nc")[1])["scenarios"]
    assert list(found) == ["the scenario", "b.toml"]
    assert [("velocimeters.sd" in each["sources"]) for each in found.values()] == [False, True]
    in_file = xr.load_dataset("c.nc")["rms"].sel(scenario="b.toml")[-1]
    assert rms(in_file) == pytest.approx(found["b.toml"]["rms_m"])

    said = cli(*asked, "--compare=navigator.calibrate=true", "--runs=4")[1]
    assert "B is navigator.calibrate=true" in said
    assert float(said.partition("all sources")[2].split("\n")[0].split()[-1]) < 0.2

    both = error_budget(scenario(SHORT), compare=scenario(duration=3, method=1.1))
    assert both["rms"].count("time").values[:, 0].tolist() == [20, 10]


@pytest.mark.parametrize("wrong", [{"by": "guess"}, {"runs": 1}, {"runs": 10**6}])
def test_bad_options_are_refused(wrong):
    with pytest.raises(InputError, match=f"--{next(iter(wrong))}: .* does not fit"):
        error_budget(scenario(SHORT), **wrong)
