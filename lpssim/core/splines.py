"""Smooth curves over evenly spaced samples, one polynomial piece at a time."""

from lpssim.core.jit import helper
from lpssim.core.vectors import ZERO, Array, Mat, Vec, add_scaled, get, scale, sub

Weights = tuple[float, ...]

# Rows of an evaluated curve. VALUE is ANCHOR + OFFSET, rounded: at the Earth's radius it moves
# in steps of 1 nm, so differences of position are formed from the two parts.
VALUE, RATE, ANCHOR, OFFSET = range(4)
THROUGH_WIDTH, NEAR_WIDTH = 4, 6
#: The SD of θ″ / 2 on a sample, for the curve through samples of unit SD and unit spacing.
THROUGH_CURVATURE = 3.4


@helper
def through_samples(u: float) -> tuple[Weights, Weights]:
    """Return the weights, and their slopes, of the Catmull-Rom spline at fraction u of a piece.

    It passes through the samples with a continuous slope.
    """
    w = 1.0 - u
    return (
        (
            -0.5 * u * w * w,
            1.0 + u * u * (1.5 * u - 2.5),
            1.0 + w * w * (1.5 * w - 2.5),
            -0.5 * w * u * u,
        ),
        (w * (1.5 * u - 0.5), u * (4.5 * u - 5.0), -w * (4.5 * w - 5.0), -u * (1.5 * w - 0.5)),
    )


@helper
def _quintic_half(u: float) -> tuple[Vec, Vec]:
    """Return the last three weights of the quintic B-spline, and their slopes."""
    inner = 26.0 + u * (50.0 + u * (20.0 + u * (-20.0 + u * (-20.0 + u * 10.0))))
    middle = 1.0 + u * (5.0 + u * (10.0 + u * (10.0 + u * (5.0 - u * 5.0))))
    inner_slope = 10.0 + u * (8.0 + u * (-12.0 + u * (-16.0 + u * 10.0)))
    middle_slope = 1.0 + u * (4.0 + u * (6.0 + u * (4.0 - u * 5.0)))
    return scale(1 / 120, (inner, middle, u**5)), scale(1 / 24, (inner_slope, middle_slope, u**4))


@helper
def near_samples(u: float) -> tuple[Weights, Weights]:
    """The same for the quintic B-spline: near the samples, with four continuous derivatives."""
    (a, b, c), (da, db, dc) = _quintic_half(1.0 - u)
    (d, e, f), (dd, de, df) = _quintic_half(u)
    return (c, b, a, d, e, f), (-dc, -db, -da, dd, de, df)


@helper
def evaluate(samples: Array, row: int, i: int, basis: tuple[Weights, Weights]) -> Mat:
    """Return anchor, offset and slope per sample of the piece whose window starts at `row`.

    The piece spans the window's middle interval.
    """
    weights, slopes = basis
    anchor = get(samples, row + len(weights) // 2 - 1, i)
    offset = slope = ZERO
    for j in range(len(weights)):
        relative = sub(get(samples, row + j, i), anchor)
        offset = add_scaled(offset, weights[j], relative)
        slope = add_scaled(slope, slopes[j], relative)
    return anchor, offset, slope
