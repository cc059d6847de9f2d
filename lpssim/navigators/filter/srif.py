"""A square-root information filter (SRIF), for a batch of members.

Each member has an estimate x̂ and an upper triangular root S, with Sᵀ S the inverse of the
covariance. In this form "nothing is known" is a row of zeros, marginalising the first states needs
no arithmetic, and micrometres keep their digits beside kilometres.

An *equation* is a row [h, z] that says h · (x − x̂) = z, with an error of unit variance that is
independent of every other. The root's rows have room for such a z too, which is zero between
updates. So for n states all rows have n + 1 columns, which must be whole `lanes`.

Source: Bierman, "Factorization Methods for Discrete Sequential Estimation" (1977). The update by
Householder reflections is that of his chapter V, and the time steps are those of chapter VI.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import helper, kernel, lean_helper
from lpssim.core.lanes import LANES, WIDE, Lanes, add_scaled, load, load_wide, scale, store, total
from lpssim.core.named_state import COUNT, FLAG, SCALAR, record

#: A step divides by the decay, and a correlation under this is none in effect.
_LEAST_DECAY = 1e-3
#: A row of the root gives way to an equation if it has under this part of a column's length.
_LEAST_PIVOT = 0.1

#: A state grows by a later one, its `rate`, times the time that passes. A drift is a rate that is
#: itself multiplied by the time since epoch 0.
INTEGRATION = record(column=COUNT, rate=COUNT, is_drift=FLAG)
#: A state decays, and from a time on takes white noise, which adds `noise`² to it in each second.
DIFFUSION = record(column=COUNT, correlation_time=SCALAR, noise=SCALAR, noisy_from=SCALAR)
#: A state and the next turn into each other at a `rate` (rad/s): see `turn_pair`.
TURNING = record(column=COUNT, rate=SCALAR)
#: A new state's estimate has a term `weight` × a later state's.
MIXING = record(column=COUNT, given=COUNT, weight=SCALAR)
_ROTATION = record(cosine=SCALAR, by_sums=SCALAR, of_noise=SCALAR)


class _Room(NamedTuple):
    """Space for one member's update, with one place for each equation."""

    order: Array  # the equations' numbers, sorted by their leads
    leads: Array  # the first column that is not zero in each of those
    chosen: Array  # the numbers of the equations that have the present column
    values: Array  # their values there


@lean_helper
def _lane_of(column: int) -> int:
    """Return the first column of the lanes that hold a column."""
    return column - column % LANES


@lean_helper
def _sort_by_leads(rows: Array, first: int, end: int, room: _Room) -> None:
    """Sort the equations by their first column, from `first` until `end`, that is not zero."""
    order, leads = room.order, room.leads
    for r in range(len(order)):
        lead = first
        while lead < end and rows[r, lead] == 0.0:
            lead += 1
            if lead % LANES == 0:
                while lead + WIDE <= end and _is_zero(load_wide(rows, r, lead)):
                    lead += WIDE
                while lead < end and _is_zero(load(rows, r, lead)):
                    lead += LANES
        place = r
        while place and leads[place - 1] > lead:
            order[place], leads[place] = order[place - 1], leads[place - 1]
            place -= 1
        order[place], leads[place] = r, min(lead, end)


@lean_helper
def _is_zero(values: Lanes) -> bool:
    return total(scale(values, values)) == 0.0


@lean_helper
def _reflect(
    root: Array,
    rows: Array,
    place: tuple[int, int],
    loaded: Callable[..., Lanes],
    reflection: tuple[float, float, int],
    room: _Room,
) -> None:
    """Apply the reflection of `_eliminate` to as many columns as are `loaded` at a root's place."""
    (j, c), (length, head, count) = place, reflection
    own = loaded(root, j, c)
    sums = scale(head, own)
    for k in range(count):
        sums = add_scaled(sums, room.values[k], loaded(rows, room.chosen[k], c))
    store(root, j, c, add_scaled(own, -1.0 / length, sums))
    sums = scale(-1.0 / (length * head), sums)
    for k in range(count):
        r = room.chosen[k]
        store(rows, r, c, add_scaled(loaded(rows, r, c), room.values[k], sums))


