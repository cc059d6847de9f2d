"""The paper's figures, drawn from results."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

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
