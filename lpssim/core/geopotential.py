"""The Earth's field in ECEF axes: the normal part and the sinusoidal anomaly."""

import math

import numpy as np

from lpssim.core.jit import helper, kernel
from lpssim.core.vectors import (
    Array,
    Mat,
    Vec,
    add_outer,
    add_scaled,
    diagonal,
    dot,
    get,
    norm,
    point,
    put,
    put_matrix,
    scale,
    sub,
)

# The paper's constants, which are not quite those of WGS 84. It gives no rotation rate.
GM = 3.986004418e14
SEMIMAJOR_AXIS = 6378136.59
FLATTENING = 1 / 298.25765
J2 = 1.0826267e-3
EARTH_RATE = 7.292115e-5
EARTH_SPIN: Vec = (0.0, 0.0, EARTH_RATE)

_E2 = FLATTENING * (2 - FLATTENING)
#: J_2m for m = 1 to 7, which reaches float64 precision.
ZONALS = tuple(
    (-1) ** (m + 1) * 3 * _E2**m / ((2 * m + 1) * (2 * m + 3)) * (1 - m + 5 * m * J2 / _E2)
    for m in range(1, 8)
)

# Rows of a field array: gravity g, then q = Γ − [Ω]×[Ω]×. Both hold the centrifugal part.
GRAVITY, GRADIENT, FIELD_ROWS = 0, 1, 4


@helper
def _next_degree(n: int, u: float, p: Vec) -> Vec:
    """Step the Legendre polynomial and its two derivatives at u from degree n to n + 1."""
    return (
        u * p[0] - (1.0 - u * u) / (n + 1) * p[1],
        (n + 1) * p[0] + u * p[1],
        (n + 2) * p[1] + u * p[2],
    )


@helper
def normal_field(position: Vec) -> tuple[float, Vec, Mat]:
    """Return the potential, gravitation and gradient, with no centrifugal part.

    The sums use derivatives of Legendre polynomials, which stay regular at the poles.
    """
    r = norm(position)
    up = scale(1.0 / r, position)
    u = up[2]
    ratio = (SEMIMAJOR_AXIS / r) ** 2
    power, b0, b, b1, b2, b3, b4 = 1.0, 1.0, 1.0, 0.0, 3.0, 0.0, 0.0
    p = (1.5 * u * u - 0.5, 3.0 * u, 3.0)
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
    gradient = add_outer(diagonal(-s * b), scale(s, up), add_scaled(scale(b2, up), b3, z))
    gradient = add_outer(gradient, scale(s, z), add_scaled(scale(b3, up), b4, z))
    return -GM / r * b0, scale(-s * r, add_scaled(scale(b, up), b1, z)), gradient


# Taylor coefficients of sin(πr)/r and cos(πr) in r², highest first: exact for |r| ≤ 1/2.
_SINE = tuple((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(11))[
    ::-1
]
_COSINE = tuple((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in range(11))[::-1]


@helper
def _sine_cosine(angle: float) -> tuple[float, float]:
    """Return sin and cos. Unlike the library's, this compiles to vector instructions."""
    turns = angle * (0.5 / math.pi)
    r = turns - np.rint(turns)
    s = c = 0.0
    for n in range(len(_SINE)):
        s, c = s * (r * r) + _SINE[n], c * (r * r) + _COSINE[n]
    s *= r
    return 2.0 * s * c, (c - s) * (c + s)


@kernel
def field_at(positions: Array, waves: Array, field: Array) -> None:
    """Fill the `field` array for ECEF `positions` (n, 3).

    Each column (k_x, k_y, k_z, h) of `waves` adds h cos(k·X) to the potential.
    """
    count = waves.shape[1]
    sines, cosines = np.empty(count), np.empty(count)
    for i in range(len(positions)):
        x = point(positions, i)
        _, g, q = normal_field(x)
        for j in range(count):
            sines[j], cosines[j] = _sine_cosine(dot((waves[0, j], waves[1, j], waves[2, j]), x))
        for j in range(count):
            k = waves[0, j], waves[1, j], waves[2, j]
            g = add_scaled(g, waves[3, j] * sines[j], k)
            q = add_outer(q, scale(waves[3, j] * cosines[j], k), k)
        put(field, GRAVITY, i, add_scaled(g, EARTH_RATE**2, (x[0], x[1], 0.0)))
        put_matrix(field, GRADIENT, i, q)
        field[GRADIENT, i, 0] += EARTH_RATE**2
        field[GRADIENT + 1, i, 1] += EARTH_RATE**2


@helper
def _nearest(x: Vec, nodes: Array, spacing: float) -> int:
    """Return the node nearest to x. From one far off, the next few cannot be near."""
    best, radius = -1, spacing
    while best < 0 and radius < 1e9:
        j = 0
        while j < len(nodes):
            distance = norm(sub(x, get(nodes, j, 0)))
            if not distance < 1e9:
                return 0
            if distance < radius:
                best, radius = j, distance
            j += 1 + int((distance - radius) / spacing)
        radius *= 8.0
    return max(best, 0)


@kernel
def add_sampled(positions: Array, nodes: Array, spacing: float, field: Array) -> None:
    """Add to `field` the linear field about the nearest of each member's `nodes`."""
    for i in range(len(positions)):
        x, own = point(positions, i), nodes[i % len(nodes)]
        j = _nearest(x, own, spacing)
        offset = sub(x, get(own, j, 0))
        for a in range(3):
            field[GRAVITY, i, a] += own[j, 1 + GRAVITY, a] + dot(
                get(own, j, 1 + GRADIENT + a), offset
            )
            for b in range(3):
                field[GRADIENT + a, i, b] += own[j, 1 + GRADIENT + a, b]
