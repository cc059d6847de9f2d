"""The optimal navigator's equations for the particles that one trigger saw. Axes are ECEF.

The state is a list of three-vectors. It starts with the platform at the trigger, then has the
platform's position, velocity and turn from the mount at the tick of each launch in flight.
A launch gives two equations of position: for its particles' centre, and for their turn about it.
What is left, a change of shape, tells nothing about the platform. Velocimeters give two more.

A particle's velocity at launch is linear about a reference throw t_p at a reference turn φ₀:

    w_p = W + t_p + (φ − φ₀) × t_p

For an exact launcher the reference is the nominal throw, at the present estimate of φ. Any other
launcher's errors would make such a model wrong by their square, in every cycle alike. So its
reference moves to the measured throws, as soon as they are seen well.
"""

import math
from typing import NamedTuple

import numpy as np

from lpssim.core.free_flight import fly
from lpssim.core.geopotential import EARTH_SPIN, FIELD_ROWS, GRADIENT, GRAVITY
from lpssim.core.jit import helper, kernel
from lpssim.core.multilateration import lines_of_sight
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
    point,
    put,
    scale,
    solve,
    sub,
)

# Vectors of the trigger's part of the state, which has RATE too, and of a launch's part.
POSITION, VELOCITY, TURN, RATE = range(4)
TRIGGER_VECTORS, LAUNCH_VECTORS = 4, 3
# Rows of what is known of a launch: the field, where it was taken, the platform's acceleration,
# φ₀, a row whose first number says if the throws are measured, and then each particle's t_p.
CENTRE, ACCELERATION, _REFERENCE_TURN, _MEASURED, THROWS = range(FIELD_ROWS, FIELD_ROWS + 5)
ROWS_PER_KIND = 6
# Work space, for each particle: its throw, where it should be, where it was seen, and the leads.
_THROWN, _EXPECTED, _SEEN, _LEADS = 0, 1, 3, 5
#: From this age on, in intervals, a launch's particles are far enough apart to show their turn.
_SPREAD_AGE = 0.25


class Launcher(NamedTuple):
    """The nominal `throws` (particle, 3) in platform axes, and how far they can be trusted."""

    throws: Array
    shaped: bool  # they do not lie in a line, so they show a whole turn
    exact: bool  # the real throws are the nominal ones
    measured_at_fix: bool  # the launch fix shows the real ones well enough to use them
    to_turn: Array  # (particle, 3, 3): the turn of all throws for an error of each
    turn_weight: float  # the part of an unmeasured launch's seen turn that is the platform's


class Sensing(NamedTuple):
    """The sensors' places (n, 3) in platform axes, and the SDs of their readings."""

    rangers: Array
    velocimeters: Array
    ranging_sd: float
    velocimeter_sd: float
    aiming_sd: float  # the ranging SD that turns the velocimeters' lines; 0 where negligible


@helper
def _vector(x: Array, k: int) -> Vec:
    return x[3 * k], x[3 * k + 1], x[3 * k + 2]


@helper
def _to_earth(mount: Mat, angle: Vec) -> Mat:
    """Return the attitude of a platform turned by `angle`, for `apply_transpose`."""
    return turn(mount, apply(mount, angle))


@kernel
def _refer_to_nominal(x: Array, at: int, launch: Array, i: int, mount: Mat, throws: Array) -> None:
    """Make the nominal throws, at the present turn of the launch at vector `at`, its reference."""
    attitude = _to_earth(mount, _vector(x, at + TURN))
    put(launch, _REFERENCE_TURN, i, _vector(x, at + TURN))
    put(launch, _MEASURED, i, ZERO)
    for p in range(len(throws)):
        put(launch, THROWS + p, i, apply_transpose(attitude, point(throws, p)))


