"""The likeliest path through a track's fixes, with their noise and its manoeuvres found from them.

The noise belongs to the logger, and changes little along a track. The intensity of the manoeuvres
belongs to the moment. So calm stretches show the noise, and a turn cannot pass for it. Both are
found at a fixed point of the likelihood, by MacKay's update: each variance is multiplied by the sum
of squares that it meets, over the sum that it expects.

`positions` are (fix, axis), in metres, along the horizontal or the vertical axes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from lpssim.arrays import Array
from lpssim.trajectories.recorded import smoother
from lpssim.trajectories.recorded.curve import subdivided
from lpssim.trajectories.recorded.smoother import filter_forwards, smooth_backwards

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
#: No fix is taken as better than this (m). Motion quicker than this time (s) counts as vibration.
_LEAST_NOISE, _SHORTEST_SMOOTHING = 1e-3, 0.25
#: The least and the most SD of the acceleration (m/s²) that is expected, and that within a gap. The
#: most is no cap: good fixes pull the path far beyond it, but a few poor ones cannot.
_CALMEST, _WILDEST, _IN_A_GAP = 1e-4, 15.0, 1.0
#: The intensity at a place is estimated from this many of the fit's degrees of freedom around it.
_FREEDOMS = 12.0
#: A stretch of this many fixes may have up to this many times the logger's usual variance. That
#: usual variance counts as much as the third figure of fixes.
_STRETCH, _MOST_WORSENING, _USUAL_WEIGHT = 11, 16.0, 2.0
#: The SD (s) of a stamp where the search starts, and the most that it may be.
_FIRST_STAMP_SD, _MOST_STAMP_SD = 0.01, 1.0
#: The lower quartile of the squares of second differences is about the variance of white noise. The
#: search starts this many times under that.
_FIRST_UNDERESTIMATE = 60
#: It ends when a round moves the path by under this part of the noise, within these many rounds.
_SETTLED, _FEWEST_ROUNDS, _MOST_ROUNDS = 0.01, 6, 40
#: The first state's prior has this many times the variance of its own estimate from two fixes.
_VAGUE = 1e4
#: It keeps 0 / 0 out of the updates.
_TINY = 1e-12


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


@dataclass(frozen=True)
class Nodes:
    """The instants at which the model has a state: the fixes, and enough between them."""

    time: Array
    fixes: Array  # the node of each fix
    stones: Array  # and of each stepping stone in a gap
    memory: float
    transitions: Array
    wander: Array

    @classmethod
    def of(cls, fix_time: Array, with_stones: Array, memory: float) -> "Nodes":
        """Return nodes at the times `with_stones`, and so many more that none are far apart."""
        parts = np.ceil(np.diff(with_stones) / memory).astype(int)
        time, given = subdivided(with_stones, parts), np.append(0, np.cumsum(parts))
        is_fix = np.isin(with_stones, fix_time)
        matrices = smoother.step_matrices(np.diff(time), memory)
        return cls(time, given[is_fix], given[~is_fix], memory, *matrices)


@dataclass(frozen=True)
class Estimate:
    """The fit along the horizontal or the vertical axes."""

    states: Array  # (node, 3, axis): position, velocity and acceleration
    noise: Array  # each fix's rms distance from the truth, jumps apart (m)
    smoothing: Array  # the smoothing time in each step between fixes (s)


class _Scores(NamedTuple):
    """The sum of squares that each variance meets, and what it expects, both for one axis."""

    met: Array
    expected: Array


def _smooth(
    nodes: Nodes, positions: Array, axes: int, noise: Array, intensity: Array
) -> tuple[Array, _Scores, _Scores]:
    """Return the states, and the scores of each fix's noise and of each step's intensity."""
    count = len(nodes.time)
    variances = np.full(count, np.inf)
    variances[nodes.stones], variances[nodes.fixes] = np.median(noise), noise
    states, covariances = np.zeros((count, 3, positions.shape[1])), np.zeros((count, 3, 3))
    step = nodes.time[nodes.fixes[1]]
    states[0, :2] = positions[0], (positions[nodes.fixes[1]] - positions[0]) / step
    unsure_speed = noise[:2].sum() / step**2 + intensity[0] * step**2
    covariances[0] = np.diag([_VAGUE * noise[0], _VAGUE * unsure_speed, intensity[0]])
    model = positions, variances, nodes.transitions, nodes.wander
    filter_forwards(*model, np.repeat(intensity, np.diff(nodes.fixes)), states, covariances)
    of_noise, of_wander = np.zeros((2, count, 2))
    smooth_backwards(*model, states, covariances, of_noise, of_wander)
    of_fixes, of_steps = of_noise[nodes.fixes], np.add.reduceat(of_wander, nodes.fixes[:-1])
    return (
        states,
        _Scores(of_fixes[:, 0] / axes, np.maximum(of_fixes[:, 1], 0)),
        _Scores(of_steps[:, 0] / axes, np.maximum(of_steps[:, 1], 0)),
    )


@dataclass
class _Noise:
    """The variance of the fixes along one axis, r = w (σ_x² + σ_t² v²).

    σ_x is the SD of a position and σ_t that of a stamp. v² is the axis's share of the speed
    squared, and w the `worsening` around each fix.
    """

    least: float
    ceiling: float  # of the mean
    of_position: float
    of_stamp: float
    squared_speeds: Array
    worsening: Array

    def variances(self) -> Array:
        modelled = self.worsening * (self.of_position + self.of_stamp * self.squared_speeds)
        return np.maximum(modelled * min(1.0, self.ceiling / modelled.mean()), self.least)

    def update(self, scores: _Scores, counts: Array) -> None:
        """Take one step towards the likeliest noise, by the fixes that `counts` flags."""
        variances = self.variances()
        met, expected = (score * counts for score in scores)

        def factor(shares: Array) -> float:
            return float((met @ shares + _TINY) / (expected @ shares + _TINY))

        def nearby(values: Array) -> Array:
            return _STRETCH * uniform_filter1d(values, _STRETCH) + _USUAL_WEIGHT

        # Never quite zero, from which it could not grow again.
        self.of_position = max(self.of_position * factor(self.worsening), _LEAST_NOISE**2)
        self.of_stamp *= factor(self.worsening * self.squared_speeds)
        self.of_stamp = min(self.of_stamp, _MOST_STAMP_SD**2)
        worsening = nearby(self.worsening * variances * met) / nearby(variances * expected)
        self.worsening = np.clip(worsening, 1, _MOST_WORSENING)


def _updated_intensity(intensity: Array, scores: _Scores, counts: Array) -> Array:
    """Return the likeliest intensity around each step, by the steps that `counts` flags.

    A step's weight is the freedom that the fit has in it. So the window, a triangle, is short in a
    manoeuvre and long in a calm.
    """
    freedoms = intensity * scores.expected * counts + _TINY
    totals = intensity**2 * scores.met * counts
    edges = np.append(0.0, np.cumsum(freedoms))
    middles = edges[:-1] + freedoms / 2
    low, high = (np.clip(middles + side * _FREEDOMS / 2, 0, edges[-1]) for side in (-1, 1))
    for _ in range(2):
        summed = np.append(0.0, np.cumsum(totals))
        updated = (np.interp(high, edges, summed) - np.interp(low, edges, summed)) / (high - low)
        totals = updated * freedoms
    return updated


def _first_guess(time: Array, fixed: Array, axes: int, rounding: float) -> tuple[_Noise, Array]:
    """Return a noise and an intensity that put the path through every fix.

    From a smooth path, the search could settle on taking turns for noise.
    """
    rough = np.pad(np.sum(accelerations(time, fixed) ** 2, axis=1) / axes, 1)
    least = max(rounding, _LEAST_NOISE**2)
    scatter = float(np.quantile(rough[1:] * np.diff(time) ** 4, 0.25))
    noise = _Noise(
        least=least,
        ceiling=max(noise_ceiling(time, fixed, axes), least),
        of_position=max(scatter / _FIRST_UNDERESTIMATE, least),
        of_stamp=_FIRST_STAMP_SD**2,
        squared_speeds=np.sum(np.gradient(fixed, time, axis=0) ** 2, axis=1) / axes,
        worsening=np.ones(len(time)),
    )
    return noise, maximum_filter1d(rough, 4)[1:]


def likeliest(nodes: Nodes, positions: Array, axes: int, rounding: float) -> Estimate:
    """Fit `positions` (node, coordinate), in m, which count only at fixes and stones.

    They move along `axes` dimensions, and `rounding` is the variance of that along each.
    """
    time, fixed = nodes.time[nodes.fixes], positions[nodes.fixes]
    is_gap = np.diff(np.searchsorted(nodes.stones, nodes.fixes)) > 0
    suspects = find_jumps(time, fixed)
    noise, intensity = _first_guess(time, fixed, axes, rounding)
    path = fixed
    for done in range(1, _MOST_ROUNDS + 1):
        own = noise.variances()
        jumps = suspects.over(np.sqrt(axes * np.interp(suspects.time, time, own)))
        variances = np.maximum(own, jumps.variance(time))
        density = (variances[1:] + variances[:-1]) / 2 * np.diff(time)
        quickest = smoother.intensity_for(_SHORTEST_SMOOTHING, density, nodes.memory)
        intensity = np.clip(intensity, _CALMEST**2, np.minimum(quickest, _WILDEST**2))
        intensity[is_gap] = _IN_A_GAP**2
        states, of_noise, of_intensity = _smooth(nodes, positions, axes, variances, intensity)
        smoothing = smoother.smoothing_time(intensity, density, nodes.memory)

        before, path = path, states[nodes.fixes, 0]
        moved = np.mean(np.sum((path - before) ** 2, axis=1) / variances)
        if done >= _FEWEST_ROUNDS and moved < _SETTLED**2:
            break
        noise.update(of_noise, counts=variances == own)
        noise.squared_speeds = np.sum(states[nodes.fixes, 1] ** 2, axis=1) / axes
        intensity = _updated_intensity(intensity, of_intensity, counts=~is_gap)
    return Estimate(states, np.sqrt(axes * own), smoothing)
