"""Claims of the manual that hold only under conditions, each tried with and without them."""

import numpy as np
import pytest
from helpers import METHODS, ROOT, rms, run, scenario
from sampling import STANDARD_ERRORS

from experiments import error_budget

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def after_an_hour(*settings, **more):
    return rms(error_budget(scenario(*settings, **more))["rms"][-1])


def test_an_off_grid_interval_costs_method_11_only_with_a_rough_gimbal():
    default, rough = (
        [after_an_hour(gimbal, method=1.1, interval=interval) for interval in (0.3, 0.305)]
        for gimbal in ({}, {"gimbal.sd": 1e-6})
    )
    assert default[1] == pytest.approx(default[0], rel=0.02)
    claim = f"At 1 µrad, the budget's rms goes from {rough[0]:.0f} m to {rough[1]:.0f} m"
    assert claim in " ".join(page("model.md").split())


@pytest.mark.parametrize("lead", [None, 1e-3, 2e-4])
@pytest.mark.slow
def test_the_price_of_the_launch_fix(lead):
    fix = {"navigator.launch_fix": True, "navigator.launch_lead": lead} if lead else {}
    row = " | ".join(f"{after_an_hour(fix, method=method):.3g} m" for method in METHODS[1:])
    assert f"| {row} |" in page("timing.md")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hardware", "gain"),
    [({}, 16), ({"ranging.sd": 1e-6}, 45), ({"ranging.sd": 1e-6, "gimbal.sd": 1e-3}, 5.3)],
    ids=str,
)
def test_the_optimal_navigators_gain_depends_on_the_hardware(hardware, gain):
    printed, optimal = (
        run(hardware, {"navigator.estimator": name}, method=2.2, trajectories=32).lps.final_error()
        for name in ("paper", "optimal")
    )
    # The manual's figure is from twice as many runs, which adds half to the variance.
    variance = sum(
        (errors.std() / errors.mean()) ** 2 / errors.size for errors in (printed, optimal)
    )
    tolerance = STANDARD_ERRORS * float(1.5 * variance) ** 0.5
    assert abs(np.log(printed.mean() / optimal.mean() / gain)) < tolerance
    assert f" m | {gain} |" in page("navigators.md")
