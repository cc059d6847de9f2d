"""Plots of users' files: a track with its fit, and a record with its statistics."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.signal import welch

from lpssim.arrays import Array
from lpssim.earth.geodesy import to_geodetic
from lpssim.readers.sampled_logs import SampledLog
from lpssim.readers.summary import Summary
from lpssim.readers.text import printable
from lpssim.timing.clock_records import ClockRecord
from lpssim.timing.measured_jitter import MeasuredJitter
from lpssim.trajectories.recorded.fit import FittedPath
from lpssim.units import show
from outputs.plots import new_figure, plain, time_axis

#: A longer series is drawn as the extremes of this many stretches, so that no spike is lost.
_MOST_POINTS = 4000
_MOST_BINS, _MOST_GAPS = 100, 200
#: A spectrum averages about this many segments.
_SEGMENTS = 16
_AXES = ("north or x", "east or y", "down or z")
_MOST_TRACK_POINTS = 20_000


def _figure(summary: Summary, panels: int) -> tuple[Figure, list[Axes]]:
    figure = new_figure(6 * panels, 4.2)
    figure.suptitle(plain(printable(f"{Path(summary.label).name[:60]}: {summary.holds}")))
    axes = list(figure.subplots(1, panels, squeeze=False)[0])
    for ax in axes:
        ax.grid(alpha=0.25)
    return figure, axes


def _in_seconds(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6))
    axis.set_major_formatter(FuncFormatter(lambda value, _: show(value, "s", 5)))


def _draw_series(ax: Axes, x: Array, values: Array, label: str | None = None) -> None:
    if len(values) > _MOST_POINTS:
        starts = np.linspace(0, len(values), _MOST_POINTS // 2, endpoint=False).astype(int)
        extremes = [extreme.reduceat(values, starts) for extreme in (np.minimum, np.maximum)]
        x, values = np.repeat(x[starts], 2), np.ravel(extremes, order="F")
    ax.plot(x, values, linewidth=0.6, label=label, alpha=0.7 if label else 1)


def clock_figure(record: ClockRecord) -> Figure:
    """Draw the phase less its mean rate, and the Allan deviation."""
    figure, (series, allan) = _figure(record.summary, 2)
    rate, wander = record.without_rate()
    t = np.arange(len(wander)) * record.step
    _draw_series(series, shown := time_axis(series, t, "time"), wander)
    for start, length in record.summary.gaps[:_MOST_GAPS] * shown[-1] / t[-1]:
        series.axvspan(start, start + length, color="0.9", linewidth=0)
    shaded = "; gaps are shaded" if len(record.summary.gaps) else ""
    series.set(ylabel="phase", title=f"Less a rate of {rate:.4g}{shaded}")
    _in_seconds(series.yaxis)
    taus, deviations = record.allan_deviation()
    allan.plot(taus, deviations, marker="o")
    allan.set(xscale="log", yscale="log" if deviations.all() else "linear")
    allan.set(xlabel="averaging time, s", title="Overlapping Allan deviation")
    return figure


def _bin_edges(values: Array, most: float) -> Array:
    """Return even bins, each a whole number of the record's own resolution wide."""
    distinct = np.unique(values)
    least = np.diff(distinct).min() if len(distinct) > 1 else abs(distinct[0]) or 1e-12
    width = least * max(np.ceil(np.ptp(distinct) / least / most), 1)
    return np.arange(distinct[0] - least / 2, distinct[-1] + width, width)


def jitter_figure(jitter: MeasuredJitter) -> Figure:
    """Draw the histogram of the offsets, and a trace's offsets in their order."""
    summary, values = jitter.summary, jitter.values
    figure, (*series, histogram) = _figure(summary, 2 if jitter.weights is None else 1)
    for ax in series:
        _draw_series(ax, np.arange(1, len(values) + 1), values)
        ax.set(xlabel="event", ylabel="offset", title="In their order")
        _in_seconds(ax.yaxis)
    counts = None if jitter.weights is None else jitter.weights * summary.count
    bins = _MOST_BINS if counts is not None else min(_MOST_BINS, 2 * np.sqrt(len(values)))
    histogram.hist(values, _bin_edges(values, bins).tolist(), weights=counts, log=True)
    facts = summary.facts()
    histogram.set_ylim(bottom=0.5)
    histogram.set(xlabel="offset", ylabel="count", title=f"Mean {facts['mean']}, SD {facts['SD']}")
    _in_seconds(histogram.xaxis)
    return figure


