"""How random causes are correlated from epoch to epoch.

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
from lpssim.core.vectors import (
    ZERO,
    add_matrices,
    add_outer,
    add_scaled,
    diagonal,
    row,
    scale,
)
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.timing.clocks import Clock
from lpssim.timing.jitter import Normal
from lpssim.timing.offsets import Jitter

Covariance = Callable[[Array], Array]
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


def along_axes(covariances: Array) -> Covariance:
    """For causes (filter, axis) with `covariances` (lag, filter, filter, axis), and none later.

    Entry [n, a, b] is that of a's draw with b's of n epochs before. Axes are independent.
    """

    def covariance(response: Array) -> Array:
        by_filter = response.reshape(3, -1, 3, draws := response.shape[-1])
        if len(covariances) == 1:
            return np.einsum(
                "iaxn,abx,jbxn->ij", by_filter, covariances[0], by_filter, optimize=True
            )
        # The covariance of all draws is block Toeplitz, so its product is a convolution.
        lags = min(len(covariances), draws)
        size = next_fast_len(draws + lags, real=True)
        halved = np.concatenate([covariances[:1] / 2, covariances[1:lags]])
        of_earlier, spectra = rfft(halved.transpose(1, 2, 3, 0), size), rfft(by_filter, size)
        mixed = irfft(np.einsum("abxn,jbxn->jaxn", of_earlier, spectra), size)[..., :draws]
        half = by_filter.reshape(3, -1) @ mixed.reshape(3, -1).T
        return half + half.T

    return covariance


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
