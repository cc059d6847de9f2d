"""The error budget as a dataset: from the linear model, from the filter, or by co-simulation.

The co-simulation runs each source alone, on common random numbers. The navigator keeps the weights
that the whole scenario gives it, so the sources' errors add up:

    all together = the method's own + Σ (one source alone − the method's own) + products

Gaps do their harm with the other faults, so theirs is what they add to all together.
"""

import json
import math
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from experiments.budgets.by_filter import filter_errors
from experiments.budgets.linear import LinearBudget
from experiments.budgets.predictions import PredictionMethod
from experiments.budgets.trials import (
    DEFAULT_RUNS,
    Trial,
    cosimulated,
    lengths,
    level_of,
    outcome_of,
)
from experiments.engine.own_parts import OwnParts
from experiments.engine.runner import Runner, python_runner
from experiments.files import provenance
from lpssim import InputError, Scenario, failures
from lpssim.arrays import Array
from lpssim.budget import Error, even_epochs, makes_gaps, spread
from lpssim.budget.limits import largest_linear_error
from lpssim.budget.sources import METHOD, PRODUCTS, by_group, group_of
from lpssim.errors import warn
from lpssim.plan import Plan, prepare
from lpssim.plan.preparation import sources_of, without
from lpssim.scenario.effects import GAPS
from outputs.schema import axis_coordinate, labelled, time_coordinate

#: Every source gets so many realisations.
_FIRST_RUNS = 4
#: One that is under this part of the whole, and so has a share of under 0.1 %, gets no more.
_SLIGHT = 0.03
#: A mean is the same in every run, and no accident of the sample, if it is so many standard errors.
_STEADY = 4.0
#: The filter counts a product of two faults under both. This much of the variance may be so.
_MOST_OVERLAP = 0.05
#: A source that does nothing without another is what it adds to that one.
_RIDES_ON = {"gimbal.coupling": "vibration"}
TITLE = "LPS error budget"
#: Enough for a curve. Each costs a pass over the run for every random source.
TIMES = 24
_METHODS = {
    "linear": PredictionMethod.LINEAR,
    "filter": PredictionMethod.FILTER,
    "simulation": PredictionMethod.SIMULATED,
}
MOST_RUNS = 10_000


class Line(NamedTuple):
    """The error of a source, a group or the whole, and how well its final rms is known."""

    error: Error  # (flight, time, ...)
    low: float = math.nan
    high: float = math.nan
    realisations: int = 0  # none unless it is co-simulated


class BudgetLines(NamedTuple):
    """A whole budget."""

    total: Line
    sources: dict[str, Line]
    groups: dict[str, Line]
    group_of: dict[str, str]  # by source
    #: The 95th percentile of a sample's final errors, where gaps make them far from normal.
    sampled_p95: float | None = None
    failure: str = ""  # how members of that sample have failed, if any has


#: Errors (realisation, trajectory, time, axis) of each kind of run, with the chance of that kind.
_Sample = Sequence[tuple[float, Array]]


def _final_sizes(sample: _Sample) -> _Sample:
    return [(chance, lengths(errors[:, :, -1])) for chance, errors in sample]


def _line(sample: _Sample) -> Line:
    """Return the line of a sample of errors."""
    mean = np.sum([chance * e.mean(axis=0) for chance, e in sample], axis=0)
    products = ((chance, e[..., None] * e[..., None, :]) for chance, e in sample)
    moments = np.sum([chance * each.mean(axis=0) for chance, each in products], axis=0)
    runs, of_mean = sum(len(errors) for _, errors in sample), np.sum(mean[:, -1] ** 2)
    variance = np.trace(moments[:, -1], axis1=1, axis2=2).sum() - of_mean
    if not of_mean > max(_STEADY**2 / runs, 1.0) * variance:
        mean = np.zeros_like(mean)
    covariance = moments - mean[..., None] * mean[..., None, :]
    _, low, high = level_of(_final_sizes(sample), None)
    return Line(Error(mean, np.nan_to_num(covariance, nan=np.inf)), low, high, runs)


def _final_rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(lengths(errors[:, :, -1]) ** 2)))


def _added_up(samples: Sequence[Array]) -> Array:
    """Return the sum of some sources' errors, in as many runs as the largest has.

    A slighter one that has fewer repeats them, which keeps its mean and its mean square.
    """
    largest = max(samples, key=_final_rms)
    return np.sum([np.resize(errors, largest.shape) for errors in samples], axis=0)


