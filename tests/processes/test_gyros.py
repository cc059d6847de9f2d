"""A gimbal that is held by gyros, on a platform that stands still.

The reference is the psi-angle model of an inertial navigator, along north, east and down:

    r″ = (g / R) diag(−1, −1, 2) r − 2 Ω × r′ + g d × ψ,    ψ′ = −Ω × ψ + ε + white noise
"""

import numpy as np
import pandas as pd
import pytest
from closed_forms import QUIET, straight_down
from helpers import assert_near, final, messages_of, run, scenario
from sampling import assert_sd
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from experiments import error_budget
from lpssim import InputError
from lpssim.core.geopotential import EARTH_RATE
from lpssim.core.rotation import skew
from lpssim.earth.geodesy import ned_axes
from lpssim.messages import InitialState
from lpssim.plan import prepare

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
STEP, HOUR, DAY, LATITUDE = 10, 3600, 86_400, np.radians(45)
#: Gravity there, and the radii of the meridian and of the prime vertical.
G, RADII = 9.8062, np.array([6_367_382, 6_388_838])
#: How gravity grows toward the pole there, 1/s².
POLEWARD = 8.14e-9
SPIN = EARTH_RATE * np.array([np.cos(LATITUDE), 0, -np.sin(LATITUDE)])
STANDING = QUIET | {
    "platform.track": pd.DataFrame({"time": np.arange(0, DAY + 1, 600), "lat": 45, "lon": 10}),
    "platform.time_unit": "s",
    "interval": 2,
    "gimbal.rate": 1,
    "altimeter.sd": 0,
    "altimeter.time_constant": 15,
    "output.step": HOUR,
}
OPTIMAL = {"navigator.estimator": "optimal"}
FAULTS = {
    "tilt": {"initial.attitude_sd": 1e-6, "initial.heading_sd": 0},
    "heading": {"initial.heading_sd": 1e-5},
    "drift": {"gimbal.drift": 5e-10},
    "random walk": {"gimbal.random_walk": 3e-8},
}
LENGTHS = [HOUR, pytest.param(DAY, marks=pytest.mark.slow)]


