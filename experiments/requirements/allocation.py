"""One target shared among many faults, so that it is met with every one of them at its limit.

Each fault first gets the size at which it alone takes an equal share of the margin, in squares. The
fixed ones then take the signs at which they add up worst, and all shrink by one factor until the
whole meets the target. Lags leave the final error alone, and share what is left of the real-time
error.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from experiments.budgets.predictions import LAGS, PROBE, PredictionMethod, Predictor
from experiments.budgets.trials import MOST_CONFIRMATIONS, Measured, Trial
from experiments.engine.runner import Runner
from experiments.requirements.searches import (
    DISTANCE,
    PredictedSearch,
    SearchVariable,
    largest_meeting,
    rounded_down,
)
from lpssim import Scenario
from lpssim.plan import Plan, prepare
from lpssim.plan.preparation import faults_on
from lpssim.scenario import KEYS
from lpssim.scenario.effects import Kind

#: The part of the margin that is given out. The rest lets 32 runs show that the target is met.
_GIVEN_OUT = 0.8


class Allocation(NamedTuple):
    """Each key's signed size, and the error (m) with all of them at once."""

    sizes: dict[str, float]
    predicted: float
    others: float  # with none of them
    method: PredictionMethod
    measured: Measured | None = None
    unlimited: frozenset[str] = frozenset()  # the keys that the target does not limit
    failure: str = ""  # how members fail with none of them, if any do


def shared_by_default(plan: Plan, timing_faults: Sequence[str]) -> list[str]:
    """Return the timing faults, and each other one that is on and that the builder can choose.

    The vibration is the vehicle's, and the sensors' distance is no fault. Dropout counts only if
    there is some, since it takes the co-simulation to find.
    """
    on = faults_on(plan, Kind.FIXED, Kind.RANDOM, Kind.GAPS)
    sized = (KEYS[key].effect.solved_by or key for key in on if not key.startswith("vibration."))
    chosen = [key for key in timing_faults if KEYS[key].effect.kind is not Kind.GAPS]
    chosen += [key for key in sized if KEYS[key].effect.solvable and key != DISTANCE]
    return list(dict.fromkeys(chosen))


