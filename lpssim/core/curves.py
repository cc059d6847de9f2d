"""Smooth curves over evenly spaced samples, one polynomial piece at a time."""

import numpy as np

from lpssim.core.jit import kernel
from lpssim.core.vectors import ZERO, Array, add, add_scaled, get, put, sub

# A basis has one row per sample in the window: its weight's coefficients in 1, u, u², ...
#: Passes through the samples with a continuous slope (Catmull-Rom).
THROUGH_SAMPLES = np.array([[0, -1, 2, -1], [2, 0, -5, 3], [0, 1, 4, -3], [0, 0, -1, 1]]) / 2
#: Passes near the samples with four continuous derivatives (the quintic B-spline).
NEAR_SAMPLES = (
    np.array(
        [
            [1, -5, 10, -10, 5, -1],
            [26, -50, 20, 20, -20, 5],
            [66, 0, -60, 0, 30, -10],
            [26, 50, 20, -20, -20, 10],
            [1, 5, 10, 10, 5, -5],
            [0, 0, 0, 0, 0, 1],
        ]
    )
    / 120
)

# Rows of an evaluated curve. VALUE is ANCHOR + OFFSET, rounded: at the Earth's radius it moves
# in steps of 1 nm, so differences of position are formed from the two parts.
VALUE, RATE, ANCHOR, OFFSET = range(4)


@kernel
def evaluate(
    samples: Array, row: int, u: float, period: float, basis: Array, first: int, members: int
) -> Array:
    """Evaluate, at fraction u, the piece whose window of `samples` starts at `row`.

    The piece spans the window's middle interval, `period` seconds long. Only `members` members
    are taken, from the `first` on.
    """
    width = len(basis)
    out = np.empty((4, members, 3))
    for i in range(members):
        anchor = get(samples, row + width // 2 - 1, first + i)
        offset = rate = ZERO
        for j in range(width):
            weight = slope = 0.0
            for power in range(width - 1, -1, -1):
                slope = slope * u + weight
                weight = weight * u + basis[j, power]
            relative = sub(get(samples, row + j, first + i), anchor)
            offset = add_scaled(offset, weight, relative)
            rate = add_scaled(rate, slope / period, relative)
        put(out, VALUE, i, add(anchor, offset))
        put(out, RATE, i, rate)
        put(out, ANCHOR, i, anchor)
        put(out, OFFSET, i, offset)
    return out