def psi_model(settings, duration, height="held"):
    """Return the SDs of north and east at each whole hour. The states are r, r′, ψ and ε.

    The `height` is held, or free, or else read each second with this SD by a Kalman filter.
    """
    rates = np.zeros((12, 12))
    rates[:3, 3:6] = rates[6:9, 9:] = np.eye(3)
    rates[3:6, :3] = np.diag([-G / RADII[0], -G / RADII[1], 2 * G / RADII.mean()])
    rates[3, 2] = rates[5, 0] = POLEWARD
    rates[3:6, 3:6], rates[3:6, 6:9] = -2 * skew(SPIN), skew(np.array([0, 0, G]))
    if settings.get("gimbal.reference") != "earth":
        rates[6:9, 6:9] = -skew(SPIN)
    if height == "held":
        rates[5] = 0
    keys = "initial.attitude_sd", "gimbal.drift", "gimbal.random_walk"
    tilt, drift, walk = (settings.get(key, 0) for key in keys)
    heading = settings.get("initial.heading_sd", tilt)
    covariance = np.diag([0] * 6 + [tilt, tilt, heading] + [drift] * 3) ** 2
    # Method 2.1 has √(5/2) σ / T² of noise in each cycle.
    pushed = np.sqrt(5 / 2) * settings.get("ranging.sd", 0) / STANDING["interval"] ** 1.5
    half_of_noise = np.diag(np.repeat([0, pushed, walk, 0], 3)) ** 2 * STEP / 2
    step, found = expm(STEP * rates), []
    for _ in range(duration // STEP):
        covariance = step @ (covariance + half_of_noise) @ step.T + half_of_noise
        if height not in ("held", "free"):
            gain = covariance[2] / (covariance[2, 2] + height**2 / STEP)
            kept = np.eye(12) - np.outer(gain, np.eye(12)[2])
            covariance = kept @ covariance @ kept.T + np.outer(gain, gain) * height**2 / STEP
        found.append(np.sqrt(np.diag(covariance)[:2]))
    return np.array(found)[HOUR // STEP - 1 :: HOUR // STEP]


def hourly(values, duration):
    """Return north and east (..., hour, 2) of a variable."""
    return values.sel(time=np.arange(HOUR, duration + 1, HOUR)).isel(axis=[0, 1]).values


@pytest.mark.parametrize("duration", LENGTHS)
@pytest.mark.parametrize("reference", ["gyros", "earth"])
@pytest.mark.parametrize("fault", ["tilt", "drift", "random walk"])
def test_the_budget_follows_the_psi_angle_model(fault, reference, duration):
    settings = FAULTS[fault] | {"gimbal.reference": reference}
    budget = error_budget(scenario(STANDING, settings, duration=duration), workers=1)
    assert budget.attrs["found_by"] == "linear model"
    assert_near(hourly(budget["rms"], duration), psi_model(settings, duration), 0.01)


@pytest.mark.parametrize("duration", LENGTHS)
@pytest.mark.parametrize("fault", FAULTS)
def test_the_filter_predicts_it_too(fault, duration):
    """It has one particle, which shows no turn. The height shows a little, by gravity."""
    coarse = {"initial.attitude_sd": 1e-6, "ranging.sd": 3e-5, "altimeter.sd": 10}
    settings = OPTIMAL | coarse | {key: size for key, size in FAULTS[fault].items() if size}
    result = run(STANDING, settings, straight_down(0), duration=duration)
    predicted = hourly(result["predicted_sd"].squeeze(), duration)
    assert_near(predicted, psi_model(settings, duration, height=10), 0.05)


@pytest.mark.parametrize("duration", LENGTHS)
def test_a_random_walk_makes_the_errors_of_that_model(duration):
    result = run(STANDING, FAULTS["random walk"], duration=duration, trajectories=64)
    assert_sd(final(result)[:, :2] / psi_model(FAULTS["random walk"], duration)[-1], 1.0)


def test_a_level_false_acceleration_swings_with_schulers_period():
    pushed = {"stray.acceleration": "1 ug", "stray.direction": [1, 0, 0], "output.step": 10}
    errors = run(STANDING, pushed, duration=5400)["position_error"].squeeze()
    size = np.hypot(errors.sel(axis="north"), errors.sel(axis="east"))
    assert size.max() == pytest.approx(2 * 9.80665e-6 * RADII[0] / G, rel=0.01)  # 12.7 m
    assert 2 * size.idxmax() == pytest.approx(84.4 * 60, rel=0.01)


def initial_turn(messages):
    """Return the believed mount (3, 3) in the true north, east and down."""
    (initial,) = (each for each in messages if isinstance(each, InitialState))
    return ned_axes(LATITUDE, np.radians(10)) @ initial.mount[0].T


@pytest.mark.slow
def test_a_wrong_heading_swings_north_and_back_in_a_day():
    """The error is R ψ cos φ sin Ωt. A Schuler swing of Ω / ω_s = 6 % of that rides on it."""
    result, messages = messages_of(STANDING, FAULTS["heading"], {"output.step": 60}, duration=DAY)
    north = result["position_error"].squeeze().sel(axis="north")
    heading = abs(Rotation.from_matrix(initial_turn(messages)).as_rotvec()[2])
    swing = np.sin(EARTH_RATE * north["time"].values)
    amplitude = north.values @ swing / (swing @ swing)
    assert abs(amplitude) == pytest.approx(RADII[0] * heading * np.cos(LATITUDE), rel=0.01)
    assert_near(north.values, amplitude * swing, 0.07)


@pytest.mark.slow
@pytest.mark.parametrize("duration", [HOUR, DAY])
@pytest.mark.parametrize("fault", ["tilt", "drift"])
def test_a_run_goes_as_the_same_errors_do_in_pyins(fault, duration):
    from pyins import earth, strapdown, transform

    stored = {"output.step": 20}
    result, messages = messages_of(STANDING, FAULTS[fault], stored, duration=duration)
    drift = result["gimbal_angle"].squeeze().sel(time=20).values / 20 * (fault == "drift")
    believed = Rotation.from_matrix(initial_turn(messages)).as_euler("xyz", degrees=True)

    names = ["lat", "lon", "alt", "VN", "VE", "VD", "roll", "pitch", "heading"]
    start = pd.Series([45, 10, 0, 0, 0, 0, *believed], names, name=0.0)
    turn, push = SPIN - drift, np.array([0, 0, -earth.gravity(45, 0)])
    sensed = [1.0, *turn, *(push + np.cross(turn, push) / 2)]  # in the axes of a second's start
    columns = ["dt", *(f"{kind}_{axis}" for kind in ("theta", "dv") for axis in "xyz")]
    increments = pd.DataFrame([sensed], np.arange(1.0, duration + 1), columns)
    theirs = strapdown.Integrator(start, with_altitude=False).integrate(increments).iloc[::20]
    moved = transform.compute_lla_difference(theirs[names[:3]].values, [45, 10, 0])
    ours = result["position_error"].squeeze().transpose("time", "axis").values
    assert_near(ours[:, :2], moved[:, :2], 0.01)


def test_the_filter_can_read_its_tilt_from_the_earths_spin_only_on_a_bench():
    tilted = {"initial.attitude_sd": 1e-4, "gimbal.drift": 5e-10, "gimbal.random_walk": 3e-8}
    found = OPTIMAL | {"method": 2.2, "interval": 0.5, "gimbal.rate": 10, "ranging.sd": 1e-7}
    unaided = STANDING | tilted | found | {"altimeter.on": False, "duration": HOUR}
    held, bolted = (
        final(run(unaided, {"gimbal.reference": each}), "predicted_sd")[0, 0]
        for each in ("gyros", "earth")
    )
    assert held == pytest.approx(psi_model(tilted, HOUR, "free")[-1, 0], rel=0.05)  # 780 m
    assert bolted < held / 5


def test_the_heading_has_an_sd_of_its_own_and_else_that_of_the_attitude():
    def turns(settings):
        _, messages = messages_of(STANDING, settings, duration=2, trajectories=64)
        believed = messages[0].mount @ ned_axes(LATITUDE, np.radians(10)).T
        return Rotation.from_matrix(believed).as_rotvec()

    alike = turns({"initial.attitude_sd": 1e-6})
    assert_sd(alike, 1e-6)
    apart = turns({"initial.attitude_sd": 1e-6, "initial.heading_sd": 1e-4})
    np.testing.assert_allclose(apart, alike * [1, 1, 100], atol=1e-9)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("gimbal.reference", "stars"),
        ("initial.heading_sd", -1e-6),
        ("initial.heading_sd", 1),
        ("altimeter.wander", -1),
        ("altimeter.wander", 1e6),
        ("altimeter.wander_time", 0),
        ("gravity.map_error", -1e-5),
        ("gravity.map_error", 5.5),
        ("gravity.map_error_length", 20),
        ("gravity.map_preset", "egm2020"),
        ("gimbal.coupling", 3),
    ],
)
def test_an_absurd_value_is_refused_in_one_line_by_its_key(key, value):
    with pytest.raises(InputError, match=rf"^{key}: [^\n]*$"):
        prepare(scenario({key: value}))
