"""One navigation cycle of each printed method: Dubetsky, Secs. III and IV.

Time counts from a launch, and T is the interval. What is known of the launch's particles at 0, T
and 2T comes as arrays (member, particle) of PARTICLE, with NaN where nothing was read. Each cycle
predicts their free flight s(t) in Earth axes, and solves the equations of what the platform sees
for the platform itself:

    x(t) = R(t) [s(t) − (X(t) − X(0))]
    v(t) = R(t) [s′(t) − V(t)] − Ω(t) × x(t)

The *main particle* gives X and V. It is the first, or the mean of all. Its *baselines*, which are
its differences from the other particles, do not depend on X or V, and give R and Ω. The equations
are exact where the field is linear over a flight and the fixes are made at 0, T and 2T.
"""

import math
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.free_flight import Kinematics, fly
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.jit import helper, kernel
from lpssim.core.named_state import COUNT, FLAG, MATRIX, SCALAR, VECTOR, Record, record
from lpssim.core.rotation import best_turn, fit_crosses, solve_crosses, turn
from lpssim.core.vectors import (
    ZERO,
    Mat,
    Vec,
    add,
    add_scaled,
    cross,
    dot,
    mat,
    norm,
    row,
    scale,
    store,
    store_matrix,
    store_row,
    sub,
    to_earth,
    to_platform,
    vec,
)
from lpssim.navigators.printed import dead_reckoning

#: V, R and Ω at the end of a cycle, as method `ideal` is told them.
REFERENCE = record(velocity_e=VECTOR, mat_pe=MATRIX, rate_p=VECTOR)


#: What sets one method's cycle apart from another's of the same order. A cycle's `method` is an
#: array of one such record, which numba takes far sooner than the record alone.
SETTINGS = record(
    interval=SCALAR,  # T, s
    finds_attitude=FLAG,
    finds_rate=FLAG,
    # The main particle is the mean of this many, from the first on.
    averaged=COUNT,
    # The first particle that has a baseline: 1 for the paper's two baselines, 0 to use all.
    first_baseline=COUNT,
    rotation_order=COUNT,
)
#: The coefficients of one power σ^s, in the series of the axis n, the angle δ, sin δ and cos δ.
TERM = record(axis=VECTOR, angle=SCALAR, sine=SCALAR, cosine=SCALAR)


class _Launch(NamedTuple):
    """The field at a launch, and the platform's V, R and Ω there, as the navigator has them."""

    gravity_e: Vec
    gradient_e: Mat
    velocity_e: Vec
    mat_pe: Mat
    rate_p: Vec


@helper
def _launch(field: Record, velocity_e: Vec, mat_pe: Mat, rate_p: Vec) -> _Launch:
    return _Launch(vec(field.gravity_e), mat(field.gradient_e), velocity_e, mat_pe, rate_p)


@helper
def _is_read(fixes: Array, i: int) -> bool:
    """Return whether every particle's position is known."""
    total = 0.0
    for p in range(fixes.shape[1]):
        total += fixes[i, p].position_p[0]
    return not math.isnan(total)


@helper
def main_particle(fixes: Array, i: int, averaged: int) -> Kinematics:
    """Return the mean of a member's first particles, in platform axes."""
    position_p = velocity_p = ZERO
    for p in range(averaged):
        position_p = add_scaled(position_p, 1.0 / averaged, vec(fixes[i, p].position_p))
        velocity_p = add_scaled(velocity_p, 1.0 / averaged, vec(fixes[i, p].velocity_p))
    return Kinematics(position_p, velocity_p)


@helper
def _baseline(main_p: Kinematics, other: Record) -> Kinematics:
    """Return the main particle less an `other`, in platform axes: Dubetsky, Eqs. (47) and (53)."""
    return Kinematics(
        sub(main_p.position, vec(other.position_p)), sub(main_p.velocity, vec(other.velocity_p))
    )


@helper
def predict_flight(launch: _Launch, start_p: Kinematics, t: float) -> Kinematics:
    """Return s(t) and s′(t), in Earth axes, for a particle that starts at x and v.

        s(0) = Rᵀ x,    s′(0) = V + Rᵀ (v + Ω × x)

    Source: Dubetsky, Eq. (43).
    """
    relative_p = add(start_p.velocity, cross(launch.rate_p, start_p.position))
    start_e = Kinematics(
        to_earth(launch.mat_pe, start_p.position),
        add(launch.velocity_e, to_earth(launch.mat_pe, relative_p)),
    )
    return fly(launch.gravity_e, launch.gradient_e, EARTH_SPIN, start_e, t)


