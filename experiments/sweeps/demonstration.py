"""The demonstration: what jitter, delay and latency do to two methods, beside the budget's word."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from experiments.budgets.linear import LinearBudget
from experiments.engine.runner import Runner
from lpssim import Scenario
from lpssim.arrays import Array
from lpssim.budget import Error, spread
from lpssim.plan import prepare
from lpssim.units import show
from outputs import labels, statistics
from outputs.plots.paper import Comparison, Panel
from outputs.reports import footnotes, tables
from outputs.schema import dimension_of

JITTER, DELAY, LATENCY = "timing.sample_jitter", "timing.sample_delay", "timing.latency"
#: The budget is worked out at this many times. An even number puts one of them halfway.
_TIMES = 24
#: A curve of the budget has this many values of its key to a decade.
_PER_DECADE = 8


class _Prediction:
    """The budget's rms error for one method, at any values of the three faults."""

    def __init__(self, scenario: Scenario, runner: Runner) -> None:
        self._scenario, plan = scenario, prepare(scenario)
        self._budget = LinearBudget(plan, _TIMES, runner)
        self._faultless = self._budget.total(self._budget.errors(plan).values())
        self.times = self._budget.epochs * plan.instrument.interval
        self.halfway = (len(self.times) - 1) // 2

    def rms(self, faults: Mapping[str, float]) -> float:
        """Return the error that these faults are judged by: the real-time one for a latency."""
        return self._real_time(faults[LATENCY]) if LATENCY in faults else self._final(faults)

    def _final(self, faults: Mapping[str, float]) -> float:
        """Return the final error with jitter and delay, which leave the other sources alone."""
        errors = self._budget.errors(prepare(self._scenario.replace(faults)), faults.keys())
        return spread(self._faultless + self._budget.total(errors.values()), None)

    def _real_time(self, latency: float) -> float:
        """Return the real-time error halfway, where the platform has flown on by V × latency."""
        mean = self._faultless.mean - self._budget.velocity * latency
        return spread(Error(mean, self._faultless.covariance), None, self.halfway)

    def growth(self) -> Array:
        """Return the error with no fault at each of `times`."""
        return np.array([spread(self._faultless, None, n) for n in range(len(self.times))])


def _summary_at(result: xr.Dataset, name: str, time: float) -> xr.Dataset:
    """Return the summary of an error at the stored time that is nearest to another."""
    at = result.sel(time=[time], method="nearest")
    return statistics.summary(at.assign(position_error=at[name])).sel(part="total")


def _between(values: Array) -> Array:
    """Return zero, and a dense run of values from a tenth of the least of these above zero."""
    low, high = np.log10([values[values > 0].min() / 10, values.max()])
    return np.append(0.0, np.logspace(low, high, round(_PER_DECADE * (high - low)) + 1))


