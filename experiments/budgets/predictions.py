"""A scenario's error in one figure, by the quickest method that covers it, for a search."""

import enum
import math
from collections.abc import Mapping

import numpy as np

from experiments.budgets.linear import LinearBudget
from experiments.budgets.trials import Trial, cosimulated
from experiments.engine.own_parts import OwnParts
from lpssim import InputError, Scenario
from lpssim.budget import Error, flights_of, makes_gaps, needs_cosimulation, not_covered, spread
from lpssim.budget.filter_sources import unbiased
from lpssim.plan import Plan, prepare
from lpssim.plan.preparation import sources_of
from lpssim.scenario import KEYS
from lpssim.scenario.effects import Kind
from outputs.schema import PREDICTION

#: These only make a solution stale, so the real-time error at its worst moment limits them.
LAGS = [n for n, key in KEYS.items() if key.effect.kind is Kind.LAG and key.effect.solvable]
#: The times at which the real-time error is judged, for its worst moment.
REAL_TIMES = 24
#: A size at which any fault acts, and can be run.
PROBE = 1e-12


class PredictionMethod(enum.Enum):
    """How an error is found. The first two have no sampling error."""

    LINEAR = "the linear model"
    FILTER = "the filter's own predicted_sd"
    SIMULATED = "co-simulation"

    @classmethod
    def of(cls, plan: Plan, own: OwnParts, real_time: bool = False) -> "PredictionMethod":
        """Return the quickest that covers a plan's final error, or its real-time error."""
        if own.parts:
            return cls.SIMULATED
        if not needs_cosimulation(plan):
            return cls.LINEAR
        is_optimal = plan.instrument.algorithm.estimator == "optimal"
        is_predicted = is_optimal and not (real_time or cls.FILTER.left_out(plan, 0.0))
        return cls.FILTER if is_predicted else cls.SIMULATED

    def left_out(self, plan: Plan, rms: float) -> dict[str, str]:
        """Return the keys that this method leaves out of a plan whose error is `rms`, and why."""
        if self is PredictionMethod.FILTER:
            gap_keys = plan.effects.gap_keys() if makes_gaps(plan) else []
            of_map = sources_of(plan).get("gravity.map", [])
            return (
                dict.fromkeys(gap_keys, "one run's gaps stand for all")
                | dict.fromkeys(of_map, "the filter knows its mean size, and not that on this path")
                | dict.fromkeys(plan.unmodelled, "it is beyond the limits of the filter's model")
            )
        return not_covered(plan, rms) if self is PredictionMethod.LINEAR else {}


def stale_spread(budget: LinearBudget, total: Error, lag: float, percentile: float | None) -> float:
    """Return the real-time error at its worst moment, for solutions that come this late (s)."""
    stale = Error(total.mean - budget.velocity * lag, total.covariance)
    return max(spread(stale, percentile, time) for time in range(len(budget.epochs)))


def runnable(scenario: Scenario, settings: Mapping[str, object]) -> Plan:
    """Return the plan with these settings, or refuse one that no specification should allow."""
    plan = prepare(scenario.replace(settings))
    if "timing.compute_time" in settings and plan.scenario.timing.compute_time > scenario.interval:
        raise InputError("a navigator slower than the interval falls ever further behind")
    return plan


class Predictor:
    """The error of a scenario's variants, as the `trial` asks for it, found by one `method`.

    With `only_faults`, the variants differ in nothing else, and so can share one linear model.
    """

    def __init__(
        self, scenario: Scenario, method: PredictionMethod, trial: Trial, only_faults: bool
    ) -> None:
        self.scenario, self.method, self._trial = scenario, method, trial
        is_shared = only_faults and method is PredictionMethod.LINEAR
        self._shared = self._budget(prepare(scenario), is_reused=True) if is_shared else None

    def error(self, settings: Mapping[str, object]) -> float:
        """Return the error (m) with these settings, which is infinite if they cannot be run."""
        try:
            plan = runnable(self.scenario, settings)
        except InputError:
            return math.inf
        return self.of_plan(plan)

    def of_plan(self, plan: Plan, may_cancel: bool = True) -> float:
        """Return a plan's error. Unless they `may_cancel`, linear sources add in squares."""
        percentile = self._trial.percentile
        if self.method is PredictionMethod.SIMULATED:
            return self._trial.measure(plan).error
        if self.method is PredictionMethod.FILTER:
            return spread(self._predicted(plan), percentile)
        budget = self._shared or self._budget(plan)
        errors = budget.errors(plan).values()
        if not may_cancel:
            return math.hypot(*(spread(each, None) for each in errors))
        if self._trial.real_time:
            lag = sum(plan.scenario[key] for key in LAGS)
            return stale_spread(budget, budget.total(errors), lag, percentile)
        return spread(budget.total(errors), percentile)

    def runs_for(self, plan: Plan) -> int | None:
        """Return how many runs the error of a plan takes, if that is known beforehand."""
        if self.method is PredictionMethod.LINEAR:
            return len(flights_of(plan))
        is_sampled = self.method is PredictionMethod.SIMULATED
        return self._trial.runs_for(plan) if is_sampled else plan.scenario.trajectories

    def failure(self, plan: Plan) -> str:
        """Return how members have failed, in a plan whose error was found by co-simulation."""
        is_sampled = self.method is PredictionMethod.SIMULATED
        return self._trial.measure(plan).failure if is_sampled else ""

    def _budget(self, plan: Plan, is_reused: bool = False) -> LinearBudget:
        times = REAL_TIMES if self._trial.real_time else 1
        return LinearBudget(plan, times, self._trial.runner, is_reused)

    def _predicted(self, plan: Plan) -> Error:
        """Return the filter's covariance, which hardly depends on the noise that one run draws."""
        (found,) = cosimulated(self._trial.runner, [(plan, [0])], [plan.epochs], PREDICTION)
        sds = np.nan_to_num(found[PREDICTION][0], nan=plan.scenario.navigator.divergence_limit)
        return unbiased(sds**2)
