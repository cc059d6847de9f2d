"""How the optimal navigator crosses a gap on a shaking platform.

It clones its state as for any gap, but goes by positions alone, which vibration disturbs least. A
gap stays open until `kriging` has enough bends after it. Meanwhile each solution is published as if
the gap were closed by what is known so far, and so has that estimate's SD.
"""

import numpy as np

from lpssim.arrays import Array
from lpssim.navigators.filter import srif
from lpssim.navigators.filter.gap_filling import GapFilling
from lpssim.navigators.filter.state import FilterState, subtracted
from lpssim.navigators.filter.states.launches import LaunchWindow
from lpssim.navigators.filter.tuning import Tuning
from lpssim.navigators.gaps.kriging import BendHistory, Kriged, moved_by

#: This part of its diagonal keeps a gap's covariance positive, in spite of rounding.
_MARGIN = 1e-6


class KrigedGaps(GapFilling):
    """The gaps of a batch of members. A *pace* is an interval's step over T."""

    def __init__(self, tuning: Tuning, window: LaunchWindow, first_increment_e: Array) -> None:
        super().__init__(tuning, window, first_increment_e)
        self._history = BendHistory(tuning.instrument, window.contents.mounts)
        self._estimates: dict[int, Kriged | None] = {}  # of each open gap
        self._pace = window.mean_velocity_after(tuning.order - 1)
        # The first order's velocities are those of an instant. These are their leads over the pace
        # before it: at the last launch, and in each clone.
        self._lead_e = first_increment_e / 2 * (tuning.order == 1)
        self._clone_lead_e = np.zeros_like(first_increment_e)
        self._was_known: Array | None = None
        self._published = window.state

    def open_and_close(self, is_known: Array) -> None:
        self.total += ~is_known
        self.unknown += ~is_known
        if self._tuning.order == 1 and self._was_known is None:  # epoch 0 completes no bend
            self._was_known = is_known
            return
        if (is_opening := ~is_known & (self.spans == 0)).any():
            self._clone(is_opening)
            self._clone_lead_e[is_opening] = self._lead_e[is_opening]
        open_members = self._history.remember(*self._latest_bend(is_known))
        self.spans[:] = self._history.spans
        self._published = self._state.copy() if open_members else self._state
        for member in open_members:
            self._bridge(member)

    def published(self) -> FilterState:
        return self._published

    def _latest_bend(self, is_known: Array) -> tuple[Array, Array]:
        """Return the bend (member, 3) that the newest launch completes, and who knows it."""
        state, t = self._state, self._tuning.interval
        if self._was_known is None:  # the second order has three launches in its window
            return t * state.estimate_of(self._latest_increment), is_known
        # Each half is the difference of two estimates of one time, and so free of their errors.
        second_half_e = state.estimate_of(subtracted(self._pace, self._window.velocity_at(0)))
        bend_e, both_known = t * (self._lead_e + second_half_e), is_known & self._was_known
        self._lead_e = state.estimate_of(subtracted(self._window.velocity_at(1), self._pace))
        self._was_known = is_known
        return bend_e, both_known

    def _bridge(self, member: int) -> None:
        """Join a member's published state across its gap, and its own too if the gap is final."""
        history, published = self._history, self._published
        if history.is_due(member):
            self._estimates[member] = history.estimate(member)
        if found := self._estimates[member]:
            equations = self._kriged_equations(member, found)
            srif.update(published.roots[member], published.estimate[member], equations)
            # The filter itself follows that estimate, though not yet its weight. With the coasted
            # velocity, a wrong Coriolis force would spoil the coming bends.
            self._state.estimate[member] = published.estimate[member]
        if history.is_final(member):
            self._state.roots[member] = published.roots[member]
            history.close(member)
            self._forget_clone(member)

    def _kriged_equations(self, member: int, found: Kriged) -> Array:
        """Return the equations, for `srif`, of the newest position and pace against the clone."""
        tuning, t, span = self._tuning, self._tuning.interval, self.spans[member]
        bends_e = self._history.recent_e(member, span)
        lost = np.isnan(bends_e[:, 0]).sum()
        bends_e[: len(found.bends_e)] = found.bends_e  # any later ones are known
        duration, (moved_e, stepped_e) = (span + tuning.order - 1) * t, moved_by(bends_e)

        estimate, (position_e, velocity_e) = self._state.estimate[member], self._clone_of(member)
        pace_e = velocity_e - self._clone_lead_e[member]
        bridged_e = position_e + duration * pace_e + moved_e, pace_e + stepped_e / t
        end = {self._window.newest.position_e: 1.0}, self._pace
        residuals = np.ravel(bridged_e) - np.ravel(
            [self._state.matrix_of(e) @ estimate for e in end]
        )
        jacobian = self._jacobian(member, end, duration, bends_e.mean(axis=0) / t**2)

        # From the last position and step at the time of the estimate, to the present one and pace.
        carried = np.kron([[1, span - len(found.bends_e)], [0, 1 / t]], np.eye(3))
        covariance = carried @ found.covariance_e @ carried.T
        covariance += np.diag(_MARGIN * np.diag(covariance) + tuning.exact_sd**2)
        # If extra fixes have left one bend unknown, the position would only repeat the pace.
        rows = slice(3 if lost == 1 else 0, None)
        equations = np.column_stack([jacobian, residuals])[rows]
        return np.linalg.solve(np.linalg.cholesky(covariance[rows, rows]), equations)