@lean_helper
def _swap_pivot(root: Array, rows: Array, j: int, width: int, count: int, room: _Room) -> int:
    """Swap the root's row j with the chosen equation that weighs most in column j.

    Otherwise the little that is known of a position would be lost in the rounding of the rows that
    tie it to others (Powell and Reid, 1969). Return how many equations are left: one fewer, if the
    root's row was empty.
    """
    largest = 0
    for k in range(count):
        if abs(room.values[k]) > abs(room.values[largest]):
            largest = k
    r, room.values[largest] = room.chosen[largest], root[j, j]
    for c in range(_lane_of(j), width, LANES):
        own = load(root, j, c)
        store(root, j, c, load(rows, r, c))
        store(rows, r, c, own)
    if room.values[largest] != 0.0:
        return count
    room.chosen[largest], room.values[largest] = room.chosen[count - 1], room.values[count - 1]
    return count - 1


@lean_helper
def _eliminate(
    root: Array, rows: Array, j: int, width: int, first: int, end: int, room: _Room
) -> None:
    """Zero column j into the root's row j, in the sorted equations from `first` until `end`.

    Householder's reflection I − u uᵀ / (l u_0) does so, where l is the length of the column
    (S_jj, rows_j), with the sign of S_jj, and u is that column with l added to its head u_0.
    """
    count, squares = 0, root[j, j] ** 2
    for k in range(first, end):
        value = rows[room.order[k], j]
        if value != 0.0:
            room.chosen[count], room.values[count] = room.order[k], value
            count, squares = count + 1, squares + value**2
    if count and root[j, j] ** 2 <= _LEAST_PIVOT**2 * squares:
        count = _swap_pivot(root, rows, j, width, count, room)
    if not count:
        return
    length = math.copysign(math.sqrt(squares), root[j, j])
    reflection, c = (length, root[j, j] + length, count), _lane_of(j)
    while c + WIDE <= width:
        _reflect(root, rows, (j, c), load_wide, reflection, room)
        c += WIDE
    while c < width:
        _reflect(root, rows, (j, c), load, reflection, room)
        c += LANES
    for k in range(count):
        rows[room.chosen[k], j] = 0.0


@lean_helper
def _count_used(root: Array, rows: Array, count: int) -> int:
    """Return how many states there are, without the last ones that nothing has a word about."""
    for j in range(len(root) - 1, -1, -1):
        if root[j, j] != 0.0:
            return j + 1
        for r in range(count):
            if rows[r, j] != 0.0:
                return j + 1
    return 0


@lean_helper
def _triangulate(root: Array, rows: Array, used: int, stages: Array, room: _Room) -> None:
    """Reflect all equations into the root. Their right-hand sides are in the column `used`.

    The states before the first stage are in most equations. Eliminating them from all at once would
    put every stage into each. So the equations take turns, and those of the last stage go first.
    Then each still has only its own stage and later ones, which halves the work that is left.
    """
    shared, count = stages[0], len(room.order)
    _sort_by_leads(rows, shared, used, room)
    first = count
    for stage in range(len(stages) - 1, -1, -1):
        end = first
        while first and room.leads[first - 1] >= min(stages[stage], used):
            first -= 1
        for j in range(min(shared, used)):
            _eliminate(root, rows, j, used + 1, first, end, room)
    _sort_by_leads(rows, shared, used, room)
    end = 0
    for j in range(shared, used):
        while end < count and room.leads[end] <= j:
            end += 1
        _eliminate(root, rows, j, used + 1, 0, end, room)


@lean_helper
def _substitute_back(root: Array, used: int, change: Array) -> None:
    """Solve S δ = y for the `change` (1, column), and clear y from the root's column `used`."""
    for c in range(change.shape[1]):
        change[0, c] = -1.0 if c == used else 0.0
    for j in range(used - 1, -1, -1):
        if root[j, j] != 0.0:
            last = _lane_of(used)
            sums = scale(load(root, j, last), load(change, 0, last))
            for c in range(last - LANES, _lane_of(j) - 1, -LANES):
                sums = add_scaled(sums, load(root, j, c), load(change, 0, c))
            change[0, j], root[j, used] = -total(sums) / root[j, j], 0.0


