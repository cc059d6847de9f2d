"""What one particle's fix says of the platform. All vectors are in Earth axes.

A launch's state is a position X_l, a velocity W and a turn φ at its tick. Each particle p starts
with a velocity that is linear about a reference u_p, at a reference turn φ₀:

    s′_p(0) = W + u_p + (φ − φ₀) × u_p

It flies freely to s. With the platform's position X, velocity V, turn θ and rate Ω at the trigger,
its fix x, v obeys

    X + Rᵀ x = s
    V + Rᵀ v + Ω × Rᵀ x = s′,    Rᵀ = exp([θ]×) R_mountᵀ

These are Dubetsky's Eqs. (41) and (42). They are made linear about X = V = Ω = 0, in which they are
linear anyway, and about the estimates of θ and of the launch. `position_equation` and
`velocity_equation` give the residual, Jacobian and noise. In them a hat marks what the estimate
predicts, and δ marks a correction: the truth less the estimate.

They hold while the square of θ or φ, times the particles' reach, is small against the rangers'
noise. δθ and δφ are derived as small turns but added to θ and φ, so their blocks are off by about
half of that angle. Φ takes each interval's gradient, and ŝ the launch's: see `_carry`.

`launch_sums` and `each_particle` make a trigger's measurement of these equations.
"""

import math
from typing import NamedTuple

from lpssim.arrays import Array
from lpssim.core import lanes
from lpssim.core.free_flight import Kinematics, fly
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.jit import helper, kernel
from lpssim.core.multilateration import lines_of_sight
from lpssim.core.named_state import VECTOR, Record, record
from lpssim.core.rotation import turn
from lpssim.core.vectors import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    add_matrices,
    add_scaled,
    cross,
    cross_matrix,
    diagonal,
    inverse,
    mat,
    product,
    row,
    sandwich,
    scale,
    scale_matrix,
    store,
    sub,
    to_earth,
    to_platform,
    transpose,
    vec,
)
from lpssim.navigators.filter.states.launches import LaunchColumns, vector
from lpssim.navigators.filter.tuning import Sensing

#: A variance below this part of the three's sum is rounding: that equation says nothing.
_SINGULAR = 1e-10


#: A particle as the filter expects it at the trigger, from the filter's origin.
EXPECTED = record(position_e=VECTOR, velocity_e=VECTOR)


class InFlight(NamedTuple):
    """One member's launch at a trigger."""

    columns: LaunchColumns
    known: Record  # LAUNCH
    reference_e: Array  # u_p, (particle, 3)
    fixes: Array  # (particle,) of PARTICLE
    age: float  # from the launch's tick to the trigger, s


@helper
def turned_mount(mount: Mat, turn_e: Vec) -> Mat:
    """Return the attitude R of a platform that has this turn."""
    return turn(mount, to_platform(mount, turn_e))


@helper
def turn_from_reference(estimate: Array, launch: InFlight) -> Vec:
    """Return φ − φ₀."""
    return sub(vector(estimate, launch.columns.turn_e), vec(launch.known.reference_turn_e))


@helper
def coasted(estimate: Array, launch: InFlight, origin_e: Vec, t: float) -> Kinematics:
    """Return the platform, from `origin_e`, a short time t after the launch's tick."""
    position_e = sub(vector(estimate, launch.columns.position_e), origin_e)
    velocity_e = vector(estimate, launch.columns.velocity_e)
    acceleration_e = vec(launch.known.acceleration_e)
    return Kinematics(
        add_scaled(position_e, t, add_scaled(velocity_e, 0.5 * t, acceleration_e)),
        add_scaled(velocity_e, t, acceleration_e),
    )


