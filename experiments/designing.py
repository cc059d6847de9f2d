"""Choosing a scenario's free keys so as to minimise its error, and confirming the choice."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from experiments.batches import DEFAULT_RUNS, Pool
from experiments.design_limits import MARGIN, limits_of
from experiments.design_search import DesignSearch, NoneFits
from experiments.forecasts import Forecast, Way
from experiments.free_keys import VELOCITIES, Bounds, free_keys
from experiments.trials import Trial, check_confirm, outcome_of
from lpssim import InputError, Scenario
from lpssim.errors import warn
from lpssim.plan import Plan, prepare

_EVALUATIONS_PER_NUMBER, _MOST_EVALUATIONS = 40, 100_000
#: The search ignores walls and collisions, which its limits rule out, and has the first flights.
_IN_SEARCH: dict[str, Any] = {"chamber.size": None, "particles.collisions": False, "redraw": False}
#: With one flight, a throw would be fitted to its course. The linear model can afford more.
_LEAST_FLIGHTS = 4


class Performance(NamedTuple):
    """A design's final rms error.

    Attributes
    ----------
    predicted
        On the search's flights, as if there were no walls (m).
    simulated, simulated_low, simulated_high
        In the co-simulation, with the ends of its 95 % interval (m). They are NaN if there was
        none, and infinite if a run failed.
    members, members_losing_particles
        How many runs that had, and in how many a particle met a wall or another particle.
    """

    predicted: float
    simulated: float = math.nan
    simulated_low: float = math.nan
    simulated_high: float = math.nan
    members: int = 0
    members_losing_particles: int = 0


@dataclass(frozen=True)
class Design:
    """What `design` has found.

    Attributes
    ----------
    scenario
        The design, ready to run.
    values
        The free keys' values, in SI units.
    before, after
        The `Performance` of the given scenario, and of the design.
    found_by
        The way in which the search found each error.
    binding
        The limits and the bounds that hold it back, in words.
    warnings
        What may be wrong with it.
    failure
        How runs of the design have failed, and why; or an empty text if none has.
    """

    scenario: Scenario
    values: dict[str, Any]
    before: Performance
    after: Performance
    found_by: str
    binding: list[str]
    warnings: list[str]
    failure: str = ""


def _on_fresh_flights(scenario: Scenario) -> Plan:
    """Return the plan with another seed and, if it can have them, a flight for each realisation."""
    fresh = scenario.replace(seed=(scenario.seed + 1) % 2**31)
    can_redraw = fresh.platform.track or not (fresh.gravity.model or fresh.gravity.map_model)
    return prepare(fresh.replace(redraw=bool(can_redraw)))


class Designer:
    """The design of one scenario. Making one checks all that was asked."""

    def __init__(
        self,
        scenario: Scenario,
        free: Mapping[str, Bounds] | Iterable[str],
        evaluations: int | None,
        confirm: int,
        pool: Pool,
    ) -> None:
        check_confirm(confirm)
        if evaluations is not None and not 1 <= evaluations <= _MOST_EVALUATIONS:
            raise InputError(f"--evaluations: {evaluations} does not fit; give 1 to 100,000")
        self.scenario, self._confirm, self._pool = scenario, confirm, pool
        self.keys, self._start = free_keys(scenario, free)
        if confirm:
            pool.check_scheduler()
        numbers = sum(math.prod(each.shape) for each in self.keys)
        self.evaluations = evaluations or _EVALUATIONS_PER_NUMBER * numbers
        self._in_search = dict(_IN_SEARCH)
        way = Way.of(prepare(scenario.replace(_IN_SEARCH)))
        if way is Way.LINEAR:
            self._in_search["trajectories"] = max(scenario.trajectories, _LEAST_FLIGHTS)
        trial = Trial(0, confirm or DEFAULT_RUNS, None, False, pool)
        self._forecast = Forecast(scenario.replace(self._in_search), way, trial, only_faults=False)

    def search(self, progress: Callable[[], None] = lambda: None) -> dict[str, Any]:
        """Return the best values of the free keys.

        If no values keep the walls' margin, it is given up. So is the particles' separation, but
        only if the throws are not free. `confirmed` warns of either.
        """
        separations = [True] if VELOCITIES in self._start else [True, False]
        for kept_apart, margin in itertools.product(separations, (MARGIN, 0.0)):
            limits = functools.partial(limits_of, margin=margin, kept_apart=kept_apart)
            effort = self._forecast, self.evaluations, progress
            try:
                return DesignSearch(self.scenario, self.keys, limits, *effort).run(self._start)
            except NoneFits as error:
                refusal = error
        raise refusal

    def _performance(self, scenario: Scenario, pool: Pool) -> tuple[Performance, str]:
        """Return a scenario's error, and how its members have failed if any has."""
        searched = prepare(scenario.replace(self._in_search))
        predicted = self._forecast.of_plan(searched)
        if not self._confirm:
            return Performance(predicted), self._forecast.failure(searched)
        plan, trial = _on_fresh_flights(scenario), Trial(1, self._confirm, None, False, pool)
        measured = trial.measure(plan)
        outcome = outcome_of(each.outcome for each in trial.strata(plan, np.array([plan.epochs])))
        losing = outcome["met_wall"] + outcome["collisions"] > 0
        simulated = measured.error, measured.low, measured.high
        return Performance(predicted, *simulated, losing.size, int(losing.sum())), measured.failure

    def _misfits(self) -> str:
        """Return in words the limits and the bounds that the given scenario breaks."""
        given = prepare(self.scenario).scenario
        broken = [str(limit) for limit in limits_of(self.scenario) if limit.spare.min() < 0]
        outside = [each.key for each in self.keys if not each.holds(given[each.key])]
        return "; ".join(broken + [f"{key} is outside its bounds" for key in outside])

    def _doubts(self, plan: Plan, before: Performance, after: Performance) -> list[str]:
        doubts, searched = list(plan.warnings), prepare(plan.situation.given.replace(_IN_SEARCH))
        left_out = self._forecast.way.left_out(searched, after.predicted).items()
        doubts += [f"the search's model does not cover {key}: {why}" for key, why in left_out]
        if self.scenario.chamber.size is None and {VELOCITIES, "interval"} & self._start.keys():
            doubts.append("chamber.size is not set, so only the bounds limit the particles' paths")
        if after.members_losing_particles:
            doubts.append("in the co-simulation, particles of this design met a wall or collided")
        if after.predicted > before.predicted and (misfits := self._misfits()):
            doubts.append(f"the scenario as it was has less error, but does not fit. {misfits}")
        elif after.simulated_low > before.simulated_high:
            doubts.append("in the co-simulation, this design is worse than the one it started from")
        return doubts

    def confirmed(self, values: dict[str, Any], progress: Callable[[int, int], None]) -> Design:
        """Return the design with these values, beside the scenario as it was."""
        designed, pool = self.scenario.replace(values), replace(self._pool, progress=progress)
        before, failure_before = self._performance(self.scenario, pool)
        after, failure = self._performance(designed, pool)
        limits = limits_of(designed)
        binding = [str(limit) for limit in limits if limit.binds]
        binding += [words for each in self.keys if (words := each.bound_met(values[each.key]))]
        doubts = self._doubts(prepare(designed), before, after)
        doubts += [
            f"the free keys cannot keep this limit, so free more of them. {limit}"
            for limit in limits
            if limit.spare.min() < 0
        ]
        failed = {"the scenario as it was": failure_before, "this design": failure}
        doubts += [f"{whose} fails. {how}" for whose, how in failed.items() if how]
        found_by = self._forecast.way.value
        return Design(designed, values, before, after, found_by, binding, doubts, failure)


