"""Free flight in a rotating frame with a linear field: x'' = g + q x − 2 Ω × x'."""

import math

from lpssim.core.jit import kernel
from lpssim.core.vectors import NAN, ZERO, Mat, Vec, add, add_scaled, apply, cross, dot, norm, scale

# Eight Taylor terms reach float64 precision while (fastest rate) × (step) stays below the reach,
# and six do below a tenth of it, as on Earth.
_TERMS, _REACH = 8, 0.02
_MOST_STEPS = 100_000


@kernel
def fly(g: Vec, q: Mat, spin: Vec, x: Vec, v: Vec, t: float) -> tuple[Vec, Vec]:
    """Return position and velocity a time t after (x, v), by a Taylor series.

    On Earth one step covers any flight of a few seconds. Stronger fields take several; one too
    strong to resolve, as a diverged navigator may meet, gives NaN.
    """
    size = math.sqrt(dot(q[0], q[0]) + dot(q[1], q[1]) + dot(q[2], q[2]))
    needed = abs(t) * (math.sqrt(size) + 2.0 * norm(spin)) / _REACH
    if not needed < _MOST_STEPS:
        return NAN, NAN
    steps = int(needed) + 1
    h, terms = t / steps, _TERMS - 2 if needed < 0.1 else _TERMS
    for _ in range(steps):
        # The terms of the two series; g drives only the first.
        x_term, v_term, forcing = x, v, g
        dx = dv = ZERO
        for n in range(1, terms + 1):
            acceleration = add_scaled(add(forcing, apply(q, x_term)), -2.0, cross(spin, v_term))
            x_term, v_term, forcing = scale(h / n, v_term), scale(h / n, acceleration), ZERO
            dx, dv = add(dx, x_term), add(dv, v_term)
        x, v = add(x, dx), add(v, dv)
    return x, v
