"""Rotations, and their recovery from pairs of vectors.

A rotation vector δ stands for r = exp(−[δ]×): the axes turn by δ, so vectors turn by −δ.
"""

import math

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import helper, kernel
from lpssim.core.vectors import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    add_matrices,
    add_outer,
    add_scaled,
    apply,
    cross,
    diagonal,
    dot,
    mat,
    mean_row,
    norm,
    product,
    row,
    scale,
    solve,
    store_matrix,
    store_row,
    sub,
)

#: Below this squared angle (rad²), two Taylor terms give Rodrigues's factors to rounding.
_SMALL_ANGLE_SQUARED = 1e-8
#: A Gauss-Newton step leaves about its own size times the angle's. Below this, that is rounding.
_CONVERGED = 1e-17
#: Enough for turns of tens of degrees, where those steps converge slowly. Small ones take two.
_MOST_STEPS = 60


@helper
def _rodrigues(delta: Vec) -> Vec:
    """Return sin δ / δ, (1 − cos δ) / δ² and (δ − sin δ) / δ³."""
    d2 = dot(delta, delta)
    if d2 < _SMALL_ANGLE_SQUARED:
        return 1.0 - d2 / 6.0, 0.5 - d2 / 24.0, 1.0 / 6.0 - d2 / 120.0
    d = math.sqrt(d2)
    return math.sin(d) / d, 2.0 * math.sin(0.5 * d) ** 2 / d2, (d - math.sin(d)) / (d * d2)


@helper
def turn(attitude: Mat, delta: Vec) -> Mat:
    """Return r R: the `attitude` R after its axes have turned by δ, which is given in those axes.

        r = I − (sin δ / δ) [δ]× + ((1 − cos δ) / δ²) (δ δᵀ − δ² I)

    This is Rodrigues's formula, for any angle: Dubetsky, Eq. (55). The change is added to R, so a
    small turn keeps its digits.
    """
    s, c, _ = _rodrigues(delta)
    x, y, z = scale(s, delta)
    d = -c * dot(delta, delta)
    change = add_outer(((d, z, -y), (-z, d, x), (y, -x, d)), scale(c, delta), delta)
    return add_matrices(attitude, product(change, attitude))


@helper
def rotation_vector(r: Mat) -> Vec:
    """Return δ with r = exp(−[δ]×), for angles below 180°.

    By Rodrigues's formula, (rᵀ − r) / 2 = (sin δ / δ) [δ]×, and the trace of r is 1 + 2 cos δ.
    """
    along_axis = scale(0.5, (r[1][2] - r[2][1], r[2][0] - r[0][2], r[0][1] - r[1][0]))
    sine, cosine = norm(along_axis), 0.5 * (r[0][0] + r[1][1] + r[2][2] - 1.0)
    return scale(math.atan2(sine, cosine) / sine if sine > 0.0 else 1.0, along_axis)


@helper
def body_rate(delta: Vec, delta_rate: Vec) -> Vec:
    """Return the rate Ω in the turned axes, for which dr/dt = −[Ω]× r. It holds for any angle.

    Ω = δ′ − ((1 − cos δ) / δ²) δ × δ′ + ((δ − sin δ) / δ³) δ × (δ × δ′)
    """
    _, c, e = _rodrigues(delta)
    first = cross(delta, delta_rate)
    return add_scaled(add_scaled(delta_rate, -c, first), e, cross(delta, first))


@helper
def solve_crosses(a1: Vec, a2: Vec, b1: Vec, b2: Vec) -> Vec:
    """Return w with a1 × w = b1 and a2 × w = b2, in any one frame.

        a1² w = b1 × a1 + a1 [a1 · ((a1² b2 − (a1·a2) b1) × a2)] / |a2 × a1|²

    Source: the function f of Dubetsky, Eq. (52). It trusts the first pair most: the second gives
    only the part of w along a1. It is singular where a1 and a2 are parallel.
    """
    length2 = dot(a1, a1)
    normal = cross(a2, a1)
    rest = add_scaled(scale(length2, b2), -dot(a1, a2), b1)
    along = dot(a1, cross(rest, a2)) / dot(normal, normal)
    return scale(1.0 / length2, add_scaled(cross(b1, a1), along, a1))


@kernel
def fit_crosses(a: Array, b: Array) -> Vec:
    """Return the least-squares w of a_i × w = b_i, with both (n, 3) taken about their means.

        Σ (l_i² I − l_i l_iᵀ) w = Σ b_i × l_i,    l_i = a_i − mean(a)

    It is singular where the a_i lie in one line.
    """
    mean, inertia, moment = mean_row(a), diagonal(0.0), ZERO
    size = 0.0
    for p in range(len(a)):
        lever = sub(row(a, p), mean)
        inertia, size = add_outer(inertia, scale(-1.0, lever), lever), size + dot(lever, lever)
        # The levers sum to zero, so taking off the first b changes nothing but the rounding.
        moment = add(moment, cross(sub(row(b, p), row(b, 0)), lever))
    return solve(add_matrices(inertia, diagonal(size)), moment)


@kernel
def best_turn(a: Array, turned: Array) -> Vec:
    """Return Wahba's optimum: the δ that minimises Σ |exp(−[δ]×) a_i − turned_i|².

    Both (n, 3) are taken about their means, and must not lie in one line. Gauss-Newton steps from
    zero keep the digits of a small angle, which a singular value decomposition would lose.
    """
    delta, moved = ZERO, np.empty_like(a)
    for _ in range(_MOST_STEPS):
        r = turn(IDENTITY, delta)
        for p in range(len(a)):
            store_row(moved, p, apply(r, sub(row(a, p), row(a, 0))))
        step = fit_crosses(moved, turned)
        delta = add(delta, step)
        if not norm(step) * norm(delta) > _CONVERGED:
            break
    return delta


@kernel
def _turn_each(attitudes: Array, deltas: Array) -> Array:
    turned = np.empty_like(attitudes)
    for i in range(len(deltas)):
        store_matrix(turned[i], turn(mat(attitudes[i]), row(deltas, i)))
    return turned


@kernel
def _rotation_vector_of_each(rotations: Array) -> Array:
    deltas = np.empty((len(rotations), 3))
    for i in range(len(rotations)):
        store_row(deltas, i, rotation_vector(mat(rotations[i])))
    return deltas


def turn_all(attitudes: Array, deltas: Array) -> Array:
    """Return `turn` for attitudes (n, 3, 3) and rotation vectors (n, 3)."""
    return _turn_each(np.ascontiguousarray(attitudes), np.ascontiguousarray(deltas))


def rotation_vectors(rotations: Array) -> Array:
    """Return `rotation_vector` (..., 3) for rotations (..., 3, 3)."""
    listed = np.ascontiguousarray(rotations.reshape(-1, 3, 3))
    return _rotation_vector_of_each(listed).reshape(rotations.shape[:-1])


def skew(vectors: Array) -> Array:
    """Return the matrices [v]× (..., 3, 3) for vectors (..., 3)."""
    out = np.zeros((*vectors.shape, 3))
    out[..., [2, 0, 1], [1, 2, 0]], out[..., [1, 2, 0], [2, 0, 1]] = vectors, -vectors
    return out