class Allocator:
    """Shares a target among some keys of a scenario. `trial(n, real_time)` makes the n-th trial."""

    def __init__(
        self,
        scenario: Scenario,
        keys: Sequence[str],
        trial: Callable[[int, bool], Trial],
        runner: Runner,
    ) -> None:
        plan = prepare(scenario)
        self._scenario, self._trial, self._runner = scenario, trial, runner
        self._variables = {key: SearchVariable.of(key, plan) for key in keys}
        self._lags = [key for key in keys if key in LAGS]
        self._faults = [key for key in keys if key not in LAGS]
        probed = prepare(scenario.replace(self.settings(dict.fromkeys(keys, PROBE))))
        self._final, self._real_time = (
            Predictor(
                scenario,
                PredictionMethod.of(probed, runner.own, is_real),
                trial(0, is_real),
                only_faults=True,
            )
            for is_real in (False, True)
        )

    def settings(self, sizes: dict[str, float]) -> dict[str, object]:
        """Return the keys' values at these signed sizes. Any other key of ours is off."""
        return {
            key: variable.value(sizes.get(key, 0.0)) for key, variable in self._variables.items()
        }

    def _alone(
        self, predictor: Predictor, keys: list[str], held: dict[str, float], target: float
    ) -> tuple[dict[str, float], set[str]]:
        """Return the size at which each key takes its share, and the keys that never do."""
        others = predictor.error(self.settings(held))
        share = math.sqrt(others**2 + (target**2 - others**2) / len(keys))

        def largest(key: str) -> tuple[float, bool]:
            search = PredictedSearch(predictor, self._variables[key], self.settings(held))
            power = 0.5 if KEYS[key].effect.kind is Kind.GAPS else 1.0  # losses add in squares
            return search.largest_meeting(share, power)

        found = self._runner.side_by_side(largest, keys, of="keys")
        sizes, unlimited = {}, set()
        for key, (size, is_most) in zip(keys, found, strict=True):
            # Many at the most that can be run would swap the order of events together.
            is_timed = is_most and KEYS[key].unit == "s"
            sizes[key] = abs(size) / (len(keys) if is_timed else 1)
            unlimited |= {key} if is_most else set()
        return sizes, unlimited

    def _with_worst_signs(self, sizes: dict[str, float]) -> dict[str, float]:
        signed: dict[str, float] = {}
        for key in (key for key in sizes if KEYS[key].effect.signed and sizes[key]):
            both = [signed | {key: sign * sizes[key]} for sign in (1, -1)]
            errors = self._runner.side_by_side(self._final.error, [*map(self.settings, both)])
            signed = both[errors.index(max(errors))]
        return sizes | signed

    def _shrunk(
        self, predictor: Predictor, sizes: dict[str, float], held: dict[str, float], target: float
    ) -> dict[str, float]:
        """Return the sizes times about the largest factor, up to 1, at which they meet a target."""

        def at(factor: float) -> dict[str, float]:
            scaled = {k: math.copysign(rounded_down(abs(factor * s)), s) for k, s in sizes.items()}
            return held | scaled

        found = largest_meeting(lambda f: predictor.error(self.settings(at(f))), target, 1, 1, 1)
        return at(found or 0.0)

    def _with_lags(self, sizes: dict[str, float], target: float) -> dict[str, float]:
        if not self._lags or (others := self._real_time.error(self.settings(sizes))) >= target:
            return sizes | dict.fromkeys(self._lags, 0.0)
        aim = _aim(others, target)
        alone, _ = self._alone(self._real_time, self._lags, sizes, aim)
        return self._shrunk(self._real_time, alone, sizes, aim)

    def _measure(self, sizes: dict[str, float], number: int, target: float) -> Measured:
        """Return the final error, or the real-time one if that is worse and not surely met."""
        plan = prepare(self._scenario.replace(self.settings(sizes)))
        trial = self._trial(number, False)
        runs = trial.runs_for(plan)
        title = "Confirming" if number == 1 else f"Confirming smaller values, try {number}"
        self._runner.progress.stage(title, runs and runs * (2 if self._lags else 1))
        final = trial.measure(plan)
        stale = self._trial(number, True).measure(plan) if self._lags else final
        return stale if stale.high > max(final.high, target) else final

    def allocate(self, target: float, confirms: bool) -> Allocation:
        """Return the sizes, which are none if the other sources miss the target on their own.

        While the co-simulation's interval reaches above the target, all shrink and are tried anew.
        """
        self._runner.progress.stage("Sharing the target")
        others, method = self._final.error(self.settings({})), self._final.method
        if others >= target:
            failure = self._final.failure(prepare(self._scenario.replace(self.settings({}))))
            return Allocation({}, math.nan, others, method, failure=failure)
        sizes: dict[str, float] = {}
        unlimited, aim = set[str](), _aim(others, target)
        if self._faults:
            sizes, unlimited = self._alone(self._final, self._faults, {}, aim)
            sizes = self._shrunk(self._final, self._with_worst_signs(sizes), {}, aim)
        sizes, measured = self._with_lags(sizes, target), None
        for number in itertools.islice(itertools.count(1), MOST_CONFIRMATIONS * confirms):
            if measured:
                factor = max(_GIVEN_OUT * min(target / measured.error, 1.0), _GIVEN_OUT**4)
                sizes = {
                    k: math.copysign(rounded_down(abs(factor * s)), s) for k, s in sizes.items()
                }
            measured = self._measure(sizes, number, target)
            if measured.high <= target or (math.isinf(measured.high) and measured.error <= target):
                break
        self._runner.progress.stage("")
        predicted = self._final.error(self.settings(sizes))
        return Allocation(sizes, predicted, others, method, measured, frozenset(unlimited))


def _aim(others: float, target: float) -> float:
    return math.hypot(others, _GIVEN_OUT * math.sqrt(target**2 - others**2))
