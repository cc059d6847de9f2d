"""Strapdown inertial navigation in Earth axes, and its inverse: what a perfect IMU senses.

    R′ = −[Ω_i − R ω]× R,    V′ = Rᵀ f + g − 2 ω × V,    X′ = V

Here Ω_i is the platform's rate against inertial space, f the specific force and ω the Earth's spin.
A sample of length t has the rotation vector of Ω_i, and the integral of f in the platform axes of
its start, held against the Earth. So the unit has compensated coning, sculling and the Earth's turn
within the sample. Gravity is taken halfway, and the velocity as linear in time, which holds while t
is short against the vehicle's manoeuvres.
"""

import math

from lpssim.arrays import Array
from lpssim.core.free_flight import Kinematics
from lpssim.core.geopotential import EARTH_SPIN, FieldModel, gravity_at, room_for_waves
from lpssim.core.jit import helper, kernel
from lpssim.core.named_state import MATRIX, SCALAR, SECOND_PS, VECTOR, Record, record
from lpssim.core.rotation import rotation_vector, turn
from lpssim.core.vectors import (
    IDENTITY,
    Mat,
    Vec,
    add,
    add_scaled,
    cell,
    cross,
    mat,
    product,
    row,
    scale,
    store,
    store_matrix,
    sub,
    to_earth,
    to_platform,
    transpose,
    vec,
)

#: X, V and R as integrated up to a sample, with that sample's Ω_i and its stamp (s).
INERTIAL_STATE = record(
    position_e=VECTOR, velocity_e=VECTOR, mat_pe=MATRIX, inertial_rate_p=VECTOR, time=SCALAR
)
#: The sum of all corrections from outside: see `with_reset`.
RESET = record(offset_e=VECTOR, drift_e=VECTOR)
#: The Coriolis term depends on the velocity that is sought. Each pass shrinks its error by ω t.
_CORIOLIS_PASSES = 3


@helper
def _held_in_space(mat_pe: Mat, t: float) -> Mat:
    """Return R exp([ω]× t): the attitude after a time t, if the platform does not turn in space."""
    return product(mat_pe, transpose(turn(IDENTITY, scale(t, EARTH_SPIN))))


@helper
def _free_increment(gravity_e: Vec, moved_e: Vec, t: float) -> Vec:
    """Return g t − 2 ω × ΔX, the velocity that gravity and the Coriolis force add."""
    return add_scaled(scale(t, gravity_e), -2.0, cross(EARTH_SPIN, moved_e))


@helper
def sense(before: Record, after: Record, gravity_e: Vec, t: float) -> tuple[Vec, Vec]:
    """Return a perfect IMU's angle and velocity increments between two POSE, t apart.

        exp(−[Δθ]×) = R(t) [R(0) exp([ω]× t)]ᵀ,    Δv = R(0) [V(t) − V(0) − g t + 2 ω × ΔX]

    The gravity is that halfway.
    """
    mat_pe = mat(before.mat_pe)
    turned = product(mat(after.mat_pe), transpose(_held_in_space(mat_pe, t)))
    start_e, end_e = vec(before.velocity_e), vec(after.velocity_e)
    free_e = _free_increment(gravity_e, scale(0.5 * t, add(start_e, end_e)), t)
    return rotation_vector(turned), to_platform(mat_pe, sub(sub(end_e, start_e), free_e))


@helper
def _advance(state: Record, angle_p: Vec, velocity_p: Vec, gravity_e: Vec, t: float) -> None:
    """Advance an INERTIAL_STATE by one sample's increments, as the inverse of `sense`."""
    mat_pe, start_e = mat(state.mat_pe), vec(state.velocity_e)
    pushed_e = add(start_e, to_earth(mat_pe, velocity_p))
    moved_e, end_e = scale(t, start_e), start_e
    for _ in range(_CORIOLIS_PASSES):
        end_e = add(pushed_e, _free_increment(gravity_e, moved_e, t))
        moved_e = scale(0.5 * t, add(start_e, end_e))
    store(state.position_e, add(vec(state.position_e), moved_e))
    store(state.velocity_e, end_e)
    store_matrix(state.mat_pe, turn(_held_in_space(mat_pe, t), angle_p))


