"""The velocity that the filter publishes, and its covariance."""

from collections import deque

import numpy as np

from lpssim.arrays import Array
from lpssim.navigators.filter import srif
from lpssim.navigators.filter.gap_filling import GapFilling
from lpssim.navigators.filter.state import subtracted
from lpssim.navigators.filter.states.launches import TRIGGER, LaunchWindow
from lpssim.navigators.filter.tuning import Tuning

#: How well the velocity is carried to a tick is judged by so many of the last epochs.
_RECENT = 64


class PublishedVelocity:
    """The first order measures the velocity at each tick, and the second only an interval later.

    So the second takes the mean velocity of the last interval, and carries it to the tick as if the
    acceleration were steady. What that misses is no state, since the filter assumes no path. But it
    shows an epoch later, and the recent misses give its covariance.
    """

    def __init__(self, tuning: Tuning, window: LaunchWindow, gaps: GapFilling) -> None:
        self._tuning, self._window, self._gaps = tuning, window, gaps
        self._from_steps = tuning.launcher_errors.velocity_from_steps
        self._misses_e: deque[Array] = deque(maxlen=_RECENT)
        self._carried_e = np.full_like(window.origin_e, np.nan)  # to the last tick
        if tuning.order == 2:
            # What that should have been: W less the mean before it, or half the change of the mean.
            change = subtracted(window.velocity_at(1), window.mean_velocity_after(0))
            should = window.state.matrix_of(change) / (2 if self._from_steps else 1)
            self._matrix = np.vstack(
                [window.state.matrix_of(window.mean_velocity_after(1)), should]
            )

    def at_tick(self) -> Array:
        """Return the velocity (member, 3) of a new solution."""
        state = self._gaps.published()
        velocity_e = state.estimate_of(self._window.latest_velocity())
        if self._from_steps:  # that is half an interval old
            velocity_e += self._gaps.increments.coasting_e() / 2
        if self._tuning.order == 2:
            found_e = srif.combinations(state.estimate, self._matrix)
            found_e[self._gaps.spans > 0] = np.nan
            self._misses_e.append(self._carried_e - found_e[:, 3:])
            self._carried_e = velocity_e - found_e[:, :3]
        return velocity_e

    def covariance_e(self) -> Array:
        """Return its covariance (member, 3, 3).

        Differences of position hardly show a fast vibration. With those, all of the vibration's
        velocity counts as missed, which is too much for a slow one.
        """
        state, mounts = self._gaps.published(), self._window.contents.mounts
        if self._tuning.order == 1:
            return state.covariance_of({TRIGGER.velocity_e: 1.0})
        misses_e = np.array(self._misses_e)[..., None]
        counts = np.maximum(np.sum(~np.isnan(misses_e[:, :, :1]), axis=0), 1)
        missed_e = np.nansum(misses_e * misses_e.swapaxes(2, 3), axis=0) / counts
        if self._from_steps:
            shaken_m = np.square(self._tuning.instrument.vibration_speeds)
            missed_e += mounts.swapaxes(1, 2) * shaken_m @ mounts
        return state.covariance_of(self._window.mean_velocity_after(1)) + missed_e
