"""The way in for aiding sensors, tried with one that is not the altimeter."""

import dataclasses
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from helpers import final, rms, scenario
from lpssim.navigators.optimal import OptimalNavigator
from sampling import assert_sd

from experiments import simulate
from lpssim.navigators import make_navigator
from lpssim.navigators.aids.aid import Aided, PositionResidual, loop_gains
from lpssim.navigators.aids.imu import aided as with_imu
from lpssim.plan import prepare

SD, PERIOD = 0.1, 0.3


class Fix(NamedTuple):
    position: np.ndarray


def receiver(bias_sd):
    def sensor(probe):
        rng, shape = probe.generators(1000)[0], (len(probe.trajectories), 3)
        bias = rng.normal(0, bias_sd, shape)
        yield probe.env.timeout(-probe.env.now)
        while True:
            yield probe.env.timeout(round(PERIOD * 1e12))
            probe.send(Fix(probe.state().position + bias + rng.normal(0, SD, shape)))

    return sensor


class FixAided(Aided):
    """With no latency, each fix comes just before the solution for its own instant."""

    fix = None

    def update(self, message):
        if isinstance(message, Fix):
            self.fix = message
            return None
        solution = self.navigator.update(message)
        if solution and self.fix:
            residuals, gains = self.fix.position - solution.position, loop_gains(3.0, PERIOD, 0.0)
            for axis, direction in enumerate(np.eye(3)):
                along = np.tile(direction, (len(residuals), 1))
                self.correct(
                    PositionResidual("fix", along, residuals[:, axis], 0, SD, *gains, axis)
                )
        return solution


@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
@pytest.mark.parametrize("estimator", ["paper", "optimal", "imu"])
def test_every_navigator_takes_residuals_along_any_direction(estimator):
    settings = {"navigator.estimator": estimator, "imu.rate": 10, "initial.position_sd": 10}
    result = simulate(
        scenario(settings, duration=45, trajectories=8),
        sensors=[receiver(0.0)],
        navigator=lambda *made_from: FixAided(make_navigator(*made_from)),
    )
    assert rms(final(result)) < SD


def test_the_filter_estimates_a_bias_on_each_axis():
    def navigator(instrument, gravity):
        datasheet = {"fix": SimpleNamespace(bias=2.0)}
        return FixAided(OptimalNavigator(dataclasses.replace(instrument, aids=datasheet), gravity))

    settings = {"navigator.estimator": "optimal", "initial.position_sd": 3}
    result = simulate(
        scenario(settings, duration=6, trajectories=64),
        sensors=[receiver(2.0)],
        navigator=navigator,
    )
    # Only the initial position and the bias's own SD can tell the two apart.
    sds = final(result, "predicted_sd")
    np.testing.assert_allclose(sds, (1 / 3**2 + 1 / 2**2) ** -0.5, rtol=0.01)
    assert_sd(final(result) / sds, 1.0)


def test_the_imu_alone_stays_alone_inside_another_aid():
    plan = prepare(scenario({"navigator.estimator": "imu"}))
    wrapped = FixAided(make_navigator(plan.instrument, plan.gravity_map))
    assert with_imu(wrapped, plan.instrument, plan.gravity_map) is wrapped
    assert wrapped.position_at == wrapped.navigator.position_at