class Findings:
    """The demonstration's two results, summed up: jitter with delay, and latency."""

    def __init__(
        self, base: Scenario, of_timing: xr.Dataset, of_latency: xr.Dataset, runner: Runner
    ) -> None:
        self._result, self._methods = of_timing, of_timing["method"].values.tolist()
        self._predictions = {m: _Prediction(base.replace(method=m), runner) for m in self._methods}
        first = self._predictions[self._methods[0]]
        self._halfway = float(first.times[first.halfway])
        self._summary = statistics.summary(of_timing)
        self._final = self._summary.sel(part="total")
        self._faultless = of_timing.sel(
            {dimension_of(JITTER): 0, dimension_of(DELAY): 0}, drop=True
        )
        without = _summary_at(self._faultless, "realtime_error", self._halfway)
        self._real_time = xr.concat(
            [
                without.expand_dims({dimension_of(LATENCY): [0.0]}),
                _summary_at(of_latency, "realtime_error", self._halfway),
            ],
            dimension_of(LATENCY),
        )

    def _against(self, key: str) -> xr.Dataset:
        """Return the summary against one key, with the others at zero."""
        if key == LATENCY:
            return self._real_time
        return self._final.sel({dimension_of(DELAY if key == JITTER else JITTER): 0})

    def panels(self) -> list[Panel]:
        """Return each fault's panel, and one of the error's growth with none."""
        halfway = f"Real-time error after {self._halfway / 60:.3g} min, at full speed"
        panels = []
        for key, title in {JITTER: "Final error", DELAY: "Final error", LATENCY: halfway}.items():
            summary, curves = self._against(key), {}
            values = summary[dimension_of(key)].values
            dense = _between(values)
            for method, prediction in self._predictions.items():
                budget = [prediction.rms({key: value}) for value in dense]
                own = summary.sel({"method": method})
                curves[method] = Comparison(values, own, dense, np.array(budget))
            panels.append(Panel(title, key, curves))
        return [*panels, self._growth()]

    def _growth(self) -> Panel:
        curves = {}
        for method, prediction in self._predictions.items():
            own, times = self._faultless.sel({"method": method}), prediction.times
            shown = times[len(times) // 6 - 1 :: len(times) // 6]
            summaries = [_summary_at(own, "position_error", time) for time in shown]
            curves[method] = Comparison(
                shown, xr.concat(summaries, "time"), times, prediction.growth()
            )
        return Panel("Growth with no timing fault", None, curves)

    def _rows(
        self, summary: xr.Dataset, keys: list[str]
    ) -> list[tuple[list[str], xr.Dataset, float]]:
        """Return each point's labels, its summary and the budget's rms."""
        rows = []
        for point in labels.points(summary, ["method", *map(dimension_of, keys)]):
            at = summary[point]
            method, faults = str(at["method"].item()), {k: at[dimension_of(k)].item() for k in keys}
            budget = self._predictions[method].rms(faults)
            rows.append(([method, *(show(value, "s") for value in faults.values())], at, budget))
        return rows

    def tables(self) -> list[tables.TextTable]:
        """Return the tables of the final and of the real-time error, and then the finding."""
        titles = (
            f"Position error after {self._result['time'].max().item():g} s, in metres",
            f"Real-time error after {self._halfway:g} s, when the platform is fastest, in metres",
        )
        found, covered = [], []
        parts = (self._final, [JITTER, DELAY]), (self._real_time, [LATENCY])
        for title, (summary, keys) in zip(titles, parts, strict=True):
            rows = []
            for names, at, budget in self._rows(summary, keys):
                rms, p95 = (tables.with_interval(at, name) for name in ("rms", "p95"))
                rms += footnotes.RARE * bool(at["rare_events"])
                rows.append([*names, f"{at['members'].item()}", tables.figure(budget), rms, p95])
                covered.append(bool(at["rms_low"] <= budget <= at["rms_high"]))
            header = [
                "method",
                *(key.replace(".", ".\n") for key in keys),
                "timelines",
                "budget's\nrms",
                "simulated\nrms",
                "p95",
            ]
            found.append(tables.TextTable(title, header, rows, []))
        notes = footnotes.for_summary(self._result, self._summary)
        notes.append(
            f"The budget's rms lies within {sum(covered)} of these {len(covered)} intervals. The "
            "points share their random numbers, so neighbours err to the same side."
        )
        found[-1].footnotes.extend([*notes, "", self._finding()])
        return found

    def _finding(self) -> str:
        """Return what the largest value of each fault does."""

        def effect(key: str, verb: str) -> str:
            summary = self._against(key)
            value = show(summary[dimension_of(key)].values[-1], "s")
            name = key.rpartition(".")[2].replace("_", " ")
            return f"{value} of {name} {verb} {sizes(summary, -1)}"

        def sizes(summary: xr.Dataset, index: int) -> str:
            rms = summary["rms"].transpose("method", ...).values[:, index]
            return " and ".join(dict.fromkeys(show(value, "m", 2) for value in rms))

        return (
            f"With perfect timing, methods {' and '.join(self._methods)} end "
            f"{sizes(self._against(DELAY), 0)} off (rms); {effect(DELAY, 'makes that')}, and "
            f"{effect(JITTER, 'makes it')}. Latency leaves the final error alone, but "
            f"{effect(LATENCY, 'puts the real-time position')} off at full speed."
        )
