"""Plots of an error budget, and of two side by side."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from lpssim.units import show
from outputs import statistics
from outputs.plots import finish, log_axis, new_figure, plain, time_axis

_MOST_SOURCES = 9


def budget_figure(budget: xr.Dataset, target: float | None) -> Figure:
    """Draw each source's error over time, and its share at the end."""
    figure = new_figure(11.5, 5.6)
    left, right = figure.subplots(1, 2)
    times, total = time_axis(left, budget["time"].values), statistics.size(budget["rms"], "total")
    left.plot(times, total, "k", linewidth=3, label="all sources", marker="o" * (len(times) < 2))
    shown = budget.isel(source=slice(_MOST_SOURCES))
    sizes = statistics.size(shown["source_rms"], "total")
    for n, name in enumerate(shown["source"].values):
        left.plot(times, sizes[n], color=f"C{n}", label=name)
        share = 100 * float(shown["share"].fillna(0)[n])
        right.barh(name, share, color=f"C{n}")
        right.text(max(share, 0) + 2, n, f"{show(float(sizes[n, -1]), 'm')} alone", va="center")
    finish(left, "Predicted error", "rms position error", target)
    right.invert_yaxis()
    shares = 100 * np.append(shown["share"].fillna(0), 0)
    right.set_xlim(1.1 * shares.min(), shares.max() + 35)
    right.set_xlabel("share of the final mean square, %")
    title = f"What makes up the final {show(float(total[-1]), 'm')}"
    right.set_title(title if np.isfinite(total[-1]) else "The instrument fails", fontsize="medium")
    return figure


def comparison_figure(budgets: dict[str, xr.Dataset], target: float | None) -> Figure:
    """Draw each budget's error over time, and its groups of sources at the end."""
    figure = new_figure(11.5, 5.6)
    left, right = figure.subplots(1, 2)
    groups = list(dict.fromkeys(name for each in budgets.values() for name in each["group"].values))
    longest = max(float(each["time"][-1]) for each in budgets.values())
    for n, (name, budget) in enumerate(budgets.items()):
        times = time_axis(left, np.append(budget["time"], longest))[:-1]
        total = statistics.size(budget["rms"], "total")
        left.plot(times, total, f"C{n}", label=plain(name), marker="o" * (len(times) < 2))
        places = np.array([groups.index(group) for group in budget["group"].values]) + 0.2 * n - 0.1
        right.plot(statistics.size(budget["group_rms"][:, -1], "total"), places, f"oC{n}")
        right.hlines(places, budget["group_low"], budget["group_high"], f"C{n}", linewidth=2)
    finish(left, "Predicted error", "rms position error", target)
    right.set_yticks(range(len(groups)), groups)
    right.invert_yaxis()
    sizes = np.concatenate([np.ravel(line.get_xdata()) for line in right.lines])
    if len(sizes := sizes[np.isfinite(sizes) & (sizes > 0)]):
        right.set(xscale="log", xlim=(max(sizes.min(), sizes.max() * 1e-6) / 3, sizes.max() * 3))
        log_axis(right.xaxis, "m", most=8)
    right.set_xlabel("final rms alone, with its 95 % interval if it was co-simulated")
    right.set_title("Groups of sources", fontsize="medium")
    right.grid(alpha=0.25)
    return figure
