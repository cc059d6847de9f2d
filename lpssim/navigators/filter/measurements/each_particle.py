"""A trigger's fixes as one equation for each particle, with the faults as states: for calibration.

Here a launch's X_l, W and φ are the platform's own at its true tick, and X, V, θ and Ω are those at
the trigger's true instant. Particle p leaves from d_p, with u_p + e_p, at a time l after its tick,
and meets a stray acceleration a_p and the forces f_k. The trigger comes δt after its stamp, and the
clock has gained x since the launch's tick. To first order, these add to the flight s of age t

    δs = Φ_xx d_p + Φ_xv e_p + a_p t² / 2 + Σ_k c_k ∬ f_k − (u_p + (g − X″) t) l + s′ (δt − x)

Each fault's estimate is applied to the flights or the readings, and the equations are for what is
left. Each particle keeps its own, since a launch's change of shape is what shows the faults.

d_p and e_p are in the mount's axes, so that φ turns only the nominal throw u_p. Were it to turn an
e_p that is estimated between two fixes, the filter would believe that it could see the tilt.

Ranger j has a bias b_j, a scale error k_j and a delay c_j, and is exposed for a time E. So it reads

    r_j = (1 + k_j) ρ + b_j + ρ′ c_j + ρ″ (c_j² / 2 + E² / 24)

for its range ρ. Light time adds −ρ / c to the delay. A velocimeter reads the same of ρ′, with no
bias or scale error. It holds while the platform's acceleration is steady within c_j and E.
"""

import math
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import EARTH_RATE, EARTH_SPIN
from lpssim.core.jit import helper, kernel
from lpssim.core.multilateration import SPEED_OF_LIGHT, fit_lines, lines_of_sight
from lpssim.core.named_state import PARTICLE, Record
from lpssim.core.vectors import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    add_matrices,
    add_scaled,
    apply,
    cross,
    cross_matrix,
    diagonal,
    dot,
    inverse,
    mat,
    norm,
    product,
    row,
    scale,
    scale_matrix,
    store,
    store_row,
    sub,
    to_earth,
    to_platform,
    transpose,
    vec,
)
from lpssim.instrument.description import NEGLIGIBLE, Quantity
from lpssim.messages import Missed, Readings
from lpssim.navigators.filter.measurements.constraints import Constraint
from lpssim.navigators.filter.measurements.particles import (
    EXPECTED,
    InFlight,
    ParticleEquation,
    Transition,
    expect,
    is_seen,
    position_equation,
    transition,
    turned_mount,
    velocity_equation,
    whiten,
)
from lpssim.navigators.filter.measurements.pseudo_measurements import PseudoMeasurements
from lpssim.navigators.filter.state import ABSENT, Measurement
from lpssim.navigators.filter.states.faults import Columns, FaultStates
from lpssim.navigators.filter.states.gimbal import GimbalStates
from lpssim.navigators.filter.states.launches import (
    LAUNCH,
    TRIGGER,
    LaunchColumns,
    LaunchWindow,
    Window,
    launch_columns,
    vector,
)
from lpssim.navigators.filter.tuning import EXACT, MANOEUVRE_SD, Sensing, Tuning, sensing_of

#: An error that is the same in every cycle does the harm of a noise this many times its size.
_STEADY_AS_NOISE = 100.0
#: The lasting faults are first estimated in so many epochs, and so far from their priors' means.
_FIRST_EPOCHS = 3


class FaultModel(NamedTuple):
    """What the calibrating navigator's kernels need, and stays the same throughout a run."""

    columns: Columns
    sensing: Sensing
    velocities_p: Array
    first_age: int  # of the launches that are read
    corrects_light_time: bool
    exposure: float
    disagreements: int  # the rows for them of each particle: 0, or one for each ranger
    link_sds: tuple[float, float]  # of X and V at a tick, about the newest launch's


class Relative(NamedTuple):
    """A particle's x, v and a against the platform, as the sensors' delays need them."""

    position_p: Vec
    velocity_p: Vec
    acceleration_p: Vec


@helper
def value_at(estimate: Array, column: int, k: int) -> float:
    """Return the k-th value of the fault that begins at a column, or 0 if it is ABSENT."""
    return 0.0 if column == ABSENT else estimate[column + k]


