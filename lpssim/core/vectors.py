"""Three-vectors and 3×3 matrices (rows) as tuples."""

import math

from lpssim.arrays import Array
from lpssim.core.jit import helper

Vec = tuple[float, float, float]
Mat = tuple[Vec, Vec, Vec]

ZERO: Vec = (0.0, 0.0, 0.0)
NAN: Vec = (math.nan, math.nan, math.nan)


@helper
def add(a: Vec, b: Vec) -> Vec:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@helper
def sub(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def scale(s: float, a: Vec) -> Vec:
    return s * a[0], s * a[1], s * a[2]


@helper
def add_scaled(a: Vec, s: float, b: Vec) -> Vec:
    """Return a + s b."""
    return a[0] + s * b[0], a[1] + s * b[1], a[2] + s * b[2]


@helper
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def norm(a: Vec) -> float:
    return math.sqrt(dot(a, a))


@helper
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def apply(m: Mat, a: Vec) -> Vec:
    """Return m a."""
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@helper
def apply_transpose(m: Mat, a: Vec) -> Vec:
    """Return mᵀ a."""
    return add_scaled(add_scaled(scale(a[0], m[0]), a[1], m[1]), a[2], m[2])


@helper
def add_outer(m: Mat, a: Vec, b: Vec) -> Mat:
    """Return m + a bᵀ."""
    return add_scaled(m[0], a[0], b), add_scaled(m[1], a[1], b), add_scaled(m[2], a[2], b)


@helper
def diagonal(s: float) -> Mat:
    return (s, 0.0, 0.0), (0.0, s, 0.0), (0.0, 0.0, s)


@helper
def solve(m: Mat, b: Vec) -> Vec:
    """Return m⁻¹ b by Cramer's rule."""
    cofactors = cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])
    return scale(1.0 / dot(m[0], cofactors[0]), apply_transpose(cofactors, b))


@helper
def point(points: Array, i: int) -> Vec:
    return points[i, 0], points[i, 1], points[i, 2]


@helper
def get(batch: Array, row: int, i: int) -> Vec:
    return batch[row, i, 0], batch[row, i, 1], batch[row, i, 2]


@helper
def put(batch: Array, row: int, i: int, a: Vec) -> None:
    batch[row, i, 0] = a[0]
    batch[row, i, 1] = a[1]
    batch[row, i, 2] = a[2]


@helper
def get_matrix(batch: Array, row: int, i: int) -> Mat:
    return get(batch, row, i), get(batch, row + 1, i), get(batch, row + 2, i)


@helper
def put_matrix(batch: Array, row: int, i: int, m: Mat) -> None:
    put(batch, row, i, m[0])
    put(batch, row + 1, i, m[1])
    put(batch, row + 2, i, m[2])
