"""Pictures of one run: its chamber with the particles' paths, and the trace of its events."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter

from lpssim.arrays import Array
from lpssim.instrument.geometry import NOMINAL_GRAVITY
from lpssim.plan import Plan
from lpssim.plan.room import room_needed
from lpssim.units import show
from outputs.plots import new_figure
from outputs.schema import AXES

#: The axes that go across and down each view.
_VIEWS = {"from the side": (0, 2), "from above": (0, 1)}
#: Rangers are drawn if they stand within this many times the size of all else.
_NEAR = 1.5
_MOST_SIGHT_LINES = 12


def _paths_p(plan: Plan, times: Array) -> Array:
    """Return the particles (particle, time, 3) on a platform at rest."""
    t = times[:, None]
    return plan.instrument.launch_velocities[:, None] * t + [0, 0, NOMINAL_GRAVITY / 2] * t**2


def _fixes_p(plan: Plan) -> Array:
    """Return where the particles are (particle, age, 3) when they are read."""
    instrument = plan.instrument
    return _paths_p(plan, instrument.lead + instrument.interval * np.array(instrument.ages))


def _draw_box(ax: Axes, corners: Array, label: str, width: float, style: str) -> None:
    low, high = corners
    ax.add_patch(
        Rectangle(
            tuple(low), *(high - low), fill=False, linewidth=width, linestyle=style, label=label
        )
    )


def _draw_view(ax: Axes, plan: Plan, view: tuple[int, int]) -> None:
    instrument, swept_p = plan.instrument, room_needed(plan, on_any_flight=True).box_m
    paths_p = _paths_p(plan, np.linspace(0, instrument.flight_time, 100))[..., view]
    fixes_p = _fixes_p(plan)
    for number, (path, fixes) in enumerate(zip(paths_p, fixes_p[..., view], strict=True)):
        ax.plot(
            *path.T,
            f"C{number % 10}",
            label=None if number else "a particle, on a platform at rest",
        )
        ax.plot(*fixes.T, f"oC{number % 10}", label=None if number else "its fixes at the ticks")
    ax.plot(0, 0, "k^", label="launcher")
    _draw_box(ax, swept_p[:, view], "least chamber, for manoeuvres", 1.0, "--")
    size = np.abs(swept_p).max()
    if np.isfinite(plan.walls_p).all():
        _draw_box(ax, plan.walls_p[:, view], "walls", 2.5, "-")
        size = max(size, np.abs(plan.walls_p).max())
    is_near = np.linalg.norm(instrument.rangers, axis=1) < _NEAR * size
    is_in_plane = np.abs(instrument.rangers[:, view]).max(axis=1) > 0
    if len(shown_p := instrument.rangers[is_near & is_in_plane]):
        ax.plot(*shown_p[:, view].T, "s", color="0.4", label="rangers")
    ax.set(xlabel=f"{AXES[view[0]]}, m", ylabel=f"{AXES[view[1]]}, m")
    ax.set_aspect("equal", adjustable="datalim")
    ax.invert_yaxis()
    ax.grid(alpha=0.25)


def _legend(figure: Figure, columns: int) -> None:
    """Give all of a figure's axes one legend, with each label once."""
    lines: dict[str, Artist] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        lines.update(zip(labels, handles, strict=True))
    figure.legend(
        list(lines.values()), list(lines), loc="outside lower center", ncols=columns, frameon=False
    )


def chamber_figure(plans: dict[str, Plan]) -> Figure:
    """Draw each plan's chamber in a column, under its title."""
    figure = new_figure(5.2 * len(plans), 9.6)
    axes = figure.subplots(len(_VIEWS), len(plans), squeeze=False)
    for column, (title, plan) in zip(axes.T, plans.items(), strict=True):
        nearest = show(float(np.linalg.norm(plan.instrument.rangers, axis=1).min()), "m")
        about = (
            f"{title}\ninterval {show(plan.scenario.interval, 's')}, rangers from {nearest} out\n"
        )
        for ax, (name, view) in zip(column, _VIEWS.items(), strict=True):
            _draw_view(ax, plan, view)
            ax.set_title(about * (ax is column[0]) + name, fontsize="medium")
    _legend(figure, 3)
    return figure


def _draw_cuboid(ax: Any, corners_p: Array, label: str, **style: Any) -> None:
    for a, b in itertools.combinations(itertools.product(*corners_p.T), 2):
        if np.count_nonzero(np.subtract(a, b)) == 1:
            ax.plot(*np.transpose([a, b]), color="k", label=label, **style)


def _draw_in_space(ax: Any, plan: Plan) -> None:
    """Draw the whole instrument to scale, with the lines of sight of one reading."""
    instrument, fixes_p = plan.instrument, _fixes_p(plan)
    if np.isfinite(box_p := plan.walls_p).all():
        _draw_cuboid(ax, box_p, "walls", linewidth=1.3)
    else:
        box_p = room_needed(plan, on_any_flight=True).box_m
        _draw_cuboid(ax, box_p, "least chamber, for manoeuvres", linewidth=0.8, linestyle="--")
    for ranger_p in instrument.rangers[:_MOST_SIGHT_LINES]:
        sight_p = np.transpose([ranger_p, fixes_p[0, -1]])
        ax.plot(*sight_p, color="C3", linewidth=0.6, alpha=0.6, label="ranges of one fix")
    for number, path_p in enumerate(_paths_p(plan, np.linspace(0, instrument.flight_time, 100))):
        ax.plot(*path_p.T, f"C{number % 10}", linewidth=2)
        ax.plot(*fixes_p[number].T, f"oC{number % 10}")
    ax.plot(*instrument.rangers.T, "s", color="0.4", label="rangers")
    if len(instrument.velocimeters):
        ax.plot(*instrument.velocimeters.T, "+", color="C4", markersize=12, label="velocimeters")
    ax.plot(0, 0, 0, "k^")
    all_p = np.vstack([box_p, instrument.rangers, instrument.velocimeters])
    low, high = all_p.min(axis=0), all_p.max(axis=0)
    # East and down are both reversed, which keeps the axes right-handed.
    ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), zlim=(high[2], low[2]))
    ax.set(**{f"{letter}label": f"{name}, m" for letter, name in zip("xyz", AXES, strict=True)})
    ax.set_box_aspect(high - low, zoom=1.12)
    ax.view_init(elev=16, azim=-62)
    ax.locator_params(nbins=4)
    ax.grid(False)


def instrument_figure(plan: Plan) -> Figure:
    """Draw a plan's instrument in space, and its chamber from the side."""
    figure, scenario = new_figure(10.4, 5.2), plan.scenario
    grid = figure.add_gridspec(1, 2, width_ratios=[3, 2])
    _draw_in_space(figure.add_subplot(grid[0], projection="3d"), plan)
    _draw_view(side := figure.add_subplot(grid[1]), plan, _VIEWS["from the side"])
    side.set_title("from the side", fontsize="medium")
    figure.suptitle(f"Method {scenario.method}, with a launch every {show(scenario.interval, 's')}")
    _legend(figure, 3)
    return figure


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
