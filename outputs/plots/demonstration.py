"""The demonstration's picture: simulated errors with their intervals, on the budget's curves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lpssim.arrays import Array
from lpssim.units import show
from outputs import plots


class Comparison(NamedTuple):
    """One method's rms error against a key or the time."""

    simulated_at: Array
    summary: xr.Dataset  # of the total error, along those values
    predicted_at: Array
    predicted: Array


class Panel(NamedTuple):
    """Each method's curve against one `key`, which is a time; or against the navigation time."""

    title: str
    key: str | None
    curves: dict[str, Comparison]


def _draw(panel: Panel, ax: Axes, colours: dict[str, str], target: float | None) -> None:
    for method, (simulated_at, summary, predicted_at, predicted) in panel.curves.items():
        if panel.key is None:
            predicted_at, simulated_at = (
                plots.time_axis(ax, t) for t in (predicted_at, simulated_at)
            )
        colour = colours[method]
        ax.plot(
            predicted_at, predicted, color=colour, linewidth=1.2, label=f"method {method}, budget"
        )
        label = f"method {method}, simulated, with 95 % interval"
        ax.plot(simulated_at, summary["rms"], "o", color=colour, markersize=4.5, label=label)
        low, high = summary["rms_low"], summary["rms_high"]
        ax.vlines(simulated_at, low, high, colors=colour, alpha=0.4, linewidth=4)
    if panel.key is not None:
        # Zero has no place on a logarithmic axis, so the stretch up to the first value is linear.
        ax.set_xscale("symlog", linthresh=np.min(predicted_at[1:]), linscale=0.5)
        ax.set_xticks(simulated_at, [show(value, "s") for value in simulated_at])
        ax.tick_params(axis="x", which="minor", bottom=False)
        ax.set_xlabel(panel.key)
    plots.error_axis(ax, panel.title, "rms position error", target)


def demonstration(panels: Sequence[Panel], figure: Figure, target: float | None) -> None:
    """Draw four panels, in which each method keeps its colour."""
    colours = {method: f"C{n}" for n, method in enumerate(panels[0].curves)}
    figure.set_size_inches(11, 8)
    axes = figure.subplots(2, 2).ravel()
    for panel, ax in zip(panels, axes, strict=True):
        _draw(panel, ax, colours, target)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
