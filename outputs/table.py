"""The summary of a result as rows of text, for the terminal and the report."""

import itertools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from lpssim.units import show
from outputs import labels, statistics
from outputs.schema import PREDICTION, varied_dims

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
    return "–" if np.isnan(low) else f"{show(low, 'm')} to {show(high, 'm')}"


def _figure(value: float) -> str:
    return show(value, "", 3 if value >= 1 else 2)


def staleness(point: xr.Dataset) -> float:
    """Return the rms distance that the platform moved while solutions were on their way."""
    some = statistics.sample_of(point)
    moved = statistics.size(some["realtime_error"] - some["position_error"], "total").values
    return float(np.sqrt(np.nanmean(moved**2))) if np.isfinite(moved).any() else np.nan


def summary_table(dataset: xr.Dataset) -> TextTable:
    """Return one row of final-error statistics for each point."""
    dims, summary = varied_dims(dataset), statistics.summary(dataset)
    dataset = statistics.with_member_dims(dataset)
    age = statistics.at_end(dataset, "solution_age").mean(["realisation", "trajectory"])
    gaps = dataset["gaps"].sum(["realisation", "trajectory"]) / summary["members"]
    late, gapped = bool((age > _LEAST_AGE).any()), bool(gaps.any())
    header = [labels.key_of(dataset, dim).replace(".", ".\n") for dim in dims]
    header += ["failed", "mean", "95 % interval\nof the mean", "rms", "p95"]
    header += [f"{part}\nmean / rms / p95" for part in ("horizontal", "vertical")]
    header += ["solution\nage", "stale by\nrms"] * late + ["gaps\nmean"] * gapped
    header += ["navigator's\npredicted rms"] * (PREDICTION in dataset)
    if PREDICTION in dataset:
        squares = statistics.size(statistics.at_end(dataset, PREDICTION), "total") ** 2
        predicted = squares.mean(["realisation", "trajectory"]) ** 0.5
    rows = []
    values = {name: array.transpose(*dims, ...).values for name, array in summary.items()}
    for point in itertools.islice(labels.points(dataset, dims), MOST_ROWS):
        at = {name: array[tuple(point.values())] for name, array in values.items()}
        mean, rms, p95 = ([_figure(v) for v in at[name]] for name in ("mean", "rms", "p95"))
        low, high = at["mean_low"][0], at["mean_high"][0]
        row = [labels.value_label(dataset, dim, index) for dim, index in point.items()]
        row += [
            f"{at['failed']} of {at['members']}",
            mean[0],
            "–" if np.isnan(low) else f"{_figure(low)} to {_figure(high)}",
            rms[0],
            p95[0],
        ]
        row += [f"{mean[part]} / {rms[part]} / {p95[part]}" for part in (1, 2)]
        if late:
            row += [show(float(age[point]), "s"), show(staleness(dataset[point]), "m")]
        row += [f"{float(gaps[point]):.4g}"] * gapped
        if PREDICTION in dataset:
            row.append(_figure(float(predicted[point])))
        rows.append(row)

    footnotes = []
    if summary["members"].size > MOST_ROWS:
        footnotes.append(f"These are the first {MOST_ROWS} points; ds.lps.summary() has them all.")
    if dataset.sizes["realisation"] < 2:
        footnotes.append("An interval needs two or more realisations.")
    if summary["failed"].any():
        footnotes.append(
            f"{int(summary['failed'].sum())} members diverged. Mean and rms leave them out, so "
            "they are too low; p95 counts them as infinite."
        )
    ends = np.unique(dataset["epoch_time"].max("time"))
    when = f"after {ends[0]:g} s" if len(ends) == 1 else "at the end of each run"
    return TextTable(f"Position error {when}, in metres", header, rows, footnotes)


def markdown(table: TextTable) -> str:
    """Return a table of our own texts for the docs."""
    rule = ["---" if n in table.words else "--:" for n in range(len(table.header))]
    rows = (f"| {' | '.join(cells)} |" for cells in [table.header, rule, *table.rows])
    return "\n\n".join([table.title, "\n".join(rows), " ".join(table.footnotes)]).strip() + "\n"
