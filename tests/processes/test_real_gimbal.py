"""The parts of a real gimbal's angle, and what the navigators make of them."""

import tracemalloc

import numpy as np
import pytest
from closed_forms import QUIET, G
from helpers import final, real_file, rms, run, scenario
from sampling import STANDARD_ERRORS, assert_sd
from scipy.signal import welch

from experiments import error_budget
from lpssim import InputError
from lpssim.plan import prepare

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
OPTIMAL = {"navigator.estimator": "optimal"}
SLOW = {
    "correlated": {"gimbal.sd": 1e-5, "gimbal.correlation_time": 2},
    "random walk": {"gimbal.random_walk": 3e-6},
    "drift": {"gimbal.drift": 1e-6},
}


def angles(*settings, interval=0.3, **more):
    """Return the true angles (member, epoch, axis)."""
    stored = {"interval": interval, "output.step": interval}
    return run(QUIET, *settings, stored, **more)["gimbal_angle"].values[0]


def write_log(header, values, rate=50):
    rows = np.column_stack([np.arange(len(values)) / rate, values])
    np.savetxt("log.csv", rows, delimiter=",", header=header, comments="")
    return {"gimbal.record": "log.csv"}


def test_a_correlated_angle_has_its_sd_from_the_start_and_forgets_exponentially():
    found = angles(SLOW["correlated"], duration=3, trajectories=256)
    assert_sd(found[:, 0], 1e-5)
    assert_sd(found[:, -1] - np.exp(-3 / 2) * found[:, 0], 1e-5 * np.sqrt(1 - np.exp(-3)))


def test_a_random_walk_and_a_drift_grow_from_zero():
    held = {"gimbal.reference": "earth", "duration": 9, "trajectories": 256}
    walked, drifted = (angles(SLOW[name], held) for name in list(SLOW)[1:])
    assert np.abs([walked[:, 0], drifted[:, 0]]).max() < 1e-15
    assert_sd(walked[:, -1], 3e-6 * np.sqrt(9))
    assert_sd(drifted[:, -1], 1e-6 * 9)
    np.testing.assert_allclose(drifted[:, 10], drifted[:, -1] / 3, atol=1e-15)


def test_the_angles_have_the_spectrum_that_was_asked_for():
    spectrum = {"gimbal.spectrum": [[1, "4 arcsec^2/Hz"], [40, "0.1 arcsec^2/Hz"]]}
    found = angles(spectrum, interval=0.01, duration=40, trajectories=8) / np.radians(1 / 3600)
    frequencies, densities = welch(found, 100, nperseg=400, axis=1)
    inside = (frequencies > 1.5) & (frequencies < 39)
    ratios = (densities.mean(axis=(0, 2)) * frequencies / 4)[inside]
    np.testing.assert_allclose([part.mean() for part in np.array_split(ratios, 5)], 1, rtol=0.05)


@pytest.mark.parametrize("holds", ["angles", "rates"])
def test_a_log_is_replayed_about_its_mean(holds):
    t = np.arange(1001)[:, None] / 50
    turned = 1e-3 * np.sin(t * [1, 2, 3])
    if holds == "angles":
        log = write_log(
            "time_s,roll_deg,pitch_deg,yaw_deg", np.degrees(turned) + np.array([0, 3, 170])
        )
    else:
        log = write_log(
            "time_s,x (rad/s),y (rad/s),z (rad/s)", 50 * np.diff(turned, axis=0, prepend=0)
        )
    found = angles(log, interval=0.2, duration=20)[0]
    np.testing.assert_allclose(found, (turned - turned.mean(axis=0))[::10], atol=1e-9)


def test_drift_tilts_gravity_for_a_method_that_trusts_the_gimbal_and_for_no_other():
    trusting, following = (
        final(run(QUIET, SLOW["drift"], method=m, duration=60, trajectories=128))
        for m in (2.1, 2.2)
    )
    assert_sd(trusting[:, :2], G * 1e-6 * 60**3 / 6)
    assert rms(following) < 1e-3 * rms(trusting)


