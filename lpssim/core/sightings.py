"""The optimal navigator's equations for the particles that one trigger saw. Axes are ECEF.

The state is a list of three-vectors. It starts with the platform at the trigger, then has the
platform's position, velocity and turn from the mount at the tick of each launch in flight.
A launch gives two equations of position: for its particles' centre, and for their turn about it.
What is left, a change of shape, tells nothing about the platform. Velocimeters give two more.
"""

import math

import numpy as np

from lpssim.core.freeflight import fly
from lpssim.core.gravity import EARTH_SPIN, FIELD_ROWS, GRADIENT, GRAVITY
from lpssim.core.jit import helper, kernel
from lpssim.core.rotation import best_turn, turn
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
    get,
    get_matrix,
    norm,
    point,
    put,
    scale,
    solve,
    sub,
)

# Vectors of the trigger's part of the state, which has RATE too, and of a launch's part.
POSITION, VELOCITY, TURN, RATE = range(4)
TRIGGER_VECTORS, LAUNCH_VECTORS = 4, 3
# Rows of what is fixed at a launch: the field, where it was taken, the platform's acceleration.
CENTRE, ACCELERATION, LAUNCH_ROWS = FIELD_ROWS, FIELD_ROWS + 1, FIELD_ROWS + 2
ROWS_PER_KIND = 6
# Work space, for each particle: its throw, where it should be, where it was seen, and the leads.
_THROWN, _EXPECTED, _SEEN, _LEADS = 0, 1, 3, 5


@helper
def _vector(x: Array, k: int) -> Vec:
    return x[3 * k], x[3 * k + 1], x[3 * k + 2]


@helper
def _to_earth(mount: Mat, angle: Vec) -> Mat:
    """Return the attitude of a platform turned by `angle`, for `apply_transpose`."""
    return turn(mount, apply(mount, angle))


@kernel
def _expect(
    x: Array,
    at: int,
    launch: Array,
    i: int,
    mount: Mat,
    throws: Array,
    late: float,
    age: float,
    work: Array,
) -> None:
    """Fly the particles of the launch at vector `at`, released `late` after its tick."""
    centre, a, v = get(launch, CENTRE, i), get(launch, ACCELERATION, i), _vector(x, at + VELOCITY)
    start = add_scaled(sub(_vector(x, at + POSITION), centre), late, add_scaled(v, 0.5 * late, a))
    attitude = _to_earth(mount, _vector(x, at + TURN))
    g, q = get(launch, GRAVITY, i), get_matrix(launch, GRADIENT, i)
    for p in range(len(throws)):
        thrown = apply_transpose(attitude, point(throws, p))
        position, velocity = fly(
            g, q, EARTH_SPIN, start, add(add_scaled(v, late, a), thrown), age - late
        )
        put(work, _THROWN, p, thrown)
        put(work, _EXPECTED, p, add(centre, position))
        put(work, _EXPECTED + 1, p, velocity)


@kernel
def _transition(launches: Array, b: int, i: int, t: float, age: float, out: Array) -> None:
    """Fill the change (position or velocity, cause, 3) of a flight with its start's six parts.

    All flights take the same gradient in the same interval. Otherwise the filter would believe
    that it could tell its position from their differences.
    """
    last = len(launches) - 2
    for c in range(6):
        unit = diagonal(1.0)[c % 3]
        dx, dv, left = unit if c < 3 else ZERO, ZERO if c < 3 else unit, age
        for j in range(min(b, last), last + 1):
            q = get_matrix(launches[j], GRADIENT, i)
            dx, dv = fly(ZERO, q, EARTH_SPIN, dx, dv, t if j < last else left)
            left -= t
        put(out, 0, c, dx)
        put(out, 1, c, dv)


@helper
def _add_column(rows: Array, column: int, lever: Vec, h: Vec) -> None:
    moment = cross(lever, h)
    for a in range(3):
        rows[a, column] += h[a]
        rows[3 + a, column] += moment[a]


@kernel
def _whiten(rows: Array, covariance: Mat) -> None:
    """Scale three equations to independent errors of unit variance, by Cholesky's factor."""
    c = np.array(covariance)
    least = 1e-10 * (c[0, 0] + c[1, 1] + c[2, 2])
    for a in range(3):
        # One particle, or several in a line, cannot show a turn about that line.
        weight = 1.0 / math.sqrt(c[a, a]) if c[a, a] > least else 0.0
        for column in range(rows.shape[1]):
            rows[a, column] *= weight
        for b in range(a + 1, 3):
            for k in range(b, 3):
                c[b, k] -= c[a, b] * c[a, k] * weight**2
            for column in range(rows.shape[1]):
                rows[b, column] -= c[a, b] * weight * rows[a, column]


