"""Plots of a result in the form of `selections.along_rising_keys`, on axes that are given."""

import itertools
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, FigureBase
from matplotlib.transforms import ScaledTranslation

from lpssim import failures
from lpssim.earth.geodesy import MEAN_RADIUS, from_normal, ned_axes
from lpssim.scenario import KEYS
from lpssim.units import show
from outputs import labels, statistics
from outputs.plots import finish, log_axis, plain, time_axis
from outputs.schema import varied_dims

#: The starts of the keys that leave the position error alone, and show in the real-time error.
LAGS = "timing.latency", "timing.compute"
_MOST_CURVES, _MOST_HEAT_MAPS = 10, 12
_MARKERS = "osD^v"


def numeric_dims(dataset: xr.Dataset) -> list[str]:
    """Return the varied dimensions that can be an x axis."""
    dims = varied_dims(dataset)
    return [
        d for d in dims if dataset[d].dtype.kind in "fi" and dataset.sizes[d] > 1 and d != "seed"
    ]


def representatives(dataset: xr.Dataset, dims: list[str]) -> tuple[list[labels.Point], str]:
    """Return few enough points to tell apart, and what was left out."""
    total = int(np.prod([dataset.sizes[dim] for dim in dims]))
    if total <= _MOST_CURVES:
        return list(labels.points(dataset, dims)), ""
    # Of numeric keys: all at their least, then each alone at its greatest.
    numeric = [dim for dim in numeric_dims(dataset) if dim in dims]
    base = dict.fromkeys(numeric, 0)
    extremes = [base, *(base | {dim: dataset.sizes[dim] - 1} for dim in numeric)]
    others = labels.points(dataset, [dim for dim in dims if dim not in numeric])
    chosen = list(itertools.islice((p | e for p in others for e in extremes), _MOST_CURVES))
    return chosen, f" ({len(chosen)} of {total} points)"


def growth(dataset: xr.Dataset, ax: Axes, part: str, target: float | None) -> None:
    """Draw the median error against time, in a band from the 5th to the 95th percentile."""
    chosen, omitted = representatives(dataset, varied_dims(dataset))
    times = time_axis(ax, dataset["time"].values)
    for point in chosen:
        some = statistics.sample_of(dataset[point])
        ran = some["epoch_time"].notnull().values & (some["time"].values > 0)
        if not ran.any():  # the padding of a join
            continue
        some = some.isel(time=ran)
        errors = statistics.size(statistics.while_navigating(some, some["position_error"]), part)
        low, median, high = (
            statistics.quantile(errors, some["status"], q) for q in (0.05, 0.5, 0.95)
        )
        name = labels.point_label(dataset, point) or "median"
        if failed := int(
            (some["status"].isin(failures.FAILED) & errors.isnull().any("time")).sum()
        ):
            name += f" ({failed} {failures.verb(some['status'])})"
        (line,) = ax.plot(times[ran], median, label=plain(name))
        alpha = 0.2 if len(chosen) < 4 else 0.08
        ax.fill_between(times[ran], low, high, color=line.get_color(), alpha=alpha, linewidth=0)
    if ax.lines and not any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
        ax.set_xlim(0, times.max())
        ax.text(0.5, 0.8, "Most members have failed.", ha="center", transform=ax.transAxes)
    finish(ax, f"Growth: median and 5–95 % of members{omitted}", f"{part} position error", target)