@helper
def add_column(rows: Array, column: int, k: int, values: Vec) -> None:
    """Add to three rows the derivative by the k-th value of such a fault."""
    if column != ABSENT:
        for axis in range(3):
            rows[axis, column + k] += values[axis]


@helper
def _range_series(seen: Relative, sensor_p: Vec) -> tuple[Vec, tuple[float, float, float, float]]:
    """Return the line of sight n, and the range ρ with its first three derivatives.

    ρ′ = n · v,    ρ″ = n · a + (v² − ρ′²) / ρ,    ρ‴ = 3 (v · a − ρ′ ρ″) / ρ
    """
    v, a, line = seen.velocity_p, seen.acceleration_p, sub(seen.position_p, sensor_p)
    distance = norm(line)
    line = scale(1.0 / distance, line)
    rate = dot(line, v)
    second = dot(line, a) + (dot(v, v) - rate**2) / distance
    return line, (distance, rate, second, 3.0 * (dot(v, a) - rate * second) / distance)


@helper
def _mistimed(
    late: float, distance: float, slope: float, curvature: float, model: FaultModel
) -> float:
    """Return what a channel's delay, the light time and the exposure add to a reading."""
    if model.corrects_light_time:
        late -= distance / SPEED_OF_LIGHT
    return slope * late + curvature * (late**2 / 2.0 + model.exposure**2 / 24.0)


@kernel
def corrected_position(
    estimate: Array, seen: Relative, ranges: Array, model: FaultModel, corrected: Array
) -> Vec:
    """Fill `corrected` (1, 1, sensor) with the ranges less their faults, and return their fix."""
    columns, rangers_p = model.columns, model.sensing.rangers_p
    for j in range(len(rangers_p)):
        _, (distance, rate, second, _) = _range_series(seen, row(rangers_p, j))
        unbiased = ranges[j] - value_at(estimate, columns.range_bias, j)
        unscaled = unbiased / (1.0 + value_at(estimate, columns.range_scale, j))
        late = value_at(estimate, columns.channel_late, j)
        corrected[0, 0, j] = unscaled - _mistimed(late, distance, rate, second, model)
    position_p = seen.position_p
    for _ in range(2):  # each step squares the error, which starts as small as the faults
        position_p = add(position_p, fit_lines(position_p, rangers_p, corrected, 0, 0, True))
    return position_p


@kernel
def corrected_velocity(
    estimate: Array, seen: Relative, rates: Array, model: FaultModel, corrected: Array
) -> Vec:
    """Return the velocity from the rates less their faults, which `corrected` has room for."""
    velocimeters_p, first = model.sensing.velocimeters_p, len(model.sensing.rangers_p)
    for j in range(len(velocimeters_p)):
        _, (distance, _, second, third) = _range_series(seen, row(velocimeters_p, j))
        late = value_at(estimate, model.columns.channel_late, first + j)
        corrected[0, 0, j] = rates[j] - _mistimed(late, distance, second, third, model)
    return fit_lines(seen.position_p, velocimeters_p, corrected, 0, 0, False)


@kernel
def _add_rangers(rows: Array, seen: Relative, response: Mat, model: FaultModel) -> None:
    """Add the rangers' faults to rows in which an error y of ranger j shows as `response` n_j y."""
    columns, rangers_p = model.columns, model.sensing.rangers_p
    for j in range(len(rangers_p)):
        line, (distance, rate, _, _) = _range_series(seen, row(rangers_p, j))
        moved = apply(response, line)
        add_column(rows, columns.range_bias, j, moved)
        add_column(rows, columns.range_scale, j, scale(distance, moved))
        add_column(rows, columns.channel_late, j, scale(rate, moved))


@helper
def _to_fix(position_p: Vec, sensors_p: Array) -> Mat:
    """Return L⁻¹, with which an error y of one reading moves the fix by L⁻¹ n y."""
    return inverse(lines_of_sight(position_p, ZERO, sensors_p, IDENTITY)[0])


@helper
def add_to_position(rows: Array, seen: Relative, mat_pe: Mat, model: FaultModel) -> None:
    """Add the rangers' faults to a position's rows."""
    to_fix = _to_fix(seen.position_p, model.sensing.rangers_p)
    _add_rangers(rows, seen, product(transpose(mat_pe), to_fix), model)