@kernel
def _expect(x: Array, at: int, launch: Array, i: int, late: float, age: float, work: Array) -> None:
    """Fly the particles of the launch at vector `at`, released `late` after its tick."""
    centre, a, v = get(launch, CENTRE, i), get(launch, ACCELERATION, i), _vector(x, at + VELOCITY)
    start = add_scaled(sub(_vector(x, at + POSITION), centre), late, add_scaled(v, 0.5 * late, a))
    turned = sub(_vector(x, at + TURN), get(launch, _REFERENCE_TURN, i))
    g, q = get(launch, GRAVITY, i), get_matrix(launch, GRADIENT, i)
    for p in range(work.shape[1]):
        reference = get(launch, THROWS + p, i)
        thrown = add(reference, cross(turned, reference))
        position, velocity = fly(
            g, q, EARTH_SPIN, start, add(add_scaled(v, late, a), thrown), age - late
        )
        put(work, _THROWN, p, reference)
        put(work, _EXPECTED, p, add(centre, position))
        put(work, _EXPECTED + 1, p, velocity)


@kernel
def _refer_to_seen(
    x: Array,
    at: int,
    launch: Array,
    i: int,
    mount: Mat,
    to_turn: Array,
    errors: Array,
    with_mean: bool,
) -> None:
    """Move a launch's reference by the `errors` (particle, 3) of the throws that `_expect` flew.

    Their turn goes into φ₀, so that φ keeps its meaning. So does W, unless the errors' mean is
    known too: then the reference takes it up, and W becomes the platform's own velocity.
    """
    count = len(errors)
    turned = sub(_vector(x, at + TURN), get(launch, _REFERENCE_TURN, i))
    mean_throw, mean_error, error_turn = ZERO, ZERO, ZERO
    for p in range(count):
        reference = get(launch, THROWS + p, i)
        error = add(point(errors, p), cross(turned, reference))
        put(launch, THROWS + p, i, add(reference, error))
        mean_throw = add_scaled(mean_throw, 1.0 / count, reference)
        mean_error = add_scaled(mean_error, 1.0 / count, error)
        own = get(to_turn, p, 0), get(to_turn, p, 1), get(to_turn, p, 2)
        error_turn = add(error_turn, apply_transpose(mount, apply(own, apply(mount, error))))
    put(launch, _REFERENCE_TURN, i, add(get(launch, _REFERENCE_TURN, i), error_turn))
    if not with_mean:
        shift = sub(cross(error_turn, mean_throw), mean_error)
        for p in range(count):
            put(launch, THROWS + p, i, add(get(launch, THROWS + p, i), shift))


@kernel
def _residuals(
    x: Array, at: int, launch: Array, i: int, attitude: Mat, kind: int, age: float, work: Array
) -> Array:
    """Return the particles' positions (`kind` 0) or velocities (1), as seen less as expected.

    The platform is taken to coast from the launch's tick for `age`, which holds only at a launch
    fix. Later on only the differences between the particles mean anything.
    """
    a, v = get(launch, ACCELERATION, i), _vector(x, at + VELOCITY)
    platform = add_scaled(v, age, a)
    if not kind:
        platform = add_scaled(_vector(x, at + POSITION), age, add_scaled(v, 0.5 * age, a))
    for p in range(work.shape[1]):
        seen = add(platform, apply_transpose(attitude, get(work, _SEEN + kind, p)))
        put(work, _LEADS, p, sub(seen, get(work, _EXPECTED + kind, p)))
    return work[_LEADS]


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
    sensing: Sensing,
) -> None:
    """Fill the six rows of a launch's positions (`kind` 0) or velocities (1)."""
    count, mean = work.shape[1], ZERO
    sensors = sensing.velocimeters if kind else sensing.rangers
    sd = sensing.velocimeter_sd if kind else sensing.ranging_sd
    aiming_sd = sensing.aiming_sd if kind else 0.0
    for p in range(count):
        mean = add_scaled(mean, 1.0 / count, get(work, _THROWN, p))
    of_sum, of_moment = diagonal(0.0), diagonal(0.0)
    for p in range(count):
        thrown, place = get(work, _THROWN, p), get(work, _SEEN, p)
        lever, seen = sub(thrown, mean), apply_transpose(attitude, get(work, _SEEN + kind, p))
        _add_column(rows, rows.shape[1] - 1, lever, sub(seen, get(work, _EXPECTED + kind, p)))
        for c in range(6):
            _add_column(rows, 3 * at + c, lever, get(change, kind, c))
        lines, turning = lines_of_sight(place, seen, sensors, attitude)
        ranger_lines = (
            lines_of_sight(place, ZERO, sensing.rangers, attitude)[0] if aiming_sd else lines
        )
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
            if aiming_sd:
                # A wrong position turns the lines, along which the velocity is then misread.
                misplaced = solve(ranger_lines, apply_transpose(turning, solve(lines, unit)))
                noise = add_scaled(noise, aiming_sd**2, solve(lines, apply(turning, misplaced)))
            of_sum = add_outer(of_sum, unit, noise)
            of_moment = add_outer(of_moment, cross(lever, unit), cross(lever, noise))
    _whiten(rows[:3], of_sum)
    _whiten(rows[3:], of_moment)


