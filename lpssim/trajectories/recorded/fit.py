"""A smooth path through noisy fixes: the likeliest one, or one of a given smoothing time.

A spline through the fixes would turn their noise into accelerations of many g.
"""

import numpy as np
from scipy.interpolate import make_smoothing_spline

from lpssim.arrays import Array
from lpssim.earth.geodesy import MEAN_RADIUS
from lpssim.trajectories.recorded.clean import Track
from lpssim.trajectories.recorded.curve import Curve
from lpssim.trajectories.recorded.fitted_path import FittedPath
from lpssim.trajectories.recorded.fix_noise import resolution
from lpssim.trajectories.recorded.likeliest import Estimate, Nodes, likeliest

#: A gap gets stepping stones if it is over this many usual steps and this many seconds. For a given
#: smoothing time, so does one over this part of the track: a spline needs five points.
_STONES_AFTER_STEPS, _STONES_AFTER_SECONDS, _STONES_AFTER_SHARE = 20, 60.0, 1 / 8
#: Points to a smoothing time, which resolve all that the curve can do, and the fewest to a track.
_POINTS_PER_SMOOTHING, _FEWEST_POINTS = 4, 16
#: The likeliest path's points are no closer than this (s), as each is an event of the platform.
_CLOSEST_POINTS = 0.1
#: An acceleration is expected to last this long (s), or this many usual steps if that is longer.
_MEMORY, _MEMORY_STEPS = 20.0, 2
#: From the ellipsoid's normal and the height to metres, roughly.
_TO_METRES = np.array([MEAN_RADIUS, MEAN_RADIUS, MEAN_RADIUS, 1.0])


def _with_stepping_stones(track: Track, at_most: float = np.inf) -> tuple[Array, Array]:
    """Return times and (normal, height), with points added along the great circle of long gaps.

    Without them a spline would carry the slopes at a gap's ends far astray.
    """
    time, values = track.time, np.column_stack([track.up, track.height])
    longest = min(max(_STONES_AFTER_STEPS * track.median_step, _STONES_AFTER_SECONDS), at_most)
    parts = np.ceil(np.diff(time) / longest).astype(int)
    left = np.repeat(np.arange(len(parts)), parts)
    u = ((np.arange(len(left)) - np.repeat(np.cumsum(parts) - parts, parts)) / parts[left])[:, None]
    a, b = values[left], values[left + 1]
    angle = 2 * np.arcsin(np.linalg.norm(b[:, :3] - a[:, :3], axis=1, keepdims=True) / 2) / np.pi
    up = (1 - u) * np.sinc((1 - u) * angle) * a[:, :3] + u * np.sinc(u * angle) * b[:, :3]
    filled = np.hstack([up / np.sinc(angle), (1 - u) * a[:, 3:] + u * b[:, 3:]])
    times = time[left] + u[:, 0] * np.diff(time)[left]
    return np.append(times, time[-1]), np.vstack([filled, values[-1]])


def _spacing(smoothing: float) -> float:
    return min(1.0, float(f"{smoothing / _POINTS_PER_SMOOTHING:.1g}"))


def _evenly_smoothed(track: Track, smoothing: float) -> Curve:
    """Return the cubic spline that minimises ∫ misfit² dt + S⁴ ∫ acceleration² dt."""
    time, values = _with_stepping_stones(track, _STONES_AFTER_SHARE * track.time[-1])
    weights = np.minimum(np.gradient(time), 2 * track.median_step)
    # Fixes much closer than the smoothing time are averaged: the equations stay well conditioned.
    width = min(smoothing / _POINTS_PER_SMOOTHING, time[-1] / _FEWEST_POINTS)
    starts = np.flatnonzero(np.diff(np.floor(time / width), prepend=-1))
    weight = np.add.reduceat(weights, starts)
    means = np.add.reduceat(np.column_stack([time, values]) * weights[:, None], starts)
    means /= weight[:, None]
    spline = make_smoothing_spline(means[:, 0], means[:, 1:] - values[0], weight, smoothing**4)
    spline.c += values[0]
    return Curve(spline, np.unique(spline.t), float(time[-1]), _spacing(smoothing))


def _rounding(track: Track) -> tuple[float, float]:
    """Return the variance of the rounding along a horizontal axis, and along the vertical."""
    latitude, longitude = np.radians([track.latitude_deg, track.longitude_deg])
    north, east = (resolution(MEAN_RADIUS * angle) for angle in (latitude, longitude))
    east *= float(np.cos(latitude).mean())
    return (north**2 + east**2) / 24, resolution(track.height) ** 2 / 12


def _estimates(track: Track) -> tuple[Nodes, Estimate, Estimate]:
    """Return the nodes, and the horizontal and the vertical fit on them."""
    time, values = _with_stepping_stones(track)
    nodes = Nodes.of(track.time, time, max(_MEMORY, _MEMORY_STEPS * track.median_step))
    positions = np.zeros((len(nodes.time), 4))
    positions[np.union1d(nodes.fixes, nodes.stones)] = values * _TO_METRES
    across, upwards = _rounding(track)
    horizontal = likeliest(nodes, positions[:, :3].copy(), 2, across)
    return nodes, horizontal, likeliest(nodes, positions[:, 3:].copy(), 1, upwards)


def _likeliest_curve(nodes: Nodes, horizontal: Estimate, vertical: Estimate) -> Curve:
    shortest = min(horizontal.smoothing.min(), vertical.smoothing.min())
    spacing = max(_spacing(shortest), _CLOSEST_POINTS)
    # Knots much closer than the platform's points would add nothing but size.
    is_kept = np.diff(np.floor(2 * nodes.time / spacing), prepend=-1) > 0
    is_kept[-1] = True
    states = np.concatenate([horizontal.states[is_kept], vertical.states[is_kept]], axis=2)
    return Curve.through(nodes.time[is_kept], states / _TO_METRES, spacing)


def fit(track: Track, smoothing: float | None) -> FittedPath:
    """Fit the track. The likeliest path shows its noise, even if a smoothing time is given."""
    nodes, *parts = _estimates(track)
    times = np.column_stack([part.smoothing for part in parts])
    if smoothing is None:
        curve = _likeliest_curve(nodes, *parts)
    else:
        curve, times = _evenly_smoothed(track, smoothing), np.full_like(times, smoothing)
    off = curve.flown(track.time)[0] - track.position
    vertical = np.sum(off * track.up, axis=1)
    horizontal = np.linalg.norm(off - vertical[:, None] * track.up, axis=1)
    return FittedPath(
        track=track,
        curve=curve,
        is_automatic=smoothing is None,
        smoothing=times,
        noise=np.column_stack([part.noise for part in parts]),
        misfit=np.column_stack([horizontal, np.abs(vertical)]),
    )
