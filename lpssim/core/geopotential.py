"""The Earth's field in Earth axes: its normal part, anomalies, and a sampled model."""

from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.elementary import sine_cosine
from lpssim.core.harmonic_waves import SUMS, harmonic_field
from lpssim.core.jit import helper, kernel
from lpssim.core.named_state import MATRIX, VECTOR, record
from lpssim.core.vectors import (
    ZERO,
    Mat,
    Vec,
    add,
    add_matrices,
    add_outer,
    add_scaled,
    apply,
    diagonal,
    dot,
    mat,
    norm,
    row,
    scale,
    store,
    store_matrix,
    sub,
    vec,
)

# The constants of Dubetsky, Appendix C, which are not quite those of WGS 84. He gives no rotation
# rate, so that is WGS 84's.
GM = 3.986004418e14  # m³/s²
SEMIMAJOR_AXIS = 6378136.59  # m
FLATTENING = 1 / 298.25765
J2 = 1.0826267e-3
EARTH_RATE = 7.292115e-5  # rad/s
EARTH_SPIN: Vec = (0.0, 0.0, EARTH_RATE)
#: λ² = 2g/R (1/s²). Gravity weakens with height, so an error of height grows as cosh λt.
VERTICAL_INSTABILITY = 3.08e-6

_E2 = FLATTENING * (2 - FLATTENING)
#: J_2m for m = 1 to 7, which reaches float64 precision: Dubetsky, Eq. (C2b).
ZONALS = tuple(
    (-1) ** (m + 1) * 3 * _E2**m / ((2 * m + 1) * (2 * m + 3)) * (1 - m + 5 * m * J2 / _E2)
    for m in range(1, 8)
)

#: A point along a flight, with a gravity model's disturbance and its gradient there.
NODE = record(position_e=VECTOR, gravity_e=VECTOR, gradient_e=MATRIX)
#: A position this far from a flight (m) is that of a diverged navigator, and any node will do.
_ASTRAY = 1e9
#: The search for the nearest node widens by this factor each time that it finds none.
_WIDENING = 8.0


class FieldModel(NamedTuple):
    """A field as kernels take it. Members cycle through the first axis of each array."""

    waves: Array  # (anomaly, 4, wave): see `_analytic_field`
    nodes: Array  # (flight, node) of NODE
    spacing: float  # the most that two successive nodes are apart, m
    unmapped: Array  # (member, row, wave): see `harmonic_waves`


@helper
def _next_degree(n: int, u: float, p: Vec) -> Vec:
    """Step the Legendre polynomial and its two derivatives at u from degree n to n + 1."""
    return (
        u * p[0] - (1.0 - u * u) / (n + 1) * p[1],
        (n + 1) * p[0] + u * p[1],
        (n + 2) * p[1] + u * p[2],
    )


@helper
def normal_field(position_e: Vec) -> tuple[float, Vec, Mat]:
    """Return the potential U, the gravitation −∇U and its gradient Γ, with no centrifugal part.

        U   = −(GM/r) b0
        −∇U = −(GM/r²) (b n + b1 z)
        Γ   = (GM/r³) [−b I + b2 n nᵀ + b3 (n zᵀ + z nᵀ) + b4 z zᵀ]

    Here r is the distance, n the radial and z the polar unit vector. Source: Dubetsky, Eqs. (C2)
    and (C3). His factors are 0/0 at the poles. These equal ones are not, with K_n = J_n (a/r)ⁿ,
    Legendre polynomials P of n·z, and sums over even n:

        b0 = 1 − Σ K_n P_n         b  = 1 − Σ K_n P′_n+1      b1 = Σ K_n P′_n
        b2 = 3 − Σ K_n P″_n+2      b3 = Σ K_n P″_n+1          b4 = −Σ K_n P″_n

    It is the field outside the ellipsoid. Below the surface it leaves out the mass above.
    """
    r = norm(position_e)
    radial = scale(1.0 / r, position_e)
    u = radial[2]
    ratio = (SEMIMAJOR_AXIS / r) ** 2
    power, b0, b, b1, b2, b3, b4 = 1.0, 1.0, 1.0, 0.0, 3.0, 0.0, 0.0
    p = (1.5 * u * u - 0.5, 3.0 * u, 3.0)  # P, P′ and P″ of degree 2
    for m in range(len(ZONALS)):
        power *= ratio
        k = ZONALS[m] * power
        p1 = _next_degree(2 * m + 2, u, p)
        p2 = _next_degree(2 * m + 3, u, p1)
        b0 -= k * p[0]
        b -= k * p1[1]
        b1 += k * p[1]
        b2 -= k * p2[2]
        b3 += k * p1[2]
        b4 -= k * p[2]
        p = p2
    z = (0.0, 0.0, 1.0)
    s = GM / r**3
    gradient = add_outer(diagonal(-s * b), scale(s, radial), add_scaled(scale(b2, radial), b3, z))
    gradient = add_outer(gradient, scale(s, z), add_scaled(scale(b3, radial), b4, z))
    return -GM / r * b0, scale(-s * r, add_scaled(scale(b, radial), b1, z)), gradient


