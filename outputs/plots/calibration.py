"""How well a calibrating navigator has found each fault, against time."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from lpssim.scenario import KEYS
from outputs import plots
from outputs.plots import results
from outputs.statistics import EstimatedFault, estimated_faults

_COLUMNS = 4
_PANEL_INCHES = 3.4, 2.7


def _draw_fault(ax: Axes, key: str, fault: EstimatedFault) -> None:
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


def _size(faults: dict[str, EstimatedFault]) -> tuple[float, float]:
    width, height = _PANEL_INCHES
    rows = math.ceil(len(faults) / _COLUMNS)
    return width * min(max(len(faults), 2.2), _COLUMNS), 0.8 + height * rows


def _draw(faults: dict[str, EstimatedFault], title: str, figure: FigureBase) -> None:
    rows, columns = math.ceil(len(faults) / _COLUMNS), min(len(faults), _COLUMNS)
    for number, (key, fault) in enumerate(faults.items(), 1):
        _draw_fault(ax := figure.add_subplot(rows, columns, number), key, fault)
        if number == 1:
            lines = ax.get_legend_handles_labels()
            figure.legend(*lines, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(plots.plain(title), fontsize="medium")


def convergence(result: xr.Dataset, figure: Figure) -> None:
    """Draw each estimated fault's error and SD against time."""
    faults, title = estimated_faults(result)
    figure.set_size_inches(_size(faults))
    _draw(faults, title, figure)


def with_overview(result: xr.Dataset, figure: Figure, target: float | None) -> None:
    """Draw the same under the result's overview."""
    faults, title = estimated_faults(result)
    widths, heights = zip(results.overview_size(result), _size(faults), strict=True)
    figure.set_size_inches(max(widths), sum(heights))
    grid = figure.add_gridspec(2, 1, height_ratios=heights)
    above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    results.draw_overview(result, above, target)
    _draw(faults, title, below)
