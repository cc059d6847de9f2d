"""How well a calibrating navigator has found each fault: a plot against time, and a table."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from lpssim.scenario import KEYS
from lpssim.units import show
from outputs import labels, plots
from outputs.schema import ESTIMATE, ESTIMATE_SD, MEMBER_DIMS, TRUE_FAULT, varied_dims
from outputs.selections import in_standard_form
from outputs.table import TextTable

_COLUMNS, _PANEL_INCHES = 4, (3.4, 2.7)
#: So many members stand for all, which bounds the memory that a large result takes.
_MOST_REALISATIONS, _MOST_TRAJECTORIES = 64, 8


class _Fault(NamedTuple):
    """One key's rms over its values and the members. Only a fixed fault has a size and an error."""

    size: float
    error: xr.DataArray  # (time,)
    sd: xr.DataArray


def _richest_point(result: xr.Dataset) -> tuple[xr.Dataset, str]:
    """Return some members of the last point that estimates the most faults, and its label."""
    result = in_standard_form(result)
    dims, first = varied_dims(result), dict.fromkeys((*MEMBER_DIMS, "time"), 0)
    counts = result[ESTIMATE_SD][first].count("parameter").transpose(*dims).values
    last_best = counts.size - 1 - np.argmax(counts.ravel()[::-1])
    point = dict(zip(dims, map(int, np.unravel_index(last_best, counts.shape)), strict=True))
    some = {"realisation": slice(_MOST_REALISATIONS), "trajectory": slice(_MOST_TRAJECTORIES)}
    chosen = result[[ESTIMATE, ESTIMATE_SD, TRUE_FAULT]][point | some].load()
    for dim in ("parameter", "time"):
        chosen = chosen.dropna(dim, how="all", subset=[ESTIMATE_SD])
    return chosen, labels.point_label(result, point)


def _by_key(point: xr.Dataset) -> dict[str, _Fault]:
    def rms(values: xr.DataArray) -> xr.DataArray:
        return (values**2).mean([*MEMBER_DIMS, "parameter"]) ** 0.5

    keys, found = [name.partition("[")[0] for name in point["parameter"].values], {}
    for key in dict.fromkeys(keys):
        own = point.isel(parameter=np.equal(keys, key))
        error = rms(own[ESTIMATE] - own[TRUE_FAULT])
        found[key] = _Fault(float(rms(own[TRUE_FAULT])), error, rms(own[ESTIMATE_SD]))
    return found


def _draw_fault(ax: Axes, key: str, fault: _Fault) -> None:
    times = plots.time_axis(ax, fault.sd["time"].values)
    ax.axhline(fault.size, color="0.3", linestyle=":", label="the fault's size")
    ax.plot(times, fault.error, "C0", label="rms error of the estimate")
    ax.plot(times, fault.sd, "C1--", label="the navigator's own SD")
    drawn = np.hstack([fault.size, fault.error, fault.sd])
    least = fault.sd.min() / 10  # one member's error passes through zero
    ax.set(yscale="log", ylim=(max(np.nanmin(drawn), least) / 1.5, np.nanmax(drawn) * 1.5))
    plots.log_axis(ax.yaxis, KEYS[key].unit or "", most=6)
    ax.set_title(key, fontsize="medium")
    ax.grid(alpha=0.25)


def _size(faults: dict[str, _Fault]) -> tuple[float, float]:
    width, height = _PANEL_INCHES
    return width * min(max(len(faults), 2.2), _COLUMNS), 0.8 + height * math.ceil(
        len(faults) / _COLUMNS
    )


def _draw(faults: dict[str, _Fault], where: str, figure: FigureBase) -> None:
    rows, columns = math.ceil(len(faults) / _COLUMNS), min(len(faults), _COLUMNS)
    for number, (key, fault) in enumerate(faults.items(), 1):
        _draw_fault(ax := figure.add_subplot(rows, columns, number), key, fault)
        if number == 1:
            lines = ax.get_legend_handles_labels()
            figure.legend(*lines, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(plots.plain(f"Calibration{', at ' if where else ''}{where}"), fontsize="medium")


def convergence(result: xr.Dataset, figure: Figure) -> None:
    """Draw each estimated fault's error and SD against time."""
    point, where = _richest_point(result)
    faults = _by_key(point)
    figure.set_size_inches(_size(faults))
    _draw(faults, where, figure)


def with_overview(result: xr.Dataset, figure: Figure, target: float | None) -> None:
    """Draw the same under the result's overview."""
    point, where = _richest_point(result)
    faults = _by_key(point)
    widths, heights = zip(plots.overview_size(result), _size(faults), strict=True)
    figure.set_size_inches(max(widths), sum(heights))
    grid = figure.add_gridspec(2, 1, height_ratios=heights)
    above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    plots.draw_overview(result, above, target)
    _draw(faults, where, below)


def final_estimates(result: xr.Dataset) -> TextTable:
    """Return a row for each estimated fault, at the end of the run."""
    point, where = _richest_point(result)
    rows = [
        [key, *(show(float(v), KEYS[key].unit or "") for v in (size, error[-1], sd[-1]))]
        for key, (size, error, sd) in _by_key(point).items()
    ]
    header = ["fault", "true size", "error of its estimate", "navigator's SD"]
    note = (
        "Each is an rms over the members and the fault's values. The size includes any known share."
    )
    return TextTable(f"Calibration{', at ' if where else ''}{where}", header, rows, [note], (0,))
