"""What limits a result's error, by the linear budget at each method's best point."""

from pathlib import Path

import numpy as np
import xarray as xr

from experiments.budget_dataset import shares_of
from experiments.grid import Grid
from experiments.input_files import recorded_settings
from lpssim import InputError, Scenario
from lpssim.budget import Budget, needs_cosimulation, not_covered, spread
from lpssim.budget.groups import METHOD
from lpssim.plan import prepare
from lpssim.units import show
from outputs import findings, labels, statistics

#: The budget is believed if it is within this factor of the simulation's interval.
_AGREEMENT = 1.25
#: Up to so many sources are named, if each has this share of the mean square.
_MOST_SOURCES, _LEAST_SHARE = 3, 0.1
_ELSEWHERE = "lpssim budget --by simulation finds its sources"


def _by_budget(scenario: Scenario, simulated: xr.Dataset) -> str:
    """Return the largest sources of one point's error, or why they are not known."""
    plan = prepare(scenario)
    if needs_cosimulation(plan):
        return f"The linear budget does not cover it; {_ELSEWHERE}."
    budget = Budget(plan, 1)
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


def _recorded_grid(result: xr.Dataset, path: Path) -> Grid:
    given, vary = recorded_settings(result.attrs, path)
    return Grid.of(Scenario(**given), vary)


def limiting_sources(result: xr.Dataset, path: Path) -> list[str]:
    """Return, for each method of the result in a file, what limits its least error."""
    summary = statistics.summary(result)
    total, vertical = (summary.sel(part=part, drop=True) for part in ("total", "vertical"))
    texts, grid = [], None
    for method in labels.points(total, ["method"] * ("method" in total.dims)):
        point = method | findings.best_point(total[method])
        if not 0 < (rms := float(findings.ranked(total[point]))) < np.inf:
            continue
        try:
            grid = grid or _recorded_grid(result, path)  # once, since it hashes the input files
            keys = {labels.key_of(result, dim): index for dim, index in point.items()}
            scenario = grid.base.replace({key: grid.vary[key][n] for key, n in keys.items()})
            sources = _by_budget(scenario, total[point])
        except InputError as error:
            sources = f"Its sources are not known: {error}."
        where = f"At its best, with {labels.point_label(result, point)}, the" if point else "The"
        share = 100 * (float(vertical["rms"][point]) / rms) ** 2
        texts.append(f"{where} error is {show(rms, 'm')}, and {share:.0f} % vertical. {sources}")
    return texts
