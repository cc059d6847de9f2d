"""The error budget of any scenario, by co-simulating each source alone on common random numbers.

The navigator keeps the weights that the whole scenario gives it, so the sources' errors add up:

    all together = the method's own + Σ (one source alone − the method's own) + products

Gaps do their harm with the other faults, so theirs is what they add to all together.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from experiments.batches import Batch, Pool, lengths
from experiments.trials import Stratum, Trial, level_of, outcome_of
from lpssim import failures
from lpssim.arrays import Array
from lpssim.budget import Error, makes_gaps
from lpssim.budget.groups import GAPS, METHOD, PRODUCTS, by_group, group_of
from lpssim.plan import Plan
from lpssim.plan.single_sources import sources_of, without

#: Every source gets so many realisations. One that is under this part of the whole, and so has a
#: share of under 0.1 %, gets no more.
_FIRST_RUNS, _SLIGHT = 4, 0.03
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


def _final_sizes(strata: Sequence[Stratum]) -> list[tuple[float, Array]]:
    return [(each.chance, lengths(each.errors[:, :, -1])) for each in strata]


def _line(strata: Sequence[Stratum]) -> Line:
    """Return the line of a sample of errors."""

    def mean_of(values: Sequence[Array]) -> Array:
        return np.sum([s.chance * v.mean(axis=0) for s, v in zip(strata, values, strict=True)], 0)

    mean = mean_of([each.errors for each in strata])
    moments = mean_of([each.errors[..., None] * each.errors[..., None, :] for each in strata])
    runs, of_mean = sum(len(each.numbers) for each in strata), np.sum(mean[:, -1] ** 2)
    variance = np.trace(moments[:, -1], axis1=1, axis2=2).sum() - of_mean
    if not of_mean > max(_STEADY**2 / runs, 1.0) * variance:
        mean = np.zeros_like(mean)
    covariance = moments - mean[..., None] * mean[..., None, :]
    _, low, high = level_of(_final_sizes(strata), None)
    return Line(Error(mean, np.nan_to_num(covariance, nan=np.inf)), low, high, runs)


def _plain(errors: Array) -> Line:
    return _line([Stratum(1.0, range(len(errors)), errors, {})])


def _final_rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(lengths(errors[:, :, -1]) ** 2)))


def _added_up(samples: Sequence[Array]) -> Array:
    """Return the sum of some sources' errors, in as many runs as the largest has.

    A slighter one that has fewer repeats them, which keeps its mean and its mean square.
    """
    largest = max(samples, key=_final_rms)
    return np.sum([np.resize(errors, largest.shape) for errors in samples], axis=0)


class _Sampler:
    """The runs of each source alone, and of all together, for a plan that has no gaps."""

    def __init__(self, plan: Plan, epochs: Array, pool: Pool) -> None:
        self._epochs, self._pool, sources = epochs, pool, sources_of(plan)
        self._names, keys = list(sources), [key for own in sources.values() for key in own]
        self._plans = {METHOD: without(plan, keys), PRODUCTS: plan}
        for name, own in sources.items():
            self._plans[name] = without(plan, [key for key in keys if key not in own])
        self._runs: dict[str, Array] = {}

    @property
    def together(self) -> Array:
        return self._runs[PRODUCTS]

    def extend(self, names: Sequence[str], count: int) -> None:
        """Bring these sources to so many realisations. The products need all the others."""
        needed = self._plans if PRODUCTS in names else {METHOD, PRODUCTS, *names}
        missing = {name: range(len(self._runs.get(name, ())), count) for name in sorted(needed)}
        batches = {n: Batch(self._plans[n], own, self._epochs) for n, own in missing.items() if own}
        found = self._pool.run(list(batches.values()), "position_error") if batches else []
        for name, variables in zip(batches, found, strict=True):
            earlier = [self._runs[name]] if name in self._runs else []
            self._runs[name] = np.concatenate([*earlier, variables["position_error"]])

    def errors(self) -> dict[str, Array]:
        """Return each source's errors (realisation, trajectory, time, axis)."""
        runs, found = self._runs, {METHOD: self._runs[METHOD]}
        found |= {name: runs[name] - runs[METHOD][: len(runs[name])] for name in self._names}
        common = min(map(len, found.values()))
        return found | {PRODUCTS: self.together[:common] - sum(e[:common] for e in found.values())}


def _added_by_gaps(strata: Sequence[Stratum], gapless: Plan, epochs: Array, pool: Pool) -> Line:
    """Return the line of what the gaps of a sample add to the same runs without them."""
    batches = [Batch(gapless, each.numbers, epochs) for each in strata]
    found = zip(strata, pool.run(batches, "position_error"), strict=True)
    return _line([s._replace(errors=s.errors - whole["position_error"]) for s, whole in found])


def sampled_lines(plan: Plan, epochs: Array, runs: int, pool: Pool) -> BudgetLines:
    """Return a plan's budget at these epochs, from so many realisations of each notable source."""
    gap_keys = plan.situation.gap_keys() if makes_gaps(plan) else []
    gapless = without(plan, gap_keys) if gap_keys else plan
    sampler = _Sampler(gapless, epochs, pool)
    sampler.extend([PRODUCTS], min(_FIRST_RUNS, runs))
    least = _SLIGHT * _final_rms(sampler.together)
    sampler.extend([name for name, e in sampler.errors().items() if _final_rms(e) >= least], runs)

    errors = sampler.errors()
    sources = {name: _plain(e) for name, e in errors.items()}
    of_source = {name: group_of(name) for name in errors}
    groups = {group: _plain(_added_up(own)) for group, own in by_group(errors).items()}
    if not gap_keys:
        return BudgetLines(_plain(sampler.together), sources, groups, of_source)

    strata = Trial(0, runs, None, False, pool).strata(plan, epochs)
    name = " + ".join(gap_keys)
    sources[name] = groups[GAPS] = _added_by_gaps(strata, gapless, epochs, pool)
    p95, _, _ = level_of(_final_sizes(strata), 95)
    failure = failures.describe(outcome_of(each.outcome for each in strata))
    return BudgetLines(_line(strata), sources, groups, of_source | {name: GAPS}, p95, failure)
