"""A long run's budget, which is worked out in stretches."""

import json
import tracemalloc

import numpy as np
import pytest
from closed_forms import QUIET, straight_down
from helpers import ROOT, final, rms, run, scenario
from hypothesis import given
from hypothesis import strategies as st
from sampling import assert_sd

from experiments import error_budget, simulate
from lpssim import InputError, Scenario
from lpssim.budget import FlightBudget, not_covered, stretches
from lpssim.plan import prepare

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
AIDED = {"altimeter.wander": 30, "gravity.anomaly": 0}
TWO_DAYS = AIDED | {
    "duration": "48 h",
    "gimbal.random_walk": 3e-8,
    "gimbal.drift": 5e-10,
    "initial.attitude_sd": 1e-6,
    "gravity.map_preset": "egm2008",
}


@given(st.integers(32_769, 100_000), st.floats(0, 1))
def test_the_windows_squares_add_up_to_one_and_are_zero_where_a_stretch_is_cut(end, part):
    until, squares = max(round(part * end), 1), np.zeros(end + 2)
    for stretch in stretches.in_stretches(end):
        window = stretch.window(stretch.epochs, until)
        squares[stretch.epochs + 1] += window**2
        assert not (stretch.first and window[:3].any())
        assert not (stretch.last < until and window[-3:].any())
    np.testing.assert_allclose(squares[: until + 2], 1.0)


def by_source(plan, times):
    errors = FlightBudget(plan, times, 0).errors(plan)
    return {name: np.sqrt(error.mean_square().sum(axis=1)) for name, error in errors.items()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [{}, {"method": "1.3", "clock.preset": "tcxo", "gimbal.correlation_time": 500}],
    ids=["2.1", "1.3"],
)
def test_stretches_give_every_source_what_the_whole_run_does(more, monkeypatch):
    realistic = Scenario.load(ROOT / "examples" / "realistic.toml")
    plan = prepare(realistic.replace({"duration": "3 h", "altimeter.bias": 3} | more))
    assert len(stretches.stretches_of(plan)) == 3
    cut = by_source(plan, 7)
    monkeypatch.setattr(stretches, "_LONGEST_WHOLE", plan.epochs)
    for name, whole in by_source(plan, 7).items():
        np.testing.assert_allclose(cut[name], whole, rtol=0.01, err_msg=name)


@pytest.mark.slow
def test_memory_hardly_grows_with_the_duration():
    def peak(hours):
        plan = prepare(scenario(TWO_DAYS, duration=3600 * hours))
        tracemalloc.start()
        by_source(plan, 4)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(48) < 2 * peak(6) < 2**28


@pytest.mark.slow
def test_after_two_days_the_run_its_budget_and_the_filter_agree():
    settings = TWO_DAYS | straight_down(0) | {"interval": 4, "gimbal.rate": 1, "output.step": 7200}
    budget = error_budget(scenario(settings), workers=1)
    assert (budget.attrs["found_by"], budget.attrs["not_covered"]) == ("linear model", "{}")
    for errors in (final(run(settings, realisations=64)) / budget["rms"].values[-1]).T:
        assert_sd(errors, 1.0)
    optimal = scenario(settings, {"navigator.estimator": "optimal"}, realisations=16)
    assert not prepare(optimal).unmodelled
    filtered = simulate(optimal)
    assert_sd(final(filtered) / final(filtered, "predicted_sd"), 1.0)
    assert rms(final(filtered, "predicted_sd")) < rms(budget["rms"][-1])


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"vibration.tones": [[10, 1]]}, "vibration.tones"),  # three cycles in an interval
        ({"vibration.tones": [[11, 1]]}, None),
        ({"timing.sample_shape": {"kind": "correlated", "time": 1000}}, "timing.sample_jitter"),
        ({"timing.sample_shape": {"kind": "correlated", "time": 10}}, None),
        ({"gimbal.spectrum": [[2e-4, 1e-12], [1, 1e-12]]}, "gimbal.spectrum"),
    ],
    ids=str,
)
def test_what_outlasts_a_stretch_unseen_is_named(settings, named):
    plan = prepare(scenario(AIDED, settings, {"timing.sample_jitter": 1e-6}, duration="4 h"))
    reason = not_covered(plan, 100.0).get("duration")
    assert named in reason if named else reason is None


def test_a_long_run_with_no_altimeter_is_refused_with_the_remedy():
    with pytest.raises(InputError, match=r"duration: .* or set altimeter\.on"):
        error_budget(scenario(QUIET, duration="19 h"))
    assert json.loads(error_budget(scenario(AIDED, duration=3)).not_covered) == {}