@kernel
def update(roots: Array, estimates: Array, rows: Array, count: int, stages: Array) -> None:
    """Update each member with its first `count` equations `rows` [H, z], and leave those zero.

        Q [S 0; H z] = [S⁺ y; 0 e],    x̂⁺ = x̂ + (S⁺)⁻¹ y

    The orthogonal Q makes the left side triangular, so x̂⁺ is the least-squares solution of all
    equations so far. A state of which nothing is known keeps its estimate. `stages` only saves
    time: it has the first columns of some groups of states, of which most equations lack the first.
    """
    if roots.shape[2] % LANES or rows.shape[2] != roots.shape[2]:
        raise ValueError("the root and the equations need the same whole lanes")
    numbers, change = np.empty((2, count), np.uint64), np.empty((1, roots.shape[2]))
    room = _Room(numbers[0], np.empty(count, np.int64), numbers[1], np.empty(count))
    for i in range(len(roots)):
        root, own = roots[i], rows[i]
        used = _count_used(root, own, count)
        for r in range(count):  # next to the states in use, z needs no lanes of its own
            own[r, -1], own[r, used] = 0.0, own[r, -1]
        _triangulate(root, own, used, stages, room)
        _substitute_back(root, used, change)
        for j in range(used):
            estimates[i, j] += change[0, j]
        for r in range(count):
            own[r, used] = 0.0


@lean_helper
def _divide(root: Array, matrix: Array, y: Array) -> None:
    """Fill the Y that solves Y S = A, for a `matrix` A. Then Y Yᵀ is the covariance of A x.

    States of which nothing is known are taken to play no part.
    """
    for a in range(len(y)):
        y[a, -1] = 0.0
        for j in range(len(root)):
            y[a, j] = matrix[a, j]
    for j in range(len(root)):
        for a in range(len(y)):
            if y[a, j] != 0.0:
                solved = y[a, j] / root[j, j] if root[j, j] != 0.0 else 0.0
                for c in range(_lane_of(j), y.shape[1], LANES):
                    store(y, a, c, add_scaled(load(y, a, c), -solved, load(root, j, c)))
                y[a, j] = solved


@lean_helper
def _row_product(y: Array, a: int, b: int) -> float:
    sums = scale(load(y, a, 0), load(y, b, 0))
    for c in range(LANES, y.shape[1], LANES):
        sums = add_scaled(sums, load(y, a, c), load(y, b, c))
    return total(sums)


@kernel
def covariance(roots: Array, matrix: Array) -> Array:
    """Return the covariance (member, n, n) of A x, for a `matrix` A (n, state)."""
    found = np.empty((len(roots), len(matrix), len(matrix)))
    y = np.empty((len(matrix), roots.shape[2]))
    for i in range(len(roots)):
        _divide(roots[i], matrix, y)
        for a in range(len(matrix)):
            for b in range(a + 1):
                found[i, a, b] = found[i, b, a] = _row_product(y, a, b)
    return found


@kernel
def combinations(estimates: Array, matrix: Array) -> Array:
    """Return the estimates (member, n) of A x, for a `matrix` A (n, state) that is mostly zero."""
    values = np.zeros((len(estimates), len(matrix)))
    for n in range(len(matrix)):
        for j in range(matrix.shape[1]):
            if matrix[n, j] != 0.0:
                for i in range(len(estimates)):
                    values[i, n] += matrix[n, j] * estimates[i, j]
    return values


@kernel
def marginalise_first(roots: Array, estimates: Array, count: int) -> None:
    """Forget the first states, and put their estimates at zero."""
    for i in range(len(roots)):
        for r in range(count):
            estimates[i, r] = 0.0
            if roots[i, r, r] != 0.0:  # or else all the row is zero
                roots[i, r] = 0.0


