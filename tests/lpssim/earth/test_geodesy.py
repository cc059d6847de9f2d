"""The compiled height against a geodesy library."""

import numpy as np
import pymap3d
import pytest
from helpers import assert_near

from lpssim.earth.geodesy import vertical


@pytest.mark.parametrize("latitude", [-90, -40, 0, 70, 89.99])
def test_height_agrees_with_pymap3d(latitude):
    up, height = vertical(np.array([pymap3d.geodetic2ecef(latitude, 30, 11_000)]))
    assert height[0] == pytest.approx(11_000, abs=1e-6)
    assert_near(up[0], pymap3d.enu2uvw(0, 0, 1, latitude, 30), 1e-11)
