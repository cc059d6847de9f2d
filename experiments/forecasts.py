"""A scenario's error in one figure, by the quickest way that covers it, for a search to go by."""

import enum
import math
from collections.abc import Mapping

import numpy as np

from experiments.batches import Batch
from experiments.trials import Trial
from lpssim import InputError, Scenario
from lpssim.budget import Budget, Error, makes_gaps, needs_cosimulation, not_covered, spread
from lpssim.plan import Plan, prepare
from lpssim.scenario import KEYS
from lpssim.scenario.effects import Kind

#: These only make a solution stale, so the real-time error at its worst moment limits them.
LAGS = [n for n, key in KEYS.items() if key.effect.kind is Kind.LAG and key.effect.solvable]
#: The times at which the real-time error is judged, for its worst moment.
REAL_TIMES = 24
#: A size at which any fault acts, and can be run.
PROBE = 1e-12


class Way(enum.Enum):
    """How an error is found. The first two have no sampling error."""

    LINEAR = "the linear model"
    FILTER = "the filter's own predicted_sd"
    SIMULATED = "co-simulation"

    @classmethod
    def of(cls, plan: Plan, real_time: bool = False) -> "Way":
        """Return the quickest that covers a plan's final error, or its real-time error."""
        if not needs_cosimulation(plan):
            return cls.LINEAR
        is_optimal = plan.instrument.algorithm.estimator == "optimal"
        is_predicted = is_optimal and not (plan.unmodelled or makes_gaps(plan) or real_time)
        return cls.FILTER if is_predicted else cls.SIMULATED

    def left_out(self, plan: Plan, rms: float) -> dict[str, str]:
        """Return the keys that this way leaves out of a plan whose error is `rms`, and why."""
        if self is Way.FILTER:
            return dict.fromkeys(plan.unmodelled, "it is beyond the limits of the filter's model")
        return not_covered(plan, rms) if self is Way.LINEAR else {}


def stale_spread(budget: Budget, total: Error, lag: float, percentile: float | None) -> float:
    """Return the real-time error at its worst moment, for solutions that come this late (s)."""
    stale = Error(total.mean - budget.velocity * lag, total.covariance)
    return max(spread(stale, percentile, time) for time in range(len(budget.epochs)))


def runnable(scenario: Scenario, settings: Mapping[str, object]) -> Plan:
    """Return the plan with these settings, or refuse one that no specification should allow."""
    plan = prepare(scenario.replace(settings))
    if "timing.compute_time" in settings and plan.scenario.timing.compute_time > scenario.interval:
        raise InputError("a navigator slower than the interval falls ever further behind")
    return plan


class Forecast:
    """The error of a scenario's variants, as the `trial` asks for it, found in one `way`.

    With `only_faults`, the variants differ in nothing else, and so can share one linear model.
    """

    def __init__(self, scenario: Scenario, way: Way, trial: Trial, only_faults: bool) -> None:
        self.scenario, self.way, self._trial = scenario, way, trial
        self._shared = (
            self._budget(prepare(scenario)) if only_faults and way is Way.LINEAR else None
        )
        self._found: dict[Scenario, float] = {}

    def error(self, settings: Mapping[str, object]) -> float:
        """Return the error (m) with these settings, which is infinite if they cannot be run."""
        try:
            plan = runnable(self.scenario, settings)
        except InputError:
            return math.inf
        if plan.scenario not in self._found:
            self._found[plan.scenario] = self.of_plan(plan)
        return self._found[plan.scenario]

    def of_plan(self, plan: Plan, may_cancel: bool = True) -> float:
        """Return a plan's error. Unless they `may_cancel`, linear sources add in squares."""
        percentile = self._trial.percentile
        if self.way is Way.SIMULATED:
            return self._trial.measure(plan).error
        if self.way is Way.FILTER:
            return spread(self._predicted(plan), percentile)
        budget = self._shared or self._budget(plan)
        errors = budget.errors(plan).values()
        if not may_cancel:
            return math.hypot(*(spread(each, None) for each in errors))
        if self._trial.real_time:
            lag = sum(plan.scenario[key] for key in LAGS)
            return stale_spread(budget, budget.total(errors), lag, percentile)
        return spread(budget.total(errors), percentile)

    def failure(self, plan: Plan) -> str:
        """Return how members have failed, in a plan whose error was found by co-simulation."""
        return self._trial.measure(plan).failure if self.way is Way.SIMULATED else ""

    def _budget(self, plan: Plan) -> Budget:
        return Budget(plan, REAL_TIMES if self._trial.real_time else 1)

    def _predicted(self, plan: Plan) -> Error:
        """Return the filter's covariance, which hardly depends on the noise that one run draws."""
        (found,) = self._trial.pool.run([Batch(plan, [0], np.array([plan.epochs]))], "predicted_sd")
        sds = np.nan_to_num(found["predicted_sd"][0], nan=plan.scenario.navigator.divergence_limit)
        return Error(np.zeros_like(sds), sds[..., None] ** 2 * np.eye(3))