@helper
def _predict_baseline(launch: _Launch, start_p: Kinematics, t: float) -> Kinematics:
    """Return `predict_flight` for a baseline, from which gravity and V drop out."""
    shared = _Launch(ZERO, launch.gradient_e, ZERO, launch.mat_pe, launch.rate_p)
    return predict_flight(shared, start_p, t)


@helper
def platform_from_particle(
    flown_e: Kinematics, seen_p: Kinematics, mat_pe: Mat, rate_p: Vec
) -> tuple[Vec, Vec]:
    """Return the platform's step and its final velocity, in Earth axes.

        X(T) − X(0) = s − Rᵀ x,    V(T) = s′ − Rᵀ (v + Ω × x)

    That is the particle's predicted flight, less what the platform sees of it at T. Source:
    Dubetsky, Eqs. (45) and (46).
    """
    relative_p = add(seen_p.velocity, cross(rate_p, seen_p.position))
    step_e = sub(flown_e.position, to_earth(mat_pe, seen_p.position))
    return step_e, sub(flown_e.velocity, to_earth(mat_pe, relative_p))


@helper
def _turn_between(expected_p: Array, seen_p: Array, order: int) -> Vec:
    """Return δ with exp(−[δ]×) expected = seen, for baselines (n, 3): exact for two, else a fit."""
    if len(expected_p) == 2:
        a1, a2 = row(expected_p, 0), row(expected_p, 1)
        return rotation_series(a1, a2, row(seen_p, 0), row(seen_p, 1), blank_terms(order))
    return best_turn(expected_p, seen_p)


@helper
def first_order_rotation(
    launch: _Launch, start: Array, end: Array, i: int, assumed_mat_pe: Mat, settings: Record
) -> tuple[Mat, Vec]:
    """Return R(T) and Ω(T) from a member's baselines δx and δv at T, and their flights δs.

        δx = r R(0) δs,  which gives r and so R(T) = r R(0)
        δx × Ω(T) = δv − R(T) δs′

    R(T) is the assumed one unless the method finds it. The baselines must not be parallel. Source:
    Dubetsky, Eqs. (54), (48) and (49).
    """
    first, count = settings.first_baseline, start.shape[1] - settings.first_baseline
    main_start_p = main_particle(start, i, settings.averaged)
    main_end_p = main_particle(end, i, settings.averaged)
    room = np.empty((4, count, 3))
    expected_p, seen_p, flown_rates_e, unexplained_p = room[0], room[1], room[2], room[3]
    for k in range(count):
        started_p = _baseline(main_start_p, start[i, first + k])
        flown_e = _predict_baseline(launch, started_p, settings.interval)
        store_row(expected_p, k, to_platform(launch.mat_pe, flown_e.position))
        store_row(flown_rates_e, k, flown_e.velocity)
        store_row(seen_p, k, _baseline(main_end_p, end[i, first + k]).position)

    mat_pe = assumed_mat_pe
    if settings.finds_attitude:
        mat_pe = turn(launch.mat_pe, _turn_between(expected_p, seen_p, settings.rotation_order))

    for k in range(count):
        seen_rate_p = _baseline(main_end_p, end[i, first + k]).velocity
        store_row(unexplained_p, k, sub(seen_rate_p, to_platform(mat_pe, row(flown_rates_e, k))))
    if count == 2:
        b1, b2 = row(unexplained_p, 0), row(unexplained_p, 1)
        return mat_pe, solve_crosses(row(seen_p, 0), row(seen_p, 1), b1, b2)
    return mat_pe, fit_crosses(seen_p, unexplained_p)


@helper
def _move_on(state: Record, step_e: Vec, velocity_e: Vec, mat_pe: Mat, rate_p: Vec) -> None:
    """Make a cycle's result the solution, and the last solution the earlier one."""
    store(state.earlier_position_e, vec(state.position_e))
    store_matrix(state.earlier_mat_pe, mat(state.mat_pe))
    store(state.step_e, step_e)
    store(state.position_e, add(vec(state.position_e), step_e))
    store(state.velocity_e, velocity_e)
    store_matrix(state.mat_pe, mat_pe)
    store(state.rate_p, rate_p)