@helper
def _guess_turn(x: Array, mount: Mat, weight: float, work: Array) -> None:
    """Start the trigger's turn at `weight` times that from the expected particles to the seen."""
    for p in range(work.shape[1]):
        put(work, _LEADS, p, get(work, _EXPECTED, p))
        put(work, _LEADS + 1, p, apply_transpose(mount, get(work, _SEEN, p)))
    guess = scale(weight, best_turn(work[_LEADS], work[_LEADS + 1]))
    x[3 * TURN], x[3 * TURN + 1], x[3 * TURN + 2] = guess


@kernel
def sight(
    xs: Array,
    launches: Array,
    mounts: Array,
    fixes: Array,
    launcher: Launcher,
    lates: Array,
    offset: float,
    t: float,
    sensing: Sensing,
    rows: Array,
    first_row: int,
) -> None:
    """Write the equations of a trigger `offset` seconds after the newest launch's tick.

    `fixes` has each launch's particles, oldest launch first, NaN if unseen. The trigger's part of
    `xs` starts from zero, but for a first guess of the turn if the particles are `shaped`.
    """
    count, kinds = len(launcher.throws), 2 if len(sensing.velocimeters) else 1
    work, change = np.empty((_LEADS + 2, count, 3)), np.empty((2, 6, 3))
    for i in range(len(xs)):
        x, mount, guessed = xs[i], get_matrix(mounts, 0, i), not launcher.shaped
        x[: 3 * TRIGGER_VECTORS] = 0.0
        for b in range(len(launches)):
            launch, newest = launches[b], b == len(launches) - 1
            at, age = TRIGGER_VECTORS + LAUNCH_VECTORS * b, (len(launches) - 1 - b) * t + offset
            if newest:
                for a in range(3):  # nothing is known of this turn yet, so it may start anywhere
                    x[3 * (at + TURN) + a] = x[3 * TURN + a]
            if newest or launcher.exact:
                _refer_to_nominal(x, at, launch, i, mount, launcher.throws)
            total = 0.0
            for p in range(count):
                for kind in range(kinds):
                    put(work, _SEEN + kind, p, get(fixes, 2 * (b * count + p) + kind, i))
                    total += work[_SEEN + kind, p, 0]
            if math.isnan(total):
                continue
            _expect(x, at, launch, i, lates[b], age, work)
            spread = age > _SPREAD_AGE * t
            unmeasured = not (launcher.exact or launch[_MEASURED, i, 0])
            if spread and not guessed:
                _guess_turn(x, mount, launcher.turn_weight if unmeasured else 1.0, work)
            guessed = True
            attitude = _to_earth(mount, _vector(x, TURN))
            if (newest and launcher.measured_at_fix) or (spread and unmeasured):
                kind = kinds - 1 if newest else 0
                errors = _residuals(x, at, launch, i, attitude, kind, age, work)
                errors /= 1.0 if kind else age - lates[b]
                _refer_to_seen(x, at, launch, i, mount, launcher.to_turn, errors, newest)
                launch[_MEASURED, i, 0] = spread or kind == 1
                _expect(x, at, launch, i, lates[b], age, work)
            _transition(launches, b, i, t, age, change)
            for kind in range(kinds):
                own = rows[i, first_row + ROWS_PER_KIND * (b * kinds + kind) :][:ROWS_PER_KIND]
                _equations(own, at, kind, work, change, lates[b], attitude, sensing)