@kernel
def add_to_velocity(rows: Array, seen: Relative, mat_pe: Mat, model: FaultModel) -> None:
    """Add the sensors' faults to a velocity's rows. Those of the rangers turn its lines."""
    sensing = model.sensing
    lines, turning = lines_of_sight(
        seen.position_p, seen.velocity_p, sensing.velocimeters_p, IDENTITY
    )
    response = product(transpose(mat_pe), inverse(lines))
    for j in range(len(sensing.velocimeters_p)):
        line, (_, _, second, _) = _range_series(seen, row(sensing.velocimeters_p, j))
        moved = scale(second, apply(response, line))
        add_column(rows, model.columns.channel_late, len(sensing.rangers_p) + j, moved)
    misread = product(product(response, turning), _to_fix(seen.position_p, sensing.rangers_p))
    _add_rangers(rows, seen, scale_matrix(-1.0, misread), model)


@kernel
def write_disagreements(rows: Array, seen: Relative, corrected: Array, model: FaultModel) -> None:
    """Write what each ranger's residual, after the fix, says of the faults y of them all.

        r_j − ρ_j = y_j − n_j · L⁻¹ Σ_k n_k y_k + noise

    That is a projection, so the rows may count as independent though three of them are redundant.
    """
    columns, sensing = model.columns, model.sensing
    to_fix = _to_fix(seen.position_p, sensing.rangers_p)
    for k in range(len(rows)):
        line, (distance, rate, _, _) = _range_series(seen, row(sensing.rangers_p, k))
        moved = apply(to_fix, line)
        rows[k, -1] = (corrected[0, 0, k] - distance) / sensing.ranging_sd
        for j in range(len(rows)):
            other = sub(seen.position_p, row(sensing.rangers_p, j))
            left = ((j == k) - dot(other, moved) / norm(other)) / sensing.ranging_sd
            if columns.range_bias != ABSENT:
                rows[j, columns.range_bias + k] = left
            if columns.range_scale != ABSENT:
                rows[j, columns.range_scale + k] = left * distance
            if columns.channel_late != ABSENT:
                rows[j, columns.channel_late + k] = left * rate


class Trigger(NamedTuple):
    """What one trigger has brought."""

    offsets: Array  # (member,), of its stamp from the newest launch's tick, s
    at_tick: bool
    ranges: Array  # (member, slot, ranger)
    rates: Array
    unit_gains: Array  # (force, age, member, particle) of PARTICLE: what each force has added


class _When(NamedTuple):
    """A member's trigger against the newest launch's tick."""

    tau: float  # how long after it, by the clock
    #: That launch's weight in the clock's phase at the trigger. The one before has the rest.
    phase_weight: float


class _Room(NamedTuple):
    """Space for one launch at a time."""

    known: Array  # one LAUNCH
    expected: Array  # (particle,) of EXPECTED
    fixes: Array  # (particle,) of PARTICLE, less the sensors' faults
    readings: Array  # (1, 1, sensor), likewise


@helper
def _vector_at(estimate: Array, column: int, p: int) -> Vec:
    """Return particle p's vector of the fault that begins at a column, or zero if it is ABSENT."""
    return ZERO if column == ABSENT else vector(estimate, column + 3 * p)


@kernel
def _add_columns(rows: Array, column: int, k: int, block: Mat) -> None:
    """Add to three rows the derivatives by three values, from a fault's k-th on."""
    columns = transpose(block)
    for axis in range(3):
        add_column(rows, column, k + axis, columns[axis])


@helper
def _add_platform(rows: Array, launch: LaunchColumns, own: ParticleEquation) -> None:
    _add_columns(rows, launch.position_e, 0, own.by_launch_position)
    _add_columns(rows, launch.velocity_e, 0, own.by_launch_velocity)
    _add_columns(rows, launch.turn_e, 0, own.by_launch_turn)
    _add_columns(rows, TRIGGER.position_e, 0, own.by_position)
    _add_columns(rows, TRIGGER.velocity_e, 0, own.by_velocity)
    _add_columns(rows, TRIGGER.turn_e, 0, own.by_turn)
    _add_columns(rows, TRIGGER.rate_e, 0, own.by_rate)
    add_column(rows, rows.shape[1] - 1, 0, own.residual)