@kernel
def marginalise_and_shift(roots: Array, estimates: Array, first: int, end: int, step: int) -> None:
    """Slide the window of states from `first` until before `end` on by `step` places.

    Its first `step` states are marginalised, and so are all before it. Its others move down, which
    leaves `step` new states at its end, of which nothing is known. Those keep the estimates of the
    ones before them. Later states stay as they are.
    """
    # Unsigned indices need no check for a negative one, so these loops use vector instructions.
    columns = np.uint64(roots.shape[2])
    for i in range(len(roots)):
        root = roots[i]
        root[:first] = 0.0
        for r in range(first, end - step):
            estimates[i, r] = estimates[i, r + step]
            for c in range(np.uint64(r), np.uint64(end - step)):
                root[r, c] = root[r + step, c + np.uint64(step)]
            for c in range(np.uint64(end - step), np.uint64(end)):
                root[r, c] = 0.0
            for c in range(np.uint64(end), columns):
                root[r, c] = root[r + step, c]
        root[end - step : end] = 0.0


def marginalise_last(root: Array, count: int) -> None:
    """Forget one member's last states: put them first, make that triangular, drop their rows."""
    size, reordered, rows = len(root), np.zeros((1, *root.shape)), np.zeros((1, *root.shape))
    rows[0, :, :size] = np.roll(root[:, :size], count, axis=1)
    update(reordered, np.zeros((1, size)), rows, size, np.zeros(1, np.int64))
    root[:] = 0.0
    root[:-count, : size - count] = reordered[0, count:, count:size]


@kernel
def set_priors(
    roots: Array, estimates: Array, first: int, priors: Array, means: Array, mixings: Array
) -> None:
    """Give the states from `first` on their rows of the root, and their estimates.

    `priors` (member, state, column) may have one member for all. An estimate is its mean, plus its
    terms among the `mixings`, which are MIXING records.
    """
    for i in range(len(roots)):
        root, own = roots[i], priors[i % len(priors)]
        for r in range(len(own)):
            estimates[i, first + r] = means[r]
            for c in range(0, own.shape[1], LANES):
                store(root, first + r, c, load(own, r, c))
        for term in mixings:
            estimates[i, term.column] += term.weight * estimates[i, term.given]


@lean_helper
def _rotate(
    root: Array, c: int, loaded: Callable[..., Lanes], rows: Array, rotations: Array, first: int
) -> None:
    """Apply the rotations of `_diffuse` from the `first` on, to the columns `loaded` from c."""
    sums = scale(0.0, loaded(root, 0, c))
    for k in range(first, len(rows)):
        own, rotation = loaded(root, rows[k], c), rotations[k]
        store(root, rows[k], c, add_scaled(scale(rotation.cosine, own), rotation.by_sums, sums))
        sums = add_scaled(sums, rotation.of_noise, own)


@lean_helper
def _diffuse(root: Array, j: int, decay: float, sd: float, rows: Array, rotations: Array) -> None:
    """Step the root for state j's x ← a x + w, with the decay a > 0 and the SD of the noise w.

    The old x = (new x − w) / a goes into S, which gives w a column v of its own. Givens rotations
    move that into the row of w's prior, from the bottom up so that S stays triangular. Then that
    row is dropped, which marginalises w. Written out, each row S_r becomes

        (l′ / l) S_r − v_r Σ v_k S_k / (l l′),    l′² = 1 / Var w + Σ v_k²,    l² = l′² + v_r²

    with sums over the rows below it. `rows` and `rotations` have room for each row's number and
    its _ROTATION.
    """
    count, growth, length, squares = 0, 1.0 / decay, 1.0 / sd, 1.0 / sd**2
    for r in range(j, -1, -1):
        if root[r, j] != 0.0:
            root[r, j] *= growth
            rotation, of_noise, before = rotations[count], -root[r, j], length
            squares += of_noise**2
            length = math.sqrt(squares)
            rotation.cosine, rotation.by_sums = before / length, -of_noise / (length * before)
            rotation.of_noise, rows[count] = of_noise, r
            count += 1
    # From right to left, and in each strip of columns only the rows that reach it.
    end, first = root.shape[1], 0
    while end and first < count:
        if rows[first] >= end:
            first += 1
        elif end >= WIDE:
            end -= WIDE
            _rotate(root, end, load_wide, rows[:count], rotations, first)
        else:
            end -= LANES
            _rotate(root, end, load, rows[:count], rotations, first)


@helper
def room_to_diffuse(roots: Array) -> tuple[Array, Array]:
    """Return the room that `renew` needs."""
    return np.empty(roots.shape[1], np.int64), np.empty(roots.shape[1], _ROTATION)


