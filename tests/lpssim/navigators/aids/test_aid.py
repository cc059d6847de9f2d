"""The way in for aiding sensors, tried with some that are not built in."""

import pkgutil
from typing import NamedTuple

import numpy as np
import pytest
from helpers import final, rms, scenario
from sampling import assert_sd

import processes.aids
from experiments import simulate
from lpssim import InputError
from lpssim.navigators import make_navigator
from lpssim.navigators.aids import REGISTRY
from lpssim.navigators.aids.aid import MeasuringAid
from lpssim.navigators.filter.measurements.residuals import Motion, Residual
from lpssim.navigators.filter.states.processes import GaussMarkov
from lpssim.scenario import AIDS

pytestmark = pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
SD, PERIOD_PS = 0.1, 300_000_000_000
OPTIMAL = {"navigator.estimator": "optimal"}


class Fix(NamedTuple):
    stamp_ps: int
    vector: np.ndarray


def aided_run(settings, of, bias_sd=0.0, bias_time=np.inf, has_loop=False, **more):
    """Run with a sensor of the position or the velocity, which is read at every tick."""

    def sensor(probe):
        rng, shape = probe.generators(1000)[0], (len(probe.trajectories), 3)
        bias, decay = rng.normal(0, bias_sd, shape), np.exp(-PERIOD_PS / 1e12 / bias_time)
        yield probe.env.timeout(-probe.env.now)
        while True:
            yield probe.env.timeout(PERIOD_PS)
            bias = decay * bias + rng.normal(0, bias_sd * np.sqrt(1 - decay**2), shape)
            vector = getattr(probe.state(), of) + bias + rng.normal(0, SD, shape)
            probe.send(Fix(probe.env.now, vector))

    class FixAid(MeasuringAid):
        message = Fix

        def __init__(self, instrument, gravity):
            super().__init__(make_navigator(instrument, gravity), instrument, gravity)
            self.bias = self.with_state(GaussMarkov(3, bias_sd, bias_time))

        def compare(self, readings, solution):
            jacobian = {Motion[of.upper()]: np.eye(3), self.bias: np.eye(3)}
            for fix in readings:
                return Residual(fix.vector - getattr(solution, of), jacobian, SD)

    class Looped(FixAid):
        def feedback(self, residual):
            return 0.2 * residual.value, residual.value / 30

    navigator = Looped if has_loop else FixAid
    return simulate(scenario(settings, **more), sensors=[sensor], navigator=navigator)


def test_every_aid_has_its_keys_its_process_and_its_entry():
    with_process = {module.name for module in pkgutil.iter_modules(processes.aids.__path__)}
    assert set(AIDS) == with_process == set(REGISTRY)


@pytest.mark.parametrize("estimator", ["paper", "optimal", "imu"])
def test_every_navigator_takes_an_aid_that_has_a_loop(estimator):
    settings = {"navigator.estimator": estimator, "imu.rate": 10, "initial.position_sd": 10}
    result = aided_run(settings, "position", has_loop=True, duration=45, trajectories=8)
    assert rms(final(result)) < SD


def test_the_others_refuse_one_that_has_none():
    with pytest.raises(InputError, match="only optimal takes the aid FixAid"):
        aided_run({}, "position", duration=3)


def test_the_filter_estimates_a_bias_on_each_axis():
    settings = OPTIMAL | {"initial.position_sd": 3}
    result = aided_run(settings, "position", 2.0, duration=6, trajectories=64)
    # Only the initial position and the bias's own SD can tell the two apart.
    sds = final(result, "predicted_sd")
    np.testing.assert_allclose(sds, (1 / 3**2 + 1 / 2**2) ** -0.5, rtol=0.01)
    assert_sd(final(result) / sds, 1.0)


@pytest.mark.parametrize("method", ["1.1", "2.1"])
def test_a_velocity_with_a_wandering_bias_is_weighed_as_least_squares_would(method):
    settings = OPTIMAL | {"method": method, "initial.velocity_sd": 1}
    result = aided_run(settings, "velocity", 0.2, 2.0, duration=12, trajectories=64)
    # The initial velocity's error is one unknown, under 39 readings whose errors are correlated.
    times = 0.3 * np.arange(39)
    errors = 0.2**2 * np.exp(-abs(times[:, None] - times) / 2.0) + SD**2 * np.eye(39)
    velocity_sd = (1 + np.linalg.inv(errors).sum()) ** -0.5
    sds = final(result, "predicted_sd")
    np.testing.assert_allclose(sds, 12 * velocity_sd, rtol=0.01)
    assert_sd(final(result) / sds, 1.0)


def test_a_velocity_aid_stays_consistent_across_gaps():
    """With this seed the run does not end in a gap, where predicted_sd is far too large."""
    settings = OPTIMAL | {"initial.velocity_sd": 1, "timing.dropout": 0.05, "seed": 2}
    result = aided_run(settings, "velocity", duration=30, trajectories=64)
    assert result["gaps"].min() > 5
    assert_sd(final(result) / final(result, "predicted_sd"), 1.0)
    assert rms(final(result)) < 1  # it would be 52 m without the aid
