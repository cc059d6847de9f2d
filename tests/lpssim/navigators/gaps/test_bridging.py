"""Bridging a gap, against the remainder of polynomial interpolation."""

import numpy as np

from lpssim.navigators.gaps.bridging import bridge


def test_a_bridge_is_exact_for_a_quintic_and_knows_its_error_otherwise():
    k = np.arange(40.0)[:, None] - 20
    true = np.hstack([k**5, k**6, 0 * k])
    increments = true.copy()
    increments[-5:-3] = np.nan
    assert bridge(increments[:-1], 4) is None
    found = bridge(increments, 5)
    # The remainder of interpolation is the product of the distances to the nodes, at each place.
    remainder = 2 * (3 * 2 * 1) * (2 * 3 * 4)
    np.testing.assert_allclose(
        (found.increments_e - true[-5:]).sum(axis=0), [0, remainder, 0], atol=1e-5
    )
    sd = np.sqrt(np.diag(found.covariance_e))
    assert sd[0] < 1e-5
    assert remainder < sd[1] < 2 * remainder
