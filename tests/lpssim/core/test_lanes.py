"""The vector instructions against NumPy."""

import numpy as np
import pytest
from numba.core.errors import TypingError

from lpssim.core import lanes
from lpssim.core.jit import kernel


@kernel
def mixed(matrix, column):
    a, b = lanes.load(matrix, 0, column), lanes.load(matrix, 1, column)
    lanes.store(matrix, 2, column, lanes.add_scaled(lanes.scale(2.0, a), a, b))
    wide = lanes.load_wide(matrix, 0, column)
    return lanes.total(lanes.add_scaled(wide, -3.0, wide))


@pytest.mark.parametrize("column", [0, 3])
def test_they_act_on_their_own_columns_and_no_others(column):
    matrix = np.random.default_rng(0).normal(size=(3, 40))
    expected, own = matrix.copy(), slice(column, column + lanes.LANES)
    expected[2, own] = (2 + matrix[1, own]) * matrix[0, own]
    assert mixed(matrix, column) == pytest.approx(-2 * matrix[0, column:][: lanes.WIDE].sum())
    np.testing.assert_allclose(matrix, expected, rtol=1e-14)


def test_a_matrix_whose_rows_are_not_contiguous_is_refused():
    with pytest.raises(TypingError):
        mixed(np.zeros((3, 80))[:, ::2], 0)


def test_aligned_zeros_begin_at_a_line_of_the_cache():
    arrays = [lanes.aligned_zeros(n, 8) for n in range(1, 9)]
    assert all(each.ctypes.data % 64 == 0 and not each.any() for each in arrays)
