"""Results and budgets as rows of text, for the terminal and the report."""

import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lpssim.scenario import KEYS
from lpssim.scenario.effects import GAPS
from lpssim.units import show
from outputs import labels, statistics
from outputs.reports import footnotes
from outputs.schema import PREDICTION, varied_dims
from outputs.selections import in_standard_form
from outputs.statistics import PARTS, estimated_faults, size

MOST_ROWS = 200
#: Jitter alone gives solutions ages under this (s), which would only clutter the table.
_LEAST_AGE = 1e-4
_NAMES = dict(zip(PARTS, ("rms_m", "horizontal_rms_m", "vertical_rms_m"), strict=True))
_ALL = "all sources"
Figures = dict[str, Any]


@dataclass(frozen=True)
class TextTable:
    """Plain text: whoever shows it must keep it plain."""

    title: str
    header: list[str]
    rows: list[list[str]]
    footnotes: list[str]
    words: tuple[int, ...] = ()  # the columns that are not figures


def interval(low: float, high: float) -> str:
    """Return a confidence interval for people to read."""
    return "–" if not np.isfinite(low) else f"{show(low, 'm')} to {show(high, 'm')}"


def figure(value: float) -> str:
    """Return a figure of a table whose title gives the unit."""
    return show(value, "", 3 if value >= 1 else 2)


def with_interval(summary: Mapping[Any, Any], name: str) -> str:
    """Return a statistic of one point's summary, with its interval.

    A percentile that too few realisations leave with no upper end is withheld: it would be far too
    low more often than not.
    """
    value, low, high = (float(summary[name + end]) for end in ("", "_low", "_high"))
    if np.isnan(low) or np.isinf(value):
        return figure(value)
    if name in ("median", "p95") and np.isinf(high) and not summary["failed"]:
        return "–"
    return f"{figure(value)} ({figure(low)} to {figure(high)})"


def staleness(point: xr.Dataset) -> float:
    """Return the rms distance that the platform moved while solutions were on their way."""
    some = statistics.sample_of(point)
    moved = statistics.size(some["realtime_error"] - some["position_error"], "total").values
    return float(np.sqrt(np.nanmean(moved**2))) if np.isfinite(moved).any() else np.nan


def when_judged(dataset: xr.Dataset) -> str:
    """Return in words the time of a result's final errors."""
    ends = np.unique(dataset["epoch_time"].max("time"))
    ends = ends[~np.isnan(ends)]
    return f"after {ends[0]:g} s" if len(ends) == 1 else "at the end of each run"


def summary_table(dataset: xr.Dataset) -> TextTable:
    """Return one row of final-error statistics for each point."""
    dataset = in_standard_form(dataset)
    dims, summary = varied_dims(dataset), statistics.summary(dataset)
    age = statistics.at_end(dataset, "solution_age").mean(["realisation", "trajectory"])
    gaps = dataset["gaps"].sum(["realisation", "trajectory"]) / summary["members"]
    late, gapped = bool((age > _LEAST_AGE).any()), bool((gaps > 0).any())
    header = [labels.key_of(dataset, dim).replace(".", ".\n") for dim in dims]
    header += ["failed", "mean", "rms", "p95", "vertical\nrms", "horizontal\nrms", "CEP"]
    header += ["solution\nage", "stale by\nrms"] * late + ["gaps\nmean"] * gapped
    header += ["navigator's\npredicted rms"] if PREDICTION in dataset else []
    if PREDICTION in dataset:
        sds = statistics.while_navigating(dataset, statistics.at_end(dataset, PREDICTION))
        squares = statistics.size(sds, "total") ** 2
        predicted = squares.mean(["realisation", "trajectory"]) ** 0.5
    rows = []
    values = {name: array.transpose(*dims, ...).values for name, array in summary.items()}
    imprecise = footnotes.is_imprecise(dataset, summary)
    for point in itertools.islice(labels.points(dataset, dims), MOST_ROWS):
        at = {name: array[tuple(point.values())] for name, array in values.items()}
        total, horizontal, vertical = (
            {name: value[part] if value.ndim else value for name, value in at.items()}
            for part in range(len(statistics.PARTS))
        )
        marks = footnotes.RARE * bool(total["rare_events"] and at["failed"] < at["members"])
        marks += footnotes.IMPRECISE * bool(imprecise[point])
        row = [labels.value_label(dataset, dim, index) for dim, index in point.items()]
        row += [
            f"{at['failed']} of {at['members']}",
            figure(total["mean"]),
            with_interval(total, "rms") + marks,
            with_interval(total, "p95"),
            figure(vertical["rms"]),
            figure(horizontal["rms"]),
            with_interval(horizontal, "median"),
        ]
        if late:
            row += [show(float(age[point]), "s"), show(staleness(dataset[point]), "m")]
        row += [f"{float(gaps[point]):.4g}" if at["members"] else "–"] * gapped
        if PREDICTION in dataset:
            row.append(figure(float(predicted[point])))
        rows.append(row)

    notes = footnotes.for_summary(dataset, summary)
    if summary["members"].size > MOST_ROWS:
        notes.append(f"These are the first {MOST_ROWS} points; ds.lps.summary() has them all.")
    return TextTable(f"Position error {when_judged(dataset)}, in metres", header, rows, notes)