class _Sampler:
    """The runs of each source alone, and of all together, for a plan without its `gap_keys`."""

    def __init__(self, whole: Plan, gap_keys: Sequence[str], epochs: Array, runner: Runner) -> None:
        plan = without(whole, gap_keys) if gap_keys else whole
        self._told_of, self._epochs, self._runner = whole.scenario, epochs, runner
        sources = sources_of(plan)
        self._names, keys = list(sources), [key for own in sources.values() for key in own]
        self._plans = {METHOD: without(plan, keys), PRODUCTS: plan}
        for name, own in sources.items():
            kept = own + sources.get(_RIDES_ON.get(name, ""), [])
            self._plans[name] = without(plan, [key for key in keys if key not in kept])
        self._runs: dict[str, Array] = {}

    @property
    def together(self) -> Array:
        return self._runs[PRODUCTS]

    def run(self, samples: Sequence[tuple[str, Sequence[int]]]) -> list[Array]:
        """Return the errors in some realisations of each of some sources."""
        of_plans = [(self._plans[name], numbers) for name, numbers in samples]
        found = cosimulated(self._runner, of_plans, self._epochs, told_of=self._told_of)
        return [members["position_error"] for members in found]

    def extend(self, names: Sequence[str], count: int, stage: str) -> None:
        """Bring these sources to so many realisations. The products need all the others."""
        beneath = (_RIDES_ON.get(name, METHOD) for name in names)
        needed = sorted(self._plans if PRODUCTS in names else {METHOD, PRODUCTS, *names, *beneath})
        # Of a single source, the run alone is the run of all together.
        new = {self._plans[name].scenario: count - len(self._runs.get(name, ())) for name in needed}
        self._runner.progress.stage(stage, sum(new.values()) * self._told_of.trajectories)
        found = self.run([(name, range(count)) for name in needed])
        self._runs |= dict(zip(needed, found, strict=True))

    def errors(self) -> dict[str, Array]:
        """Return each source's errors (realisation, trajectory, time, axis)."""
        runs, found = self._runs, {METHOD: self._runs[METHOD]}
        for name in self._names:
            found[name] = runs[name] - runs[_RIDES_ON.get(name, METHOD)][: len(runs[name])]
        common = min(map(len, found.values()))
        return found | {PRODUCTS: self.together[:common] - sum(e[:common] for e in found.values())}


def sampled_lines(plan: Plan, epochs: Array, runs: int, runner: Runner) -> BudgetLines:
    """Return a plan's budget at these epochs, from so many realisations of each notable source."""
    gap_keys = plan.effects.gap_keys() if makes_gaps(plan) else []
    sampler, steps = _Sampler(plan, gap_keys, epochs, runner), 3 if gap_keys else 2
    sampler.extend([PRODUCTS], min(_FIRST_RUNS, runs), f"1 of {steps}: each source")
    least = _SLIGHT * _final_rms(sampler.together)
    notable = [name for name, e in sampler.errors().items() if _final_rms(e) >= least]
    sampler.extend(notable, runs, f"2 of {steps}: the large ones")

    errors = sampler.errors()
    sources = {name: _line([(1.0, e)]) for name, e in errors.items()}
    of_source = {name: group_of(name) for name in errors}
    groups = {group: _line([(1.0, _added_up(own))]) for group, own in by_group(errors).items()}
    if not gap_keys:
        return BudgetLines(_line([(1.0, sampler.together)]), sources, groups, of_source)

    runner.progress.stage("3 of 3: the gaps")
    strata = Trial(0, runs, None, False, runner).strata(plan, epochs)
    gapless = sampler.run([(PRODUCTS, each.numbers) for each in strata])
    added = [(s.chance, s.errors - others) for s, others in zip(strata, gapless, strict=True)]
    name, whole = " + ".join(gap_keys), [(each.chance, each.errors) for each in strata]
    sources[name] = groups[GAPS] = _line(added)
    p95, _, _ = level_of(_final_sizes(whole), 95)
    failure = failures.describe(outcome_of(each.outcome for each in strata))
    return BudgetLines(_line(whole), sources, groups, of_source | {name: GAPS}, p95, failure)