@helper
def _add_turning(rows: Array, rate_e: Vec, own: ParticleEquation) -> None:
    """Make a velocity's rows linear about an estimate of Ω, and not about zero.

    Otherwise Ω × Rᵀx would not turn with θ, and the launch's shape would seem to show the tilt.
    """
    add_column(rows, rows.shape[1] - 1, 0, scale(-1.0, apply(own.by_rate, rate_e)))
    _add_columns(rows, TRIGGER.turn_e, 0, product(cross_matrix(rate_e), own.by_rate))


class _Flight(NamedTuple):
    """A launch at a trigger, with all that its particles' equations share."""

    launch: InFlight
    faults: Record  # their LAUNCH_COLUMNS
    phi: Transition
    from_mount: Mat
    to_earth_now: Mat
    phase_weight: float  # of _When


@helper
def _add_time(rows: Array, flight: _Flight, columns: Columns, rate: Vec, first_rate: Vec) -> None:
    """Add the trigger's lateness and the clock's gain, for a quantity that changes at this `rate`.

    The clock's gain takes the `first_rate`, which has the first estimates of W and e. With one
    that changed between triggers, the filter would believe that it could see the clock's rate.
    """
    add_column(rows, columns.trigger_late, 0, rate)
    add_column(rows, flight.faults.phase, 0, first_rate)
    add_column(rows, columns.launches[-1].phase, 0, scale(-flight.phase_weight, first_rate))
    add_column(rows, columns.launches[-2].phase, 0, scale(flight.phase_weight - 1.0, first_rate))


@helper
def _by_velocity(flight: _Flight) -> Mat:
    """Return ∂s/∂(launch velocity). Φ runs from the tick, and a throw acts from the launch."""
    return add_matrices(flight.phi.xv, diagonal(-flight.launch.known.late))


@helper
def _falling_e(known: Record, velocity_e: Vec) -> Vec:
    """Return s″ = g − 2 ω × s′."""
    return add_scaled(vec(known.gravity_e), -2.0, cross(EARTH_SPIN, velocity_e))


@kernel
def _add_flight_to_position(
    rows: Array, estimate: Array, flight: _Flight, p: int, velocity_e: Vec, columns: Columns
) -> None:
    """Add the faults of particle p's flight, and of the trigger, to the rows of its position."""
    launch, own, known = flight.launch, flight.faults, flight.launch.known
    t, by_velocity = launch.age - known.late, _by_velocity(flight)
    _add_columns(rows, own.release, 3 * p, product(flight.phi.xx, flight.from_mount))
    _add_columns(rows, own.velocity, 3 * p, product(by_velocity, flight.from_mount))
    _add_columns(rows, own.acceleration, 3 * p, scale_matrix(t * t / 2.0, flight.to_earth_now))
    thrown_e = sub(velocity_e, vector(estimate, launch.columns.velocity_e))
    add_column(rows, own.late, 0, sub(scale(launch.age, vec(known.acceleration_e)), thrown_e))
    misthrown_m = _vector_at(estimate, own.velocity, p)
    nominal_e = sub(thrown_e, apply(flight.from_mount, misthrown_m))
    _add_time(rows, flight, columns, velocity_e, add(nominal_e, vec(known.first_velocity_e)))


@kernel
def _keep_first_lateness(rows: Array, estimate: Array, flight: _Flight) -> None:
    """Take out of a position's rows what a launch's particles share of the second order in l.

    Since the launch fix, the estimate of the lateness l has changed by λ. For their mean error ē of
    the throw, that adds to the flights

        q = (g − X″) λ² / 2 − ē λ

    It is the same at every age, and so in truth cancels between the fixes. But the launch fix's own
    rows lack it. In the later ones alone, its mean would be a false acceleration.
    """
    own, known, count = flight.faults, flight.launch.known, len(flight.launch.fixes)
    change, mean_m = value_at(estimate, own.late, 0) - known.first_lateness, ZERO
    for p in range(count):
        mean_m = add_scaled(mean_m, 1.0 / count, _vector_at(estimate, own.velocity, p))
        _add_columns(rows, own.velocity, 3 * p, scale_matrix(change / count, flight.from_mount))
    misthrown_e = apply(flight.from_mount, mean_m)
    fallen_e = scale(change, sub(vec(known.gravity_e), vec(known.acceleration_e)))
    add_column(rows, own.late, 0, sub(misthrown_e, fallen_e))
    add_column(rows, rows.shape[1] - 1, 0, scale(change, sub(scale(0.5, fallen_e), misthrown_e)))