def markdown(table: TextTable) -> str:
    """Return a table of our own texts for the docs."""
    rule = ["---" if n in table.words else "--:" for n in range(len(table.header))]
    rows = (f"| {' | '.join(cells)} |" for cells in [table.header, rule, *table.rows])
    return "\n\n".join([table.title, "\n".join(rows), " ".join(table.footnotes)]).strip() + "\n"


def final_estimates(result: xr.Dataset) -> TextTable:
    """Return a row for each estimated fault, at the end of the run."""
    faults, title = estimated_faults(result)
    rows = [
        [key, *(show(float(v), KEYS[key].unit or "") for v in (size, error[-1], sd[-1]))]
        for key, (size, error, sd) in faults.items()
    ]
    header = ["fault", "true size", "error of its estimate", "navigator's SD"]
    note = (
        "Each is an rms over the members and the fault's values. The size includes any known share."
    )
    return TextTable(title, header, rows, [note], (0,))


def _figures(rms: xr.DataArray, low: Any, high: Any, runs: Any) -> Figures:
    sizes = {name: float(size(rms, part)) for part, name in _NAMES.items()}
    return sizes | {"low_m": float(low), "high_m": float(high), "realisations": int(runs)}


def final_figures(budget: xr.Dataset) -> Figures:
    """Return a budget's figures at its end, as `--json` prints them."""
    final = budget.isel(time=-1)

    def along(dim: str, share: str) -> dict[str, Figures]:
        names = [f"{dim}_{name}" for name in ("rms", "low", "high", "runs")]
        return {
            label: _figures(*(final[name][n] for name in names)) | {"share": float(final[share][n])}
            for n, label in enumerate(final[dim].values)
        }

    sources = along("source", "share")
    for figures, group in zip(sources.values(), final["source_group"].values, strict=True):
        figures["group"] = group
    return _figures(*(final[name] for name in ("rms", "rms_low", "rms_high", "runs"))) | {
        "p95_m": float(final["p95"]),
        "time_s": float(final["time"]),
        "found_by": budget.attrs["found_by"],
        "failure": budget.attrs["failure"],
        "sources": sources,
        "groups": along("group", "group_share"),
        "not_covered": json.loads(budget.attrs["not_covered"]),
    }


def _rows(*budgets: Figures) -> dict[str, list[Figures | None]]:
    """Return each budget's figures by the row's label: a group, its sources, and at last all."""
    rows: dict[str, list[Figures | None]] = {}
    for group in dict.fromkeys(name for each in budgets for name in each["groups"]):
        rows[group] = [each["groups"].get(group) for each in budgets]
        for each in budgets:
            for name in (n for n, source in each["sources"].items() if source["group"] == group):
                rows[f"  {name}"] = [one["sources"].get(name) for one in budgets]
    return rows | {_ALL: [each | {"share": 1.0} for each in budgets]}


