"""Errors from kicks: each kind of random or fixed cause, propagated to chosen epochs."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from lpssim.arrays import Array
from lpssim.budget.cycle import Cycle
from lpssim.core import covariance_analysis
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.timing.clocks import Clock
from lpssim.timing.jitter import Normal

#: Kicks for a unit of the causes drawn at an arc's point j, by j. A draw reaches several cycles.
Kicks = Mapping[int, Array]
#: From the response (3, m, draw) to each epoch's draws, to a covariance (3, 3).
Statistics = Callable[[Array], Array]


def add_kicks(a: Kicks, b: Kicks, sign: float = 1.0) -> Kicks:
    """Return a + sign × b, point by point."""
    return {j: a.get(j, 0.0) + sign * np.asarray(b.get(j, 0.0)) for j in {*a, *b}}


@dataclass(frozen=True)
class Error:
    """Mean (..., 3) and covariance (..., 3, 3) of a position error."""

    mean: Array
    covariance: Array

    def __add__(self, other: "Error") -> "Error":
        return Error(self.mean + other.mean, self.covariance + other.covariance)

    def mean_square(self) -> Array:
        """Return the mean square along each axis."""
        return self.mean**2 + np.maximum(np.diagonal(self.covariance, axis1=-2, axis2=-1), 0)


def square_root(covariance: Array) -> Array:
    """Return S with S Sᵀ = covariance, for covariances (..., n, n) that may be singular."""
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(np.maximum(variances, 0.0))[..., None, :]


def white(response: Array) -> Array:
    """For independent draws of unit variance."""
    flat = response.reshape(3, -1)
    return flat @ flat.T


def stationary(shape: Normal, stride: int) -> Statistics:
    """For every `stride`th value of a sequence of unit variance with the shape's correlation."""

    def covariance(response: Array) -> Array:
        draws = response.shape[-1]
        correlation = shape.correlation(stride * np.arange(draws, dtype=float))
        if not correlation[1:].any():
            return white(response)
        size = next_fast_len(2 * draws, real=True)
        circle = np.concatenate([correlation, np.zeros(size - 2 * draws + 1), correlation[:0:-1]])
        mixed = irfft(rfft(response, size) * rfft(circle), size)[..., :draws]
        return mixed.reshape(3, -1) @ response.reshape(3, -1).T

    return covariance


def clock_noise(clock: Clock, noise: str, interval: float) -> Statistics:
    """For the phase of one of a clock's noises, which is zero until epoch 0."""
    poles = np.array(clock.poles(noise, interval))

    def covariance(response: Array) -> Array:
        later = response[:, 0, 1 - FIRST_EPOCH :]
        gains = np.ascontiguousarray(np.cumsum(later[:, ::-1], axis=1)[:, ::-1])
        return covariance_analysis.phase_covariance(gains, poles)

    return covariance


def clock_record(clock: Clock, interval: float, epochs: int, duration: float) -> Statistics:
    """For a replayed record: the mean square over evenly spread places to start from."""
    t = np.arange(epochs + 1) * interval
    leads = np.array([clock.replay(place, t, duration) for place in (np.arange(64) + 0.5) / 64])

    def covariance(response: Array) -> Array:
        since_start = response[:, 0, -FIRST_EPOCH:]
        return white(since_start @ leads[:, : since_start.shape[1]].T) / len(leads)

    return covariance


class Propagator:
    """Carries kicks to the position error at `epochs` (all above 0), in the mount's axes."""

    def __init__(self, cycle: Cycle, epochs: list[int]) -> None:
        self._transitions, self._epochs = cycle.transitions, epochs
        self._order = cycle.method.order

    @functools.cached_property
    def _influences(self) -> list[Array]:
        return [covariance_analysis.influences(self._transitions, epoch) for epoch in self._epochs]

    def _shift(self, j: int) -> int:
        """Return the place, among the draws, of cycle 0's point j."""
        return 1 - self._order + j - FIRST_EPOCH

    def _forward(self, kicks: Array, start: Array | None = None) -> Array:
        start = np.zeros(kicks.shape[1:]) if start is None else start
        return covariance_analysis.propagate(self._transitions, np.ascontiguousarray(kicks), start)[
            self._epochs
        ]

    def none(self) -> Error:
        return Error(np.zeros((len(self._epochs), 3)), np.zeros((len(self._epochs), 3, 3)))

    def known(self, kicks: Kicks, values: Array | float = 1.0) -> Error:
        """For one cause with known `values`: a constant, or one for each epoch from the first."""
        cycles = len(self._transitions)
        values = np.broadcast_to(values, cycles + 1 - FIRST_EPOCH)
        total = sum(k * values[self._shift(j) :][:cycles, None, None] for j, k in kicks.items())
        return Error(self._forward(np.asarray(total))[..., 0], self.none().covariance)

    def constant(self, kicks: Kicks, sd: float, start: Array | None = None) -> Error:
        """For causes that are each drawn once for a run, and may also change the `start`."""
        errors = sd * self._forward(np.asarray(sum(kicks.values())), start)
        return Error(self.none().mean, errors @ errors.swapaxes(1, 2))

    def random(self, kicks: Kicks, sd: float, statistics: Statistics = white) -> Error:
        """For causes that are drawn anew at every epoch."""
        kicks = {j: np.ascontiguousarray(k) for j, k in kicks.items()}
        columns, found = next(iter(kicks.values())).shape[-1], []
        for influence in self._influences:
            response = np.zeros((3, columns, len(influence) + 1 - FIRST_EPOCH))
            for j, k in kicks.items():
                covariance_analysis.project(influence, k, self._shift(j), response)
            found.append(statistics(response))
        return Error(self.none().mean, sd**2 * np.array(found))