@kernel
def renew(root: Array, estimate: Array, j: int, decays: float, room: tuple[Array, Array]) -> None:
    """Step one member's Gauss-Markov state j, of unit variance, by so many correlation lengths."""
    decay = max(math.exp(-decays), _LEAST_DECAY)
    estimate[j] *= decay
    _diffuse(root, j, decay, math.sqrt(-math.expm1(-2.0 * decays)), room[0], room[1])


@lean_helper
def add_product(root: Array, estimate: Array, j: int, a: Array, b: Array, later: int) -> None:
    """Step one member's states x from j on by x ← x + A B z, with z from a `later` column on.

    The old x = new x − A B z keeps the shape of S.
    """
    for k in range(len(b)):
        of_later = 0.0
        for c in range(b.shape[1]):
            of_later += b[k, c] * estimate[later + c]
        for n in range(len(a)):
            estimate[j + n] += a[n, k] * of_later
        for r in range(j + len(a)):
            of_row = 0.0
            for n in range(len(a)):
                of_row += root[r, j + n] * a[n, k]
            if of_row != 0.0:
                for c in range(b.shape[1]):
                    root[r, later + c] -= of_row * b[k, c]


@lean_helper
def turn_pair(root: Array, estimate: Array, j: int, angle: float) -> None:
    """Step one member's states j and j + 1 by (x, y) ← (x cos − y sin, x sin + y cos) of an angle.

    The root's two columns turn likewise. That puts one value below its diagonal, which a Givens
    rotation of the two rows takes out.
    """
    cosine, sine = math.cos(angle), math.sin(angle)
    x, y = estimate[j], estimate[j + 1]
    estimate[j], estimate[j + 1] = cosine * x - sine * y, sine * x + cosine * y
    for r in range(j + 2):
        x, y = root[r, j], root[r, j + 1]
        root[r, j], root[r, j + 1] = cosine * x - sine * y, sine * x + cosine * y
    if root[j + 1, j] != 0.0:
        length = math.hypot(root[j, j], root[j + 1, j])
        cosine, sine = root[j, j] / length, root[j + 1, j] / length
        for c in range(_lane_of(j), root.shape[1], LANES):
            upper, lower = load(root, j, c), load(root, j + 1, c)
            store(root, j, c, add_scaled(scale(cosine, upper), sine, lower))
            store(root, j + 1, c, add_scaled(scale(cosine, lower), -sine, upper))
        root[j + 1, j] = 0.0


class Steps(NamedTuple):
    """How some states change. `diffusions` (member, state) may have one member for all."""

    turnings: Array
    integrations: Array
    diffusions: Array


@kernel
def step(roots: Array, estimates: Array, steps: Steps, start: Array, end: Array) -> None:
    """Step states between two times (member,): by TURNING, INTEGRATION and DIFFUSION, in turn.

        x ← x + t × rate,    x ← a x + w,    a = exp(−t / τ),    Var w = q² τ (1 − a²) / 2

    Here t is the time that passes, τ the correlation time and q the noise. For an infinite τ,
    Var w = q² t.
    """
    turnings, integrations, diffusions = steps
    rows, rotations = room_to_diffuse(roots)
    for i in range(len(roots)):
        root, elapsed = roots[i], end[i] - start[i]
        for pair in turnings:
            turn_pair(root, estimates[i], pair.column, pair.rate * elapsed)
        for each in integrations:  # the old x = new x − t × rate keeps the shape of S
            t = elapsed * (start[i] + end[i]) / 2 if each.is_drift else elapsed
            estimates[i, each.column] += t * estimates[i, each.rate]
            for r in range(each.column + 1):
                root[r, each.rate] -= t * root[r, each.column]
        for own in diffusions[i % len(diffusions)]:
            t, tau = end[i] - max(start[i], own.noisy_from), own.correlation_time
            if t > 0.0:
                decay = max(math.exp(-t / tau), _LEAST_DECAY)
                counted = t if tau == math.inf else -tau / 2 * math.expm1(-2 * t / tau)
                estimates[i, own.column] *= decay
                _diffuse(root, own.column, decay, own.noise * math.sqrt(counted), rows, rotations)