def method_for(plan: Plan, by: str, runs: int, own: OwnParts) -> PredictionMethod:
    """Return how a plan's budget is to be found, or refuse what is asked."""
    if by != "auto" and by not in _METHODS:
        raise InputError(f"--by: {by!r} does not fit; give auto, linear, filter or simulation")
    if not 2 <= runs <= MOST_RUNS:
        raise InputError(f"--runs: {runs} does not fit; give 2 to {MOST_RUNS:,} realisations")
    if own.parts and by in ("linear", "filter"):
        whose = "the linear model" if by == "linear" else "the filter"
        raise InputError(f"by: {whose} knows nothing of your own parts; give simulation")
    if by == "filter" and plan.instrument.algorithm.estimator != "optimal":
        raise InputError("--by: only the optimal navigator has a filter; set navigator.estimator")
    return _METHODS.get(by) or PredictionMethod.of(plan, own)


def _exact_lines(total: Error, errors: dict[str, Error]) -> BudgetLines:
    """Return the budget of independent sources whose errors have no sampling error."""
    of_source = {name: group_of(name) for name in errors}
    groups = {group: Line(sum(own[1:], own[0])) for group, own in by_group(errors).items()}
    sources = {name: Line(error) for name, error in errors.items()}
    return BudgetLines(Line(total), sources, groups, of_source)


def _lines_by(
    method: PredictionMethod, plan: Plan, epochs: Array, runs: int, runner: Runner
) -> tuple[BudgetLines, PredictionMethod]:
    """Return a budget and how it was found, which is by co-simulation if the filter's fails."""
    if method is PredictionMethod.LINEAR:
        errors = (model := LinearBudget(plan, TIMES, runner)).errors(plan)
        return _exact_lines(model.total(errors.values()), errors), method
    if method is PredictionMethod.FILTER:
        total, errors = filter_errors(plan, epochs, runner)
        whole, parts = spread(total, None), [spread(each, None) for each in errors.values()]
        is_linear = whole <= largest_linear_error(plan)  # which the NaN of a divergence is not
        if is_linear and math.hypot(*parts) ** 2 <= (1 + _MOST_OVERLAP) * whole**2:
            return _exact_lines(total, errors), method
    return sampled_lines(plan, epochs, runs, runner), PredictionMethod.SIMULATED


def _rms(error: Error) -> Any:
    return np.sqrt(error.mean_square().mean(axis=0))


def shares_of(errors: list[Error]) -> Any:
    """Return each error's share of the final mean square of their sum.

    Fixed errors add before they are squared, so one that cancels has a negative share.
    """
    mean = sum(error.mean for error in errors)
    parts = np.array([(e.mean_square() + e.mean * (mean - e.mean))[:, -1].sum() for e in errors])
    with np.errstate(invalid="ignore"):  # of a source that makes its members fail
        return parts / parts.sum() if parts.sum() else np.zeros(len(errors))


def _along(dim: str, named: dict[str, Line], times: int) -> dict[str, xr.Variable]:
    """Return the variables of the sources or the groups, the largest first."""
    names = sorted(named, key=lambda name: -spread(named[name].error, None))
    lines = [named[name] for name in names]
    series = np.reshape([_rms(line.error) for line in lines], (len(lines), times, 3))
    ends, runs = np.reshape([line[1:3] for line in lines], (-1, 2)), [e.realisations for e in lines]
    meaning = "scenario key of the fault" if dim == "source" else "group of sources"
    return {
        dim: labelled(dim, np.array(names, object), meaning),
        f"{dim}_rms": labelled((dim, "time", "axis"), series, f"rms from a {dim} alone", "m"),
        f"{dim}_low": labelled(dim, ends[:, 0], "low end of its final rms's 95 % interval", "m"),
        f"{dim}_high": labelled(dim, ends[:, 1], "high end of its final rms's 95 % interval", "m"),
        f"{dim}_runs": labelled(dim, np.array(runs, "i4"), "realisations behind it, if any"),
        f"{dim}_share".removeprefix("source_"): labelled(
            dim, shares_of([line.error for line in lines]), "share of the final mean square"
        ),
    }