def _key_axis(ax: Axes, dataset: xr.Dataset, dim: str) -> Any:
    """Set up the x axis for a varied key, and return where its values go."""
    key, values = labels.key_of(dataset, dim), dataset[dim].values
    numeric = values.dtype.kind in "fi"
    x = values.astype(float) if numeric else np.arange(len(values))
    sizes = np.abs(x[x != 0])
    if numeric and len(sizes) and sizes.max() >= 5 * sizes.min():
        if x.min() > 0:
            ax.set_xscale("log")
        else:  # zero has no place on a logarithmic axis, so the stretch around it is linear
            ax.set_xscale("symlog", linthresh=sizes.min(), linscale=0.7)
    every = -(-len(x) // 8)
    ticks = range(0, len(x), every)
    ax.set_xticks(x[::every], [plain(labels.value_label(dataset, dim, i)) for i in ticks])
    ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    meaning = KEYS[key].meaning if key in KEYS else ""
    ax.set_xlabel(f"{key}\n{textwrap.shorten(meaning, 60)}")
    return x


def sensitivity(
    dataset: xr.Dataset, ax: Axes, dim: str, part: str, target: float | None, held: str = ""
) -> None:
    """Draw the final rms error against one key, with a curve for each point of the others."""
    summary = statistics.summary(dataset).sel(part=part)
    chosen, omitted = representatives(dataset, [d for d in varied_dims(dataset) if d != dim])
    x = _key_axis(ax, dataset, dim)
    style = "-" if dataset[dim].dtype.kind in "fi" else ""
    # Every value has its place on the axis, even one at which all members have failed.
    ax.update_datalim(np.column_stack([x, x]), updatey=False)
    for number, (point, marker) in enumerate(zip(chosen, itertools.cycle(_MARKERS))):
        curve, name = summary[point], plain(labels.point_label(dataset, point))
        (line,) = ax.plot(x, curve["rms"], linestyle=style, marker=marker, label=name or None)
        colour = line.get_color()
        ax.vlines(x, curve["rms_low"], curve["rms_high"], colors=colour, alpha=0.4, linewidth=3)
        if (is_rare := (curve["rare_events"] & curve["rms"].notnull()).values).any():
            label = f"{name + ': ' if name else ''}rare events, may be higher"
            above = ax.transData + ScaledTranslation(0, 0.12, ax.figure.dpi_scale_trans)
            tops = np.fmax(curve["rms_high"], curve["rms"])[is_rare]
            ax.scatter(x[is_rare], tops, marker="*", color=colour, transform=above, label=label)
        if (failed := curve["failed"].values > 0).any():
            at_top = ax.get_xaxis_transform()
            label = f"{name + ': ' if name else ''}members {failures.verb(dataset['status'])}"
            ax.scatter(
                x[failed],
                0 * x[failed] + 0.92 - 0.03 * number,
                marker="x",
                color=colour,
                transform=at_top,
                label=label,
            )
        if labels.key_of(dataset, dim).startswith(LAGS):
            lags = [_realtime_rms(dataset[point | {dim: i}], part) for i in range(len(x))]
            label = f"{name + ': ' if name else ''}real-time error over the flight"
            ax.plot(x, lags, "--", color=colour, label=label)
    bars = ", with 95 % intervals" if summary["rms_low"].notnull().any() else ""
    title = f"Final error{bars}{omitted}{'; ' if held else ''}{held}"
    finish(ax, title, f"rms {part} position error", target)


def _realtime_rms(point: xr.Dataset, part: str) -> float:
    some = statistics.sample_of(point)
    errors = statistics.while_navigating(some, some["realtime_error"])
    return float((statistics.size(errors, part) ** 2).mean() ** 0.5)


def _colour_scale(rms: Any) -> LogNorm:
    positive = rms[rms > 0] if np.any(rms > 0) else np.ones(1)
    return LogNorm(positive.min() / 1.2, positive.max() * 1.2)


def heat_map(
    dataset: xr.Dataset,
    ax: Axes,
    x: str,
    y: str,
    part: str,
    held: str = "",
    norm: LogNorm | None = None,
) -> None:
    """Draw the final rms error over two keys. A cell with failed members is starred."""
    summary = statistics.summary(dataset).sel(part=part).transpose(y, x)
    rms = summary["rms"].values
    norm = norm or _colour_scale(rms)
    image = ax.imshow(np.maximum(rms, norm.vmin or 0), norm=norm, origin="lower", aspect="auto")
    for dim, axis in ((x, ax.xaxis), (y, ax.yaxis)):
        ticks = range(0, dataset.sizes[dim], -(-dataset.sizes[dim] // 10))
        axis.set_ticks(ticks, [plain(labels.value_label(dataset, dim, i)) for i in ticks])
        axis.set_label_text(labels.key_of(dataset, dim))
    if max(rms.shape) <= 10:
        for (row, column), value in np.ndenumerate(rms):
            text = show(value, "m") + "*" * bool(summary["failed"][row, column])
            dark = value <= 0 or norm(value) < 0.55
            ax.text(column, row, text, ha="center", va="center", color="w" if dark else "k")
    log_axis(ax.figure.colorbar(image, ax=ax).ax.yaxis, "m")
    starred = f" (* members {failures.verb(dataset['status'])})" * bool(summary["failed"].any())
    title = f"Final rms {part} error{starred}{'; ' if held else ''}{held}"
    ax.set_title(textwrap.fill(plain(title), 60), fontsize="medium")


def heat_maps(dataset: xr.Dataset, figure: Figure) -> None:
    """Fill a figure with a map over two varied keys for each method, all on one colour scale."""
    dims = [dim for dim in varied_dims(dataset) if dataset.sizes[dim] > 1]
    x, y = sorted(dims, key=lambda dim: dim not in numeric_dims(dataset))[:2]
    dataset, held = hold_others(dataset, [x, y])
    # The method changes fastest, so that every one is among the first maps.
    others = sorted((d for d in varied_dims(dataset) if d not in (x, y)), key="method".__eq__)
    points = list(itertools.islice(labels.points(dataset, others), _MOST_HEAT_MAPS))
    rms = statistics.summary(dataset)["rms"].sel(part="total")
    norm = _colour_scale(np.array([rms[point].values for point in points]))
    columns = min(len(points), 2)
    rows = -(-len(points) // columns)
    figure.set_size_inches(6.6 * columns, 4.2 * rows)
    for number, point in enumerate(points, 1):
        name = ", ".join(filter(None, [labels.point_label(dataset, point), held]))
        ax = figure.add_subplot(rows, columns, number)
        heat_map(dataset[point], ax, x, y, "total", name, norm)
    if (total := rms.size // (rms.sizes[x] * rms.sizes[y])) > len(points):
        figure.suptitle(f"The first {len(points)} of {total} maps")


def _from_start(latitude: Any, longitude: Any) -> tuple[Any, Any]:
    """Return paths (path, point) as metres east and north, true in bearing and distance from each
    one's own start."""
    axes = ned_axes(np.radians(latitude), np.radians(longitude))
    places_e = from_normal(-axes[..., 2, :], 0 * latitude)
    north, east, down = np.moveaxis(np.matvec(axes[:, :1], places_e - places_e[:, :1]), -1, 0)
    distance = MEAN_RADIUS * np.arctan2(np.hypot(east, north), MEAN_RADIUS - down)
    bearing = np.arctan2(east, north)
    return distance * np.sin(bearing), distance * np.cos(bearing)


def track(dataset: xr.Dataset, map_ax: Axes, height_ax: Axes) -> None:
    """Draw the true paths of the longest-running point, and their heights."""
    counts = dataset["epoch_time"].count("time").transpose(*varied_dims(dataset))
    longest = np.unravel_index(np.argmax(counts.values), counts.shape)
    flights = dataset[dict(zip(counts.dims, longest, strict=True))]
    flights = flights.isel(realisation=0, trajectory=slice(30))[["latitude", "longitude", "height"]]
    flights = flights.dropna("trajectory", how="all").dropna("time").transpose("trajectory", ...)
    east, north = _from_start(flights["latitude"].values, flights["longitude"].values)
    unit, size = ("km", 1e3) if np.hypot(east, north).max(initial=0) > 3e3 else ("m", 1)
    map_ax.plot(east.T / size, north.T / size)
    map_ax.plot(0, 0, "k.")
    map_ax.set(xlabel=f"east, {unit}", ylabel=f"north, {unit}")
    map_ax.set_aspect("equal", adjustable="datalim")
    map_ax.grid(alpha=0.25)
    map_ax.set_title("True paths, each from its own start", fontsize="medium")
    height_ax.plot(time_axis(height_ax, flights["time"].values), flights["height"].values.T)
    height_ax.set_ylabel("height, m")
    height_ax.set_title("True height", fontsize="medium")
    height_ax.grid(alpha=0.25)


def hold_others(dataset: xr.Dataset, free: list[str]) -> tuple[xr.Dataset, str]:
    """Hold the numeric keys that are not `free` nearest to zero. Also return a label for that."""
    held = {
        d: int(np.abs(dataset[d].values).argmin()) for d in numeric_dims(dataset) if d not in free
    }
    return dataset[held], labels.point_label(dataset, held)


def _overview_dims(dataset: xr.Dataset) -> list[str]:
    return (
        numeric_dims(dataset)[:3] or [d for d in varied_dims(dataset) if dataset.sizes[d] > 1][:1]
    )


def overview_size(dataset: xr.Dataset) -> tuple[float, float]:
    """Return the width and the height, in inches, that `draw_overview` needs."""
    return 5.4 * max(len(_overview_dims(dataset)) + 1, 1.4), 5.8


def overview(dataset: xr.Dataset, figure: Figure, target: float | None) -> None:
    """Fill a figure with `draw_overview`."""
    figure.set_size_inches(overview_size(dataset))
    draw_overview(dataset, figure, target)


def draw_overview(dataset: xr.Dataset, figure: FigureBase, target: float | None) -> None:
    """Draw the sensitivity to each numeric key, up to three, and the growth of the error."""
    dims = _overview_dims(dataset)
    axes = figure.subplots(1, len(dims) + 1, squeeze=False)[0]
    for dim, ax in zip(dims, axes, strict=False):
        selection, held = hold_others(dataset, [dim])
        sensitivity(selection, ax, dim, "total", target, held)
    growth(dataset, axes[-1], "total", target)