@helper
def with_reset(state: Record, reset: Record, time: float) -> Kinematics:
    """Return X + offset + drift × time and V + drift, for an INERTIAL_STATE and a RESET."""
    drift_e = vec(reset.drift_e)
    position_e = add_scaled(add(vec(state.position_e), vec(reset.offset_e)), time, drift_e)
    return Kinematics(position_e, add(vec(state.velocity_e), drift_e))


@kernel
def integrate(
    states: Array,
    resets: Array,
    burst: tuple[Array, ...],
    field: FieldModel,
    at_end: Array,
) -> None:
    """Advance each INERTIAL_STATE by the samples of an `InertialBurst` that are not NaN.

    A member that takes the burst's last sample leaves a copy of its state in `at_end`.
    """
    stamps_ps, angles_p, velocities_p, rates_p = burst
    room = room_for_waves(field)
    for i in range(len(states)):
        state = states[i]
        # The states lack the drift, so its Coriolis force is added to the gravity.
        coriolis_e = cross(scale(2.0, EARTH_SPIN), vec(resets[i].drift_e))
        for k in range(len(stamps_ps)):
            if math.isnan(angles_p[k, i, 0]):
                continue
            time = stamps_ps[k] / SECOND_PS
            t, now_e = time - state.time, with_reset(state, resets[i], state.time)
            halfway_e = add_scaled(now_e.position, t / 2, now_e.velocity)
            gravity_e = sub(gravity_at(halfway_e, i, field, room), coriolis_e)
            _advance(state, cell(angles_p, k, i), cell(velocities_p, k, i), gravity_e, t)
            store(state.inertial_rate_p, cell(rates_p, k, i))
            state.time = time
            if k == len(stamps_ps) - 1:
                at_end[i] = state


@helper
def _rate_p(state: Record) -> Vec:
    """Return the rate against the Earth, Ω = Ω_i − R ω."""
    return sub(vec(state.inertial_rate_p), to_platform(mat(state.mat_pe), EARTH_SPIN))


@kernel
def fill_solution(
    states: Array, resets: Array, time: float, vectors: Array, mats_pe: Array
) -> None:
    """Fill `vectors` with X, V and Ω, each (member, 3), and `mats_pe` with R, for this time."""
    for i in range(len(states)):
        now_e = with_reset(states[i], resets[i], time)
        store(vectors[0, i], now_e.position)
        store(vectors[1, i], now_e.velocity)
        store(vectors[2, i], _rate_p(states[i]))
        store_matrix(mats_pe[i], mat(states[i].mat_pe))


@kernel
def fill_guide(first: Array, middle: Array, last: Array, vectors: Array, mats_pe: Array) -> None:
    """Fill `vectors` with Ω, V(2T) − V(T) and X(2T) − 2 X(T) + X(0), and `mats_pe` with R.

    The states are those at 0, T and 2T. R and Ω are the last's.
    """
    for i in range(len(last)):
        last_step_e = sub(vec(last[i].position_e), vec(middle[i].position_e))
        step_before_e = sub(vec(middle[i].position_e), vec(first[i].position_e))
        store(vectors[0, i], _rate_p(last[i]))
        store(vectors[1, i], sub(vec(last[i].velocity_e), vec(middle[i].velocity_e)))
        store(vectors[2, i], sub(last_step_e, step_before_e))
        store_matrix(mats_pe[i], mat(last[i].mat_pe))


@helper
def _shift(reset: Record, position_e: Vec, velocity_e: Vec, time: float) -> None:
    store(reset.offset_e, add(vec(reset.offset_e), add_scaled(position_e, -time, velocity_e)))
    store(reset.drift_e, add(vec(reset.drift_e), velocity_e))


@kernel
def shift_by(resets: Array, time: float, positions_e: Array, velocities_e: Array) -> None:
    """Change each RESET so that the solution of this time moves by so much (member, 3)."""
    for i in range(len(resets)):
        _shift(resets[i], row(positions_e, i), row(velocities_e, i), time)


@kernel
def shift_to(
    states: Array, resets: Array, time: float, positions_e: Array, velocities_e: Array
) -> None:
    """Change each RESET so that the `states` of this time give another solution (member, 3)."""
    for i in range(len(resets)):
        own_e = with_reset(states[i], resets[i], time)
        position_e = sub(row(positions_e, i), own_e.position)
        _shift(resets[i], position_e, sub(row(velocities_e, i), own_e.velocity), time)