@kernel
def _add_flight_to_velocity(
    rows: Array, flight: _Flight, p: int, velocity_e: Vec, columns: Columns
) -> None:
    """Add the same to the rows of its velocity."""
    own, known = flight.faults, flight.launch.known
    t, falling_e = flight.launch.age - known.late, _falling_e(known, velocity_e)
    _add_columns(rows, own.release, 3 * p, product(flight.phi.vx, flight.from_mount))
    _add_columns(rows, own.velocity, 3 * p, product(flight.phi.vv, flight.from_mount))
    _add_columns(rows, own.acceleration, 3 * p, scale_matrix(t, flight.to_earth_now))
    add_column(rows, own.late, 0, sub(vec(known.acceleration_e), falling_e))
    _add_time(rows, flight, columns, falling_e, falling_e)


@kernel
def _expect(
    estimate: Array, flight: _Flight, gains: Array, model: FaultModel, expected: Array
) -> None:
    """Fill each particle's EXPECTED, with the faults as they are estimated.

    `gains` (force, particle) are the forces' at a factor of 1.
    """
    launch, own = flight.launch, flight.faults
    turn_e = vector(estimate, launch.columns.turn_e)
    store(launch.known.reference_turn_e, turn_e)
    mat_pe = turned_mount(transpose(flight.from_mount), turn_e)
    for p in range(len(expected)):
        store_row(launch.reference_e, p, to_earth(mat_pe, row(model.velocities_p, p)))
    expect(estimate, launch, expected)
    t = launch.age - launch.known.late
    for p in range(len(expected)):
        stray_p = _vector_at(estimate, own.acceleration, p)
        moved_p, gained_p = scale(t * t / 2.0, stray_p), scale(t, stray_p)
        for k in range(len(gains)):
            factor = estimate[model.columns.forces + k]
            moved_p = add_scaled(moved_p, factor, vec(gains[k, p].position_p))
            gained_p = add_scaled(gained_p, factor, vec(gains[k, p].velocity_p))
        released_e = apply(flight.from_mount, _vector_at(estimate, own.release, p))
        moved_e = add(apply(flight.to_earth_now, moved_p), apply(flight.phi.xx, released_e))
        gained_e = add(apply(flight.to_earth_now, gained_p), apply(flight.phi.vx, released_e))
        misthrown_e = apply(flight.from_mount, _vector_at(estimate, own.velocity, p))
        moved_e = add(moved_e, apply(_by_velocity(flight), misthrown_e))
        gained_e = add(gained_e, apply(flight.phi.vv, misthrown_e))
        store(expected[p].position_e, add(vec(expected[p].position_e), moved_e))
        store(expected[p].velocity_e, add(vec(expected[p].velocity_e), gained_e))


@kernel
def _write_particle(
    rows: Array,
    estimate: Array,
    flight: _Flight,
    p: int,
    expected: Record,
    seen: Relative,
    gains: Array,
    model: FaultModel,
) -> None:
    """Write three rows for particle p's position, and three more if there is room for them."""
    launch, columns, sensing = flight.launch, model.columns, model.sensing
    mat_pe, velocity_e = transpose(flight.to_earth_now), vec(expected.velocity_e)
    of_position, of_velocity = rows[:3], rows[3:]
    own = position_equation(launch, p, expected, flight.phi, mat_pe, sensing)
    _add_platform(of_position, launch.columns, own)
    _add_flight_to_position(of_position, estimate, flight, p, velocity_e, columns)
    if model.first_age == 0 and len(columns.launches) == 3:  # a launch fix, in the second order
        _keep_first_lateness(of_position, estimate, flight)
    add_to_position(of_position, seen, mat_pe, model)
    for k in range(len(gains)):
        add_column(of_position, columns.forces, k, to_earth(mat_pe, vec(gains[k, p].position_p)))
    whiten(of_position, own.covariance)
    if len(of_velocity):
        own = velocity_equation(launch, p, expected, flight.phi, mat_pe, sensing)
        _add_platform(of_velocity, launch.columns, own)
        _add_turning(of_velocity, vector(estimate, TRIGGER.rate_e), own)
        _add_flight_to_velocity(of_velocity, flight, p, velocity_e, columns)
        add_to_velocity(of_velocity, seen, mat_pe, model)
        for k in range(len(gains)):
            add_column(
                of_velocity, columns.forces, k, to_earth(mat_pe, vec(gains[k, p].velocity_p))
            )
        whiten(of_velocity, own.covariance)