def budget_of(
    plan: Plan, given: Scenario, method: PredictionMethod, runs: int, runner: Runner
) -> xr.Dataset:
    """Return the budget of a plan that was made from the `given` scenario."""
    epochs = even_epochs(plan, TIMES)
    lines, method = _lines_by(method, plan, epochs, runs, runner)
    total, rms = lines.total, spread(lines.total.error, None)
    if (p95 := lines.sampled_p95) is None:
        p95 = spread(total.error, 95) if np.isfinite(rms) else np.nan
    attrs = provenance.plan_attributes(TITLE, given, plan)
    attrs |= {
        "found_by": method.value.removeprefix("the "),
        "failure": lines.failure,
    } | runner.own.attributes()
    attrs["not_covered"] = json.dumps(method.left_out(plan, rms))
    of_sources = _along("source", lines.sources, len(epochs))
    groups = np.array([lines.group_of[name] for name in of_sources["source"].values], object)
    return xr.Dataset(
        {
            "rms": labelled(("time", "axis"), _rms(total.error), "rms position error", "m"),
            "rms_low": labelled((), total.low, "low end of the final rms's 95 % interval", "m"),
            "rms_high": labelled((), total.high, "high end of the final rms's 95 % interval", "m"),
            "runs": labelled((), np.int32(total.realisations), "realisations behind it, if any"),
            "bias": labelled(
                ("time", "axis"), total.error.mean.mean(axis=0), "mean position error", "m"
            ),
            "p95": labelled((), p95, "95th percentile of the final error", "m"),
            **of_sources,
            "source_group": labelled("source", groups, "the group that it is in"),
            **_along("group", lines.groups, len(epochs)),
        },
        {
            "time": time_coordinate(epochs * plan.instrument.interval_ps / 1e12),
            "axis": axis_coordinate(),
        },
        attrs,
    )


def side_by_side(budgets: dict[str, xr.Dataset]) -> xr.Dataset:
    """Return budgets along the dimension `scenario`. What one lacks is NaN, or "" for a text."""
    both = xr.concat(
        list(budgets.values()), "scenario", data_vars="all", join="outer", combine_attrs="override"
    )
    for name in ("source_runs", "group_runs"):
        both[name] = both[name].fillna(0).astype("i4")
    both["source_group"] = both["source_group"].fillna("")
    for name in ("found_by", "failure", "not_covered", "scenario_given", "notes"):
        texts = np.array([each.attrs[name] for each in budgets.values()], object)
        both[name] = labelled("scenario", texts, f"the attribute {name} of each")
    names = np.array(list(budgets), object)
    return both.assign_coords(scenario=labelled("scenario", names, "what is compared"))


def error_budget(
    scenario: Scenario,
    *,
    compare: Scenario | None = None,
    by: str = "auto",
    runs: int = DEFAULT_RUNS,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    gimbal: Callable[..., Any] | None = None,
    navigator: Callable[..., Any] | None = None,
    sensors: Sequence[Callable[..., Any]] = (),
    forces: Sequence[Callable[..., Any]] = (),
) -> xr.Dataset:
    """Return the position error over time, and what each fault contributes to it.

    Parameters
    ----------
    scenario
        The settings.
    compare
        A second scenario. The two budgets then lie along the dimension ``scenario``.
    by
        "linear" for the linear model of the printed navigators, "filter" for the optimal
        navigator's own prediction, or "simulation" to co-simulate each source alone. "auto" takes
        the first of these that covers the scenario.
    runs
        How many realisations a co-simulated source gets, if it is a large one.
    workers, scheduler, progress
        Where the work runs, and whether a bar shows, as for `run_sweep`.
    checkpoint
        A file's name. Work is saved as it is done, under that name plus ``.unfinished``, and the
        same call resumes.
    gimbal, navigator, sensors, forces
        Parts of your own, as for `simulate`. With any, every error is found by co-simulation.

    Returns
    -------
    xarray.Dataset
        ``rms`` (m) along time and axis, and each source's ``source_rms`` (m) and ``share``.
        The attribute ``found_by`` says how it was found, and ``not_covered`` maps the keys that are
        left out to the reason, as JSON. If gaps make runs fail, the rms is infinite, and the
        attribute ``failure`` and a warning give the cause.

    Examples
    --------
    >>> budget = error_budget(Scenario(duration="1 min", timing={"sample_delay": "1 us"}))
    >>> budget["share"].idxmax().item()
    'timing.sample_delay'
    """
    given = {"first": scenario} | ({} if compare is None else {"second": compare})
    plans = {name: prepare(each) for name, each in given.items()}
    own = OwnParts.of(gimbal, navigator, sensors, forces)
    methods = {name: method_for(plan, by, runs, own) for name, plan in plans.items()}
    with python_runner(workers, scheduler, progress, own, checkpoint) as runner:
        budgets = {n: budget_of(p, given[n], methods[n], runs, runner) for n, p in plans.items()}
    for name, budget in budgets.items():
        left_out = json.loads(budget.attrs["not_covered"]).items()
        doubts = [f"the budget does not cover {key}: {why}" for key, why in left_out]
        warn(filter(None, [*plans[name].warnings, *doubts, budget.attrs["failure"]]))
    return budgets["first"] if compare is None else side_by_side(budgets)
