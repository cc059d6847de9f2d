"""From a fault's inputs in each cycle to the position error that they add up to.

    e_k+1 = Φ_k e_k + u_k

The error state e is that of `linear_cycle`, and begins with the position. Φ is a cycle's transition
matrix, and u the error input that a fault gives in that cycle. Arrays carry m separate causes side
by side.

A *response* G (3, m, draw) is the position error for a unit of each of m causes in each epoch's
draw. A `Covariance` takes it to the error's covariance, Σ_kl G_k C_kl G_lᵀ for draws whose
own covariance is C.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from lpssim.arrays import Array
from lpssim.budget.linear_cycle import LinearCycle, NominalFlight, sensitivities
from lpssim.core.jit import kernel
from lpssim.core.vectors import ZERO, add_matrices, add_outer, add_scaled, diagonal, row, scale
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.plan import Plan
from lpssim.timing.clocks import Clock
from lpssim.timing.jitter import Normal
from lpssim.timing.offsets import Jitter

Covariance = Callable[[Array], Array]
#: The places in a clock's record from which it is replayed, for an rms good to about 10 %.
_REPLAYS = 64
#: The inputs (cycle, n, m) for a unit of the causes that are drawn at an arc's point j, by j. So
#: one epoch's draw reaches each cycle whose arc has a point there.
Inputs = Mapping[int, Array]


@kernel
def phase_covariance(responses: Array, processes: Array) -> Array:
    """Return the covariance (3, 3) of a position error from independent GAUSS_MARKOV `processes`.

    `responses` (step, 3) is the error G_k for a unit of phase gained in step k. A draw n1 acts in
    its own step, and through y in every later one, whose sum is kept as the steps run backwards:

        error = Σ_k [(phase_per_n1 G_k + y_per_n1 phase_per_y L_k) n1_k + phase_per_n2 G_k n2_k]
        L_k = G_k+1 + decay L_k+1
    """
    covariance = diagonal(0.0)
    for j in range(len(processes)):
        process, total, later = processes[j], diagonal(0.0), ZERO
        through_y = process.y_per_n1 * process.phase_per_y
        for k in range(len(responses) - 1, -1, -1):
            now = row(responses, k)
            per_n1 = add_scaled(scale(process.phase_per_n1, now), through_y, later)
            per_n2 = scale(process.phase_per_n2, now)
            total = add_outer(add_outer(total, per_n1, per_n1), per_n2, per_n2)
            later = add_scaled(now, process.decay, later)
        covariance = add_matrices(covariance, total)
    return np.array(covariance)


def square_root(covariance: Array) -> Array:
    """Return S with S Sᵀ = covariance, for covariances (..., n, n) that may be singular."""
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(np.maximum(variances, 0.0))[..., None, :]


def white(response: Array) -> Array:
    """For independent draws of unit variance."""
    flat = response.reshape(3, -1)
    return flat @ flat.T


def correlation(jitter: Jitter, epochs: Array) -> Array:
    """Return the correlation of a jitter's values at two ticks that are this many epochs apart."""
    return jitter.shape.correlation(jitter.per_epoch * epochs)


def like(jitter: Jitter) -> Covariance:
    """For draws of unit variance that are correlated as a jitter is at the ticks."""
    return stationary(functools.partial(correlation, jitter))


def stationary(correlation_at: Callable[[Array], Array]) -> Covariance:
    """For draws of unit variance, with a correlation for each number of epochs between two."""

    def covariance(response: Array) -> Array:
        draws = response.shape[-1]
        by_lag = correlation_at(np.arange(draws, dtype=float))
        if not by_lag[1:].any():
            return white(response)
        # C is a Toeplitz matrix, so its product is a convolution.
        size = next_fast_len(2 * draws, real=True)
        circle = np.concatenate([by_lag, np.zeros(size - 2 * draws + 1), by_lag[:0:-1]])
        mixed = irfft(rfft(response, size) * rfft(circle), size)[..., :draws]
        return mixed.reshape(3, -1) @ response.reshape(3, -1).T

    return covariance


def white_like(jitter: Jitter) -> Jitter:
    """Return a jitter of the same size with independent normal draws."""
    return dataclasses.replace(jitter, shape=Normal())


