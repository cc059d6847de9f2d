"""A design from start to end: the search, and its confirmation by co-simulation."""

import contextlib
import functools
import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.budgets.predictions import PredictionMethod, Predictor
from experiments.budgets.trials import DEFAULT_RUNS, Trial, check_confirm, outcome_of
from experiments.designing.free_keys import VELOCITIES, Bounds, free_keys
from experiments.designing.search import MARGIN, DesignSearch, NoneFits, limits_of
from experiments.engine.own_parts import OwnParts
from experiments.engine.runner import Runner, python_runner
from experiments.files.destinations import check_scenario_path, write_scenario
from lpssim import InputError, Scenario
from lpssim.errors import warn
from lpssim.plan import Plan, prepare

_EVALUATIONS_PER_NUMBER = 40
_MOST_EVALUATIONS = 100_000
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
        How the search found each error.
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
        runner: Runner,
    ) -> None:
        check_confirm(confirm)
        if evaluations is not None and not 1 <= evaluations <= _MOST_EVALUATIONS:
            raise InputError(f"--evaluations: {evaluations} does not fit; give 1 to 100,000")
        self.scenario, self._confirm, self._runner = scenario, confirm, runner
        self.keys, self._start = free_keys(scenario, free)
        numbers = sum(math.prod(each.shape) for each in self.keys)
        self.evaluations = evaluations or _EVALUATIONS_PER_NUMBER * numbers
        self._in_search = dict(_IN_SEARCH)
        method = PredictionMethod.of(prepare(scenario.replace(_IN_SEARCH)), runner.own)
        if method is PredictionMethod.LINEAR:
            self._in_search["trajectories"] = max(scenario.trajectories, _LEAST_FLIGHTS)
        trial = Trial(0, confirm or DEFAULT_RUNS, None, False, runner)
        self._predictor = Predictor(
            scenario.replace(self._in_search), method, trial, only_faults=False
        )

    def run(self, output: Path | None, overwrite: bool = False) -> Design:
        """Return the design. Until it is found, the best so far is kept beside any `output`."""
        if output is None:
            return self._confirmed(self._search(lambda values: None))
        check_scenario_path(kept := output.with_suffix(".best-so-far.toml"), overwrite)

        def keep(values: dict[str, Any]) -> None:
            comment = "The best design so far, of a search that has not ended. All values are SI."
            with contextlib.suppress(OSError):  # the search itself may still give its answer
                write_scenario(self.scenario.replace(values), [comment], kept)

        found = self._confirmed(self._search(keep))
        kept.unlink(missing_ok=True)
        return found

    def _search(self, on_better: Callable[[dict[str, Any]], None]) -> dict[str, Any]:
        """Return the best values of the free keys.

        If no values keep the walls' margin, it is given up. So is the particles' separation, but
        only if the throws are not free. `_confirmed` warns of either.
        """
        # One more design is tried at the very end.
        runs = self._predictor.runs_for(prepare(self._predictor.scenario))
        self._runner.progress.stage("Searching, at most", runs and runs * (self.evaluations + 1))
        separations = [True] if VELOCITIES in self._start else [True, False]
        for kept_apart, margin in itertools.product(separations, (MARGIN, 0.0)):
            limits = functools.partial(limits_of, margin=margin, kept_apart=kept_apart)
            effort = self._predictor, self.evaluations, self._runner, on_better
            try:
                return DesignSearch(self.scenario, self.keys, limits, *effort).run(self._start)
            except NoneFits as error:
                refusal = error
        raise refusal

    def _performance(self, scenario: Scenario, name: str) -> tuple[Performance, str]:
        """Return a scenario's error, and how its members have failed if any has."""
        searched = prepare(scenario.replace(self._in_search))
        self._runner.progress.stage("")
        predicted = self._predictor.of_plan(searched)
        if not self._confirm:
            return Performance(predicted), self._predictor.failure(searched)
        plan = _on_fresh_flights(scenario)
        trial = Trial(1, self._confirm, None, False, self._runner)
        self._runner.progress.stage(f"Confirming {name}", trial.runs_for(plan))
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
        doubts, searched = list(plan.warnings), prepare(plan.effects.given.replace(_IN_SEARCH))
        left_out = self._predictor.method.left_out(searched, after.predicted).items()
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

    def _confirmed(self, values: dict[str, Any]) -> Design:
        """Return the design with these values, beside the scenario as it was."""
        designed = self.scenario.replace(values)
        before, failure_before = self._performance(self.scenario, "the start")
        after, failure = self._performance(designed, "the design")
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
        found_by = self._predictor.method.value
        return Design(designed, values, before, after, found_by, binding, doubts, failure)


def design(
    scenario: Scenario,
    free: Mapping[str, Bounds] | Iterable[str],
    *,
    evaluations: int | None = None,
    confirm: int = DEFAULT_RUNS,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    gimbal: Callable[..., Any] | None = None,
    navigator: Callable[..., Any] | None = None,
    sensors: Sequence[Callable[..., Any]] = (),
    forces: Sequence[Callable[..., Any]] = (),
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
    workers, scheduler, checkpoint, progress, gimbal, navigator, sensors, forces
        As for `error_budget`. Beside a checkpoint, the best design so far is kept as a scenario
        file, which ends in ``.best-so-far.toml``.

    Examples
    --------
    >>> scenario = Scenario(duration="10 s", chamber={"size": [4, 4, 5]})
    >>> found = design(scenario, {"interval": (0.1, 0.4)}, evaluations=8, confirm=0)
    >>> found.after.predicted < found.before.predicted
    True
    """
    own = OwnParts.of(gimbal, navigator, sensors, forces)
    with python_runner(workers, scheduler, progress, own, checkpoint) as runner:
        designer = Designer(scenario, free, evaluations, confirm, runner)
        found = designer.run(None if checkpoint is None else Path(checkpoint))
    warn(found.warnings)
    return found
