"""The linear budget against the co-simulation, and the requirements found with it."""

import json

import numpy as np
import pytest
import xarray as xr
from helpers import METHODS, NOISELESS, TURNING, assert_near, final, rms, run, scenario
from sampling import STANDARD_ERRORS

from experiments import error_budget, simulate
from lpssim import InputWarning

FLIGHT = NOISELESS | TURNING | {"duration": 6}
FIXED = {
    "timing.launch_delay": 1e-6,
    "timing.sample_delay": 1e-6,
    "clock.frequency_offset": 1e-6,
    "clock.drift": 1e-7,
    "launcher_clock.frequency_offset": 1e-7,
}
BY_MEMBER = {
    "ranging.sd": 1e-6,
    "ranging.bias": 1e-6,
    "ranging.scale_error": 1e-6,
    "velocimeters.sd": 1e-5,
    "gimbal.sd": 1e-6,
    "launch.velocity_bias": 1e-6,
    "launch.velocity_scatter": 1e-6,
    "initial.position_sd": 1e-2,
    "initial.velocity_sd": 1e-4,
    "initial.attitude_sd": 1e-6,
}
BY_TIMELINE = {
    "timing.launch_jitter": 1e-6,
    "timing.sample_jitter": 1e-6,
    "timing.channel_skew": 1e-6,
    "timing.channel_jitter": 1e-6,
    "clock.white_noise": 1e-6,
    "clock.flicker_noise": 1e-6,
    "clock.random_walk": 1e-7,
}


def compare(settings, fault, **members):
    """Return a fault's simulated errors, and the rms that the budget gives for its last key."""
    errors = final(run(FLIGHT, settings, fault, members)) - final(run(FLIGHT, settings))
    alone = error_budget(scenario(FLIGHT, settings, fault))["source_rms"].isel(time=-1)
    return errors, rms(alone.reindex(source=[*fault][-1:], fill_value=0))


def assert_within_sampling_error(errors, predicted):
    squares = np.sum(errors**2, axis=1)
    sampling = squares.std() / np.sqrt(len(squares)) / (2 * rms(errors) or 1)
    # The floor is the rounding of Earth-sized numbers.
    assert abs(rms(errors) - predicted) <= max(STANDARD_ERRORS * sampling, 1e-7)


@pytest.mark.parametrize(
    "settings",
    [{"method": method} for method in METHODS]
    + [{"method": method, "navigator.launch_fix": True} for method in ("1.2", "2.1")]
    + [{"method": method, "navigator.particles": "all"} for method in ("1.3", "2.2")],
    ids=str,
)
@pytest.mark.slow
def test_fixed_faults_and_those_of_each_member(settings):
    for key, size in FIXED.items():
        errors, predicted = compare(settings, {key: size})
        assert rms(errors) == pytest.approx(predicted, rel=0.03, abs=1e-7), key
    for key, size in BY_MEMBER.items():
        assert_within_sampling_error(*compare(settings, {key: size}, trajectories=128))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_faults_of_each_timeline(method):
    for key, size in BY_TIMELINE.items():
        assert_within_sampling_error(*compare({"method": method}, {key: size}, realisations=64))


@pytest.mark.parametrize(
    "fault",
    [
        {"timing.sample_shape": {"kind": "correlated", "time": 2}, "timing.sample_jitter": 1e-6},
        {"timing.sample_shape": {"kind": "periodic", "time": 7}, "timing.sample_jitter": 1e-6},
        {"timing.stamps": "measured", "timing.sample_jitter": 1e-5},
        {
            "timing.stamps": "measured",
            "timing.sample_jitter": 1e-6,
            "timing.stamp_resolution": 1e-6,
        },
    ],
)
def test_shaped_and_stamped_jitter(fault):
    assert_within_sampling_error(*compare({"method": 1.1}, fault, realisations=64))


STAMPED = {"timing.stamps": "measured"}
FAST = {"gimbal.rate": 370}
FIXED_22 = {"method": 2.2, "navigator.launch_fix": True}