@helper
def _coast_first_order(state: Record, t: float) -> None:
    start_e = vec(state.velocity_e)
    end_e = add_scaled(start_e, t, dead_reckoning.coast(state))
    step_e = scale(0.5 * t, add(start_e, end_e))
    _move_on(state, step_e, end_e, mat(state.assumed_mat_pe), vec(state.assumed_rate_p))


@kernel
def first_order(states: Array, fields: Array, start: Array, end: Array, method: Array) -> None:
    """Advance each NAVIGATION_STATE from 0 to T, by the positions and velocities at T.

    These are methods 1.1 to 1.3. `fields` has the LOCAL_FIELD at X(0).
    """
    settings = method[0]
    t = settings.interval
    for i in range(len(states)):
        state = states[i]
        if not (_is_read(start, i) and _is_read(end, i)):
            _coast_first_order(state, t)
            continue
        launch = _launch(fields[i], vec(state.velocity_e), mat(state.mat_pe), vec(state.rate_p))
        mat_pe, rate_p = mat(state.assumed_mat_pe), vec(state.assumed_rate_p)
        if settings.finds_rate:
            mat_pe, rate_p = first_order_rotation(launch, start, end, i, mat_pe, settings)

        flown_e = predict_flight(launch, main_particle(start, i, settings.averaged), t)
        seen_p = main_particle(end, i, settings.averaged)
        step_e, velocity_e = platform_from_particle(flown_e, seen_p, mat_pe, rate_p)

        acceleration_e = scale(1.0 / t, sub(velocity_e, launch.velocity_e))
        step_e, velocity_e = dead_reckoning.redo_first_order_gap(
            state, acceleration_e, step_e, velocity_e, t
        )
        _move_on(state, step_e, velocity_e, mat_pe, rate_p)


@kernel
def referenced(
    states: Array, fields: Array, start: Array, end: Array, told: Array, method: Array
) -> None:
    """Advance each NAVIGATION_STATE from 0 to T, by the positions at T and the REFERENCE `told`.

    This is method `ideal`: the first order, solved for X alone.
    """
    settings = method[0]
    t = settings.interval
    for i in range(len(states)):
        state = states[i]
        if not (_is_read(start, i) and _is_read(end, i)):
            _coast_first_order(state, t)
            continue
        launch = _launch(fields[i], vec(state.velocity_e), mat(state.mat_pe), vec(state.rate_p))
        velocity_e = vec(told[i].velocity_e)
        mat_pe, rate_p = mat(told[i].mat_pe), vec(told[i].rate_p)

        flown_e = predict_flight(launch, main_particle(start, i, settings.averaged), t)
        seen_p = main_particle(end, i, settings.averaged)
        step_e, _ = platform_from_particle(flown_e, seen_p, mat_pe, rate_p)

        acceleration_e = scale(1.0 / t, sub(velocity_e, launch.velocity_e))
        step_e = dead_reckoning.redo_referenced_gap(state, acceleration_e, step_e, t)
        _move_on(state, step_e, velocity_e, mat_pe, rate_p)


@helper
def _corrected_end(middle_p: Vec, end_p: Vec, expected_middle_p: Vec) -> Vec:
    """Return x(2T) − 2 [x(T) − x̂(T)]. A wrong launch velocity moves x(2T) twice as far as x(T)."""
    return add_scaled(end_p, -2.0, sub(middle_p, expected_middle_p))


@helper
def second_order_attitude(
    launch: _Launch,
    arc: tuple[Array, Array, Array],
    i: int,
    middle_mat_pe: Mat,
    settings: Record,
) -> Mat:
    """Return R(2T) = r R(0) from a member's baselines δx at T and 2T, and their flights δs.

        δx(2T) − 2 [δx(T) − R(T) δs(T)] = r R(0) δs(2T)

    The baselines must not be parallel. Source: Dubetsky, Eqs. (70) and (71).
    """
    start, middle, end = arc
    t, first = settings.interval, settings.first_baseline
    main_start_p = main_particle(start, i, settings.averaged)
    main_middle_p = main_particle(middle, i, settings.averaged)
    main_end_p = main_particle(end, i, settings.averaged)
    room = np.empty((2, start.shape[1] - first, 3))
    expected_p, seen_p = room[0], room[1]
    for p in range(first, start.shape[1]):
        started_p = _baseline(main_start_p, start[i, p])
        flown_middle_e = _predict_baseline(launch, started_p, t).position
        flown_end_e = _predict_baseline(launch, started_p, 2.0 * t).position
        corrected_p = _corrected_end(
            _baseline(main_middle_p, middle[i, p]).position,
            _baseline(main_end_p, end[i, p]).position,
            to_platform(middle_mat_pe, flown_middle_e),
        )
        store_row(seen_p, p - first, corrected_p)
        store_row(expected_p, p - first, to_platform(launch.mat_pe, flown_end_e))
    return turn(launch.mat_pe, _turn_between(expected_p, seen_p, settings.rotation_order))


