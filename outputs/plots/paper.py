"""The paper's figures and the demonstration's picture, drawn from results."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from lpssim.arrays import Array
from lpssim.instrument.methods import TARGET
from lpssim.units import show
from outputs import plots, statistics
from outputs.plots import results
from outputs.schema import AXES, MEMBER_DIMS

_METRES = FuncFormatter(lambda value, _: show(value, "m"))


def ideal_figure(ideal: xr.Dataset) -> Figure:
    """Draw each flight's error in the first realisation, and the mean and SD of all."""
    ax = (figure := plots.new_figure(7, 4.5)).subplots()
    errors, t = ideal.lps.error(), plots.time_axis(ax, ideal["time"].values)
    ax.plot(t, errors[0].T, color="C2", linewidth=0.5, alpha=0.6)
    ax.plot(t, errors.mean(MEMBER_DIMS), "C3", linewidth=2.5, label="mean")
    ax.plot(t, errors.std(MEMBER_DIMS), "k", linewidth=2.5, label="SD")
    ax.set(title="Velocity, attitude and rate known", ylabel="position error")
    ax.yaxis.set_major_formatter(_METRES)
    ax.legend()
    return figure


def flights_figure(result: xr.Dataset) -> Figure:
    results.track(result, *(figure := plots.new_figure(11, 4.5)).subplots(1, 2))
    return figure


def states_figure(member: xr.Dataset) -> Figure:
    """Draw one member's true states on the left, and their errors on the right."""
    axes = (figure := plots.new_figure(11, 11)).subplots(5, 2, sharex=True)
    t = plots.time_axis(axes[-1, 0], member["time"].values)
    axes[-1, 1].set_xlabel(axes[-1, 0].get_xlabel())
    error = member["position_error"]
    moved = [member[name] - member[name][0] for name in ("latitude", "longitude")]
    rows = {
        "height, m": (member["height"], -error[:, 2]),
        "latitude and longitude moved, °": (np.column_stack(moved), error[:, :2]),
        "velocity, m/s": (member["velocity"], member["velocity_error"]),
        "turn from the mount, rad": (member["gimbal_angle"], member["attitude_error"]),
        "rate, rad/s": (member["gimbal_rate"], member["rate_error"]),
    }
    for pair, (name, series) in zip(axes, rows.items(), strict=True):
        unit = name.rpartition(" ")[2].replace("°", "m")
        for ax, values, title in zip(pair, series, (name, f"its error, {unit}"), strict=True):
            lines = ax.plot(t, values, linewidth=0.9)
            ax.set_title(title, fontsize="medium")
            ax.grid(alpha=0.25)
            if len(lines) > 1:
                ax.legend(lines, AXES[: len(lines)], fontsize="small", ncols=3)
    return figure


def methods_figure(result: xr.Dataset) -> Figure:
    """Draw, for each method, its best and worst realisation and its final error against n_x."""
    methods, counts = result["method"].values, result["ranging_per_semiaxis"].values
    figure = plots.new_figure(12, 2.5 * len(methods))
    rows = figure.subplots(len(methods), 3, squeeze=False)
    for (best, worst, ax), method in zip(rows, methods, strict=True):
        own = result.sel({"method": method})
        final = own.lps.final_error()
        most = statistics.size(own["position_error"][-1], "total")
        chosen = {
            "least": (best, final[-1].min("trajectory").argmin("realisation")),
            "greatest": (worst, final[-1].max("trajectory").argmax("realisation")),
        }
        for word, (panel, number) in chosen.items():
            panel.plot(plots.time_axis(panel, own["time"].values), most[number].T, linewidth=0.6)
            title = f"{method}, $n_x$ = {counts[-1]}: realisation with the {word} error"
            panel.set_title(title, fontsize="medium")
            panel.yaxis.set_major_formatter(_METRES)
        for name, colour in {"max": "C0", "mean": "C3", "std": "k", "min": "C2"}.items():
            values = getattr(final, name)(MEMBER_DIMS)
            ax.semilogy(counts, values, "o-", color=colour, label=name.replace("std", "SD"))
        ax.axhline(TARGET, color="0.3", linestyle=":")
        ax.set(xlabel="$n_x$", xticks=counts)
        ax.set_title(f"{method}: final error", fontsize="medium")
        plots.log_axis(ax.yaxis, "m")
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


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
