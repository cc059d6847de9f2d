"""The filter's own budget, against closed forms, its `predicted_sd` and the co-simulation."""

import json

import numpy as np
import pytest
import xarray as xr
from helpers import run, scenario
from sampling import STANDARD_ERRORS

from experiments import error_budget
from lpssim import InputError

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
BY_FILTER = "filter's own predicted_sd"
OPTIMAL = {"navigator.estimator": "optimal", "duration": 6}
AIDED = OPTIMAL | {
    "method": 2.2,
    "altimeter.sd": 0.03,
    "altimeter.bias": 0.01,
    "initial.position_sd": 0.01,
    "initial.velocity_sd": 1e-3,
    "initial.attitude_sd": 3e-5,
    "launch.velocity_scatter": 1e-5,
}
CALIBRATING = {
    "navigator.calibrate": True,
    "duration": 6,
    "timing.sample_delay": 1e-6,
    "timing.sample_jitter": 1e-5,
    "timing.channel_skew": 1e-7,
    "ranging.bias": 1e-6,
    "chamber.pressure": 1e-3,
    "gravity.tides": True,
    "navigator.known_tides": 0.5,
    "clock.preset": "tcxo",
}
FIRST_ORDER = OPTIMAL | {
    "method": 1.3,
    "launch.velocity_scatter": 1e-5,
    "launch.velocity_bias": 3e-6,
    "gimbal.random_walk": 1e-6,
}


def alone(budget):
    return np.sqrt((budget["source_rms"].isel(time=-1) ** 2).sum("axis"))


def test_errors_that_nothing_shows_cost_what_their_closed_forms_say():
    sds = {"initial.position_sd": 1e-3, "initial.velocity_sd": 1e-4, "stray.acceleration": 1e-5}
    budget = error_budget(scenario(OPTIMAL, sds, {"navigator.calibrate": True}), workers=1)
    assert (budget.attrs["found_by"], budget["runs"]) == (BY_FILTER, 0)
    t = budget["time"]
    expected = [np.sqrt(3) * 1e-3 + 0 * t, np.sqrt(3) * 1e-4 * t, 1e-5 * t * (t + 0.3) / 2]
    found = np.sqrt((budget["source_rms"].sel(source=list(sds)) ** 2).sum("axis"))
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize("settings", [AIDED, CALIBRATING, FIRST_ORDER], ids=str)
def test_the_sources_add_up_to_the_predicted_sd_of_a_plain_run(settings):
    budget = error_budget(scenario(settings, trajectories=2), workers=1)
    variances = run(settings, trajectories=2)["predicted_sd"].isel(time=-1, realisation=0) ** 2
    np.testing.assert_allclose(budget["rms"][-1] ** 2, variances.mean("trajectory"), rtol=1e-9)
    np.testing.assert_allclose((alone(budget) ** 2).sum(), (budget["rms"][-1] ** 2).sum(), 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [AIDED, CALIBRATING, FIRST_ORDER], ids=str)
def test_it_agrees_with_the_cosimulation_source_by_source(settings):
    own, simulated = (
        error_budget(scenario(settings), by=way, runs=256, workers=1)
        for way in ("filter", "simulation")
    )
    large = simulated["source"].values[simulated["source_runs"] == 256]
    large = [name for name in large if name not in ("method", "products of sources")]
    assert len(large) >= 3
    ours, theirs = (alone(each).sel(source=large) for each in (own, simulated))
    np.testing.assert_allclose(ours, theirs, rtol=STANDARD_ERRORS / np.sqrt(2 * 256))


def test_what_no_fault_causes_has_a_row_of_its_own():
    """With many rangers, the SD that the filter gives to its exact constraints shows."""
    few, many = (error_budget(scenario(OPTIMAL, {"ranging.per_semiaxis": n})) for n in (1, 30))
    assert "the filter's allowances" not in few["source"]
    assert "the filter's allowances" in many["source"]


@pytest.mark.slow
def test_workers_that_split_the_sources_give_the_same_numbers():
    one, two = (error_budget(scenario(CALIBRATING, AIDED), workers=n) for n in (1, 2))
    xr.testing.assert_identical(one, two)


@pytest.mark.parametrize("key", ["timing.sample_delay", "timing.dropout"])
def test_what_the_filter_leaves_out_is_cosimulated_or_named(key):
    beyond = scenario(OPTIMAL, {key: 1e-3})
    assert error_budget(beyond, runs=2, workers=1).attrs["found_by"] == "co-simulation"
    assert key in json.loads(error_budget(beyond, by="filter", workers=1).attrs["not_covered"])


def test_a_large_product_of_two_faults_is_left_to_the_cosimulation():
    stamped = {"timing.launch_jitter": 1e-4, "timing.stamps": "measured", "method": 1.3}
    fine = {"ranging.sd": 2e-8, "velocimeters.sd": 2e-7, "gimbal.sd": 1e-5}
    budget = error_budget(scenario(OPTIMAL, stamped, fine), by="filter", runs=4, workers=1)
    assert (budget.attrs["found_by"], budget["source"][0]) == (
        "co-simulation",
        "products of sources",
    )


def test_a_filter_that_diverges_is_cosimulated():
    wild = scenario(OPTIMAL, {"initial.position_sd": 1000, "navigator.divergence_limit": 1})
    budget = error_budget(wild, runs=2, workers=1)
    assert budget.attrs["found_by"] == "co-simulation" and np.isinf(budget["rms"][-1]).all()


def test_only_the_built_in_filter_has_such_a_budget():
    with pytest.raises(InputError, match="only the optimal navigator"):
        error_budget(scenario(duration=3), by="filter")
    with pytest.raises(InputError, match="your own parts"):
        error_budget(scenario(OPTIMAL), by="filter", forces=[lambda context: None])


def test_the_command_says_how_it_found_its_figures(cli):
    status, said, _ = cli("budget", "--set=navigator.estimator=optimal", "--set=duration=3")
    assert status == 0 and "Found by the filter's own predicted_sd" in said