@kernel
def _equations(
    rows: Array,
    at: int,
    kind: int,
    work: Array,
    change: Array,
    late: float,
    attitude: Mat,
    sensors: Array,
    sd: float,
) -> None:
    """Fill the six rows of a launch's positions (`kind` 0) or velocities (1)."""
    count, mean = work.shape[1], ZERO
    for p in range(count):
        mean = add_scaled(mean, 1.0 / count, get(work, _THROWN, p))
    of_sum, of_moment = diagonal(0.0), diagonal(0.0)
    for p in range(count):
        thrown, place = get(work, _THROWN, p), get(work, _SEEN, p)
        lever, seen = sub(thrown, mean), apply_transpose(attitude, get(work, _SEEN + kind, p))
        _add_column(rows, rows.shape[1] - 1, lever, sub(seen, get(work, _EXPECTED + kind, p)))
        for c in range(6):
            _add_column(rows, 3 * at + c, lever, get(change, kind, c))
        lines = diagonal(0.0)
        for j in range(len(sensors)):
            line = sub(place, point(sensors, j))
            line = apply_transpose(attitude, scale(1.0 / norm(line), line))
            lines = add_outer(lines, line, line)
        for a in range(3):
            unit = diagonal(1.0)[a]
            swung = cross(unit, thrown)
            flown = apply_transpose(
                (get(change, kind, 3), get(change, kind, 4), get(change, kind, 5)), swung
            )
            _add_column(
                rows, 3 * (at + TURN) + a, lever, add_scaled(flown, (kind - 1) * late, swung)
            )
            _add_column(rows, 3 * (POSITION + kind) + a, lever, scale(-1.0, unit))
            _add_column(rows, 3 * TURN + a, lever, cross(seen, unit))
            if kind:
                _add_column(
                    rows, 3 * RATE + a, lever, cross(apply_transpose(attitude, place), unit)
                )
            noise = scale(sd * sd, solve(lines, unit))
            of_sum = add_outer(of_sum, unit, noise)
            of_moment = add_outer(of_moment, cross(lever, unit), cross(lever, noise))
    _whiten(rows[:3], of_sum)
    _whiten(rows[3:], of_moment)


@kernel
def sight(
    xs: Array,
    launches: Array,
    mounts: Array,
    fixes: Array,
    throws: Array,
    shaped: bool,
    lates: Array,
    offset: float,
    t: float,
    rangers: Array,
    velocimeters: Array,
    sds: Array,
    rows: Array,
    first_row: int,
) -> None:
    """Write the equations of a trigger `offset` seconds after the newest launch's tick.

    `fixes` has each launch's particles, oldest launch first, NaN if unseen. The trigger's part of
    `xs` starts from zero, but for a first guess of the turn if the particles are `shaped`.
    """
    count, kinds = len(throws), 2 if len(velocimeters) else 1
    work, change = np.empty((_LEADS + 2, count, 3)), np.empty((2, 6, 3))
    for i in range(len(xs)):
        x, mount, guessed = xs[i], get_matrix(mounts, 0, i), not shaped
        x[: 3 * TRIGGER_VECTORS] = 0.0
        for b in range(len(launches)):
            total = 0.0
            for p in range(count):
                for kind in range(kinds):
                    put(work, _SEEN + kind, p, get(fixes, 2 * (b * count + p) + kind, i))
                    total += work[_SEEN + kind, p, 0]
            if math.isnan(total):
                continue
            at, age = TRIGGER_VECTORS + LAUNCH_VECTORS * b, (len(launches) - 1 - b) * t + offset
            _expect(x, at, launches[b], i, mount, throws, lates[b], age, work)
            if not guessed and age > 0.25 * t:
                for p in range(count):
                    put(work, _LEADS, p, get(work, _EXPECTED, p))
                    put(work, _LEADS + 1, p, apply_transpose(mount, get(work, _SEEN, p)))
                guess = best_turn(work[_LEADS], work[_LEADS + 1])
                x[3 * TURN], x[3 * TURN + 1], x[3 * TURN + 2] = guess
            guessed = True
            _transition(launches, b, i, t, age, change)
            attitude = _to_earth(mount, _vector(x, TURN))
            for kind in range(kinds):
                own = rows[i, first_row + ROWS_PER_KIND * (b * kinds + kind) :][:ROWS_PER_KIND]
                sensors = velocimeters if kind else rangers
                _equations(own, at, kind, work, change, lates[b], attitude, sensors, sds[kind])
