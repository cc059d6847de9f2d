"""The budget's percentiles against exact distributions."""

import numpy as np
import pytest
from scipy import stats

from lpssim.budget import Error, spread


@pytest.mark.parametrize("percentile", [50, 95, 99])
@pytest.mark.parametrize(
    ("mean", "variances", "law_of_the_square"),
    [
        ([0, 0, 0], [0, 0, 1], stats.chi2(1)),
        ([0, 0, 0], [1, 1, 0], stats.chi2(2)),
        ([0, 0, 0], [1, 1, 1], stats.chi2(3)),
        ([2, 0, 1], [1, 1, 1], stats.ncx2(3, 5)),
    ],
)
def test_a_percentile_is_that_of_a_normal_error(mean, variances, law_of_the_square, percentile):
    error = Error(np.array([[mean]], float), np.diag(variances).astype(float)[None, None])
    expected = np.sqrt(law_of_the_square.ppf(percentile / 100))
    assert spread(error, percentile) == pytest.approx(expected, rel=5e-3)
