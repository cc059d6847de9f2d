"""The square-root information filter against least squares and the covariance form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from lpssim.navigators.filter import srif

seeds = st.integers(0, 2**32).map(np.random.default_rng)
#: With these, some rows take the wide registers and some do not.
sizes = st.sampled_from([7, 15, 47, 71])


def update(roots, estimates, h, z, stages=(0,)):
    rows = np.column_stack([h, z - h @ estimates[0]])[None].copy()
    srif.update(roots, estimates, rows, len(h), np.array(stages))
    assert not rows.any() and not np.tril(roots[0], -1).any() and not roots[..., -1].any()


def filled(rng, size):
    """Return a filter of one member that knows every state, and its covariance."""
    roots, estimates = np.zeros((1, size, size + 1)), np.zeros((1, size))
    h = rng.normal(size=(3 * size, size))
    update(roots, estimates, h, rng.normal(size=len(h)))
    return roots, estimates, np.linalg.inv(h.T @ h)


def covariance(roots):
    return srif.covariance(roots, np.eye(roots.shape[1]))[0]


@given(seeds, sizes, st.integers(0, 3))
def test_the_filter_is_least_squares_whatever_its_stages_and_unused_states(rng, size, unused):
    used, stages = size - unused, np.sort(rng.integers(size, size=3))
    h, z = rng.normal(size=(6 * size, size)), rng.normal(size=6 * size)
    h[:, used:] = 0.0
    for row in h[::2]:  # as in the filter, many have the first states and then a gap
        row[stages[0] : rng.integers(size)] = 0.0
    roots, estimates = np.zeros((1, size, size + 1)), rng.normal(size=(1, size))
    first = estimates[0].copy()
    for part in np.split(np.arange(len(h)), [2, size + 3]):  # the first leaves much unknown
        update(roots, estimates, h[part], z[part], stages)
    np.testing.assert_allclose(estimates[0, :used], np.linalg.lstsq(h, z)[0][:used], atol=1e-9)
    np.testing.assert_array_equal(estimates[0, used:], first[used:])
    np.testing.assert_allclose(covariance(roots), np.linalg.pinv(h.T @ h), atol=1e-10)


def test_a_micrometre_keeps_its_digits_beside_a_kilometre():
    roots, estimates = np.zeros((1, 7, 8)), np.zeros((1, 7))
    place, apart = np.eye(7)[0] / 1e3, (np.eye(7)[1] - np.eye(7)[0]) / 1e-9
    update(roots, estimates, np.array([place, apart]), np.array([0.0, 1e3]))
    assert estimates[0, 1] - estimates[0, 0] == pytest.approx(1e-6, rel=1e-12)
    assert covariance(roots)[1, 1] == pytest.approx(1e6, rel=1e-12)


@given(seeds, sizes)
def test_marginalising_leaves_the_covariance_of_the_rest(rng, size):
    roots, estimates, known = filled(rng, size)
    kept, moved = [3, 4, *range(5, size)], [1, 2, *range(5, size)]
    before = estimates[0, kept]
    srif.marginalise_and_shift(roots, estimates, 1, 5, 2)
    np.testing.assert_array_equal(estimates[0, moved], before)
    np.testing.assert_allclose(covariance(roots)[np.ix_(moved, moved)], known[np.ix_(kept, kept)])

    roots, _, known = filled(rng, size)
    srif.marginalise_last(roots[0], 3)
    np.testing.assert_allclose(covariance(roots), np.pad(known[:-3, :-3], (0, 3)), atol=1e-12)


@given(seeds, sizes)
def test_a_step_is_that_of_the_covariance_form(rng, size):
    roots, estimates, known = filled(rng, size)
    first, (column, rate) = estimates[0].copy(), np.sort(rng.choice(size, 2, replace=False))
    integrations = np.array([(column, rate, False)], srif.INTEGRATION)
    diffusions = np.array([[(column, np.inf, 0.3, 0.0), (rate, 2.0, 0.5, 0.0)]], srif.DIFFUSION)
    pair = rng.integers(size - 1)
    steps = srif.Steps(np.array([(pair, 1.4)], srif.TURNING), integrations, diffusions)
    srif.step(roots, estimates, steps, np.array([1.0]), np.array([1.5]))

    transition, noise = np.eye(size), np.zeros((size, size))
    transition[column, rate], transition[rate, rate] = 0.5, np.exp(-0.5 / 2.0)
    turn = np.eye(size)
    turn[pair : pair + 2, pair : pair + 2] = expm(np.array([[0, -0.7], [0.7, 0]]))
    transition = transition @ turn
    noise[column, column], noise[rate, rate] = 0.3**2 * 0.5, 0.5**2 * (1 - np.exp(-0.5))
    np.testing.assert_allclose(estimates[0], transition @ first)
    expected = transition @ known @ transition.T + noise
    np.testing.assert_allclose(covariance(roots), expected, atol=1e-12)