@helper
def _analytic_field(x: Vec, waves: Array, room: Array) -> tuple[Vec, Mat]:
    """Return gravity and its gradient at x: normal, anomalous and centrifugal.

        g = −∇U + Σ h k sin(k·X) − ω × (ω × X)
        q = Γ + Σ h k kᵀ cos(k·X) − [ω]× [ω]×

    Each column (k_x, k_y, k_z, h) of `waves` adds h cos(k·X) to the potential, which need not
    satisfy Laplace's equation. Source: Dubetsky, Eqs. (19) and (C7).
    """
    _, g, q = normal_field(x)
    for j in range(waves.shape[1]):  # a loop of its own, so that it uses vector instructions
        room[0, j], room[1, j] = sine_cosine(dot((waves[0, j], waves[1, j], waves[2, j]), x))
    for j in range(waves.shape[1]):
        k, h = (waves[0, j], waves[1, j], waves[2, j]), waves[3, j]
        g = add_scaled(g, h * room[0, j], k)
        q = add_outer(q, scale(h * room[1, j], k), k)
    centrifugal = (EARTH_RATE**2, 0.0, 0.0), (0.0, EARTH_RATE**2, 0.0), ZERO
    return add_scaled(g, EARTH_RATE**2, (x[0], x[1], 0.0)), add_matrices(q, centrifugal)


@helper
def _nearest(position_e: Vec, nodes: Array, spacing: float) -> int:
    """Return the nearest of `nodes`, no two successive ones of which are over `spacing` apart."""
    best, radius = -1, spacing
    while best < 0 and radius < _ASTRAY:
        j = 0
        while j < len(nodes):
            distance = norm(sub(position_e, vec(nodes[j].position_e)))
            if not distance < _ASTRAY:
                return 0
            if distance < radius:
                best, radius = j, distance
            j += 1 + int((distance - radius) / spacing)  # after a far node, the next few are far
        radius *= _WIDENING
    return max(best, 0)


@kernel
def _sampled_field(x: Vec, nodes: Array, spacing: float) -> tuple[Vec, Mat]:
    """Return a model's disturbance, as δg + δq (X − X_node) about the nearest node, and δq.

    It holds near the flight of these `nodes`, on the scale of the model's shortest wave.
    """
    node = nodes[_nearest(x, nodes, spacing)]
    gradient = mat(node.gradient_e)
    return add(vec(node.gravity_e), apply(gradient, sub(x, vec(node.position_e)))), gradient


@helper
def room_for_waves(field: FieldModel) -> Array:
    """Return the room that `field_at` needs for each wave's terms."""
    return np.empty((SUMS, max(field.waves.shape[2], field.unmapped.shape[2])))


@helper
def field_at(position_e: Vec, member: int, field: FieldModel, room: Array) -> tuple[Vec, Mat]:
    """Return a member's gravity and its gradient at a position, both with the centrifugal part."""
    waves, nodes, spacing, unmapped = field
    g, q = _analytic_field(position_e, waves[member % len(waves)], room)
    if len(nodes):
        disturbance, gradient = _sampled_field(position_e, nodes[member % len(nodes)], spacing)
        g, q = add(g, disturbance), add_matrices(q, gradient)
    if len(unmapped):
        disturbance, gradient = harmonic_field(position_e, unmapped[member % len(unmapped)], room)
        g, q = add(g, disturbance), add_matrices(q, gradient)
    return g, q


@kernel
def gravity_at(position_e: Vec, member: int, field: FieldModel, room: Array) -> Vec:
    """Return the gravity of `field_at`, without the work for its gradient."""
    return field_at(position_e, member, field, room)[0]


@kernel
def fill_fields(positions_e: Array, field: FieldModel, fields: Array) -> None:
    """Fill the LOCAL_FIELD `fields` (n,) at `positions_e` (n, 3), which cycle through members."""
    room = room_for_waves(field)
    for i in range(len(positions_e)):
        g, q = field_at(row(positions_e, i), i, field, room)
        store(fields[i].gravity_e, g)
        store_matrix(fields[i].gradient_e, q)