def design(
    scenario: Scenario,
    free: Mapping[str, Bounds] | Iterable[str],
    *,
    evaluations: int | None = None,
    confirm: int = DEFAULT_RUNS,
    workers: int | None = None,
    scheduler: Any = None,
) -> Design:
    """Choose some keys so as to minimise the final rms error, within the chamber's size.

    Parameters
    ----------
    scenario
        The design to start from. If none fits, `lpssim.InputError` names the limit that
        binds.
    free
        The dotted keys to choose. A mapping also gives each its bounds (low, high), in SI
        or with a unit, or None for the usual ones.
    evaluations
        The most designs to try: by default, 40 for each free number.
    confirm
        How many realisations of the co-simulation compare the design with the scenario as
        it was, on fresh flights.
    workers, scheduler
        Where any co-simulation runs, as for `run_sweep`.

    Examples
    --------
    >>> scenario = Scenario(duration="10 s", chamber={"size": [4, 4, 5]})
    >>> found = design(scenario, {"interval": (0.1, 0.4)}, evaluations=8, confirm=0)
    >>> found.after.predicted < found.before.predicted
    True
    """
    designer = Designer(scenario, free, evaluations, confirm, Pool(workers, scheduler))
    found = designer.confirmed(designer.search(), lambda ready, added: None)
    warn(found.warnings)
    return found
