"""The error budget of any scenario, by co-simulating each source alone on common random numbers.

The navigator keeps the weights that the whole scenario gives it, so the sources' errors add up:

    all together = the method's own + Σ (one source alone − the method's own) + products

Gaps do their harm with the other faults, so theirs is what they add to all together.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from experiments.budgets.trials import Trial, cosimulated, lengths, level_of, outcome_of
from experiments.engine.runner import Runner
from lpssim import failures
from lpssim.arrays import Array
from lpssim.budget import Error, makes_gaps
from lpssim.budget.groups import GAPS, METHOD, PRODUCTS, by_group, group_of
from lpssim.plan import Plan
from lpssim.plan.single_sources import sources_of, without

#: Every source gets so many realisations.
_FIRST_RUNS = 4
#: One that is under this part of the whole, and so has a share of under 0.1 %, gets no more.
_SLIGHT = 0.03
#: A mean is the same in every run, and no accident of the sample, if it is so many standard errors.
_STEADY = 4.0


class Line(NamedTuple):
    """The error of a source, a group or the whole, and how well its final rms is known."""

    error: Error  # (flight, time, ...)
    low: float = math.nan
    high: float = math.nan
    realisations: int = 0  # none for the linear model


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
            self._plans[name] = without(plan, [key for key in keys if key not in own])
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
        needed = sorted(self._plans if PRODUCTS in names else {METHOD, PRODUCTS, *names})
        # Of a single source, the run alone is the run of all together.
        new = {self._plans[name].scenario: count - len(self._runs.get(name, ())) for name in needed}
        self._runner.progress.stage(stage, sum(new.values()) * self._told_of.trajectories)
        found = self.run([(name, range(count)) for name in needed])
        self._runs |= dict(zip(needed, found, strict=True))

    def errors(self) -> dict[str, Array]:
        """Return each source's errors (realisation, trajectory, time, axis)."""
        runs, found = self._runs, {METHOD: self._runs[METHOD]}
        found |= {name: runs[name] - runs[METHOD][: len(runs[name])] for name in self._names}
        common = min(map(len, found.values()))
        return found | {PRODUCTS: self.together[:common] - sum(e[:common] for e in found.values())}


def sampled_lines(plan: Plan, epochs: Array, runs: int, runner: Runner) -> BudgetLines:
    """Return a plan's budget at these epochs, from so many realisations of each notable source."""
    gap_keys = plan.situation.gap_keys() if makes_gaps(plan) else []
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
