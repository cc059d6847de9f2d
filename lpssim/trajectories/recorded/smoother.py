"""Singer's model of a vehicle, and a Kalman smoother for its position, velocity and acceleration.

The acceleration a is a Gauss-Markov process:

    a′ = −a / τ + white noise,    var a = σ²

τ is the `memory`, and σ² the `intensity` of the manoeuvres. Over times far under τ the likeliest
path through some fixes is a quintic spline, which follows a turn well. Over longer ones it is a
cubic spline, which swings less. Source: Singer, "Estimating optimal tracking filter performance for
manned maneuvering targets".

The axes share one model and one noise, and so one covariance. The backward pass is the disturbance
smoother of Durbin and Koopman, "Time Series Analysis by State Space Methods". It inverts no matrix,
and gives the derivatives of the likelihood by each variance.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from lpssim.arrays import Array
from lpssim.core.jit import helper, kernel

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


@helper
def _multiply(left: Array, right: Array, product: Array) -> None:
    """Fill product = left right, where `left` is (3, 3)."""
    for i in range(3):
        for j in range(right.shape[1]):
            product[i, j] = (
                left[i, 0] * right[0, j] + left[i, 1] * right[1, j] + left[i, 2] * right[2, j]
            )


@kernel
def filter_forwards(
    fixes: Array,
    noise: Array,
    transitions: Array,
    wander: Array,
    intensity: Array,
    states: Array,
    covariances: Array,
) -> None:
    """Fill `states` (node, 3, axis) and `covariances` (node, 3, 3) with each node's prediction.

        x ← F (x + k δ),    P ← F (P − s k kᵀ) Fᵀ + q Q,    s = P₀₀ + r,    k = P₀ / s

    Both come with the prior at node 0. `fixes` are (node, axis), and δ is their innovation. Their
    variance r is the `noise`, infinite where there is none. Each step has its `transitions` F, its
    `wander` Q, and the `intensity` q of that.
    """
    updated = np.empty(states.shape[1:])
    narrowed, half_way = np.empty((3, 3)), np.empty((3, 3))
    for node in range(len(noise) - 1):
        state, covariance = states[node], covariances[node]
        weight = 1 / (covariance[0, 0] + noise[node])
        kept = 1.0 if weight == 0 else noise[node] * weight
        for i in range(3):
            gain = covariance[i, 0] * weight
            for axis in range(fixes.shape[1]):
                updated[i, axis] = state[i, axis] + gain * (fixes[node, axis] - state[0, axis])
            for j in range(1, 3):
                narrowed[i, j] = covariance[i, j] - gain * covariance[0, j]
        for i in range(3):  # as a product, since the difference cancels after a gap
            narrowed[i, 0] = narrowed[0, i] = covariance[i, 0] * kept
        _multiply(transitions[node], updated, states[node + 1])
        _multiply(transitions[node], narrowed, half_way)
        for i in range(3):
            for j in range(i + 1):
                total = intensity[node] * wander[node, i, j]
                for k in range(3):
                    total += half_way[i, k] * transitions[node, j, k]
                covariances[node + 1, i, j] = covariances[node + 1, j, i] = total


@kernel
def smooth_backwards(
    fixes: Array,
    noise: Array,
    transitions: Array,
    wander: Array,
    states: Array,
    covariances: Array,
    noise_scores: Array,
    wander_scores: Array,
) -> None:
    """Turn the predicted `states` into smoothed ones, and fill the scores (node, 2).

        u = δ / s − kᵀ Fᵀ ρ,    D = 1 / s + kᵀ Fᵀ N F k,    x ← x + P ρ
        ρ ← Fᵀ ρ + e₀ u,        N ← (I − k e₀ᵀ)ᵀ Fᵀ N F (I − k e₀ᵀ) + e₀ e₀ᵀ / s

    A score is a pair: a sum of squares over the axes, and what one axis is expected to add to it.
    They are |u|² and D for a node's noise, and ρᵀ Q ρ and tr(N Q) for the step after it. The
    likelihood rises with a variance as long as the first is larger than expected.
    """
    axes = fixes.shape[1]
    pull, carried = np.zeros((3, axes)), np.zeros((3, axes))  # ρ, and Fᵀ ρ
    information, half_way = np.zeros((3, 3)), np.zeros((3, 3))  # N
    gain, informed = np.empty(3), np.empty(3)
    for node in range(len(noise) - 1, -1, -1):
        if node < len(noise) - 1:
            found = expected = 0.0
            for i in range(3):
                for j in range(3):
                    expected += information[i, j] * wander[node, i, j]
                    for axis in range(axes):
                        found += pull[i, axis] * wander[node, i, j] * pull[j, axis]
            wander_scores[node, 0], wander_scores[node, 1] = found, expected
            _multiply(transitions[node].T, pull, carried)
            _multiply(transitions[node].T, information, half_way)
            _multiply(half_way, transitions[node], information)

        covariance = covariances[node]
        weight = 1 / (covariance[0, 0] + noise[node])
        for i in range(3):
            gain[i] = covariance[i, 0] * weight
        found, expected = 0.0, weight
        for axis in range(axes):
            surprise = (fixes[node, axis] - states[node, 0, axis]) * weight
            for i in range(3):
                surprise -= gain[i] * carried[i, axis]
                pull[i, axis] = carried[i, axis]
            pull[0, axis] += surprise
            found += surprise**2
            for i in range(3):
                for j in range(3):
                    states[node, i, axis] += covariance[i, j] * pull[j, axis]
        for i in range(3):
            informed[i] = 0.0
            for j in range(3):
                informed[i] += information[i, j] * gain[j]
            expected += gain[i] * informed[i]
        noise_scores[node, 0], noise_scores[node, 1] = found, expected
        information[0, 0] += expected - 2 * informed[0]
        for i in range(1, 3):
            information[0, i] = information[i, 0] = information[i, 0] - informed[i]
