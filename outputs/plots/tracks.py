"""The plot of a recorded track and its fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from lpssim.earth.geodesy import to_geodetic
from lpssim.trajectories.recorded.fitted_path import FittedPath
from outputs.plots import new_figure, time_axis

_MOST_POINTS = 20_000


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
    t = np.linspace(0, path.curve.duration, _MOST_POINTS)
    position, acceleration = path.curve.flown(t)
    latitude, longitude, height = to_geodetic(position)
    some = slice(None, None, 1 + len(track.time) // _MOST_POINTS)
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