def _percent(figures: Figures) -> str:
    return "–" if math.isnan(figures["share"]) else f"{100 * figures['share']:z.1f} %"


def _how(budget: Figures) -> list[str]:
    """Return in words how the figures were found, and what they leave out."""
    left_out = [f"Not covered: {key} ({why})." for key, why in budget["not_covered"].items()]
    if not budget["realisations"]:
        advice = ["--by simulation covers everything."] if left_out else []
        how = "Found by the linear model, which has no sampling error and is good to about 10 %."
        if budget["found_by"] != "linear model":
            how = (
                "Found by the filter's own predicted_sd, which has no sampling error. It takes the "
                "faults as independent, and lists none under 0.1 % of the whole. "
                "--by simulation checks it."
            )
        return [how, *left_out, *advice]
    how = (
        "Found by co-simulating each source alone, on common random numbers. Slight ones get fewer "
        "runs. The last row is a run of all together, so it differs from their sum by chance."
    )
    if budget["failure"]:
        return [f"∞ means that the instrument has failed. {budget['failure']}", how]
    if not math.isfinite(budget["rms_m"]):
        return [how, "∞ means that members diverged: see navigator.divergence_limit."]
    return [how]


def budget_table(budget: Figures, method: str, is_late: bool) -> TextTable:
    """Return the table of one budget. If solutions come late, a footnote says why none shows it."""
    is_sampled, rows = bool(budget["realisations"]), []
    for label, (own,) in _rows(budget).items():
        assert own is not None
        sizes = [show(own[name], "m") for name in _NAMES.values()]
        how_sure = [interval(own["low_m"], own["high_m"]), str(own["realisations"])]
        rows.append([label, *sizes, _percent(own), *how_sure * is_sampled])
    header = ["source", "rms alone", "horizontal", "vertical", "share"]
    header += ["95 % interval of the rms", "runs"] if is_sampled else []
    is_rough = GAPS in budget["groups"]  # its percentile is then that of the sample itself
    sample = f", by a sample of {budget['realisations']} realisations" * is_rough
    footnotes = [f"95 % of runs end within {show(budget['p95_m'], 'm')}{sample}."]
    footnotes = footnotes * math.isfinite(budget["p95_m"]) + _how(budget)
    if is_late:
        footnotes.append("Latency and compute time add nothing here: they make a solution stale.")
    title = f"Predicted position error after {budget['time_s']:g} s, method {method}"
    return TextTable(title, header, rows, footnotes, words=(0,))


def comparison_table(budgets: dict[str, Figures]) -> TextTable:
    """Return two budgets side by side, by their names."""

    def cells(own: Figures | None) -> list[str]:
        if own is None:
            return ["–", "–"]
        how_sure = f" ({interval(own['low_m'], own['high_m'])})" * bool(own["realisations"])
        return [show(own["rms_m"], "m") + how_sure, _percent(own)]

    rows = []
    for label, (first, second) in _rows(*budgets.values()).items():
        has_ratio = first and second and 0 < first["rms_m"] < math.inf
        ratio = second["rms_m"] / first["rms_m"] if first and second and has_ratio else math.nan
        rows.append([label, *cells(first), *cells(second), show(ratio, "", 2)])
    header = ["source", "A: rms alone", "share", "B: rms alone", "share", "B / A"]
    footnotes = [
        f"{letter} is {name}, after {each['time_s']:g} s. {' '.join(_how(each))}"
        for letter, (name, each) in zip("AB", budgets.items(), strict=True)
    ]
    if any(each["realisations"] for each in budgets.values()):
        footnotes.append("In brackets are 95 % intervals.")
    return TextTable("Predicted position error of two scenarios", header, rows, footnotes, (0,))
