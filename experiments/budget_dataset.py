"""The error budget as a dataset."""

import json
from typing import Any

import numpy as np
import xarray as xr

from experiments import provenance
from lpssim import Scenario
from lpssim.budget import Budget, not_covered, spread
from lpssim.errors import warn
from lpssim.plan import Plan, prepare
from outputs import schema

TITLE = "LPS error budget"
#: Enough for a curve. Each costs a pass over the run for every random source.
TIMES = 24


def budget_of(plan: Plan, given: Scenario) -> xr.Dataset:
    """Return the budget of a plan that was made from the `given` scenario."""
    model = Budget(plan, TIMES)
    errors = model.errors(plan)
    total = model.total(errors.values())
    names = sorted(errors, key=lambda name: -spread(errors[name], None))
    shape = len(names), len(model.epochs), 3
    squares = np.reshape([errors[name].mean_square().mean(axis=0) for name in names], shape)
    # Fixed errors add before they are squared, so one that cancels another has a negative share.
    parts = [
        e.mean_square() + e.mean * (total.mean - e.mean) for e in map(errors.__getitem__, names)
    ]
    whole = total.mean_square()[:, -1].sum()
    shares = [part[:, -1].sum() / whole if whole else 0.0 for part in parts]

    def variable(dims: Any, values: Any, long_name: str, units: str = "m") -> xr.Variable:
        return xr.Variable(dims, values, {"units": units, "long_name": long_name})

    series = ("time", "axis")
    attrs = provenance.plan_attributes(TITLE, given, plan)
    attrs["not_covered"] = json.dumps(not_covered(plan, spread(total, None)))
    return xr.Dataset(
        {
            "rms": variable(
                series, np.sqrt(total.mean_square().mean(axis=0)), "rms position error"
            ),
            "bias": variable(series, total.mean.mean(axis=0), "mean position error"),
            "source_rms": variable(
                ("source", *series), np.sqrt(squares), "rms from a source alone"
            ),
            "share": variable(
                "source", np.array(shares, float), "share of the final mean square", "1"
            ),
            "p95": variable((), spread(total, 95), "95th percentile of the final error"),
        },
        {
            "source": variable("source", np.array(names, object), "scenario key of the fault", "1"),
            "time": schema.time_coordinate(model.epochs * plan.instrument.interval_ps / 1e12),
            "axis": schema.axis_coordinate(),
        },
        attrs,
    )


def error_budget(scenario: Scenario) -> xr.Dataset:
    """Predict the position error over time, and each source's share, with no Monte Carlo.

    The attribute `not_covered` maps the keys whose effect is left out to the reason, as JSON.
    """
    plan = prepare(scenario)
    budget = budget_of(plan, scenario)
    left_out = json.loads(budget.attrs["not_covered"])
    warn(
        [*plan.warnings, *(f"the budget does not cover {k}: {why}" for k, why in left_out.items())]
    )
    return budget
