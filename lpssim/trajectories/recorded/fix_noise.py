"""What a track shows of its own noise before any fit: its rounding, its floor and its jumps.

`positions` are (fix, axis), in metres, along the horizontal or the vertical axes.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, median_filter

from lpssim.arrays import Array

#: No log is rounded more coarsely than this (m): a transponder's 100 ft. Finer than the second, a
#: difference is the rounding of our own numbers.
_COARSEST, _FINEST = 31.0, 1e-5
#: The fixes in each window of `_white_floor`, and the fewest windows that it trusts.
_WINDOW, _FEWEST_WINDOWS = 8, 12
#: The fixes of a running median that no jump or spike can move, and of those that give the scatter
#: nearby and further around.
_SUSTAINED, _NEARBY, _AROUND = 7, 11, 101
#: A jump is this many times the scatter and the noise.
_STANDS_OUT = 5.0
#: An acceleration (m/s²) that no vehicle reverses from one fix to the next, and one so gentle that
#: it does no harm. A jump must take over the third, and is spread until it takes about the second.
_TOO_HARD, _GENTLE, _LEAST_JUMP = 6.0, 0.5, 2.0
#: A step is part of a turn if it is at most this many times as fast as those nearby, as with the
#: wind, and bends by this angle or more.
_FASTER_IN_A_TURN, _LEAST_TURN = 1.5, np.pi / 4
#: The noise (m) along an axis that a satellite receiver stays within.
RECEIVER_NOISE = 5.0


def resolution(values: Array) -> float:
    """Return the step to which one coordinate (m) was rounded, or 0 if none shows.

    A slow vehicle holds a rounded value, steps, and holds the next. Between the steps it seems to
    have no noise at all. A fast one's rounding is plain noise, and the fit finds that.
    """
    steps = np.abs(np.diff(values))
    moves = steps > _FINEST
    if not np.any(moves[1:-1] & ~moves[:-2] & ~moves[2:]):
        return 0.0
    least = float(steps[moves].min())
    return least if least <= _COARSEST else 0.0


def _white_floor(positions: Array) -> float:
    """Return the most that the variance of white noise can be, summed over the axes.

    Whatever the motion is, no filter c of unit length leaves less than the noise. So that is at
    most the least singular value of the fixes' windows (Pisarenko's method). This tells circles of
    three fixes each from noise, which a model of smooth motion cannot.
    """
    if (count := len(positions) - _WINDOW + 1) < _FEWEST_WINDOWS:
        return np.inf
    windows = sliding_window_view(positions - positions.mean(axis=0), _WINDOW, axis=0)
    least = np.linalg.svd(windows.reshape(-1, _WINDOW), compute_uv=False)[-1]
    # The least of several estimates is too low, by the factor of Marchenko and Pastur.
    return float(least**2 / count / (1 - np.sqrt(_WINDOW / count)) ** 4)


def accelerations(time: Array, positions: Array) -> Array:
    """Return the second divided differences, at all fixes but the first and the last."""
    velocities = np.diff(positions, axis=0) / np.diff(time)[:, None]
    return 2 * np.diff(velocities, axis=0) / (time[2:] - time[:-2])[:, None]


def noise_ceiling(time: Array, positions: Array, axes: int) -> float:
    """Return the most that the variance along an axis is taken to be.

    Fixes may be so far apart that a path through all of them is gentle. Their scatter beyond a
    receiver's is then taken as motion, as that of a ship which is logged once a minute.
    """
    squares = np.sum(accelerations(time, positions) ** 2, axis=1)
    is_gentle = squares.sum() <= _GENTLE**2 * len(squares)
    return min(_white_floor(positions) / axes, RECEIVER_NOISE**2 if is_gentle else np.inf)


class Jumps(NamedTuple):
    """Steps in which the position moves and the velocity does not, as when a receiver relocks."""

    time: Array
    size: Array  # m

    def over(self, noise_sd: Array) -> "Jumps":
        """Return those that noise of this SD, one for each jump, does not explain."""
        stands_out = self.size > _STANDS_OUT * noise_sd
        return Jumps(self.time[stands_out], self.size[stands_out])

    def variance(self, time: Array) -> Array:
        """Return a variance for each fix that lets a path cross these jumps gently."""
        variance = np.zeros(len(time))
        reaches = np.sqrt(self.size / _GENTLE)
        ends = np.searchsorted(time, [self.time - reaches, self.time + reaches]).T
        for at, size, reach, (first, last) in zip(self.time, self.size, reaches, ends, strict=True):
            doubt = size * (1 - np.abs(time[first:last] - at) / reach) ** 2
            variance[first:last] = np.maximum(variance[first:last], doubt**2)
        return variance


def _turns(time: Array, positions: Array) -> Array:
    """Flag the steps, but for the first and the last, that change course at the usual speed.

    One tight circle in a coarse log reverses the acceleration too. A jump changes the speed.
    """
    velocities = np.diff(positions, axis=0) / np.diff(time)[:, None]
    speeds = np.linalg.norm(velocities, axis=1)
    is_usual = speeds <= _FASTER_IN_A_TURN * median_filter(speeds, _NEARBY, mode="mirror")
    along = np.sum(velocities[1:] * velocities[:-1], axis=1)
    is_bent = along < np.cos(_LEAST_TURN) * speeds[1:] * speeds[:-1]
    return is_usual[1:-1] & (is_bent[1:] | is_bent[:-1])


def find_jumps(time: Array, positions: Array) -> Jumps:
    """Return the steps at whose two ends the acceleration leaves its running median, both ways.

    A median keeps a manoeuvre whole, however sudden its start. A spike is two jumps.
    """
    if len(time) < _SUSTAINED + 2:
        return Jumps(np.empty(0), np.empty(0))
    found = accelerations(time, positions)
    excess = found - np.column_stack([median_filter(a, _SUSTAINED, mode="mirror") for a in found.T])
    sizes = np.linalg.norm(excess, axis=1)
    nearby, around = (median_filter(sizes, count, mode="mirror") for count in (_NEARBY, _AROUND))
    nearby = maximum_filter1d(nearby, _NEARBY)
    # Scatter nearby may be circles of a few fixes each, unless it is too hard for that.
    limit = np.clip(_STANDS_OUT * nearby, _LEAST_JUMP, _TOO_HARD)
    limit = np.maximum(limit, _STANDS_OUT * np.minimum(around, nearby))
    # The excess at each end, times the time that it acts for, is the step's false velocity.
    kicks = excess * (time[2:] - time[:-2])[:, None] / 2
    speeds = np.maximum(np.linalg.norm(kicks, axis=1), _FINEST)
    false_speed = -np.sum(kicks[:-1] * kicks[1:], axis=1) / np.maximum(speeds[:-1], speeds[1:])
    steps = np.diff(time)[1:-1]
    is_jump = (false_speed / steps > limit[1:]) & ~_turns(time, positions)
    return Jumps((time[1:-2] + steps / 2)[is_jump], (false_speed * steps)[is_jump])
