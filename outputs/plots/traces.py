"""The plot of an event trace."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from lpssim.units import show
from outputs.plots import new_figure


def trace_figure(trace: xr.Dataset) -> Figure:
    """Draw each epoch's way from launch to solution and, magnified, the triggers' offsets."""
    figure = new_figure(11, 6.5)
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(3, 2))
    lanes = ["launch", "sample", "delivery", "update"]
    true, ticks = trace["true_time"].sel(event=lanes), trace["nominal_time"].sel(event="tick")
    top.vlines(ticks, -0.4, 3.4, color="0.85", linewidth=1, label="nominal tick")
    styles = {"readings used": "C0", "readings lost": "C3", "readings too late": "C1"}
    for code, (name, colour) in enumerate(styles.items()):
        for n, row in enumerate(true.values[trace["fate"].values == code][:500]):
            top.plot(
                row[1:], [1, 2, 3], "o-", color=colour, markersize=5, label=None if n else name
            )
    top.plot(true[:, 0], 0 * ticks, "k^", label="launch")
    top.set_yticks(range(len(lanes)), lanes)
    top.invert_yaxis()
    top.set_title("Events of each epoch", fontsize="medium")
    top.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))

    offsets = trace["offset"]
    names = {"tick": "clock's tick", "launch": "launch", "sample": "sample"}
    if (offsets.sel(event="last_sample") != offsets.sel(event="sample")).any():
        names |= {"sample": "first sensor", "last_sample": "last sensor"}
    for (event, name), marker in zip(names.items(), itertools.cycle("_^os")):
        bottom.plot(ticks, offsets.sel(event=event), marker=marker, linewidth=0.7, label=name)
    if not np.nan_to_num(offsets.sel(event=list(names))).any():
        bottom.set_ylim(-1e-9, 1e-9)
    bottom.yaxis.set_major_formatter(FuncFormatter(lambda v, _: show(round(v, 13), "s", 6)))
    bottom.ticklabel_format(axis="x", useOffset=False)
    bottom.set(xlabel="true time, s", ylabel="true minus nominal instant")
    bottom.grid(alpha=0.25)
    bottom.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure
