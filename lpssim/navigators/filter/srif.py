"""A square-root information filter (SRIF), for a batch of members.

Each member has an estimate x̂ and an upper triangular root S, with Sᵀ S the inverse of the
covariance. In this form "nothing is known" is a row of zeros, marginalising the first states needs
no arithmetic, and micrometres keep their digits beside kilometres.

An *equation* is a row [h, z] that says h · (x − x̂) = z, with an error of unit variance that is
independent of every other.

Source: Bierman, "Factorization Methods for Discrete Sequential Estimation" (1977). The update by
Householder reflections is that of his chapter V, and the time steps are those of chapter VI.
"""

import math

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import helper, kernel


@helper
def _reflect(root: Array, rows: Array, j: int, width: int, sums: Array) -> float:
    """Zero column j of `rows` into the root's row j, and return that row's right-hand side.

    Householder's reflection I − u uᵀ / (l u_0) does so, where l is the length of the column
    (S_jj, rows_j), with the sign of S_jj, and u is that column with l added to its head u_0.
    """
    below = 0.0
    for r in range(len(rows)):
        below += rows[r, j] ** 2
    if below == 0.0:
        return 0.0
    length = math.copysign(math.sqrt(root[j, j] ** 2 + below), root[j, j])
    head = root[j, j] + length
    weight = 1.0 / (length * head)
    # Unsigned indices need no check for a negative one, so these loops use vector instructions.
    first, end, right = np.uint64(j + 1), np.uint64(width), rows.shape[1] - 1
    for c in range(first, end):
        sums[c] = head * root[j, c]
    right_sum = 0.0
    for r in range(len(rows)):
        u = rows[r, j]
        if u != 0.0:
            for c in range(first, end):
                sums[c] += u * rows[r, c]
            right_sum += u * rows[r, right]
    for r in range(len(rows)):
        u = rows[r, j] * weight
        if u != 0.0:
            for c in range(first, end):
                rows[r, c] -= u * sums[c]
            rows[r, right] -= u * right_sum
    for c in range(first, end):
        root[j, c] -= sums[c] / length
    root[j, j] = -length
    return -right_sum / length


@helper
def _rows_reached(rows: Array) -> Array:
    """Return for each column how many rows there are, up to the last that is not zero until it."""
    reached, first = np.zeros(rows.shape[1], np.int64), rows.shape[1]
    for r in range(len(rows) - 1, -1, -1):
        for c in range(first):
            if rows[r, c] != 0.0:
                reached[c:first], first = r + 1, c
                break
    return reached


@kernel
def update(root: Array, estimate: Array, rows: Array) -> None:
    """Update one member with the equations `rows` [H, z], which are used up.

        Q [S 0; H z] = [S⁺ y; 0 e],    x̂⁺ = x̂ + (S⁺)⁻¹ y

    The orthogonal Q makes the left side triangular, so x̂⁺ is the least-squares solution of all
    equations so far. A state of which nothing is known keeps its estimate.
    """
    size = width = len(estimate)
    while width and root[width - 1, width - 1] == 0.0 and not rows[:, width - 1].any():
        width -= 1  # states that are not in use
    change, sums = np.zeros(size), np.empty(size)
    reached = _rows_reached(rows)
    for j in range(width):
        change[j] = _reflect(root, rows[: reached[j]], j, width, sums)
    for j in range(width - 1, -1, -1):  # back substitution
        if root[j, j] != 0.0:
            for c in range(j + 1, width):
                change[j] -= root[j, c] * change[c]
            change[j] /= root[j, j]
            estimate[j] += change[j]


@kernel
def update_each(roots: Array, estimates: Array, rows: Array) -> None:
    """Call `update` for each member."""
    for i in range(len(estimates)):
        update(roots[i], estimates[i], rows[i])


@helper
def _divide(root: Array, y: Array) -> None:
    """Replace a row a by the y that solves y S = a. Then |y|² is the variance of a · x.

    States of which nothing is known are taken to play no part.
    """
    for j in range(len(y)):
        if root[j, j] == 0.0:
            y[j] = 0.0
        elif y[j] != 0.0:
            y[j] = solved = y[j] / root[j, j]
            for c in range(np.uint64(j + 1), np.uint64(len(y))):
                y[c] -= solved * root[j, c]


@kernel
def covariance(roots: Array, matrix: Array) -> Array:
    """Return the covariance (member, n, n) of A x, for a `matrix` A (n, state)."""
    found, y = np.zeros((len(roots), len(matrix), len(matrix))), np.empty_like(matrix)
    for i in range(len(roots)):
        for a in range(len(matrix)):
            for j in range(matrix.shape[1]):
                y[a, j] = matrix[a, j]
            _divide(roots[i], y[a])
            for b in range(a + 1):
                total = 0.0
                for j in range(matrix.shape[1]):
                    total += y[a, j] * y[b, j]
                found[i, a, b] = found[i, b, a] = total
    return found


@kernel
def combinations(roots: Array, estimates: Array, matrix: Array) -> tuple[Array, Array]:
    """Return the estimates (member, n) of A x for a `matrix` A (n, state), and their SDs."""
    values, variances = np.zeros((2, len(roots), len(matrix)))
    for i in range(len(roots)):
        for n in range(len(matrix)):
            y = matrix[n].copy()
            _divide(roots[i], y)
            for j in range(len(y)):
                values[i, n] += matrix[n, j] * estimates[i, j]
                variances[i, n] += y[j] ** 2
    return values, np.sqrt(variances)


@kernel
def marginalise_and_shift(roots: Array, first: int, end: int, step: int) -> None:
    """Slide the window of states from `first` until before `end` on by `step` places.

    Its first `step` states are marginalised, and so are all before it. Its others move down, which
    leaves `step` new states at its end, of which nothing is known. Later states stay as they are.
    """
    size = np.uint64(roots.shape[1])  # unsigned for vector instructions, as in `_reflect`
    for root in roots:
        root[:first] = 0.0
        for r in range(first, end - step):
            kept, source = root[r], root[r + step]
            for c in range(np.uint64(r), np.uint64(end - step)):
                kept[c] = source[c + np.uint64(step)]
            kept[end - step : end] = 0.0
            for c in range(np.uint64(end), size):
                kept[c] = source[c]
        root[end - step : end] = 0.0


def marginalise_last(root: Array, count: int) -> None:
    """Forget one member's last states: put them first, make that triangular, drop their rows."""
    reordered, zeros = np.zeros_like(root), np.zeros(len(root))
    update(reordered, zeros, np.column_stack([np.roll(root, count, axis=1), zeros]))
    root[:] = 0.0
    root[:-count, :-count] = reordered[count:, count:]


@kernel
def set_prior(
    roots: Array, estimates: Array, first: int, root: Array, given: Array, mixing: Array
) -> None:
    """Say that the states z from `first` on, of which nothing is known, are A y + w.

    y are the later states in the columns `given`, A is `mixing`, and `root` is the root U of the
    information in w. The rows of S for z are then [U, −U A].
    """
    count = len(mixing)
    coupling = np.zeros(mixing.shape)
    for r in range(count):
        for k in range(r, count):
            for c in range(len(given)):
                coupling[r, c] -= root[r, k] * mixing[k, c]
    for i in range(len(roots)):
        for r in range(count):
            estimates[i, first + r] = 0.0
            for c in range(count):
                roots[i, first + r, first + c] = root[r, c]
            for c in range(len(given)):
                roots[i, first + r, given[c]] = coupling[r, c]
                estimates[i, first + r] += mixing[r, c] * estimates[i, given[c]]


@kernel
def integrate(
    roots: Array, estimates: Array, first: int, first_rate: int, count: int, times: Array
) -> None:
    """Step some states by x ← x + t × (later states, their rates), for each member's time t.

    Putting the old x = new x − t × rate into S keeps its shape.
    """
    for i in range(len(roots)):
        for k in range(count):
            estimates[i, first + k] += times[i] * estimates[i, first_rate + k]
            for r in range(first + k + 1):
                roots[i, r, first_rate + k] -= times[i] * roots[i, r, first + k]


@kernel
def diffuse(
    roots: Array, estimates: Array, first: int, count: int, decays: Array, sds: Array
) -> None:
    """Step some states by x ← a x + w, for each member's decay a > 0 and the SD of its noise w.

    The old x = (new x − w) / a goes into S, which gives w a column of its own. Givens rotations
    move that into the row of w's prior, from the bottom up so that S stays triangular. Then that
    row is dropped, which marginalises w.
    """
    size = np.uint64(roots.shape[1])  # unsigned for vector instructions, as in `_reflect`
    of_noise = np.empty(size)  # the prior's row, less its first element
    for i in range(len(roots)):
        if sds[i] == 0.0:
            continue
        root = roots[i]
        for j in range(first, first + count):
            estimates[i, j] *= decays[i]
            root[: j + 1, j] /= decays[i]
            head = 1.0 / sds[i]
            of_noise[:] = 0.0
            for r in range(j, -1, -1):
                own = -root[r, j]
                if own != 0.0:
                    length = math.hypot(head, own)
                    cosine, sine, head = head / length, own / length, length
                    for c in range(np.uint64(r), size):
                        kept = cosine * root[r, c] - sine * of_noise[c]
                        of_noise[c], root[r, c] = cosine * of_noise[c] + sine * root[r, c], kept
