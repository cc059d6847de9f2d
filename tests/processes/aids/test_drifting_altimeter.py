"""An altimeter whose error wanders, and its loop in the linear budget."""

import numpy as np
import pandas as pd
import pytest
from closed_forms import QUIET
from helpers import assert_near, at_rest, final, messages_of, real_file, run, scenario
from sampling import assert_sd

from experiments import error_budget, record_readings, replay, require
from lpssim.earth.geodesy import local_axes
from lpssim.messages import Height

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
COARSE = QUIET | {"interval": 1, "gimbal.rate": 2}
WANDERING = COARSE | {"altimeter.wander": 30, "altimeter.wander_time": 100}
OPTIMAL = {"navigator.estimator": "optimal"}


def test_the_wander_has_its_sd_from_the_start_and_forgets_exponentially():
    exact = {"altimeter.sd": 0, "altimeter.rate": 0.2, "duration": 60, "trajectories": 256}
    _, messages = messages_of(WANDERING, at_rest(), exact)
    heights = [m for m in messages if isinstance(m, Height)]
    first, last = (
        np.concatenate([m.height for m in heights if m.stamp_ps == t * 10**12]) - 450
        for t in (5, 55)
    )
    assert_sd(first, 30)
    assert_sd(last - np.exp(-0.5) * first, 30 * np.sqrt(1 - np.exp(-1)))


def test_the_filter_allows_for_it_and_does_far_better_than_the_loop():
    settings = WANDERING | {"ranging.sd": 1e-5, "duration": 400, "realisations": 128}
    result = run(settings, OPTIMAL)
    assert_sd(final(result)[:, 2] / final(result, "predicted_sd")[:, 2], 1.0)
    assert final(result)[:, 2].std() < 0.1 * final(run(settings))[:, 2].std()


@pytest.mark.parametrize("key", ["altimeter.sd", "altimeter.bias", "altimeter.wander"])
def test_the_linear_budget_has_each_of_its_errors(key):
    late = {"altimeter.rate": 0.3, "altimeter.latency": 4, "altimeter.time_constant": 45}
    settings = COARSE | late | {"altimeter.sd": 0, "altimeter.wander_time": 50, key: 20}
    budget = error_budget(scenario(settings, duration=150))
    assert budget.attrs["found_by"] == "linear model"
    errors = final(run(settings, duration=150, realisations=256))
    assert_sd(errors[:, 2], budget["source_rms"].sel(source=key).values[-1, 2])


@pytest.mark.parametrize("method", ["ideal", "1.1", "2.1"])
def test_the_budgets_loop_holds_a_false_acceleration_as_the_navigators_does(method):
    slow = {"altimeter.rate": 0.3, "altimeter.latency": 4, "altimeter.time_constant": 45}
    pushed = COARSE | at_rest() | slow | {"altimeter.sd": 0, "stray.acceleration": 1e-3}
    settings = pushed | {"method": method, "duration": 240, "output.step": 10}
    simulated = run(settings)["position_error"].squeeze().transpose("time", "axis")
    assert_near(error_budget(scenario(settings))["bias"], simulated[1:], 0.02)


def test_require_solves_for_the_wander():
    found = require(scenario(WANDERING, duration=300), "5 m", "altimeter.wander", workers=1)
    assert found["verdict"].item() in ("met", "consistent")
    assert 4 < found["value"].item() < 8


def jets_flight():
    """Return the jet's track by GNSS, and its barometer's error (m) each second."""
    log = pd.read_csv(real_file("motion/jet-attitude.iwg1"), header=None)
    log = log[[2, 3, 4, 6]].interpolate().set_axis(["lat", "lon", "alt_m", "feet"], axis=1)
    return log.drop(columns="feet").assign(time=log.index), 0.3048 * log["feet"] - log["alt_m"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "end", "told"),
    [
        pytest.param(9800, 15_400, {"bias": 800, "wander": 30, "wander_time": 1200}, id="cruise"),
        pytest.param(0, 17_700, {"wander": 700, "wander_time": 3600}, id="runway to runway"),
    ],
)
def test_the_filter_stays_within_three_sds_with_a_real_barometer(start, end, told):
    track, barometer = jets_flight()
    flown = {
        "platform.track": track,
        "platform.start": start,
        "duration": end - start,
        "interval": 2,
    }
    parts = {"gravity.map_preset": "egm2008", "ranging.sd": 1e-7, "gimbal.sd": 1e-6}
    given = COARSE | OPTIMAL | flown | parts | {f"altimeter.{k}": v for k, v in told.items()}
    readings = record_readings(scenario(given))
    seconds = start + readings["height_stamp"].values // 10**12
    true = record_readings(scenario(COARSE, flown, {"altimeter.sd": 0}))["height"]
    readings["height"] = true + barometer.reindex(seconds).ffill().values[:, None]
    solution = replay(readings).squeeze()
    axes = local_axes(solution["position"].transpose("epoch", ...).values)
    covariance = axes @ solution["covariance"].transpose("epoch", ...).values @ axes.mT
    errors = solution["position_error"].transpose("epoch", ...).values
    ratios = np.abs(errors) / np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    assert 0.5 < ratios[:, 2].max() <= ratios.max() < 3
