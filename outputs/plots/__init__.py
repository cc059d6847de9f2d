"""Plots, by subject. Here is what they share: the figure, and axes of errors and of time."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from lpssim.units import show

#: A target further than this factor from every curve would squash them, and is only named.
_FARTHEST_TARGET = 10


def plain(text: str) -> str:
    """Keep matplotlib from reading users' text as mathematics."""
    return text.replace("$", r"\$")


def log_axis(axis: Any, unit: str, most: int = 12) -> None:
    """Label a logarithmic axis with quantities, at enough ticks however short it is."""
    low, high = axis.get_view_interval()
    decades = np.log10(high / low)
    subs = (1,) if decades > 2.5 else (1, 2, 5) if decades > 0.7 else range(1, 10)
    axis.set_major_locator(LogLocator(subs=tuple(subs), numticks=most))
    axis.set_major_formatter(FuncFormatter(lambda value, _: show(value, unit)))
    axis.set_minor_formatter(NullFormatter())


def _drawn(ax: Axes) -> Any:
    """Return the values of the lines so far that a logarithmic axis can show."""
    values = np.concatenate([np.ravel(line.get_ydata()) for line in ax.lines] + [[0.0]])
    return values[np.isfinite(values) & (values > 0)]


def _draw_target(ax: Axes, target: float) -> None:
    name, drawn = f"target, {show(target, 'm')}", _drawn(ax)
    if len(drawn) and target > drawn.max() * _FARTHEST_TARGET:
        ax.text(0.02, 0.98, f"↑ {name}", color="0.3", transform=ax.transAxes, va="top")
    elif len(drawn) and target < drawn.min() / _FARTHEST_TARGET:
        ax.text(0.02, 0.02, f"↓ {name}", color="0.3", transform=ax.transAxes, va="bottom")
    else:
        ax.axhline(target, color="0.3", linestyle=":", label=name)


def error_axis(ax: Axes, title: str, ylabel: str, target: float | None) -> None:
    """Give a plot of errors its logarithmic scale, target line and grid."""
    ax.set(title=textwrap.fill(plain(title), 60), ylabel=ylabel)
    ax.title.set_fontsize("medium")
    if target:
        _draw_target(ax, target)
    if len(drawn := _drawn(ax)):
        ax.set_yscale("log")
        ax.set_ylim(max(drawn.min() / 2, drawn.max() * 1e-7), drawn.max() * 2.5)
        log_axis(ax.yaxis, "m")
    ax.grid(alpha=0.25)


def finish(ax: Axes, title: str, ylabel: str, target: float | None, columns: int = 2) -> None:
    """Give a plot of errors its `error_axis` and its legend."""
    error_axis(ax, title, ylabel, target)
    if ax.get_legend_handles_labels()[0]:
        # Below the plot, where it can hide nothing.
        below = ScaledTranslation(0, -0.62, ax.figure.dpi_scale_trans)
        columns = columns if max(map(len, ax.get_legend_handles_labels()[1])) < 32 else 1
        ax.legend(
            fontsize="small",
            frameon=False,
            ncols=columns,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=ax.transAxes + below,
        )


def time_axis(ax: Axes, times: Any, name: str = "navigation time") -> Any:
    """Label the x axis in a unit that suits the times, and return them in it."""
    end = np.nanmax(times)
    unit, size = ("h", 3600) if end > 3 * 3600 else ("min", 60) if end > 300 else ("s", 1)
    ax.set_xlabel(f"{name}, {unit}")
    return times / size


def new_figure(width: float = 8, height: float = 5) -> Figure:
    """Return a figure that needs no display."""
    return Figure((width, height), layout="constrained")