@helper
def second_order_step(
    launch: _Launch,
    main_p: tuple[Kinematics, Kinematics, Kinematics],
    last_step_e: Vec,
    middle_mat_pe: Mat,
    end_mat_pe: Mat,
    t: float,
) -> Vec:
    """Return the platform's step X(2T) − X(T), from the main particle at 0, T and 2T.

        x̂(T) = R(T) [s(T) − ΔX],    with ΔX = X(T) − X(0), the last step
        X(2T) − X(T) = s(2T) − ΔX − Rᵀ(2T) {x(2T) − 2 [x(T) − x̂(T)]}

    The readings enter as the second difference x(2T) − 2 x(T), so an error of s′(0) cancels but for
    what the platform's turn, the Coriolis force and the gradient make of it. Source: Dubetsky,
    Eq. (68), here in differences: with its Earth-sized vectors, rounding costs centimetres an hour.
    """
    start_p, middle_p, end_p = main_p
    flown_middle_e = predict_flight(launch, start_p, t).position
    flown_end_e = predict_flight(launch, start_p, 2.0 * t).position
    expected_middle_p = to_platform(middle_mat_pe, sub(flown_middle_e, last_step_e))
    corrected_p = _corrected_end(middle_p.position, end_p.position, expected_middle_p)
    return sub(sub(flown_end_e, last_step_e), to_earth(end_mat_pe, corrected_p))


@kernel
def second_order(
    states: Array, fields: Array, start: Array, middle: Array, end: Array, method: Array
) -> None:
    """Advance each NAVIGATION_STATE from T to 2T, by the positions at T and 2T.

    These are methods 2.1 and 2.2. `fields` has the LOCAL_FIELD at X(0). With the second difference
    a(t) = [X(t + T) − 2 X(t) + X(t − T)] / T², the velocity at the launch is a central difference
    (Dubetsky, Eq. (65)). The one that is published is one-sided, and off by −j T² / 3 for a jerk j:

        V(0) = [X(T) − X(−T)] / 2T = [X(T) − X(0)] / T − a(0) T / 2
        V(2T) = [X(2T) − X(T)] / T + a(T) T / 2

    Ω(T) stands in for Ω(0). It acts only on x(0), which is zero or a launch fix's millimetres.
    """
    settings = method[0]
    t, averaged = settings.interval, settings.averaged
    for i in range(len(states)):
        state = states[i]
        last_step_e, middle_mat_pe = vec(state.step_e), mat(state.mat_pe)
        end_mat_pe = mat(state.assumed_mat_pe)
        if _is_read(start, i) and _is_read(middle, i) and _is_read(end, i):
            central_e = add_scaled(scale(1.0 / t, last_step_e), -0.5 * t, vec(state.acceleration_e))
            launch = _launch(fields[i], central_e, mat(state.earlier_mat_pe), vec(state.rate_p))
            if settings.finds_attitude:
                arc = start, middle, end
                end_mat_pe = second_order_attitude(launch, arc, i, middle_mat_pe, settings)
            main_p = (
                main_particle(start, i, averaged),
                main_particle(middle, i, averaged),
                main_particle(end, i, averaged),
            )
            step_e = second_order_step(launch, main_p, last_step_e, middle_mat_pe, end_mat_pe, t)

            acceleration_e = scale(1.0 / (t * t), sub(step_e, last_step_e))
            position_e, step_e = dead_reckoning.redo_second_order_gap(
                state, acceleration_e, vec(state.position_e), step_e, t
            )
            store(state.position_e, position_e)
        else:
            acceleration_e = dead_reckoning.coast(state)
            step_e = add_scaled(last_step_e, t * t, acceleration_e)
        velocity_e = add_scaled(scale(1.0 / t, step_e), 0.5 * t, acceleration_e)
        _move_on(state, step_e, velocity_e, end_mat_pe, vec(state.assumed_rate_p))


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
