"""An error budget as plain figures and as tables, alone or beside another."""

import json
import math
from typing import Any

import xarray as xr

from lpssim.budget.groups import GAPS
from lpssim.units import show
from outputs.reports.tables import TextTable, interval
from outputs.statistics import PARTS, size

_NAMES = dict(zip(PARTS, ("rms_m", "horizontal_rms_m", "vertical_rms_m"), strict=True))
_ALL = "all sources"
Figures = dict[str, Any]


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
        advice = ["--by simulation covers everything."] * bool(left_out)
        how = "Found by the linear model, which has no sampling error and is good to about 10 %."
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
    header += ["95 % interval of the rms", "runs"] * is_sampled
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
