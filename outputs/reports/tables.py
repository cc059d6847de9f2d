"""The summary of a result as rows of text, for the terminal and the report."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lpssim.scenario import KEYS
from lpssim.units import show
from outputs import labels, statistics
from outputs.reports import footnotes
from outputs.schema import PREDICTION, varied_dims
from outputs.selections import in_standard_form
from outputs.statistics import estimated_faults

MOST_ROWS = 200
#: Jitter alone gives solutions ages under this (s), which would only clutter the table.
_LEAST_AGE = 1e-4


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
    header += ["navigator's\npredicted rms"] * (PREDICTION in dataset)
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
