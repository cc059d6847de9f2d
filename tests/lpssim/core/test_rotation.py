"""Rotations against SciPy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from lpssim.core.rotation import best_turn

seeds = st.integers(0, 2**32).map(np.random.default_rng)


@given(seeds, st.integers(3, 8), st.sampled_from([1e-6, 1e-2, 0.2]))
def test_the_best_turn_is_that_of_kabsch(rng, count, size):
    a = np.vstack([np.eye(3), rng.normal(size=(5, 3))])[:count]
    turned = Rotation.from_rotvec(size * rng.normal(size=3)).apply(a) + rng.normal(size=3)
    turned += size / 10 * rng.normal(size=a.shape)
    expected = Rotation.align_vectors(turned - turned.mean(0), a - a.mean(0))[0].as_rotvec()
    np.testing.assert_allclose(best_turn(a, turned), -expected, rtol=0, atol=1e-8 * size)
