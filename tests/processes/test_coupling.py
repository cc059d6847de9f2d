"""Angular and linear vibration that move together: by a key, or as one log has them."""

import json
import shutil

import numpy as np
import pytest
from closed_forms import QUIET, T, straight_down
from helpers import assert_near, at_rest, final, messages_of, real_file, rms, run, scenario
from sampling import assert_mean, assert_sd

from experiments import error_budget, require
from lpssim import InputError
from lpssim.messages import Inertial
from lpssim.plan import prepare

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
SWAY = {"vibration.rms": [0.3, 0, 0], "vibration.band": [0.5, 2.5]}
#: With a sideways throw, the angle alone would make vertical errors that hide the mean.
DROPPED = QUIET | straight_down(0)
COUPLED = DROPPED | SWAY | {"gimbal.coupling": 1e-4, "duration": 60}


def added_by(settings, key, off, **more):
    """Return what a key adds to each member's final error."""
    return final(run(settings, **more)) - final(run(settings, {key: off}, **more))


def test_the_platform_pitches_as_it_is_pushed_north_and_its_rate_goes_with_that():
    sensed = {"imu.grade": "perfect", "imu.rate": 100, "interval": 0.01, "output.step": 0.01}
    result = run(COUPLED, at_rest(), sensed, duration=3).squeeze()
    pushed = np.gradient(result["velocity"].sel(axis="north").values, 0.01)
    angle, rate = (
        result[name].transpose("time", ...).values for name in ("gimbal_angle", "gimbal_rate")
    )
    assert_near(angle[1:-1], np.outer(1e-4 * pushed, [0, 1, 0])[1:-1], 0.01)
    assert_near(rate[1:-1], np.gradient(angle, 0.01, axis=0)[1:-1], 0.01)


@pytest.mark.parametrize("method", ["1.1", "2.1"])
def test_a_slow_sway_is_rectified_as_the_mean_of_angle_times_acceleration(method):
    """The platform seems to gain ⟨θ a⟩ = K a² / 2 upward, for the amplitude a."""
    swaying = {"vibration.rms": 0, "vibration.tones": [[0.1, 1, 0, 0]], "method": method}
    swaying["interval"] = 0.1
    errors = added_by(COUPLED | swaying | at_rest(), "gimbal.coupling", 0, trajectories=32)
    assert errors[:, 2].mean() == pytest.approx(1e-4 / 2 * 60**2 / 2, rel=0.03)


@pytest.mark.parametrize("more", [{"method": 1.1}, {}, {"navigator.launch_fix": True}], ids=str)
def test_the_budget_has_its_mean_and_its_spread(more):
    settings = COUPLED | more | {"gimbal.coupling": -1e-4}
    errors = added_by(settings, "gimbal.coupling", 0, realisations=128)
    budget = error_budget(scenario(settings)).isel(time=-1)
    assert budget.attrs["found_by"] == "linear model"
    assert_mean(errors[:, 2], budget["bias"].values[2])
    assert abs(errors[:, 2].mean()) > errors[:, 2].std()
    assert_sd(errors[:, 0], budget["source_rms"].sel(source="gimbal.coupling", axis="north").item())


def test_the_filter_allows_for_it():
    one_axis = {"navigator.estimator": "optimal", "ranging.sd": 1e-8, "gimbal.coupling": 1e-5}
    result = run(COUPLED, one_axis, duration=200, realisations=32)
    ratios = final(result) / final(result, "predicted_sd")
    assert abs(ratios[:, 2].mean()) == pytest.approx(1, abs=0.1)  # it is steady
    assert rms(ratios[:, :1]) < 1


def test_a_cosimulated_budget_gives_it_what_it_adds_to_the_vibration():
    compliant = {"gimbal.coupling": 1e-4}
    budget = error_budget(
        scenario(QUIET, SWAY, compliant, method=1.2, duration=20), runs=8, workers=1
    )
    assert budget.attrs["found_by"] == "co-simulation"
    assert budget["share"].sel(source="gimbal.coupling") > 0.9