@kernel
def _write_link(
    rows: Array, estimate: Array, window: Window, i: int, tau: float, model: FaultModel
) -> None:
    """Say that a trigger τ after a tick has X = X_l + W τ + a τ² / 2, and V = W + a τ.

    The second is written if `rows` has room for it. a is the last interval's acceleration.
    """
    late, newest = model.columns.trigger_late, launch_columns(window, -1)
    position_e = vector(estimate, newest.position_e)
    velocity_e = vector(estimate, newest.velocity_e)
    acceleration_e = vec(window.launches[-1, i].acceleration_e)
    of_position, of_velocity = rows[:3], rows[3:]
    moved_e = add_scaled(velocity_e, tau / 2.0, acceleration_e)
    moving_e = add_scaled(velocity_e, tau, acceleration_e)
    _add_columns(of_position, TRIGGER.position_e, 0, IDENTITY)
    _add_columns(of_position, newest.position_e, 0, diagonal(-1.0))
    _add_columns(of_position, newest.velocity_e, 0, diagonal(-tau))
    add_column(of_position, late, 0, scale(-1.0, moving_e))
    add_column(of_position, rows.shape[1] - 1, 0, add_scaled(position_e, tau, moved_e))
    whiten(of_position, diagonal(model.link_sds[0] ** 2 + (MANOEUVRE_SD * tau**2 / 2) ** 2))
    if len(of_velocity):
        _add_columns(of_velocity, TRIGGER.velocity_e, 0, IDENTITY)
        _add_columns(of_velocity, newest.velocity_e, 0, diagonal(-1.0))
        add_column(of_velocity, late, 0, scale(-1.0, acceleration_e))
        add_column(of_velocity, rows.shape[1] - 1, 0, moving_e)
        whiten(of_velocity, diagonal(model.link_sds[1] ** 2))


@helper
def _true_age(estimate: Array, age: int, interval: float, when: _When, columns: Columns) -> float:
    """Return the time from the tick of a launch, `age` intervals old, to the trigger."""
    phase = when.phase_weight * value_at(estimate, columns.launches[-1].phase, 0)
    phase += (1.0 - when.phase_weight) * value_at(estimate, columns.launches[-2].phase, 0)
    gained = phase - value_at(estimate, columns.launches[-1 - age].phase, 0)
    return age * interval + when.tau - gained


