"""The square-root information filter against least squares."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lpssim.navigators.filter import srif

seeds = st.integers(0, 2**32).map(np.random.default_rng)


@given(seeds)
def test_the_filter_is_least_squares(rng):
    h, z = rng.normal(size=(20, 9)), rng.normal(size=20)
    root, x = np.zeros((9, 9)), rng.normal(size=9)
    for part in (slice(12), slice(12, 15), slice(15, 20)):
        srif.update(root, x, np.column_stack([h[part], z[part] - h[part] @ x]))
    np.testing.assert_allclose(x, np.linalg.lstsq(h, z)[0], atol=1e-10)
    covariance, mix = np.linalg.inv(h.T @ h), np.kron([0, 2.0, -1], np.eye(3))
    found = srif.covariance(root[None], mix)[0]
    np.testing.assert_allclose(found, mix @ covariance @ mix.T, atol=1e-10)
    srif.marginalise_and_shift(root[None], 0, 6, 3)
    found = srif.covariance(root[None], np.kron([2.0, 0, -1], np.eye(3)))[0]
    np.testing.assert_allclose(found, mix @ covariance @ mix.T, atol=1e-10)


@given(seeds)
def test_new_states_take_their_prior_from_later_ones(rng):
    root, x = np.zeros((1, 6, 6)), rng.normal(size=(1, 6))
    root[0, 2:, 2:] = np.triu(rng.normal(size=(4, 4))) + 4 * np.eye(4)
    known = np.linalg.inv(root[0, 2:, 2:].T @ root[0, 2:, 2:])
    of_noise, mixing = np.array([[2.0, 1.0], [0.0, 3.0]]), rng.normal(size=(2, 4))
    srif.set_prior(root, x, 0, of_noise, np.arange(2, 6), mixing)
    values, sds = srif.combinations(root, x, np.eye(6)[:2])
    covariance = mixing @ known @ mixing.T + np.linalg.inv(of_noise.T @ of_noise)
    np.testing.assert_allclose(values[0], mixing @ x[0, 2:])
    np.testing.assert_allclose(sds[0] ** 2, np.diag(covariance))
