"""The paper's power series for the rotation that takes two vectors to two others."""

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import helper, kernel
from lpssim.core.named_state import SCALAR, VECTOR, record
from lpssim.core.rotation import solve_crosses
from lpssim.core.vectors import ZERO, Vec, add_scaled, cross, dot, norm, scale, store, sub, vec

#: The coefficients of one power σ^s, in the series of the axis n, the angle δ, sin δ and cos δ.
TERM = record(axis=VECTOR, angle=SCALAR, sine=SCALAR, cosine=SCALAR)


@helper
def blank_terms(order: int) -> Array:
    """Return room for the TERM of each power from 0 to `order`."""
    return np.zeros(order + 1, TERM)


@helper
def _known_part(a: Vec, s: int, terms: Array) -> Vec:
    """Return minus the σ^s terms of r a − a that hold no unknown of order s: Dubetsky, (B16b)."""
    total = scale(-terms[s].cosine, a)
    for j in range(2, s + 1):
        if j < s:
            total = add_scaled(total, -terms[j].sine, cross(a, vec(terms[s - j].axis)))
        for k in range(s - j + 1):
            weight = terms[j].cosine * dot(vec(terms[s - j - k].axis), a)
            total = add_scaled(total, weight, vec(terms[k].axis))
    return total


@kernel
def rotation_series(a1: Vec, a2: Vec, turned1: Vec, turned2: Vec, terms: Array) -> Vec:
    """Return δ n with exp(−δ [n]×) a_i = turned_i, and leave the series' coefficients in `terms`.

        sin δ (a_i × n) + (1 − cos δ) [n (n·a_i) − a_i] = turned_i − a_i

    The angle δ and the unit axis n are power series in σ, the size of the small-angle estimate.
    Each order is one more linear problem for `solve_crosses`. Source: Dubetsky, Eqs. (60) to (63)
    and Appendix B.

    S orders leave an error of about σ^(S+1). The series converges up to about 80°, and beyond 90°
    it can converge to a wrong angle.
    """
    estimate = solve_crosses(a1, a2, sub(turned1, a1), sub(turned2, a2))
    sigma = norm(estimate)
    if sigma == 0.0:
        return ZERO
    axis = first_axis = scale(1.0 / sigma, estimate)
    store(terms[0].axis, axis)
    terms[0].cosine = terms[1].sine = terms[1].angle = 1.0
    angle = power = sigma
    for s in range(2, len(terms)):
        # (sin δ)′ = δ′ cos δ and (cos δ)′ = −δ′ sin δ give their series term by term.
        known_sine = cosine = overlap = 0.0
        for j in range(1, s):
            known_sine += j * terms[j].angle * terms[s - j].cosine / s
            cosine -= j * terms[j].angle * terms[s - j].sine / s
            if j < s - 1:
                overlap += 0.5 * dot(vec(terms[j].axis), vec(terms[s - 1 - j].axis))
        terms[s].cosine = cosine
        w = solve_crosses(a1, a2, _known_part(a1, s, terms), _known_part(a2, s, terms))
        # The axis must keep unit length, which fixes how much of w belongs to the angle.
        terms[s].sine = dot(first_axis, w) + overlap
        terms[s].angle = terms[s].sine - known_sine
        axis_term = add_scaled(w, -terms[s].sine, first_axis)
        store(terms[s - 1].axis, axis_term)
        axis = add_scaled(axis, power, axis_term)
        power *= sigma
        angle += terms[s].angle * power
    return scale(angle, axis)