def log_figure(log: SampledLog) -> Figure:
    """Draw each axis of a log, and its spectrum by Welch's method."""
    figure, (series, spectrum) = _figure(log.summary, 2)
    unit = log.summary.si_unit.replace("^2", "²")
    t = time_axis(series, np.arange(len(log.values)) / log.rate, "time, with any gaps closed up")
    length = max(len(t) // _SEGMENTS, min(len(t), 64))
    for name, values in list(zip(_AXES, log.values.T, strict=True))[-len(log.summary.sd) :]:
        _draw_series(series, t, values, name)
        frequencies, densities = welch(values, log.rate, nperseg=length)
        spectrum.plot(frequencies[1:], densities[1:], linewidth=0.8, label=name)
    series.set(ylabel=f"{log.summary.holds}, {unit}", title="As it was logged")
    spectrum.set(xscale="log", yscale="log" if any(log.summary.sd) else "linear")
    spectrum.set(xlabel="frequency, Hz", ylabel=f"({unit})²/Hz", title="One-sided spectrum")
    spectrum.legend(fontsize="small")
    return figure


def _draw_paths(ax: Axes, latitude: Any, longitude: Any, **style: Any) -> None:
    """Draw paths (path, point) in degrees, unbroken across the antimeridian."""
    longitude = np.array([np.unwrap(row, period=360) for row in np.atleast_2d(longitude)])
    longitude -= 360 * np.round((longitude[:, :1] - longitude[0, 0]) / 360)
    latitude = np.atleast_2d(latitude)
    ax.plot(longitude.T, latitude.T, **style)
    ax.plot(longitude[:, 0], latitude[:, 0], "k.")
    ax.set_aspect(1 / max(np.cos(np.radians(np.nanmean(latitude))), 0.1), adjustable="datalim")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda v, _: f"{(v + 180) % 360 - 180:.7g}"))
    ax.locator_params(axis="x", nbins=5)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(xlabel="longitude, °E", ylabel="latitude, °N")
    ax.grid(alpha=0.25)


def track_figure(path: FittedPath) -> Figure:
    """Draw the fixes and the fitted path, its height and acceleration, and the misfit."""
    figure, track = new_figure(12, 6.5), path.track
    axes = figure.subplot_mosaic([["map", name] for name in ("height", "acceleration", "misfit")])
    t = np.linspace(0, path.curve.duration, _MOST_TRACK_POINTS)
    position, acceleration = path.curve.flown(t)
    latitude, longitude, height = to_geodetic(position)
    some = slice(None, None, 1 + len(track.time) // _MOST_TRACK_POINTS)
    fixes: dict[str, Any] = {"ls": "", "marker": ".", "ms": 3, "color": "C1", "label": "kept fixes"}
    _draw_paths(axes["map"], track.latitude_deg[some], track.longitude_deg[some], **fixes)
    # On the fixes' own turn of the globe, for a track that starts on the antimeridian.
    longitude = np.degrees(longitude) + 360 * np.round(
        (track.longitude_deg[0] - np.degrees(longitude[0])) / 360
    )
    _draw_paths(axes["map"], np.degrees(latitude), longitude, linewidth=1, label="fitted path")
    axes["map"].legend(fontsize="small")

    shown = time_axis(axes["misfit"], t, "time since the first fix")
    unit = t[-1] / shown[-1]
    axes["height"].plot(track.time[some] / unit, track.height[some], **fixes)
    axes["height"].plot(shown, height, linewidth=1)
    axes["acceleration"].plot(shown, np.linalg.norm(acceleration, axis=1), linewidth=1)
    axes["misfit"].plot(track.time[some] / unit, np.hypot(*path.misfit[some].T), **fixes)
    noise = np.hypot(*path.noise[some].T)
    axes["misfit"].plot(track.time[some] / unit, noise, linewidth=1, label="their noise")
    axes["misfit"].legend(fontsize="small", ncols=2)
    for name, label in {"height": "m", "acceleration": "m/s²", "misfit": "m"}.items():
        axes[name].set(ylabel=f"{name}, {label}", xlim=(0, shown[-1]))
        axes[name].grid(alpha=0.25)
        for start, length in track.gaps[:200] / unit:
            axes[name].axvspan(start, start + length, color="0.9", linewidth=0)
    if len(track.gaps):
        axes["height"].set_title("Gaps are shaded", fontsize="medium")
    return figure