def test_require_solves_for_it():
    found = require(scenario(COUPLED, method=1.1), "0.1 m", "gimbal.coupling", confirm=8, workers=1)
    assert found["verdict"].item() in ("met", "consistent")
    at_limit = run(COUPLED, {"gimbal.coupling": found["value"].item()}, method=1.1, realisations=32)
    assert rms(final(at_limit)) == pytest.approx(0.1, rel=0.2)


def write_log(phase, rates=False):
    """Write a sway of 0.3 m/s² at 0.2 Hz, with 100 µrad of pitch that leads it by a phase."""
    t = np.arange(0, 600, 0.05)
    turned = 2 * np.pi * 0.2 * t
    pitch = 1e-4 * (2 * np.pi * 0.2 * np.cos(turned + phase) if rates else np.sin(turned + phase))
    names = [f"gyro_{x} [rad/s]" if rates else f"angle_{x} [rad]" for x in "xyz"]
    header = ",".join(["t [s]", *(f"acc_{x} [m/s^2]" for x in "xyz"), *names])
    rows = np.column_stack([t, 0.3 * np.sin(turned), 0 * t, 0 * t, 0 * t, pitch, 0 * t])
    np.savetxt("log.csv", rows, delimiter=",", header=header, comments="")
    logs = {"vibration.record": "log.csv", "gimbal.record": "./log.csv"}
    return DROPPED | at_rest() | logs | {"vibration.record_cutoff": 0.1, "duration": 60}


@pytest.mark.parametrize("rates", [False, True])
@pytest.mark.parametrize("phase", [0, np.pi / 2, np.pi])
def test_one_log_keeps_the_phase_between_its_angles_and_its_accelerations(phase, rates):
    """The second order's triangle of weights lags the fix that is misread, and so sees a delay."""
    errors = added_by(write_log(phase, rates), "gimbal.scale", 0, trajectories=32)
    s = 2j * np.pi * 0.2
    moved = [np.exp(-s * t) * (1 + s * t) - 1 for t in (T, 2 * T)]
    seen = (moved[1] - 2 * moved[0]) / (s * T) ** 2 * np.exp(-1j * phase)
    in_full = 0.3 * 1e-4 / 2 * 60**2 / 2
    assert errors[:, 2].mean() == pytest.approx(-seen.real * in_full, abs=0.015 * in_full)


def test_two_logs_are_independent_and_the_linear_budget_leaves_one_to_the_cosimulation():
    shared = write_log(0)
    apart = shared | {"gimbal.record": shutil.copy("log.csv", "copy.csv")}
    assert_mean(added_by(apart, "gimbal.scale", 0, trajectories=64)[:, 2], 0.0)
    named = [
        json.loads(error_budget(scenario(s), by="linear").not_covered) for s in (apart, shared)
    ]
    assert [list(each) for each in named] == [[], ["gimbal.record"]]
    with pytest.raises(InputError, match=r"vibration\.record: .* another rate"):
        prepare(scenario(shared, {"gimbal.record_rate": 19}))


def test_a_real_imus_log_comes_back_from_an_imu_in_step():
    path, rate = real_file("motion/drone-imu-120hz.csv"), 120
    logs = {"vibration.record": path, "vibration.record_unit": "m/s^2", "gimbal.record": path}
    turning = {"gimbal.record_unit": "deg/s", "gimbal.scale": 1e-5, "gimbal.rate": rate}
    sensed = {"imu.grade": "perfect", "imu.rate": rate, "interval": 0.25, "duration": 40}
    _, messages = messages_of(QUIET, at_rest(), logs, turning, sensed)
    ours = np.array([[*m.push[0], *m.turn[0]] for m in messages if isinstance(m, Inertial)])
    logged = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(4, 10))
    starts = [
        np.correlate(whole, own - own.mean(), "valid").argmax()
        for whole, own in zip(logged.T, ours.T, strict=True)
    ]
    assert min(starts) > 0
    assert np.ptp(starts) <= 1  # each of our samples is a mean between two rows
