"""Gaps on a shaking platform."""

from types import SimpleNamespace

import numpy as np
import pytest
from closed_forms import QUIET, RATE, T
from helpers import TURNING, final, rms, run, scenario
from sampling import assert_sd

from experiments import error_budget, simulate
from lpssim import failures
from lpssim.messages import Missed, Readings
from lpssim.navigators import make_navigator
from lpssim.plan import prepare

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
FAST = {"vibration.rms": 10, "vibration.band": [20, 200]}
V_RMS = 10 / (2 * np.pi * np.sqrt(20 * 200))
SWAY = {"vibration.rms": "0.05 g", "vibration.band": [1, 2.5]}
SMOOTH, OPTIMAL = {"navigator.gap_filling": "smooth"}, {"navigator.estimator": "optimal"}


def losing(epochs, *settings, **more):
    """Return the result when just these epochs are lost."""

    def lossy(instrument, gravity):
        def update(message):
            is_lost = isinstance(message, Readings) and message.epoch in epochs
            return navigator.update(Missed(message.epoch) if is_lost else message)

        navigator = make_navigator(instrument, gravity)
        return SimpleNamespace(update=update)

    possible = {"timing.dropout": 1e-12, "output.step": T}
    return simulate(scenario(possible, *settings, **more), navigator=lossy)


def test_a_smooth_bridge_kicks_the_first_order_by_about_twice_the_vibrations_speed():
    # The mean of the two increments beside it misses 3/2 of two speeds, and 1/2 of two more.
    result = losing({5}, QUIET, FAST, SMOOTH, method=1.1, duration=3, trajectories=256)
    assert_sd(final(result, "velocity_error"), np.sqrt(5) * V_RMS)


def test_a_kick_of_a_millimetre_a_second_at_the_start_costs_160_m():
    kicked = error_budget(scenario(QUIET, {"initial.velocity_sd": 1e-3}, method=1.1))
    assert kicked["rms"].sel(axis="down")[-1] == pytest.approx(160, rel=0.05)
    assert 1e-3 * np.sinh(3600 * RATE) / RATE == pytest.approx(160, rel=0.05)


@pytest.mark.parametrize(
    ("navigator", "shake", "gain"),
    [
        *(({"method": 1.1}, shake, 10) for shake in (FAST, SWAY)),
        *((OPTIMAL, shake, 10) for shake in (FAST, SWAY)),
        ({"method": 2.1}, SWAY, 10),
        ({"method": 2.1}, FAST, 2),  # its smooth bridge goes by positions too
    ],
    ids=str,
)
def test_kriging_ends_far_nearer_than_a_smooth_bridge(navigator, shake, gain):
    common = TURNING | navigator | shake | {"duration": 45, "trajectories": 8}
    smooth, kriged = (rms(final(losing({60, 70, 71}, common, how))) for how in (SMOOTH, {}))
    assert kriged < smooth / gain


@pytest.mark.parametrize(
    ("method", "shake"),
    [
        ("2.1", FAST),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in [("2.1", SWAY), ("1.2", FAST)]),
    ],
    ids=str,
)
def test_predicted_sd_is_honest_in_a_gap_just_after_it_and_later(method, shake):
    fine = {"ranging.sd": 2e-8, "velocimeters.sd": 2e-7, "gimbal.sd": 1e-7}
    result = losing(
        {100, 101, 102}, OPTIMAL, fine, shake, method=method, duration=42, trajectories=64
    )
    sd = result["predicted_sd"].values[0]
    assert np.median(sd[:, 102]) > 3 * np.median(sd[:, 99])  # the gap makes the error
    for epoch in (100, 102, 104, 110, 125, 140):
        assert_sd(result["position_error"].values[0, :, epoch] / sd[:, epoch], 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["1.1", "2.1"])
@pytest.mark.parametrize("dropout", [0.01, 0.15])
def test_predicted_sd_is_honest_with_random_losses(method, dropout):
    lossy = {"timing.dropout": dropout, "method": method, "duration": 60, "realisations": 48}
    result = run(OPTIMAL, SWAY, lossy)
    ratios = (result["position_error"] / result["predicted_sd"]).sel(time=slice(3, None))
    assert np.sqrt((ratios**2).mean()) == pytest.approx(1, abs=0.3)  # as docs/realistic.md says


@pytest.mark.parametrize("navigator", [{"method": 1.1}, {"method": 2.1}, OPTIMAL], ids=str)
@pytest.mark.parametrize("lost", [range(-1, 3), range(20, 250)], ids=["at the start", "too long"])
def test_a_gap_that_cannot_be_kriged_is_coasted(navigator, lost):
    result = losing(set(lost), FAST, navigator, duration=90)
    # Of the 300 epochs, the gap that is too long takes over half.
    assert result["status"].item() == (failures.BLIND if len(lost) > 150 else failures.NAVIGATED)
    if "predicted_sd" in result:
        assert np.abs(final(result) / final(result, "predicted_sd")).max() < 4


def test_it_is_the_default_with_vibration_unless_an_imu_feels_that():
    def chosen(*settings):
        return prepare(scenario({"timing.dropout": 0.01}, *settings)).scenario.navigator.gap_filling

    assert [chosen(), chosen(FAST), chosen(FAST, {"imu.on": True})] == [
        "smooth",
        "shaking",
        "smooth",
    ]
    warnings = prepare(scenario(OPTIMAL, FAST, SMOOTH, {"timing.dropout": 0.01})).warnings
    assert any("no model of: navigator.gap_filling" in text for text in warnings)
