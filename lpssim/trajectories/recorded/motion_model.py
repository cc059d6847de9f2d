"""Singer's model of a vehicle: its acceleration a is a Gauss-Markov process.

    a′ = −a / τ + white noise,    var a = σ²

τ is the `memory`, and σ² the `intensity` of the manoeuvres. Over times far under τ the likeliest
path through some fixes is a quintic spline, which follows a turn well. Over longer ones it is a
cubic spline, which swings less. Source: Singer, "Estimating optimal tracking filter performance for
manned maneuvering targets".
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from lpssim.arrays import Array

#: A series of exp(−u) with this many terms is exact to rounding for u up to 1.
_TERMS = 19
_DECAY = Polynomial([(-1) ** n / math.factorial(n) for n in range(_TERMS)])
#: The smoothing times (s) between which `smoothing_time` interpolates.
_TABULATED = np.geomspace(1e7, 1e-3, 400)


def step_matrices(steps: Array, memory: float) -> tuple[Array, Array]:
    """Return F and Q (step, 3, 3) for position, velocity and acceleration, with σ = 1.

        F = [[1, h, g₀(h)], [0, 1, g₁(h)], [0, 0, g₂(h)]],    Qᵢⱼ = (2 / τ) ∫ gᵢ gⱼ dt

    g₂ = exp(−t / τ), g₁ is its integral and g₀ that of g₁. The closed forms cancel for short steps
    h, so these are series. They hold for h up to τ.
    """
    responses = [memory**2 * _DECAY.integ(2), memory * _DECAY.integ(), _DECAY]
    shares, which = np.unique(steps / memory, return_inverse=True)
    transitions = np.tile(np.eye(3), (len(shares), 1, 1))
    transitions[:, 0, 1] = shares * memory
    wander = np.empty_like(transitions)
    for i, response in enumerate(responses):
        transitions[:, i, 2] = response(shares)
        for j, other in enumerate(responses):
            wander[:, i, j] = 2 * (response * other).integ()(shares)
    return transitions[which], wander[which]


def intensity_for(smoothing: Array | float, noise_density: Array | float, memory: float) -> Array:
    """Return the σ² at which a fit keeps half of a wave of 1 / S radians a second.

        σ² = r h (1 + τ² / S²) / (2 τ S⁴)

    There the motion's spectrum equals the `noise_density` r h, of fixes h apart with variance r.
    """
    return np.asarray(noise_density * (1 + (memory / smoothing) ** 2) / (2 * memory * smoothing**4))


def smoothing_time(intensity: Array, noise_density: Array, memory: float) -> Array:
    """Return S, the inverse of `intensity_for`."""
    tabulated = np.log(intensity_for(_TABULATED, 1.0, memory))
    return np.exp(np.interp(np.log(intensity / noise_density), tabulated, np.log(_TABULATED)))
