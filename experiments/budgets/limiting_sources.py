"""What limits a result's error, by the linear budget at each method's best point."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from experiments.budgets.dataset import shares_of
from experiments.budgets.linear import LinearBudget
from experiments.engine.runner import Runner
from experiments.files.provenance import recorded_settings
from lpssim import InputError, Scenario
from lpssim.budget import needs_cosimulation, not_covered, spread
from lpssim.budget.sources import METHOD
from lpssim.plan import Plan, prepare
from lpssim.units import show
from outputs import labels, statistics
from outputs.labels import Point
from outputs.reports import findings
from outputs.selections import along_rising_keys

#: The budget is believed if it is within this factor of the simulation's interval.
_AGREEMENT = 1.25
#: Up to so many sources are named, if each has this share of the mean square.
_MOST_SOURCES, _LEAST_SHARE = 3, 0.1
_ELSEWHERE = "lpssim budget --by simulation finds its sources"


def _by_budget(plan: Plan, simulated: xr.Dataset) -> str:
    """Return the largest sources of one point's error, or why they are not known."""
    if needs_cosimulation(plan):
        return f"The linear budget does not cover it; {_ELSEWHERE}."
    with Runner(workers=1) as runner:
        budget = LinearBudget(plan, 1, runner)
        errors = budget.errors(plan)
    rms = spread(budget.total(errors.values()), None)
    if not rms:
        return "The linear budget has no source for it."
    if left_out := not_covered(plan, rms):
        return f"The linear budget does not cover {', '.join(left_out)}; {_ELSEWHERE}."
    if rms * _AGREEMENT < simulated["rms_low"] or rms > _AGREEMENT * simulated["rms_high"]:
        return f"The linear budget expects {show(rms, 'm')}, which does not agree; {_ELSEWHERE}."
    shares = sorted(zip(shares_of(list(errors.values())), errors, strict=True), reverse=True)
    named = [
        f"{'the method itself' if name == METHOD else name} ({100 * share:.0f} %)"
        for place, (share, name) in enumerate(shares[:_MOST_SOURCES])
        if share >= _LEAST_SHARE or not place
    ]
    return (
        f"It is limited by {' and '.join(named)}, as shares of the mean square. That is by the "
        f"linear budget, which expects {show(rms, 'm')}."
    )


def _plan_at(given: dict[str, Any], vary: dict[str, Any], result: xr.Dataset, point: Point) -> Plan:
    """Return the plan of one point, up to the last time that the result has of it."""
    keys = {labels.key_of(result, dim): index for dim, index in point.items()}
    plan = prepare(Scenario(**given | {key: vary[key][index] for key, index in keys.items()}))
    end = float(result["epoch_time"][point].max())
    return dataclasses.replace(plan, epochs=max(round(end / plan.instrument.interval), 1))


def limiting_sources(result: xr.Dataset, path: Path) -> list[str]:
    """Return, for each method of the result in a file, what limits its least error."""
    result = along_rising_keys(result)
    summary = statistics.summary(result)
    total, vertical = (summary.sel(part=part, drop=True) for part in ("total", "vertical"))
    texts, settings = [], None
    for method in labels.points(total, ["method"] if "method" in total.dims else []):
        point = method | findings.best_point(total[method])
        if not 0 < (rms := float(findings.ranked(total[point]))) < np.inf:
            continue
        try:
            settings = settings or recorded_settings(result, path)  # once, as it hashes the inputs
            sources = _by_budget(_plan_at(*settings, result, point), total[point])
        except InputError as error:
            sources = f"Its sources are not known: {error}."
        where = f"At its best, with {labels.point_label(result, point)}, the" if point else "The"
        share = 100 * (float(vertical["rms"][point]) / rms) ** 2
        texts.append(f"{where} error is {show(rms, 'm')}, and {share:.0f} % vertical. {sources}")
    return texts