@helper
def expect(estimate: Array, launch: InFlight, expected: Array) -> None:
    """Fill the EXPECTED of each particle, by flying it from the launch's stamp to the trigger."""
    known, turn_e = launch.known, turn_from_reference(estimate, launch)
    gravity_e, gradient_e = vec(known.gravity_e), mat(known.gradient_e)
    platform_e = coasted(estimate, launch, vec(known.field_point_e), known.late)
    for p in range(len(expected)):
        reference_e = row(launch.reference_e, p)
        launched_e = add(platform_e.velocity, add(reference_e, cross(turn_e, reference_e)))
        start_e = Kinematics(platform_e.position, launched_e)
        flown_e = fly(gravity_e, gradient_e, EARTH_SPIN, start_e, launch.age - known.late)
        store(expected[p].position_e, add(vec(known.field_point_e), flown_e.position))
        store(expected[p].velocity_e, flown_e.velocity)


class Transition(NamedTuple):
    """How a flight's end changes with its start: Φ_xv is ∂s/∂s′(0), and so on."""

    xx: Mat
    xv: Mat
    vx: Mat
    vv: Mat


class ParticleEquation(NamedTuple):
    """residual = Σ (block × its vector's correction) + noise, for one particle, in Earth axes."""

    residual: Vec
    by_launch_position: Mat
    by_launch_velocity: Mat
    by_launch_turn: Mat
    by_position: Mat
    by_velocity: Mat
    by_turn: Mat
    by_rate: Mat
    covariance: Mat  # of the noise


@helper
def position_equation(
    launch: InFlight, p: int, expected: Record, phi: Transition, mat_pe: Mat, sensing: Sensing
) -> ParticleEquation:
    """Return the equation of particle p's position, for a launch that was stamped τ late.

        Rᵀx − ŝ = Φ_xx δX_l + Φ_xv δW − (Φ_xv − τ I) [u]× δφ − X + [Rᵀx]× δθ + noise

    Φ runs from the launch's tick, while the reference launch velocity u acts only from τ later. The
    noise has the covariance σ² L⁻¹, for rangers of SD σ and the L of `lines_of_sight`.
    """
    position_p = vec(launch.fixes[p].position_p)
    position_e = to_earth(mat_pe, position_p)
    by_reference = add_matrices(phi.xv, diagonal(-launch.known.late))
    lines, _ = lines_of_sight(position_p, ZERO, sensing.rangers_p, mat_pe)
    return ParticleEquation(
        residual=sub(position_e, vec(expected.position_e)),
        by_launch_position=phi.xx,
        by_launch_velocity=phi.xv,
        by_launch_turn=product(by_reference, _turning(launch, p)),
        by_position=diagonal(-1.0),
        by_velocity=diagonal(0.0),
        by_turn=cross_matrix(position_e),
        by_rate=diagonal(0.0),
        covariance=scale_matrix(sensing.ranging_sd**2, inverse(lines)),
    )


@helper
def velocity_equation(
    launch: InFlight, p: int, expected: Record, phi: Transition, mat_pe: Mat, sensing: Sensing
) -> ParticleEquation:
    """Return the equation of particle p's velocity.

        Rᵀv − ŝ′ = Φ_vx δX_l + Φ_vv δW − Φ_vv [u]× δφ − V + [Rᵀv]× δθ + [Rᵀx]× Ω + noise

    The noise has the covariance σ² L⁻¹ of the velocimeters. A wrong position also turns their
    lines, which adds (L⁻¹ M) C (L⁻¹ M)ᵀ for a position of covariance C: see `lines_of_sight`.
    That part is taken as independent of the position's own equation.
    """
    position_p = vec(launch.fixes[p].position_p)
    velocity_e = to_earth(mat_pe, vec(launch.fixes[p].velocity_p))
    lines, turning = lines_of_sight(position_p, velocity_e, sensing.velocimeters_p, mat_pe)
    covariance = scale_matrix(sensing.velocimeter_sd**2, inverse(lines))
    if sensing.aiming_sd:
        ranger_lines, _ = lines_of_sight(position_p, ZERO, sensing.rangers_p, mat_pe)
        of_position = scale_matrix(sensing.aiming_sd**2, inverse(ranger_lines))
        misread = sandwich(product(inverse(lines), turning), of_position)
        covariance = add_matrices(covariance, misread)
    return ParticleEquation(
        residual=sub(velocity_e, vec(expected.velocity_e)),
        by_launch_position=phi.vx,
        by_launch_velocity=phi.vv,
        by_launch_turn=product(phi.vv, _turning(launch, p)),
        by_position=diagonal(0.0),
        by_velocity=diagonal(-1.0),
        by_turn=cross_matrix(velocity_e),
        by_rate=cross_matrix(to_earth(mat_pe, position_p)),
        covariance=covariance,
    )


