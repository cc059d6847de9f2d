"""A Kalman filter in square-root information form, for a batch of members.

Each member has an estimate x and an upper triangular root, whose square rootᵀ root is the inverse
of the covariance. In this form "nothing is known" is a row of zeros, dropping the first states
needs no arithmetic, and micrometres keep their digits beside kilometres.
"""

import math

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import kernel


@kernel
def absorb(root: Array, x: Array, rows: Array) -> None:
    """Update one member with equations row[:-1] · (true − x) = row[-1], each of unit variance.

    Householder reflections fold the rows into the root, and use them up.
    """
    size = width = len(x)
    while width and root[width - 1, width - 1] == 0.0 and not rows[:, width - 1].any():
        width -= 1  # states that are not in use
    right, sums = np.zeros(size), np.empty(size + 1)
    for j in range(width):
        below = 0.0
        for r in range(len(rows)):
            below += rows[r, j] ** 2
        if below == 0.0:
            continue
        length = math.copysign(math.sqrt(root[j, j] ** 2 + below), root[j, j])
        head = root[j, j] + length
        inverse = 1.0 / (length * head)
        # As slices from zero, these loops compile to vector instructions.
        top, total, count = root[j, j + 1 : width], sums[j + 1 : width], width - j - 1
        for c in range(count):
            total[c] = head * top[c]
        total_right = 0.0
        for r in range(len(rows)):
            weight = rows[r, j]
            if weight != 0.0:
                row = rows[r, j + 1 : width]
                for c in range(count):
                    total[c] += weight * row[c]
                total_right += weight * rows[r, size]
        for r in range(len(rows)):
            weight = rows[r, j] * inverse
            if weight != 0.0:
                row = rows[r, j + 1 : width]
                for c in range(count):
                    row[c] -= weight * total[c]
                rows[r, size] -= weight * total_right
        for c in range(count):
            top[c] -= total[c] / length
        root[j, j], right[j] = -length, -total_right / length
    for j in range(width - 1, -1, -1):
        if root[j, j] != 0.0:
            for c in range(j + 1, width):
                right[j] -= root[j, c] * right[c]
            right[j] /= root[j, j]
            x[j] += right[j]


@kernel
def absorb_each(roots: Array, xs: Array, rows: Array) -> None:
    for i in range(len(xs)):
        absorb(roots[i], xs[i], rows[i])


@kernel
def tie(xs: Array, factors: Array, targets: Array, sds: Array, rows: Array) -> None:
    """Write equations between three-vectors of the state to the first `rows` of each member.

    Equation e says Σ factors[e, k] × (vector k) = targets[e, member] ± sds[e]. It is left out
    for a member whose target is NaN.
    """
    for i in range(len(xs)):
        for e in range(len(factors)):
            for axis in range(0 if math.isnan(targets[e, i, 0]) else 3):
                miss = targets[e, i, axis]
                for k in range(factors.shape[1]):
                    if factors[e, k] != 0.0:
                        rows[i, 3 * e + axis, 3 * k + axis] = factors[e, k] / sds[e]
                        miss -= factors[e, k] * xs[i, 3 * k + axis]
                rows[i, 3 * e + axis, -1] = miss / sds[e]


@kernel
def covariance(roots: Array, factors: Array) -> Array:
    """Return the covariance (member, 3, 3) of Σ factors[k] × (vector k)."""
    size = roots.shape[1]
    out, y = np.zeros((len(roots), 3, 3)), np.empty((3, size))
    for i in range(len(roots)):
        y[:] = 0.0
        for c in range(size):
            y[c % 3, c] = factors[c // 3]
        for j in range(size):
            if roots[i, j, j] != 0.0 and (y[0, j] != 0.0 or y[1, j] != 0.0 or y[2, j] != 0.0):
                for a in range(3):
                    y[a, j] /= roots[i, j, j]
                    for c in range(j + 1, size):
                        y[a, c] -= y[a, j] * roots[i, j, c]
                for a in range(3):
                    for b in range(3):
                        out[i, a, b] += y[a, j] * y[b, j]
    return out


@kernel
def slide(roots: Array, first: int, last: int, step: int) -> None:
    """Forget the states up to `first` + `step`, and move those up to `last` down by `step`."""
    size = roots.shape[1]
    for i in range(len(roots)):
        for r in range(last):
            for c in range(r, size):
                kept = first <= r < last - step and not last - step <= c < last
                roots[i, r, c] = roots[i, r + step, c + step * (c < last)] if kept else 0.0
