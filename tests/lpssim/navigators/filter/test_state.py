"""State blocks and their time steps, against the covariances that the processes must have."""

import numpy as np
import pytest

from lpssim.navigators.filter import srif
from lpssim.navigators.filter.measurements.constraints import Constraint, Constraints
from lpssim.navigators.filter.state import ABSENT, FilterState, Lifetime, StateBlock
from lpssim.navigators.filter.states.processes import Drawn, GaussMarkov, Integral

T = 0.5


def state_of(*blocks):
    return FilterState([StateBlock(3, Lifetime.LAUNCH), *blocks], 2, T, members=2)


def after(state, epochs, offsets=(0.0, 0.0)):
    for _ in range(epochs):
        state.begin_epoch()
        state.begin_trigger(np.array(offsets))
    return state


def variances(state, block):
    return srif.covariance(state.roots, np.eye(state.size)[[block.first]])[:, 0, 0]


def test_blocks_stand_by_their_lifetimes_and_one_with_no_sd_is_left_out():
    fixed, absent, new = GaussMarkov(2, 1.0), GaussMarkov(5, 0.0), StateBlock(1, Lifetime.TRIGGER)
    assert state_of(fixed, absent, new).size == 15  # 9 states, in rows of whole lanes
    assert (new.first, fixed.first, absent.first) == (0, 7, ABSENT)


@pytest.mark.parametrize("at_triggers", [False, True])
def test_a_gauss_markov_error_forgets_what_was_measured(at_triggers):
    state = state_of(block := GaussMarkov(3, 2.0, 4.0, steps_at_triggers=at_triggers))
    np.testing.assert_allclose(variances(after(state, 3), block), 4.0)  # it is stationary
    state.update(Constraints([Constraint({block.first: 1.0}, 1.0, 1e-9)]))
    after(state, 6, offsets=(0.0, 0.1))
    decays = np.exp(-(6 * T + np.array([0.0, 0.1]) * at_triggers) / 4.0)
    np.testing.assert_allclose(state.estimate[:, block.first], decays)
    np.testing.assert_allclose(variances(state, block), 4.0 * (1 - decays**2))


def test_an_integral_adds_up_its_rate_its_drift_and_its_walk_from_epoch_0():
    rate, drift = GaussMarkov(1, 0.3), GaussMarkov(1, 0.02)
    phase = Integral(1, np.array([[0.1]]), [rate], [drift], walk=0.5, walks_from=0.0)
    state, t = after(state_of(phase, rate, drift), 21), 20 * T
    expected = 0.1**2 + (0.3 * t) ** 2 + (0.02 * t**2 / 2) ** 2 + 0.5**2 * t
    np.testing.assert_allclose(variances(state, phase), expected)


def test_a_drawn_error_shares_the_lasting_one_and_reports_what_is_new():
    delay = GaussMarkov(1, 3.0, mean=5.0, names=["delay"])
    late = Drawn(Lifetime.TRIGGER, [(delay, np.array([[2.0]]))], np.array([[4.0]]), "jitter")
    state = after(state_of(delay, late), 2)
    np.testing.assert_allclose(variances(state, late), 6.0**2 + 4.0**2)
    reported = state.reporting(["jitter", "delay"])
    np.testing.assert_allclose(srif.combinations(state.estimate, reported)[0], [0.0, 5.0])
    covariance = srif.covariance(state.roots, reported)[0]
    np.testing.assert_allclose(covariance, np.diag([4.0**2, 3.0**2]), atol=1e-12)


def test_each_member_can_have_its_own_sds():
    def blocks(sd):
        wander = GaussMarkov(1, sd, 4.0)
        return wander, Drawn(Lifetime.LAUNCH, [(wander, np.ones((1, 1)))], np.array([[2 * sd]]))

    for block, *variants in zip(own := blocks(1.0), blocks(3.0), blocks(5.0), strict=True):
        block.variants = variants
    state = after(state_of(*own), 4)
    np.testing.assert_allclose(variances(state, own[1]), (1 + 2**2) * np.array([3.0, 5.0]) ** 2)