@kernel
def _write_launch(
    rows: Array,
    point: Array,
    i: int,
    age: int,
    when: _When,
    window: Window,
    trigger: Trigger,
    model: FaultModel,
    room: _Room,
) -> None:
    """Correct the readings of member i's launch of this age, and write each particle's rows."""
    number = len(window.launches) - 1 - age
    own, mount = model.columns.launches[number], mat(window.mounts[i])
    if age == 0:
        window.launches[number, i].first_lateness = value_at(point, own.late, 0)
    room.known[0] = window.launches[number, i]
    room.known[0].late += value_at(point, own.late, 0)
    platform = launch_columns(window, number)
    true_age = _true_age(point, age, window.interval, when, model.columns)
    flight = _Flight(
        InFlight(platform, room.known[0], window.references_e[number, i], room.fixes, true_age),
        own,
        transition(window.launches[:, i], number, window.interval, true_age),
        transpose(mount),
        transpose(turned_mount(mount, vector(point, TRIGGER.turn_e))),
        when.phase_weight,
    )
    _expect(point, flight, trigger.unit_gains[:, age, i], model, room.expected)

    count, last = len(model.velocities_p), window.launches[-1, i]
    has_velocimeters, of_fixes = len(model.sensing.velocimeters_p) > 0, row_counts(model)[0]
    gains, mat_pe = trigger.unit_gains[:, age, i], transpose(flight.to_earth_now)
    coasting_e = vec(last.acceleration_e)
    platform_e = vector(point, launch_columns(window, -1).velocity_e)
    platform_e = add_scaled(platform_e, when.tau, coasting_e)
    for p in range(count):
        slot, fix = (age - model.first_age) * count + p, window.fixes[age, i, p]
        velocity_e, velocity_p = vec(room.expected[p].velocity_e), vec(fix.velocity_p)
        if not has_velocimeters:
            velocity_p = to_platform(mat_pe, sub(velocity_e, platform_e))
        falling_p = to_platform(mat_pe, sub(_falling_e(last, velocity_e), coasting_e))
        seen = Relative(vec(fix.position_p), velocity_p, falling_p)
        position_p = corrected_position(point, seen, trigger.ranges[i, slot], model, room.readings)
        seen = Relative(position_p, velocity_p, falling_p)
        if model.disagreements:
            spare = rows[of_fixes + slot * model.disagreements :][: model.disagreements]
            write_disagreements(spare, seen, room.readings, model)
        if has_velocimeters:
            rates = trigger.rates[i, slot]
            velocity_p = corrected_velocity(point, seen, rates, model, room.readings)
        store(room.fixes[p].position_p, position_p)
        store(room.fixes[p].velocity_p, velocity_p)
        each = _rows_of_fix(model)
        own_rows = rows[each * (slot + 1) : each * (slot + 2)]
        _write_particle(own_rows, point, flight, p, room.expected[p], seen, gains, model)


@helper
def _rows_of_fix(model: FaultModel) -> int:
    return 6 if len(model.sensing.velocimeters_p) else 3


@kernel
def row_counts(model: FaultModel) -> tuple[int, int]:
    """Return how many rows the link and the fixes take, and how many the disagreements do."""
    particles = (len(model.columns.launches) - model.first_age) * len(model.velocities_p)
    return _rows_of_fix(model) * (particles + 1), model.disagreements * particles


@kernel
def linearise_faults(
    points: Array,
    estimates: Array,
    window: Window,
    trigger: Trigger,
    model: FaultModel,
    rows: Array,
    first_row: int,
) -> None:
    """Write a trigger's equations, which take `row_counts` of each member's `rows`.

    They are linear about `points` (member, state), in which the trigger's X and V must be
    zero. They say how the truth differs from `estimates`, as `srif` takes them.
    """
    columns, count = model.columns, len(model.velocities_p)
    newest, has_velocimeters = len(window.launches) - 1, len(model.sensing.velocimeters_p) > 0
    readings = np.empty((1, 1, trigger.ranges.shape[2] + trigger.rates.shape[2]))
    room = _Room(
        np.empty(1, LAUNCH), np.empty(count, EXPECTED), np.empty(count, PARTICLE), readings
    )
    for i in range(len(points)):
        point, own_rows = points[i], rows[i, first_row : first_row + sum(row_counts(model))]
        tau = trigger.offsets[i] + value_at(point, columns.trigger_late, 0)
        when = _When(tau, 1.0 if trigger.at_tick else 1.0 + tau / window.interval)
        own = FaultModel(columns, sensing_of(model.sensing, i), *model[2:])
        if trigger.at_tick:
            _write_link(own_rows[: _rows_of_fix(model)], point, window, i, tau, model)
        for age in range(model.first_age, newest + 1):
            if is_seen(window.fixes[age, i], has_velocimeters):
                _write_launch(own_rows, point, i, age, when, window, trigger, own, room)
        _refer_to(own_rows, point, estimates[i])


@kernel
def _refer_to(rows: Array, point: Array, estimate: Array) -> None:
    """Turn equations h · (x − point) = z into h · (x − estimate) = z + h · (point − estimate)."""
    for c in range(len(point)):
        moved = point[c] - estimate[c]
        if moved != 0.0:
            for r in range(len(rows)):
                rows[r, -1] += rows[r, c] * moved


