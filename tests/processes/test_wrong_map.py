"""A map that is wrong as real ones are, in the truth, the budget and the filter."""

import json

import numpy as np
import pandas as pd
import pytest
from closed_forms import QUIET, from_bias
from helpers import assert_near, at_rest, final, real_file, rms, run, scenario, write_model
from sampling import assert_sd

from experiments import error_budget, require
from lpssim.plan import prepare

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
WRONG = QUIET | {"gravity.map_error": 5e-5, "interval": 1, "gimbal.rate": 2}
OPTIMAL = {"navigator.estimator": "optimal", "ranging.sd": 1e-8}


def track(north, east, height=3000, duration=1200):
    """Return the key of a track, from its distances (m) as functions of the time."""
    t = np.arange(0, duration + 1, 5.0)
    lat, lon = 45 + north(t) / 111e3, 8 + east(t) / 78.8e3
    return {"platform.track": pd.DataFrame({"time": t, "lat": lat, "lon": lon, "alt_m": height})}


def straight(duration=1200):
    return track(lambda t: 150 * t, lambda t: 100 * t, duration=duration)


def left_out(*settings):
    return prepare(scenario(*settings)).unmodelled


def test_each_member_draws_its_own_and_it_stands_still_when_the_platform_does():
    still = at_rest() | {"gravity.map_error_length": 1e6, "duration": 200, "output.step": 100}
    down = run(WRONG, still, realisations=128)["position_error"].sel(axis="down").squeeze().values
    assert_sd(down[:, 2], from_bias(5e-5, 200))
    assert_near(down[:, 2] / from_bias(1, 200), down[:, 1] / from_bias(1, 100), 0.01)


@pytest.mark.parametrize(
    "more",
    [
        {},
        pytest.param({"gravity.map_error_length": 2000}, marks=pytest.mark.slow),
        pytest.param({"gravity.map_preset": "egm2008", "method": 1.1}, marks=pytest.mark.slow),
        pytest.param({"gravity.map_preset": "normal", "altimeter.sd": 1}, marks=pytest.mark.slow),
        pytest.param({"navigator.calibrate": True, "ranging.bias": 1e-7}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_budget_and_the_filter_both_predict_its_error(more):
    settings = WRONG | straight() | more | {"duration": 600}
    printed = settings | {"navigator.estimator": "paper"}
    predicted = error_budget(scenario(printed), workers=1)["rms"].values[-1]
    for errors in (final(run(printed, realisations=128)) / predicted).T:
        assert_sd(errors, 1.0)
    filtered = run(settings, OPTIMAL, realisations=128)
    for errors in (final(filtered) / final(filtered, "predicted_sd")).T:
        assert_sd(errors, 1.0)


@pytest.mark.parametrize("gap_filling", ["smooth", "shaking"])
def test_the_filter_counts_it_in_gaps_too(gap_filling):
    settings = WRONG | at_rest() | OPTIMAL | {"duration": 200, "navigator.gap_filling": gap_filling}
    whole, lossy = (
        np.median(final(run(settings, {"timing.dropout": rate}, realisations=9), "predicted_sd"), 0)
        for rate in (0, 0.03)
    )
    np.testing.assert_allclose(lossy, whole, rtol=0.04)


def test_with_an_altimeter_the_filter_learns_the_vertical_part():
    aided = WRONG | at_rest() | {"altimeter.sd": 0.01, "duration": 600}
    printed, filtered = (final(run(aided, each, realisations=16)) for each in ({}, OPTIMAL))
    assert rms(filtered[:, 2:]) < 0.02 * rms(printed[:, 2:])


def test_a_preset_gives_the_size_unless_that_is_set_and_require_solves_for_it():
    preset = QUIET | straight() | {"gravity.map_preset": "egm96", "interval": 1, "duration": 300}
    assert prepare(scenario(preset)).scenario.gravity.map_error == pytest.approx(11.7e-5, rel=1e-3)
    whole = rms(error_budget(scenario(preset))["rms"][-1])
    found = require(scenario(preset), whole / 10, "gravity.map_error", confirm=0)
    assert found["value"].item() == pytest.approx(11.7e-6, rel=0.01)


@pytest.mark.parametrize("navigator", [{}, OPTIMAL], ids=["linear", "filter"])
def test_it_is_a_source_of_the_budget(navigator):
    budget = error_budget(scenario(WRONG, navigator, duration=60), workers=1)
    assert budget.attrs["found_by"] != "co-simulation"
    assert budget["share"].sel(source="gravity.map_error") == pytest.approx(1, abs=0.01)


def test_the_filter_warns_of_a_path_that_circles():
    circling = track(lambda t: 3e3 * np.sin(t / 30), lambda t: 3e3 * np.cos(t / 30))
    assert left_out(WRONG, OPTIMAL, circling) == ("gravity.map_error",)
    assert left_out(WRONG, OPTIMAL, straight()) == left_out(WRONG, OPTIMAL, at_rest()) == ()


@pytest.mark.slow
def test_its_gradient_turns_an_attitude_that_is_found_and_the_budget_says_when():
    standing = track(lambda t: 0 * t, lambda t: 0 * t, height=0, duration=2400)
    found = WRONG | {"method": 2.2, "interval": 0.5, "altimeter.sd": 0, "duration": 2400}
    ratios = {}
    for path in (standing, straight(2400)):
        budget = error_budget(scenario(found, path))
        simulated = rms(final(run(found, path, realisations=64)))
        ratios[tuple(json.loads(budget.not_covered))] = simulated / rms(budget["rms"][-1])
    assert ratios[()] == pytest.approx(1, abs=0.2)
    assert ratios["gravity.map_error",] > 1.2


def test_the_filter_is_told_what_a_truncated_model_leaves_out():
    """A fully normalised term of degree n pulls up and down by (n + 1) g C, as an rms."""
    model = write_model("bumpy.gfc", "3 0 1e-6 0", "12 7 3e-7 4e-7")
    cut = QUIET | OPTIMAL | {"gravity.model": model, "duration": 3}

    def told(settings):
        bands = prepare(scenario(cut, settings)).instrument.datasheet.map_error_bands
        return np.sqrt(np.sum(bands)) / 9.798

    assert told({}) == 0
    assert told({"gravity.map_degree": 11}) == pytest.approx(13 * 5e-7, rel=0.001)
    assert told({"gravity.map_fraction": 0.5}) == pytest.approx(
        np.hypot(4e-6, 65e-7) / 2, rel=0.001
    )
    assert left_out(cut, {"gravity.map_degree": 11}) == ()
    assert left_out(cut, {"gravity.map_fraction": 0.5, "gravity.anomaly": 1e-4})


@pytest.mark.slow
def test_the_filter_predicts_what_a_real_truncated_model_costs():
    real = {"gravity.model": real_file("gravity/egm96-360.gfc"), "gravity.map_degree": 120}
    aided = QUIET | OPTIMAL | real | {"interval": 2, "gimbal.rate": 1, "altimeter.sd": 1}
    result = run(aided, trajectories=32)
    assert 1 / 1.5 < rms(final(result)) / rms(final(result, "predicted_sd")) < 1.5


def test_a_filter_that_can_match_the_sinusoids_says_so():
    def warned(*settings):
        return any("by matching" in text for text in prepare(scenario(*settings)).warnings)

    aided = {"navigator.estimator": "optimal", "altimeter.on": True}
    assert warned(aided)
    others = {"gravity.anomaly": 0}, {"altimeter.on": False}, {"navigator.estimator": "paper"}
    assert not any(warned(aided, each) for each in others)
