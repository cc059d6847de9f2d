"""The kinds of random process that an error can be. Most new states are one of these."""

import math
from collections.abc import Sequence

import numpy as np

from lpssim.arrays import Array
from lpssim.navigators.filter.state import Lifetime, Prior, StateBlock, Step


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
        self.steps_at_triggers, self._names = steps_at_triggers, names
        if not sd:
            return
        self.step = Step(sd * math.sqrt(2 / correlation_time), correlation_time)
        if running_for is not None:
            sd *= math.sqrt(-math.expm1(-2 * running_for / correlation_time))
        self.prior = Prior(np.eye(size) / sd, mean)

    def report(self) -> dict[str, dict[int, float]]:
        return {name: {self.first + n: 1.0} for n, name in enumerate(self._names)}


def root_of(causes: Array) -> Array:
    """Return the root of the information in `causes` (..., n, m) × (m errors of unit SD).

    Causes = U Q, for an upper triangular U. The covariance U Uᵀ itself would lose a small error
    beside a large one that is shared.
    """
    upper = np.linalg.qr(causes[..., ::-1, :].mT).R.mT[..., ::-1, ::-1]
    return np.triu(np.linalg.inv(upper))


class Integral(StateBlock):
    """Errors that add up other blocks and a walk: see `Step`.

    At epoch 0 they are `causes` × (independent errors of unit SD), which may differ by member.
    """

    def __init__(
        self,
        size: int,
        causes: Array,
        rates: Sequence[StateBlock],
        drifts: Sequence[StateBlock] = (),
        *,
        walk: float,
        walks_from: float = -math.inf,
        spin: float = 0.0,
        steps_at_triggers: bool = False,
    ) -> None:
        super().__init__(size)
        self.prior = Prior(root_of(causes))
        self.step = Step(walk, rates=rates, drifts=drifts, noisy_from=walks_from, spin=spin)
        self.steps_at_triggers = steps_at_triggers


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
        self._lasting, self._name = lasting, name
        self.prior = Prior(root_of(causes), lasting=lasting)

    def report(self) -> dict[str, dict[int, float]]:
        lasting = {
            block.first + n: -weight
            for block, mixing in self._lasting
            for n, weight in enumerate(mixing[0])
        }
        return {self._name: {self.first: 1.0} | lasting} if self._name else {}
