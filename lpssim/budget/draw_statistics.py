"""How a fault's draws are correlated from epoch to epoch, and what that makes of their error.

A *response* G (3, m, draw) is the position error for a unit of each of m causes in each epoch's
draw. A `Covariance` takes it to the error's covariance, Σ_kl G_k C_kl G_lᵀ for draws whose
own covariance is C.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from lpssim.arrays import Array
from lpssim.core.jit import kernel
from lpssim.core.vectors import ZERO, add_matrices, add_outer, add_scaled, diagonal, row, scale
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.timing.clocks import Clock, gauss_markov
from lpssim.timing.jitter import Normal
from lpssim.timing.offsets import Jitter

Covariance = Callable[[Array], Array]
#: From some evenly spaced epochs to the covariance for the draws at them.
CovarianceAt = Callable[[Array], Covariance]
#: The places in a clock's record from which it is replayed, for an rms good to about 10 %.
_REPLAYS = 64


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


def squares(errors: Array) -> Array:
    """Return the covariance (..., 3, 3) of errors (..., 3, m) from independent unit causes."""
    return errors @ errors.mT


def white(response: Array) -> Array:
    """For independent draws of unit variance."""
    return squares(response.reshape(3, -1))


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


def wandering(sd: float, correlation_time: float, interval: float) -> CovarianceAt:
    """For draws of this SD, whose correlation falls exponentially with the time between them."""

    def covariance_at(epochs: Array) -> Covariance:
        step = (epochs[1] - epochs[0]) * interval
        of_units = stationary(lambda apart: np.exp(-apart * (step / correlation_time)))
        return lambda response: sd**2 * of_units(response)

    return covariance_at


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


def clock_noise(clock: Clock, noise: str, interval: float, epochs: Array) -> Covariance:
    """For the phase of one of a clock's noises at some epochs. It is zero until the second."""
    step = (epochs[1] - epochs[0]) * interval
    processes = gauss_markov(*clock.components(noise, interval), step)

    def covariance(response: Array) -> Array:
        # Phase that is gained in one step stays for all later ones.
        after_start = response[:, 0, 1 - FIRST_EPOCH :].T
        per_step = np.cumsum(after_start[::-1], axis=0)[::-1]
        return phase_covariance(np.ascontiguousarray(per_step), processes)

    return covariance


def replayed_phases(clock: Clock, times: Array, duration: float) -> Array:
    """Return the phases (time, replay) of a record, from evenly spread places to start from."""
    places = (np.arange(_REPLAYS) + 0.5) / _REPLAYS
    return np.column_stack([clock.replay(place, times, duration) for place in places])