@helper
def _turning(launch: InFlight, p: int) -> Mat:
    """Return −[u]×, by which a particle's launch velocity u changes with the launch's turn."""
    return cross_matrix(scale(-1.0, row(launch.reference_e, p)))


@kernel
def _carry(launches: Array, number: int, start_e: Kinematics, t: float, age: float) -> Kinematics:
    """Return what a change at the tick of a member's launch has become after `age`.

    All flights take the same gradient in the same interval. Otherwise the filter would believe
    that it could tell its position from their differences.
    """
    last = len(launches) - 2  # the launch that begins the present interval
    change_e, left = start_e, age
    for j in range(min(number, last), last + 1):
        gradient_e = mat(launches[j].gradient_e)
        change_e = fly(ZERO, gradient_e, EARTH_SPIN, change_e, t if j < last else left)
        left -= t
    return change_e


@helper
def transition(launches: Array, number: int, t: float, age: float) -> Transition:
    """Return Φ for a member's launch, column by column."""
    x0 = _carry(launches, number, Kinematics(IDENTITY[0], ZERO), t, age)
    x1 = _carry(launches, number, Kinematics(IDENTITY[1], ZERO), t, age)
    x2 = _carry(launches, number, Kinematics(IDENTITY[2], ZERO), t, age)
    v0 = _carry(launches, number, Kinematics(ZERO, IDENTITY[0]), t, age)
    v1 = _carry(launches, number, Kinematics(ZERO, IDENTITY[1]), t, age)
    v2 = _carry(launches, number, Kinematics(ZERO, IDENTITY[2]), t, age)
    return Transition(
        xx=transpose((x0.position, x1.position, x2.position)),
        xv=transpose((v0.position, v1.position, v2.position)),
        vx=transpose((x0.velocity, x1.velocity, x2.velocity)),
        vv=transpose((v0.velocity, v1.velocity, v2.velocity)),
    )


@helper
def _weight(variance: float, least: float) -> float:
    # One particle, or several in a line, cannot show a turn about that line.
    return 1.0 / math.sqrt(variance) if variance > least else 0.0


@kernel
def whiten(rows: Array, covariance: Mat) -> None:
    """Multiply three rows by the inverse of Cholesky's factor of their noise's `covariance`."""
    (c00, c01, c02), (_, c11, c12), (_, _, c22) = covariance
    least = _SINGULAR * (c00 + c11 + c22)
    # The factor has the l below its diagonal, and the inverses of the weights w on it.
    w0 = _weight(c00, least)
    l10, l20 = c01 * w0, c02 * w0
    w1 = _weight(c11 - l10**2, least)
    l21 = (c12 - l10 * l20) * w1
    w2 = _weight(c22 - l20**2 - l21**2, least)
    for c in range(0, rows.shape[1], lanes.LANES):
        first = lanes.scale(w0, lanes.load(rows, 0, c))
        second = lanes.scale(w1, lanes.add_scaled(lanes.load(rows, 1, c), -l10, first))
        third = lanes.add_scaled(
            lanes.add_scaled(lanes.load(rows, 2, c), -l20, first), -l21, second
        )
        lanes.store(rows, 0, c, first)
        lanes.store(rows, 1, c, second)
        lanes.store(rows, 2, c, lanes.scale(w2, third))


@helper
def is_seen(fixes: Array, has_velocimeters: bool) -> bool:
    """Return whether every particle of a launch has its fix."""
    total = 0.0
    for p in range(len(fixes)):
        total += fixes[p].position_p[0] + (fixes[p].velocity_p[0] if has_velocimeters else 0.0)
    return not math.isnan(total)
