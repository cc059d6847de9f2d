"""With perfect hardware the navigators follow the truth, and from messages alone."""

import copy
from functools import partial

import numpy as np
import pytest
from helpers import METHODS, NOISELESS, final, rms, run, scenario
from sampling import assert_sd, assert_uncorrelated

from experiments import simulate
from lpssim import InputWarning, physics
from lpssim.messages import Readings
from lpssim.navigators.printed.navigator import PaperNavigator

PLACES = {
    "equator": {"latitude": 0, "longitude": 0, "heading": "90 deg"},
    "over the pole": {"latitude": "88.5 deg", "longitude": 0, "heading": 0},
    "antimeridian": {"latitude": "-40 deg", "longitude": "178 deg", "heading": "90 deg"},
}


@pytest.mark.slow
@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("method", METHODS)
def test_a_noiseless_hour_ends_on_the_truth(method, place):
    result = run(NOISELESS, method=method, platform=PLACES[place])
    assert rms(final(result)) < (0.1 if method.startswith("2") else 0.01)
    if place == "antimeridian":
        assert np.ptp(result["longitude"].values) > 359
    if place == "over the pole":
        assert result["latitude"].max() > 89.5


def test_a_flight_can_start_on_the_pole():
    assert rms(final(run(NOISELESS, {"platform.latitude": "90 deg"}, duration=60))) < 1e-4


@pytest.mark.parametrize("method", ["ideal", "1.3", "2.2"])
def test_methods_that_know_or_find_the_attitude_survive_a_rough_gimbal(method):
    result = run(NOISELESS, {"gimbal.sd": 1e-3}, method=method, duration=60)
    assert np.abs(result["gimbal_angle"]).max() > 1e-3
    assert np.abs(result["attitude_error"]).max() < 1e-9
    assert rms(final(result)) < 1e-4


@pytest.mark.parametrize("per_semiaxis", [1, 4])
def test_ideal_is_a_random_walk_of_fixes(per_semiaxis):
    # Six distant rangers on the axes leave half the variance of a reading along each.
    rangers = {"per_semiaxis": per_semiaxis, "distance": 10}
    errors = final(run(ranging=rangers, method="ideal", trajectories=512, duration=30))
    assert_sd(errors, 1e-6 * np.sqrt(0.5 / per_semiaxis * 100))


def test_recorded_messages_give_a_fresh_navigator_the_same_solution():
    made_with, messages = [], []

    class Tapped(PaperNavigator):
        def __init__(self, *arguments):
            made_with.extend(arguments)
            super().__init__(*arguments)

        def update(self, message):
            messages.append(copy.deepcopy(message))
            solution = super().update(message)
            made_with[2:] = [solution]
            return solution

    settings = {"timing.dropout": 0.1, "timing.sample_jitter": 1e-6, "method": 2.2, "duration": 30}
    tapped = simulate(scenario(settings), navigator=Tapped)
    np.testing.assert_array_equal(final(tapped), final(run(settings)))
    instrument, gravity, published = made_with
    fresh = PaperNavigator(instrument, gravity)
    replayed = [fresh.update(message) for message in messages][-1]
    for part in ("position", "velocity", "attitude"):
        np.testing.assert_array_equal(getattr(replayed, part), getattr(published, part))


def test_the_solution_follows_the_readings_that_the_navigator_is_given():
    class Misled(PaperNavigator):
        def update(self, message):
            if isinstance(message, Readings) and 1 <= message.epoch <= 5:
                # The north ranger reads long and the south one short.
                shift = 1e-3 * np.array([1, 0, 0, -1, 0, 0])
                message = message._replace(ranges=message.ranges + shift)
            return super().update(message)

    distant = scenario(NOISELESS, {"ranging.distance": 1000}, method="ideal", duration=3)
    # Five particles seem 1 mm further south, so the platform seems to have moved north.
    error = final(simulate(distant, navigator=Misled))
    np.testing.assert_allclose(error, [[5e-3, 0, 0]], atol=1e-6)