@pytest.mark.parametrize("part", SLOW)
@pytest.mark.parametrize(
    "hardware",
    [
        {"method": 2.1},
        pytest.param({"method": 1.1}, marks=pytest.mark.slow),
        pytest.param({"method": 1.3, "navigator.launch_fix": True}, marks=pytest.mark.slow),
        pytest.param({"method": 2.2, "ranging.fixes_per_flight": 6}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_optimal_navigator_is_told_and_so_stays_honest(hardware, part):
    settings = SLOW[part] | hardware | {"duration": 20, "trajectories": 96}
    assert not any("no model of" in text for text in prepare(scenario(settings, OPTIMAL)).warnings)
    result = run(settings, OPTIMAL)
    assert_sd(final(result) / final(result, "predicted_sd"), 1.0)
    assert rms(final(result)) < 1.05 * rms(final(run(settings)))


def test_a_gimbal_that_walks_takes_away_much_of_the_filters_gain():
    hardware = OPTIMAL | {"method": 2.2, "ranging.sd": 1e-6, "gimbal.sd": 1e-6, "duration": 300}
    steady, walking = (
        final(run(hardware, part), "predicted_sd")[0, 0]
        for part in ({}, {"gimbal.random_walk": 1e-5})
    )
    assert walking > 5 * steady


@pytest.mark.parametrize("method", ["1.1", "2.1"])
@pytest.mark.parametrize("part", [*SLOW, "spectrum", "log"])
def test_the_budget_has_each_part(part, method):
    walk = 1e-6 * np.cumsum(np.random.default_rng(0).standard_normal((20_000, 3)), axis=0)
    log = write_log("t [s],x [rad],y [rad],z [rad]", walk)
    parts = SLOW | {"spectrum": {"gimbal.spectrum": [[0.1, 1e-10], [40, 1e-13]]}, "log": log}
    settings = QUIET | parts[part] | {"method": method, "duration": 9}
    predicted = rms(error_budget(scenario(settings))["rms"][-1])
    simulated = rms(final(run(settings, trajectories=256)))
    assert simulated == pytest.approx(predicted, rel=STANDARD_ERRORS / np.sqrt(4 * 256))


def test_a_real_log_of_rates_drives_the_gimbal():
    log = {"gimbal.record": real_file("motion/drone-imu-120hz.csv"), "gimbal.record_unit": "deg/s"}
    result = run(QUIET, log, {"gimbal.scale": 1e-3, "gimbal.rate": 120}, method=2.2, duration=50)
    assert "'Gyr_X', 'Gyr_Y', 'Gyr_Z'" in result.attrs["notes"]
    assert 5e-3 < np.degrees(result["gimbal_rate"].std()) < 30e-3


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"gimbal.spectrum": [[1, 1e-12], [80, 1e-12]]}, "gimbal.spectrum: .* gimbal.rate; .* 160"),
        ({"gimbal.spectrum": [[1, 1], [8, 1]]}, "gimbal.spectrum: it turns the platform"),
        ({"gimbal.drift": "10 deg/h"}, "gimbal.drift: it turns the platform"),
        ({"gimbal.record": "log.csv"}, "gimbal.record_unit: log.csv gives no unit"),
        (
            {"gimbal.record": "log.csv", "gimbal.record_unit": "urad"},
            "gimbal.record: .* lasts 1.98",
        ),
    ],
)
def test_a_bad_gimbal_is_refused_by_its_key(settings, said):
    write_log("time_s,x,y,z", np.ones((100, 3)))
    with pytest.raises(InputError, match=said):
        prepare(scenario(settings))


@pytest.mark.slow
def test_a_log_of_a_week_takes_little_memory():
    """It has 60 million samples of the gimbal. In 6,000 of those it turns 0.1 µrad."""
    minutes = np.arange(10_080.0)
    rows = np.column_stack([60 * minutes, *[1e-7 * minutes] * 3])
    np.savetxt("week.csv", rows, "%.8g", ",", header="t [s],x [rad],y [rad],z [rad]", comments="")
    tracemalloc.start()
    plan = prepare(scenario({"gimbal.record": "week.csv"}, duration=3))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2**26
    assert plan.gimbal["gimbal.record"].variogram(np.array([6000])) == pytest.approx(
        1e-14, rel=1e-6, abs=0
    )