def _is_curved(tuning: Tuning) -> bool:
    """Return whether the new faults of each trigger are too large for one linear update.

    What that neglects is a turn's square, its products with the rate and with a late launch's path,
    and the velocity's error times a lateness, or times the Coriolis force of the launch's lead. The
    first three add up like steady errors.
    """
    instrument, sheet, sensing = tuning.instrument, tuning.instrument.datasheet, tuning.sensing
    turn = math.hypot(sheet.gimbal_sd, sheet.slow_turn(tuning.interval))
    tilt = math.hypot(turn, sheet.initial_turn)
    of_trigger, of_launch = (
        instrument.unknown_lateness(each, of_new_faults=True)
        for each in (Quantity.TRIGGER_TIME, Quantity.LAUNCH_TIME)
    )
    late_path = np.abs(instrument.launch_velocities).max() * of_launch
    steady = max(turn**2 * instrument.reach / 2, tilt * late_path)
    of_coriolis = 2 * EARTH_RATE * instrument.lead * tuning.interval
    times = of_trigger + of_launch * (not instrument.launch_fix) + of_coriolis
    misjudged = MANOEUVRE_SD * tuning.interval * times
    if max(_STEADY_AS_NOISE * steady, misjudged) > NEGLIGIBLE * sensing.ranging_sd:
        return True
    swung = sheet.gimbal_roughness * sheet.gimbal_rate * instrument.reach
    misread = _STEADY_AS_NOISE * swung * tilt
    return len(instrument.velocimeters) > 0 and misread > NEGLIGIBLE * sensing.velocimeter_sd


class EachParticle(Measurement):
    """The measurement of each trigger, with the faults' states as its `blocks`.

    It has the methods of `LaunchSums`, in whose place it stands.
    """

    def __init__(self, tuning: Tuning, gimbal: GimbalStates) -> None:
        self._tuning, self._gimbal, self._faults = tuning, gimbal, FaultStates(tuning)
        self.blocks, self._is_curved = self._faults.blocks, _is_curved(tuning)

    def start(self, window: LaunchWindow) -> None:
        self._window, tuning, instrument = window, self._tuning, self._tuning.instrument
        self._forces = [window.follow([f.force]) for f in instrument.tolerances or () if f.force]
        columns = self._faults.columns(len(window.launches))
        of_sensors = columns.channel_late, columns.range_bias, columns.range_scale
        self._model = FaultModel(
            columns=columns,
            sensing=tuning.sensing,
            velocities_p=instrument.launch_velocities,
            first_age=instrument.ages[0],
            corrects_light_time=instrument.algorithm.corrects_light_time,
            exposure=instrument.datasheet.exposure,
            disagreements=len(instrument.rangers) * any(c != ABSENT for c in of_sensors),
            link_sds=(tuning.exact_sd, EXACT * tuning.sensing.velocimeter_sd),
        )
        self.size = sum(row_counts(self._model))

    def see(self, message: Readings | Missed, offsets: Array) -> None:
        window, state = self._window, self._window.state
        self.needs_second_pass = self._is_curved or state.epoch < _FIRST_EPOCHS
        # Nothing is known of these two turns yet, so they start where the gimbal is believed to be.
        slow_turn_e = state.estimate_of(self._gimbal.slow_turn())
        state.vector(TRIGGER.turn_e)[:] = state.vector(window.newest.turn_e)[:] = slow_turn_e

        unit_gains = np.zeros((len(self._forces), *window.contents.fixes.shape), PARTICLE)
        if isinstance(message, Missed):
            nothing = np.empty((len(offsets), 0, 0))
            self._trigger = Trigger(offsets, True, nothing, nothing, unit_gains)
            return
        if self._forces:
            flown = window.flown(message)
            for force, gains in zip(self._forces, unit_gains, strict=True):
                force.add(flown, gains, 1.0)
        readings = message.ranges, message.range_rates
        self._trigger = Trigger(offsets, message.at_tick, *readings, unit_gains)

    def write(self, estimate: Array, point: Array, rows: Array, first: int) -> None:
        point[:, TRIGGER.position_e : TRIGGER.turn_e] = 0.0  # the model is linear in X and V
        contents = self._window.contents
        linearise_faults(point, estimate, contents, self._trigger, self._model, rows, first)

    def tie_launch(
        self, by_design: PseudoMeasurements
    ) -> tuple[list[Constraint], list[Measurement]]:
        """Tie the newest launch's turn. Its X and V depend on the faults: see `_write_link`."""
        return [by_design.launch_turn()], []