@pytest.mark.parametrize(
    ("settings", "source"),
    [
        (STAMPED | {"method": 1.3, "timing.launch_jitter": 1e-4}, "timing.launch_jitter"),
        (STAMPED | {"method": 1.3, "timing.sample_jitter": 1e-4}, "timing.sample_jitter"),
        (STAMPED | {"method": 2.2, "timing.sample_jitter": 1e-4}, "timing.sample_jitter"),
        ({"method": 2.2, "launch.velocity_scatter": 1e-2}, "launch.velocity_scatter"),
        (FAST | {"method": 1.3, "timing.launch_jitter": 5e-5}, "timing.launch_jitter"),
        (FAST | {"method": 1.3, "timing.launch_jitter": 3e-3}, "timing.launch_jitter"),
        (FAST | {"method": 1.3, "timing.sample_jitter": 5e-5}, "timing.sample_jitter"),
        (FIXED_22 | {"gimbal.rate": 1000, "timing.sample_jitter": 5e-5}, "timing.sample_jitter"),
        (FIXED_22, "navigator.launch_lead"),
    ],
    ids=str,
)
def test_a_method_that_finds_its_attitude_still_feels_the_gimbal(settings, source):
    rough = scenario(NOISELESS, settings, {"gimbal.sd": 1e-3}, duration=15, realisations=96)
    budget = error_budget(rough)
    assert budget["source"][0] == f"gimbal.sd × {source}"
    assert_within_sampling_error(final(simulate(rough)), rms(budget["rms"][-1]))


def test_a_jitter_too_long_for_that_product_is_named():
    settings = STAMPED | {"method": 1.3, "timing.launch_jitter": 1e-3, "duration": 3}
    with pytest.warns(InputWarning, match="does not cover timing.launch_jitter"):
        error_budget(scenario(settings))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_a_whole_hour(method):
    settings = NOISELESS | {"method": method, "timing.sample_delay": 1e-8}
    budget, result = error_budget(scenario(settings)), run(settings, {"output.step": 150})
    predicted = np.linalg.norm(budget["rms"], axis=1)
    np.testing.assert_allclose(predicted, result.lps.error()[0, 0, 1:], rtol=0.02)
    assert_near(budget["bias"][-1], final(result)[0], 0.1)


def test_shares_add_up_and_what_is_left_out_is_named():
    with pytest.warns(InputWarning, match="does not cover timing.dropout"):
        budget = error_budget(
            scenario({"timing.dropout": 0.1, "timing.sample_delay": 1e-8}), by="linear"
        )
    assert budget["share"].sum() == pytest.approx(1)
    assert list(json.loads(budget.attrs["not_covered"])) == ["timing.dropout"]


@pytest.mark.parametrize(
    "part",
    [
        {"navigator.estimator": "optimal"},
        {"imu.on": True},
        {"atoms.on": True},
    ],
)
@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
def test_parts_that_the_linear_model_lacks_are_named(part):
    asked = scenario(part, duration=3)
    assert list(json.loads(error_budget(asked, by="linear").attrs["not_covered"])) == list(part)


@pytest.mark.slow
def test_the_commands(cli):
    short = "--set=duration=30", "--json"
    budget = json.loads(cli("budget", *short, "-o", "b.nc")[1])
    assert budget["rms_m"] == pytest.approx(rms(xr.load_dataset("b.nc")["rms"][-1]))
    assert "ranging.sd" in cli("budget", short[0])[1]
    asked = "require", "--target=5 cm", "--workers=1"
    one = json.loads(cli(*asked, *short, "--for=timing.sample_jitter")[1])
    assert one["simulated_low"] < 0.05 < one["simulated_high"]
    rows = json.loads(cli(*asked, *short, "--confirm=0")[1])["requirements"]
    assert {row["key"]: row["value"] for row in rows}["timing.sample_jitter"] == one["value"]
    assert "timing.latency" in cli(*asked, short[0], "--confirm=0")[1]
    assert "lost" in cli("trace", "--set=timing.dropout=0.5", "-o", "t.nc")[1]