class Slipping:
    """A gimbal that slips by an angle, 1 µrad about north unless given, just after the start."""

    def __init__(self, context, to=(1e-6, 0, 0)):
        self.angle, self.to = np.zeros(3), np.array(to)
        context.env.process(self.slip(context.env))

    def slip(self, env):
        yield env.timeout(10**9 - env.now)
        self.angle = self.to

    def angles(self):
        return self.angle, np.zeros(3)


def test_a_users_gimbal_tilts_the_methods_that_trust_it():
    trusting, finding = (
        simulate(scenario(NOISELESS, method=method, duration=90), gimbal=Slipping)
        for method in (1.1, 1.3)
    )
    np.testing.assert_allclose(final(trusting, "gimbal_angle"), [[1e-6, 0, 0]], atol=1e-15)
    assert abs(final(trusting)[0, 1]) == pytest.approx(9.8e-6 * 90**2 / 2, rel=0.02)
    assert rms(final(finding)) < 1e-5


@pytest.mark.parametrize("terms", [1, 2, 4])
def test_the_rotation_series_leaves_the_next_power_of_the_angle(terms):
    def left(angle):
        keys = scenario(NOISELESS, {"navigator.rotation_order": terms}, method=1.3, duration=0.3)
        result = simulate(keys, gimbal=partial(Slipping, to=angle * np.array([2, -1, 2]) / 3))
        return rms(final(result, "attitude_error"))

    assert np.log2(left(0.02) / left(0.01)) == pytest.approx(terms + 1, abs=0.1)


def test_the_gimbal_has_its_sd_and_its_own_noise_in_each_member():
    result = run({"gimbal.sd": 1e-5, "output.step": 0.3}, duration=450, trajectories=2)
    angles = result["gimbal_angle"].values[0]
    assert_sd(angles, 1e-5)
    assert_uncorrelated(*angles)


def test_a_member_depends_on_neither_batch_nor_company():
    settings = {"timing.sample_jitter": 1e-6, "clock.preset": "tcxo", "duration": 10}
    small = run(settings, realisations=2, trajectories=2)["position_error"]
    large = run(settings, realisations=3, trajectories=70)["position_error"]
    np.testing.assert_array_equal(small, large[:2, :2])


def test_turning_a_source_on_leaves_the_draws_of_the_others():
    scatter = {"launch.velocity_scatter": 1e-5}
    both, others, alone = (
        final(run(settings, method=1.1, duration=30))
        for settings in (scatter, {}, scatter | NOISELESS)
    )
    np.testing.assert_allclose(both, others + alone, atol=1e-6)


def test_sensors_of_ones_own():
    rangers = [[3, 0, 1], [0, 3, -1], [-2, -2, 2], [1, -1, -3], [2, 2, 2]]
    own = {"ranging.positions": rangers, "velocimeters.positions": rangers[1:]}
    assert rms(final(run(NOISELESS, own, method=1.3, duration=60))) < 1e-5


def test_the_cuboid_is_recorded_and_walls_take_particles():
    free = run(method=2.1, duration=3)
    thrown = [[1.77, 1.77, 2.37], [1.77, -1.77, 2.05], [-1.77, 1.77, 1.51]]
    np.testing.assert_allclose(free["cuboid"][0, 0], physics.cuboid(thrown, 0.6), atol=0.005)
    assert run({"chamber.size": [2.2, 2.2, 3.25]}, duration=3)["gaps"].item() == 0
    with pytest.warns(InputWarning, match="even at rest"):
        assert run({"chamber.size": [2.2, 2.2, 2.4]}, duration=3)["gaps"].item() == 10


def test_a_diverging_member_is_flagged_and_the_rest_go_on():
    free = run(duration=60, trajectories=12)
    limit = free.lps.error().max("time").median().item()
    result = run({"navigator.divergence_limit": limit}, duration=60, trajectories=12)
    diverged = result["status"].values.ravel() == 1
    assert diverged.sum() == 6
    np.testing.assert_array_equal(final(result)[~diverged], final(free)[~diverged])
    np.testing.assert_array_equal(np.isnan(final(result)).all(axis=1), diverged)
    np.testing.assert_array_equal(np.isfinite(result["failure_time"].values.ravel()), diverged)