def along_axes(covariances: Callable[[int, int, int], Array], lags: int) -> Covariance:
    """For causes (filter, axis) that are correlated over so many `lags`. Axes are independent.

    `covariances(a, b, axis)` is that of filter a's draw with b's of 0, 1, … epochs before.
    """

    def covariance(response: Array) -> Array:
        by_filter = response.reshape(3, -1, 3, response.shape[-1])
        parts = (
            _toeplitz_form(by_filter[:, :, axis], lags, lambda a, b, n=axis: covariances(a, b, n))
            for axis in range(3)
        )
        return np.sum(list(parts), axis=0)

    return covariance


def _toeplitz_form(response: Array, lags: int, covariances: Callable[..., Array]) -> Array:
    """Return Σ G_a(k) C_ab(k − l) G_b(l)ᵀ for a `response` G (3, filter, draw).

    Parseval's theorem makes that one sum over the frequencies. Each pair of filters stands for its
    mirror image too, and only one filter's pairs are in memory at a time.
    """
    _, count, draws = response.shape
    if (used := min(lags, draws)) == 1:
        at_once = np.array([[covariances(a, b)[0] for b in range(count)] for a in range(count)])
        return np.einsum("ian,ab,jbn->ij", response, at_once, response, optimize=True)
    size = next_fast_len(draws + used, real=True)
    spectra, circles = rfft(response.swapaxes(0, 1), size), np.zeros((count, size))
    half = np.zeros((3, 3))
    for a in range(count):
        for b in range(a + 1):
            circles[b, :used] = covariances(a, b)[:used]
            circles[b, :-used:-1] = covariances(b, a)[1:used]
        circles[a] /= 2
        mixed = _summed_products(rfft(circles[: a + 1]), spectra)
        mixed[:, 1 : (size + 1) // 2] *= 2  # for the negative frequencies
        half += mixed.view(float) @ spectra[a].view(float).T
    return (half + half.T) / size


@kernel
def _summed_products(gains: Array, spectra: Array) -> Array:
    """Return Σ_b `gains` (b, frequency) × `spectra` (b, 3, frequency), as far as the gains go."""
    total = np.zeros(spectra.shape[1:], np.complex128)
    for b in range(len(gains)):
        for i in range(3):
            for f in range(gains.shape[1]):
                total[i, f] += gains[b, f] * spectra[b, i, f]
    return total


def clock_noise(clock: Clock, noise: str, interval: float) -> Covariance:
    """For the phase of one of a clock's noises, which is zero until epoch 0."""
    processes = clock.processes(noise, interval)

    def covariance(response: Array) -> Array:
        # Phase that is gained in one step stays for all later ones.
        after_start = response[:, 0, 1 - FIRST_EPOCH :].T
        per_step = np.cumsum(after_start[::-1], axis=0)[::-1]
        return phase_covariance(np.ascontiguousarray(per_step), processes)

    return covariance


def clock_record(clock: Clock, interval: float, epochs: int, duration: float) -> Covariance:
    """For a replayed record: the mean square over evenly spread places to start from."""
    t, places = np.arange(epochs + 1) * interval, (np.arange(_REPLAYS) + 0.5) / _REPLAYS
    phases = np.array([clock.replay(place, t, duration) for place in places])

    def covariance(response: Array) -> Array:
        since_start = response[:, 0, -FIRST_EPOCH:]
        return white(since_start @ phases[:, : since_start.shape[1]].T) / _REPLAYS

    return covariance


@kernel
def propagate(transitions: Array, inputs: Array) -> Array:
    """Return the position errors (epoch, 3, m) from `inputs` (cycle, n, m)."""
    cycles, states, causes = inputs.shape
    out = np.zeros((cycles + 1, 3, causes))
    state, new = np.zeros((states, causes)), np.empty((states, causes))
    for k in range(cycles):
        for a in range(states):
            for m in range(causes):
                total = inputs[k, a, m]
                for b in range(states):
                    total += transitions[k, a, b] * state[b, m]
                new[a, m] = total
        for a in range(states):
            for m in range(causes):
                state[a, m] = new[a, m]
                if a < 3:
                    out[k + 1, a, m] = new[a, m]
    return out


@kernel
def add_response(sensitivity: Array, inputs: Array, first_draw: int, response: Array) -> None:
    """Add each cycle's `sensitivity` times its `inputs` to the `response` (3, m, draw).

    Cycle k takes its causes from the draw `first_draw` + k.
    """
    for k in range(len(sensitivity)):
        for m in range(inputs.shape[2]):
            for a in range(3):
                total = 0.0
                for b in range(inputs.shape[1]):
                    total += sensitivity[k, a, b] * inputs[k, b, m]
                response[a, m, first_draw + k] += total


def add_inputs(a: Inputs, b: Inputs, sign: float = 1.0) -> Inputs:
    """Return a + sign × b, point by point. It may share arrays with them."""
    signed = b if sign == 1 else {j: sign * unit for j, unit in b.items()}
    return {**a, **signed} | {j: a[j] + signed[j] for j in a.keys() & b.keys()}


@dataclass(frozen=True)
class Error:
    """Mean (..., 3) and covariance (..., 3, 3) of a position error."""

    mean: Array
    covariance: Array

    @classmethod
    def none(cls, *shape: int) -> "Error":
        return cls(np.zeros((*shape, 3)), np.zeros((*shape, 3, 3)))

    def __add__(self, other: "Error") -> "Error":
        """Return the sum of two independent errors."""
        return Error(self.mean + other.mean, self.covariance + other.covariance)

    def mean_square(self) -> Array:
        """Return the mean square along each axis."""
        return self.mean**2 + np.maximum(np.diagonal(self.covariance, axis1=-2, axis2=-1), 0)


class Propagation:
    """Carries inputs to the position error at `epochs` (all above 0), in the mount's axes."""

    def __init__(self, cycle: LinearCycle, epochs: list[int]) -> None:
        self._transitions, self._epochs = cycle.transitions, epochs
        self._order = cycle.method.order

    @functools.cached_property
    def _sensitivities(self) -> list[Array]:
        return [sensitivities(self._transitions, k) for k in self._epochs]

    def _first_draw(self, j: int) -> int:
        """Return the place, among the epochs' draws, of cycle 0's point j."""
        return 1 - self._order + j - FIRST_EPOCH

    def _forward(self, inputs: Array) -> Array:
        return propagate(self._transitions, np.ascontiguousarray(inputs))[self._epochs]

    def none(self) -> Error:
        """Return an error of zero."""
        return Error.none(len(self._epochs))

    def total(self, errors: Iterable[Error]) -> Error:
        """Return the sum of independent errors."""
        return sum(errors, self.none())

    def known(self, inputs: Inputs, values: Array | float = 1.0) -> Error:
        """For one cause with known `values`: a constant, or one for each epoch from the first."""
        cycles = len(self._transitions)
        values = np.broadcast_to(values, cycles + 1 - FIRST_EPOCH)
        total = sum(
            unit * values[self._first_draw(j) :][:cycles, None, None] for j, unit in inputs.items()
        )
        return Error(self._forward(np.asarray(total))[..., 0], self.none().covariance)

    def fixed(self, inputs: Inputs, sd: float) -> Error:
        """For causes that are each drawn once for a run."""
        errors = sd * self._forward(functools.reduce(np.add, inputs.values()))
        return Error(self.none().mean, errors @ errors.swapaxes(1, 2))

    def random(self, inputs: Inputs, sd: float, covariance: Covariance = white) -> Error:
        """For causes that are drawn anew at every epoch."""
        return self.jointly([inputs], sd, covariance)

    def jointly(self, groups: Sequence[Inputs], sd: float, covariance: Covariance) -> Error:
        """For several groups of such causes, which the `covariance` takes one after another."""
        groups = [{j: np.ascontiguousarray(unit) for j, unit in each.items()} for each in groups]
        ends = np.cumsum([next(iter(inputs.values())).shape[-1] for inputs in groups])
        found = []
        for sensitivity in self._sensitivities:
            response = np.zeros((3, ends[-1], len(sensitivity) + 1 - FIRST_EPOCH))
            for inputs, own in zip(groups, np.split(response, ends[:-1], axis=1), strict=True):
                for j, unit in inputs.items():
                    add_response(sensitivity, unit, self._first_draw(j), own)
            found.append(covariance(response))
        return Error(self.none().mean, sd**2 * np.array(found))


class LinearModel(NamedTuple):
    """What a source needs to find its error: a plan's faults, and the model along one flight."""

    plan: Plan
    flight: NominalFlight
    cycle: LinearCycle
    propagate: Propagation
