"""Three-vectors and 3×3 matrices (rows) as tuples."""

import math

from lpssim.arrays import Array
from lpssim.core.jit import helper

Vec = tuple[float, float, float]
Mat = tuple[Vec, Vec, Vec]

ZERO: Vec = (0.0, 0.0, 0.0)
NAN: Vec = (math.nan, math.nan, math.nan)
IDENTITY: Mat = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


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
def to_platform(mat_pe: Mat, vector_e: Vec) -> Vec:
    """Return R a: a vector in Earth axes, as seen in platform axes."""
    return apply(mat_pe, vector_e)


@helper
def to_earth(mat_pe: Mat, vector_p: Vec) -> Vec:
    """Return Rᵀ a: a vector in platform axes, as seen in Earth axes."""
    return apply_transpose(mat_pe, vector_p)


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
def transpose(m: Mat) -> Mat:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@helper
def inverse(m: Mat) -> Mat:
    """Return m⁻¹ by Cramer's rule."""
    cofactors = cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])
    return transpose(scale_matrix(1.0 / dot(m[0], cofactors[0]), cofactors))


@helper
def product(m: Mat, n: Mat) -> Mat:
    """Return m n."""
    return apply_transpose(n, m[0]), apply_transpose(n, m[1]), apply_transpose(n, m[2])


@helper
def sandwich(m: Mat, covariance: Mat) -> Mat:
    """Return m C mᵀ, the covariance of m a for a vector a of covariance C."""
    return product(product(m, covariance), transpose(m))


@helper
def add_matrices(m: Mat, n: Mat) -> Mat:
    return add(m[0], n[0]), add(m[1], n[1]), add(m[2], n[2])


@helper
def scale_matrix(s: float, m: Mat) -> Mat:
    return scale(s, m[0]), scale(s, m[1]), scale(s, m[2])


@helper
def cross_matrix(a: Vec) -> Mat:
    """Return [a]×, for which [a]× b = a × b."""
    return (0.0, -a[2], a[1]), (a[2], 0.0, -a[0]), (-a[1], a[0], 0.0)


@helper
def vec(field: Array) -> Vec:
    """Read a record's vector."""
    return field[0], field[1], field[2]


@helper
def store(field: Array, a: Vec) -> None:
    """Write a record's vector."""
    field[0], field[1], field[2] = a


@helper
def row(points: Array, i: int) -> Vec:
    """Read one vector of an array (n, 3)."""
    return points[i, 0], points[i, 1], points[i, 2]


@helper
def store_row(points: Array, i: int, a: Vec) -> None:
    """Write one vector of an array (n, 3)."""
    points[i, 0], points[i, 1], points[i, 2] = a


@helper
def mean_row(points: Array) -> Vec:
    """Return the mean of the vectors of an array (n, 3)."""
    mean = ZERO
    for i in range(len(points)):
        mean = add_scaled(mean, 1.0 / len(points), row(points, i))
    return mean


@helper
def cell(points: Array, i: int, j: int) -> Vec:
    """Read one vector of an array (n, m, 3), which is quicker than taking a slice of it."""
    return points[i, j, 0], points[i, j, 1], points[i, j, 2]


@helper
def mat(field: Array) -> Mat:
    """Read a record's matrix, or any array (3, 3)."""
    return row(field, 0), row(field, 1), row(field, 2)


@helper
def store_matrix(field: Array, m: Mat) -> None:
    """Write a record's matrix, or any array (3, 3)."""
    store_row(field, 0, m[0])
    store_row(field, 1, m[1])
    store_row(field, 2, m[2])
