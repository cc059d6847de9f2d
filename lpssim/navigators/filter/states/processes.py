"""The kinds of random process that an error can be. Most new states are one of these."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from lpssim.arrays import Array
from lpssim.navigators.filter import srif
from lpssim.navigators.filter.state import FilterState, Lifetime, StateBlock

#: The step divides by the decay, and a correlation under this is none in effect.
_LEAST_DECAY = 1e-3


class GaussMarkov(StateBlock):
    """Independent errors of SD σ, which wander with a correlation time τ or else are fixed.

        x ← a x + w,    a = exp(−t / τ),    Var w = σ² (1 − a²)

    The process is stationary, unless it was zero a time `running_for` before the first epoch. Only
    a fixed error may have a `mean`. With no SD there is no state. Source: Gelb, "Applied Optimal
    Estimation" (1974), chapter 3.
    """

    def __init__(
        self,
        size: int,
        sd: float,
        correlation_time: float = math.inf,
        *,
        mean: float = 0.0,
        running_for: float | None = None,
        steps_at_triggers: bool = False,
        names: Sequence[str] = (),
    ) -> None:
        super().__init__(size if sd else 0)
        self._sd, self._correlation_time, self._mean = sd, correlation_time, mean
        self._first_sd = sd if running_for is None else self._new_sd(running_for)
        self.steps_at_triggers, self._names = steps_at_triggers, names

    def _new_sd(self, time: Array | float) -> Array:
        """Return the SD of w for a step of this length."""
        return self._sd * np.sqrt(-np.expm1(-2 * time / self._correlation_time))

    def set_prior(self, state: FilterState) -> None:
        state.roots[:, self.columns, self.columns] = np.eye(self.size) / self._first_sd
        state.estimate[:, self.columns] = self._mean

    def step(self, state: FilterState, start: Array, end: Array) -> None:
        if self._correlation_time < math.inf:
            decays = np.maximum(np.exp((start - end) / self._correlation_time), _LEAST_DECAY)
            sds = self._new_sd(end - start)
            srif.diffuse(state.roots, state.estimate, self.first, self.size, decays, sds)

    def report(self) -> dict[str, dict[int, float]]:
        return {name: {self.first + n: 1.0} for n, name in enumerate(self._names)}


class Integral(StateBlock):
    """Errors that add up other blocks, and a random walk. They have an `sd` at epoch 0.

        x′ = Σ rates + t Σ drifts + white noise

    The noise adds the variance `walk`² in each second from `walks_from` on. A rate is taken as
    steady within one step.
    """

    def __init__(
        self,
        size: int,
        sd: float,
        rates: Sequence[StateBlock],
        drifts: Sequence[StateBlock] = (),
        *,
        walk: float,
        walks_from: float = -math.inf,
        steps_at_triggers: bool = False,
    ) -> None:
        super().__init__(size)
        self._sd, self._rates, self._drifts = sd, rates, drifts
        self._walk, self._walks_from = walk, walks_from
        self.steps_at_triggers = steps_at_triggers

    def set_prior(self, state: FilterState) -> None:
        state.roots[:, self.columns, self.columns] = np.eye(self.size) / self._sd
        self._add_up(state, np.zeros_like(state.tick_times), state.tick_times)  # back from epoch 0

    def step(self, state: FilterState, start: Array, end: Array) -> None:
        self._add_up(state, start, end)
        if self._walk:
            walked = np.maximum(end, self._walks_from) - np.maximum(start, self._walks_from)
            decays, sds = np.ones(len(walked)), self._walk * np.sqrt(walked)
            srif.diffuse(state.roots, state.estimate, self.first, self.size, decays, sds)

    def _add_up(self, state: FilterState, start: Array, end: Array) -> None:
        elapsed = end - start
        for blocks, times in ((self._rates, elapsed), (self._drifts, elapsed * (start + end) / 2)):
            for block in blocks:
                srif.integrate(
                    state.roots, state.estimate, self.first, block.first, block.size, times
                )


class Drawn(StateBlock):
    """What one trigger or launch meets: a sum of lasting errors, and of an error w that is new.

        z = Σ A_k × (block k) + w,    w = `causes` × (independent errors of unit SD)

    `lasting` has each block with its A. Under any `name`, it reports the w of its first state.
    """

    def __init__(
        self,
        lifetime: Lifetime,
        lasting: Sequence[tuple[StateBlock, Array]],
        causes: Array,
        name: str = "",
    ) -> None:
        super().__init__(len(causes), lifetime)
        self._lasting, self._name = [block for block, _ in lasting], name
        self._mixing = np.hstack([np.zeros((self.size, 0)), *(mixing for _, mixing in lasting)])
        # The covariance itself would lose a small error beside a large one that is shared.
        upper, _ = scipy.linalg.rq(causes, mode="economic")
        self._root = np.ascontiguousarray(scipy.linalg.solve_triangular(upper, np.eye(self.size)))

    @functools.cached_property
    def _given(self) -> Array:
        """The columns of the lasting blocks."""
        return np.array([b.first + n for b in self._lasting for n in range(b.size)], np.int64)

    def set_prior(self, state: FilterState) -> None:
        of_prior = self._root, self._given, self._mixing
        srif.set_prior(state.roots, state.estimate, self.first, *of_prior)

    def report(self) -> dict[str, dict[int, float]]:
        lasting = dict(zip(self._given.tolist(), -self._mixing[0], strict=True))
        return {self._name: {self.first: 1.0} | lasting} if self._name else {}
