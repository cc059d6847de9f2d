"""Elementary functions that compile to vector instructions, unlike the library's."""

import math

import numpy as np

from lpssim.core.jit import helper

# Taylor coefficients of sin(πr)/r and cos(πr) in r², highest first: exact for |r| ≤ 1/2.
_POWERS = range(10, -1, -1)
_SINE = tuple((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in _POWERS)
_COSINE = tuple((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in _POWERS)
# The polynomial, highest first, that meets acos(c) / √(1 − c) at Chebyshev's points from 0 to 1.
_ARC_COSINE = tuple(
    np.polynomial.Chebyshev.interpolate(lambda c: np.arccos(c) / np.sqrt(1 - c), 9, (0, 1))
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
    .round(13)  # so that it is the same on every machine
    .tolist()
)
#: exp(−x) is found from exp(x / 2^n), by n squarings.
_SQUARINGS = 6


@helper
def sine_cosine(angle: float) -> tuple[float, float]:
    """Return sin and cos, to rounding."""
    turns = angle * (0.5 / math.pi)
    r = turns - np.rint(turns)
    s = c = 0.0  # of the half angle
    for n in range(len(_SINE)):
        s, c = s * (r * r) + _SINE[n], c * (r * r) + _COSINE[n]
    s *= r
    return 2.0 * s * c, (c - s) * (c + s)


@helper
def arc_cosine(cosine: float) -> float:
    """Return acos, to 1e-9."""
    size, factor = min(abs(cosine), 1.0), 0.0
    for n in range(len(_ARC_COSINE)):
        factor = factor * size + _ARC_COSINE[n]
    return math.pi / 2 - math.copysign(math.pi / 2 - math.sqrt(1.0 - size) * factor, cosine)


@helper
def fading(x: float) -> float:
    """Return exp(−x) for x ≥ 0, to 1e-7."""
    small = x / 2**_SQUARINGS
    value = 1.0 / (1.0 + small * (1.0 + small * (1 / 2 + small * (1 / 6 + small / 24))))
    for _ in range(_SQUARINGS):
        value *= value
    return value
