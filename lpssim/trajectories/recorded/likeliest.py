"""The likeliest path through a track's fixes, with their noise and its manoeuvres found from them.

The noise belongs to the logger, and changes little along a track. The intensity of the manoeuvres
belongs to the moment. So calm stretches show the noise, and a turn cannot pass for it. Both are
found at a fixed point of the likelihood, by MacKay's update: each variance is multiplied by the sum
of squares that it meets, over the sum that it expects.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from lpssim.arrays import Array
from lpssim.trajectories.recorded import motion_model
from lpssim.trajectories.recorded.curve import subdivided
from lpssim.trajectories.recorded.fix_noise import accelerations, find_jumps, noise_ceiling
from lpssim.trajectories.recorded.smoother import filter_forwards, smooth_backwards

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
        matrices = motion_model.step_matrices(np.diff(time), memory)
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
        quickest = motion_model.intensity_for(_SHORTEST_SMOOTHING, density, nodes.memory)
        intensity = np.clip(intensity, _CALMEST**2, np.minimum(quickest, _WILDEST**2))
        intensity[is_gap] = _IN_A_GAP**2
        states, of_noise, of_intensity = _smooth(nodes, positions, axes, variances, intensity)
        smoothing = motion_model.smoothing_time(intensity, density, nodes.memory)

        before, path = path, states[nodes.fixes, 0]
        moved = np.mean(np.sum((path - before) ** 2, axis=1) / variances)
        if done >= _FEWEST_ROUNDS and moved < _SETTLED**2:
            break
        noise.update(of_noise, counts=variances == own)
        noise.squared_speeds = np.sum(states[nodes.fixes, 1] ** 2, axis=1) / axes
        intensity = _updated_intensity(intensity, of_intensity, counts=~is_gap)
    return Estimate(states, np.sqrt(axes * own), smoothing)
