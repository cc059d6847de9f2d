"""Strapdown inertial navigation in Earth axes, and its inverse: what a perfect IMU senses.

    R′ = −[Ω_i − R ω]× R,    V′ = Rᵀ f + g − 2 ω × V,    X′ = V

Here Ω_i is the platform's rate against inertial space, f the specific force and ω the Earth's spin.
A sample of length t has the rotation vector of Ω_i, and the integral of f in the platform axes of
its start, held against the Earth. So the unit has compensated coning, sculling and the Earth's turn
within the sample. Gravity is taken halfway, and the velocity as linear in time, which holds while t
is short against the vehicle's manoeuvres.

Source: Savage, "Strapdown Inertial Navigation Integration Algorithm Design", Journal of Guidance,
Control, and Dynamics 21 (1998). Part 1 has the attitude, and part 2 the velocity and the position.
"""

from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.jit import helper
from lpssim.core.named_state import Record
from lpssim.core.rotation import rotation_vector, turn
from lpssim.core.vectors import (
    IDENTITY,
    Mat,
    Vec,
    add,
    add_scaled,
    cross,
    mat,
    product,
    scale,
    store,
    store_matrix,
    sub,
    to_earth,
    to_platform,
    transpose,
    vec,
)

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
def advance(state: Record, angle_p: Vec, velocity_p: Vec, gravity_e: Vec, t: float) -> None:
    """Advance a record's X, V and R by one sample's increments, as the inverse of `sense`."""
    mat_pe, start_e = mat(state.mat_pe), vec(state.velocity_e)
    pushed_e = add(start_e, to_earth(mat_pe, velocity_p))
    moved_e, end_e = scale(t, start_e), start_e
    for _ in range(_CORIOLIS_PASSES):
        end_e = add(pushed_e, _free_increment(gravity_e, moved_e, t))
        moved_e = scale(0.5 * t, add(start_e, end_e))
    store(state.position_e, add(vec(state.position_e), moved_e))
    store(state.velocity_e, end_e)
    store_matrix(state.mat_pe, turn(_held_in_space(mat_pe, t), angle_p))
