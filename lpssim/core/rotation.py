"""Rotations, and their recovery from two pairs of vectors.

A rotation vector δ stands for r = exp(−[δ]×): the axes turn by δ, so vectors turn by −δ.
"""

import math

import numpy as np

from lpssim.core.jit import helper, kernel
from lpssim.core.vectors import (
    ZERO,
    Array,
    Mat,
    Vec,
    add,
    add_outer,
    add_scaled,
    apply,
    apply_transpose,
    cross,
    diagonal,
    dot,
    get_matrix,
    norm,
    point,
    put_matrix,
    scale,
    solve,
    sub,
)


@helper
def _rodrigues(delta: Vec) -> Vec:
    """Return sin δ / δ, (1 − cos δ) / δ² and (δ − sin δ) / δ³."""
    d2 = dot(delta, delta)
    if d2 < 1e-8:
        return 1.0 - d2 / 6.0, 0.5 - d2 / 24.0, 1.0 / 6.0 - d2 / 120.0
    d = math.sqrt(d2)
    return math.sin(d) / d, 2.0 * math.sin(0.5 * d) ** 2 / d2, (d - math.sin(d)) / (d * d2)


@helper
def turn(attitude: Mat, delta: Vec) -> Mat:
    """Return exp(−[δ]×) times `attitude`."""
    s, c, _ = _rodrigues(delta)
    x, y, z = scale(s, delta)
    d = -c * dot(delta, delta)
    change = add_outer(((d, z, -y), (-z, d, x), (y, -x, d)), scale(c, delta), delta)
    return (
        add(attitude[0], apply_transpose(attitude, change[0])),
        add(attitude[1], apply_transpose(attitude, change[1])),
        add(attitude[2], apply_transpose(attitude, change[2])),
    )


@kernel
def turn_all(attitudes: Array, deltas: Array) -> Array:
    """Return `turn` of a batch of attitudes (3, member, 3) by `deltas` (member, 3)."""
    out = np.empty_like(attitudes)
    for i in range(len(deltas)):
        put_matrix(out, 0, i, turn(get_matrix(attitudes, 0, i), point(deltas, i)))
    return out


@helper
def body_rate(delta: Vec, delta_rate: Vec) -> Vec:
    """Return the rate Ω in the turned axes, for which dr/dt = −[Ω]× r."""
    _, c, e = _rodrigues(delta)
    first = cross(delta, delta_rate)
    return add_scaled(add_scaled(delta_rate, -c, first), e, cross(delta, first))


@helper
def solve_crosses(a1: Vec, a2: Vec, b1: Vec, b2: Vec) -> Vec:
    """Return w with a1 × w = b1 and a2 × w = b2: the paper's f. It trusts the first pair most."""
    length2 = dot(a1, a1)
    normal = cross(a2, a1)
    rest = add_scaled(scale(length2, b2), -dot(a1, a2), b1)
    along = dot(a1, cross(rest, a2)) / dot(normal, normal)
    return scale(1.0 / length2, add_scaled(cross(b1, a1), along, a1))


@kernel
def fit_crosses(a: Array, b: Array) -> Vec:
    """Return the w that best gives a_i × w = b_i, with both (n, 3) taken about their means."""
    mean, inertia, moment = ZERO, diagonal(0.0), ZERO
    for p in range(len(a)):
        mean = add_scaled(mean, 1.0 / len(a), point(a, p))
    size = 0.0
    for p in range(len(a)):
        lever = sub(point(a, p), mean)
        inertia, size = add_outer(inertia, scale(-1.0, lever), lever), size + dot(lever, lever)
        moment = add(moment, cross(sub(point(b, p), point(b, 0)), lever))
    full = diagonal(size)
    return solve(
        (add(inertia[0], full[0]), add(inertia[1], full[1]), add(inertia[2], full[2])), moment
    )


@kernel
def best_turn(a: Array, turned: Array) -> Vec:
    """Return Wahba's optimum: the δ that brings exp(−[δ]×) a_i nearest to turned_i.

    Both (n, 3) are taken about their means. Gauss-Newton steps from zero keep the digits of a
    small angle, which a singular value decomposition would lose.
    """
    delta, moved = ZERO, np.empty_like(a)
    for _ in range(60):
        r = turn(diagonal(1.0), delta)
        for p in range(len(a)):
            moved[p, 0], moved[p, 1], moved[p, 2] = apply(r, sub(point(a, p), point(a, 0)))
        step = fit_crosses(moved, turned)
        delta = add(delta, step)
        if not norm(step) * norm(delta) > 1e-17:
            break
    return delta


# Columns of a series table, whose row s holds coefficients of σ^s. The axis takes the first three.
ANGLE, _SINE, _COSINE = 3, 4, 5


@helper
def series_table(order: int) -> Array:
    """Return work space for `rotation_series`."""
    return np.zeros((order + 1, 6))


@helper
def _known_terms(a: Vec, s: int, table: Array) -> Vec:
    """Return minus the σ^s terms of r a − a that hold no unknown of order s."""
    total = scale(-table[s, _COSINE], a)
    for j in range(2, s + 1):
        if j < s:
            total = add_scaled(total, -table[j, _SINE], cross(a, point(table, s - j)))
        for k in range(s - j + 1):
            weight = table[j, _COSINE] * dot(point(table, s - j - k), a)
            total = add_scaled(total, weight, point(table, k))
    return total


@kernel
def rotation_series(a1: Vec, a2: Vec, turned1: Vec, turned2: Vec, table: Array) -> Vec:
    """Return δ with exp(−[δ]×) a_i = turned_i, and leave the series' coefficients in `table`.

    Angle and axis are power series in σ, the size of the small-angle estimate. Each order is one
    more linear problem for `solve_crosses`.
    """
    estimate = solve_crosses(a1, a2, sub(turned1, a1), sub(turned2, a2))
    sigma = norm(estimate)
    if sigma == 0.0:
        return ZERO
    axis = first_axis = scale(1.0 / sigma, estimate)
    table[0, 0], table[0, 1], table[0, 2] = axis
    table[0, _COSINE] = table[1, _SINE] = table[1, ANGLE] = 1.0
    angle = power = sigma
    for s in range(2, len(table)):
        # (sin δ)' = δ' cos δ and (cos δ)' = −δ' sin δ give their series term by term.
        sine = cosine = overlap = 0.0
        for j in range(1, s):
            sine += j * table[j, ANGLE] * table[s - j, _COSINE] / s
            cosine -= j * table[j, ANGLE] * table[s - j, _SINE] / s
            if j < s - 1:
                overlap += 0.5 * dot(point(table, j), point(table, s - 1 - j))
        table[s, _COSINE] = cosine
        w = solve_crosses(a1, a2, _known_terms(a1, s, table), _known_terms(a2, s, table))
        # The axis must keep unit length, which fixes how much of w belongs to the angle.
        table[s, _SINE] = dot(first_axis, w) + overlap
        table[s, ANGLE] = table[s, _SINE] - sine
        term = add_scaled(w, -table[s, _SINE], first_axis)
        table[s - 1, 0], table[s - 1, 1], table[s - 1, 2] = term
        axis = add_scaled(axis, power, term)
        power *= sigma
        angle += table[s, ANGLE] * power
    return scale(angle, axis)
