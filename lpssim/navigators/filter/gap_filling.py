"""How the optimal navigator notices a gap, and joins its state together across it.

When a velocity increment is not known, the position and velocity before it are cloned. Once enough
increments are known again for `bridging`, their sum constrains the present against that clone.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from lpssim.arrays import Array
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.rotation import skew
from lpssim.messages import Guide
from lpssim.navigators.filter.measurements.constraints import Constraint, Constraints
from lpssim.navigators.filter.state import Factors, FilterState, subtracted
from lpssim.navigators.filter.states.false_accelerations import FalseAcceleration
from lpssim.navigators.filter.states.launches import TRIGGER, LaunchWindow
from lpssim.navigators.filter.tuning import Tuning
from lpssim.navigators.gaps.bridging import MEMORY, Bridge, bridge
from lpssim.navigators.gaps.kriging import DifferenceHistory, Kriged, moved_by

#: An increment is unknown if its SD is over this part of the loose constraint's, per interval.
#: Measured ones lie far below that, and those that rest on the loose constraint far above. A gap
#: takes all axes at once, so one is tested.
_UNKNOWN = 0.05
#: No direction of a bridge is trusted to under 1 % of its whole error, for a few trials on a path
#: that is straight or level would find none.
_LEAST_VARIANCE_SHARE = 1e-4
#: The longest span that still has some known increments before it in the memory.
_LONGEST_SPAN = MEMORY - 3
#: This part of its diagonal keeps a gap's covariance positive, in spite of rounding.
_MARGIN = 1e-6


class VelocityIncrements:
    """The recent increments of a batch of members, each as an IMU's part and the rest.

    With an IMU only the rest, which is its slowly changing error, is held or interpolated. With
    none, the rest is the whole increment.
    """

    def __init__(self, tuning: Tuning, first_e: Array) -> None:
        self._tuning = tuning
        self._last_rest_e = first_e.copy()
        #: The IMU's word on each interval since the oldest launch. It speaks from epoch 1 on.
        self._guides: deque[Guide | None] = deque([None] * tuning.order, tuning.order)
        # Twice the memory, so that the history is moved up only once in that many intervals.
        self._rests_e, self._imu_parts_e = np.full((2, 2 * MEMORY, *first_e.shape), np.nan)
        self._count = 0

    def take(self, guide: Guide) -> None:
        """Take what the IMU says of the latest interval."""
        if self._guides[-1] is None:  # so far the rest was the whole increment
            self._last_rest_e -= guide.gain
        self._guides.append(guide)

    def coasting_e(self) -> Array:
        """Return the increment (member, 3) to assume for the latest interval."""
        guide = self._guides[-1]
        return self._last_rest_e if guide is None else self._last_rest_e + guide.gain

    def remember(self, increment_e: Array, is_known: Array) -> None:
        """Add the increment from the oldest launch to the next, for the members that know it."""
        if self._count == 2 * MEMORY:
            for history in (self._rests_e, self._imu_parts_e):
                history[:MEMORY] = history[MEMORY:]
            self._count = MEMORY
        imu_part_e: Array | float = 0.0
        if (told_e := self._imu_part_e()) is not None:
            imu_part_e = told_e
        elif "imu" in self._tuning.instrument.aids:
            # A whole increment would not fit the later rests.
            is_known = np.zeros_like(is_known)
        self._imu_parts_e[self._count] = imu_part_e
        rest_e = np.subtract(increment_e, imu_part_e, out=self._rests_e[self._count])
        self._count += 1
        if is_known.all():
            self._last_rest_e = rest_e.copy()
        else:
            self._last_rest_e[is_known], rest_e[~is_known] = rest_e[is_known], np.nan

    def recent(self, member: int) -> tuple[Array, Array]:
        """Return a member's rests, NaN where not known, and the IMU's parts, each (interval, 3)."""
        remembered = slice(max(self._count - MEMORY, 0), self._count)
        return self._rests_e[remembered, member], self._imu_parts_e[remembered, member]

    def _imu_part_e(self) -> Array | None:
        """Return the IMU's increment from the oldest launch to the next, if it has given one."""
        if self._tuning.launcher_errors.velocity_from_steps:
            latest = self._guides[-1]
            return None if latest is None else latest.bend / self._tuning.interval
        oldest = self._guides[0]
        return None if oldest is None else oldest.gain


class GapFilling:
    """The gaps of a batch of members."""

    def __init__(
        self,
        tuning: Tuning,
        window: LaunchWindow,
        first_increment_e: Array,
        false_accelerations: Sequence[FalseAcceleration],
    ) -> None:
        self._tuning, self._window, self._state = tuning, window, window.state
        self._false_accelerations = false_accelerations
        self.increments = VelocityIncrements(tuning, first_increment_e)
        self._latest_increment = subtracted(window.velocity_at(1), window.velocity_at(0))
        #: The epochs bridged in all.
        self.total = np.zeros(len(first_increment_e))
        #: Of each open gap: the intervals since its clone, and the unknown increments among them.
        self.spans, self.unknown = np.zeros((2, len(first_increment_e)), int)

    def remember_increment(self) -> Array:
        """Remember the increment from the oldest launch to the next. Return who knows it."""
        most_sd = _UNKNOWN * self._tuning.loose_sd / self._tuning.interval
        is_known = self._state.covariance_of(self._latest_increment, axes=1)[:, 0, 0] < most_sd**2
        self.increments.remember(self._state.estimate_of(self._latest_increment), is_known)
        return is_known

    def open_and_close(self, is_known: Array) -> None:
        """Open a gap where the last increment is not known, and close those that can be bridged."""
        if is_known.all() and not self.spans.any():
            return
        self.total += ~is_known
        self.unknown += ~is_known
        is_opening = ~is_known & (self.spans == 0)
        if is_opening.any():
            self._clone(is_opening)
        self.spans += is_opening | (self.spans > 0)
        for member in np.flatnonzero(is_known & (self.spans > 0)).tolist():
            self._try_to_close(member)

    def published(self) -> FilterState:
        """Return the state that gives the solution."""
        return self._state

    def _motion_at(self, launch: int) -> tuple[Factors, Factors]:
        """Return the platform's position and velocity at a launch, counted from the oldest."""
        position = {self._window.launches[launch].position_e: 1.0}
        return position, self._window.velocity_at(launch)

    def _clone(self, is_opening: Array) -> None:
        """Copy the oldest launch's position and velocity, for the members whose gap is opening."""
        state, constraints = self._state, []
        target = np.where(is_opening, 0.0, np.nan)[:, None]
        for copy, original in zip(self._window.clone, self._motion_at(0), strict=True):
            state.vector(copy)[is_opening] = state.estimate_of(original)[is_opening]
            same = subtracted({copy: 1.0}, original)
            constraints.append(Constraint(same, target, self._tuning.exact_sd))
        state.update(Constraints(constraints))

    def _clone_of(self, member: int) -> list[Array]:
        """Return the estimates of a member's position and velocity from before its gap."""
        return [self._state.vector(column)[member] for column in self._window.clone]

    def _try_to_close(self, member: int) -> None:
        span = self.spans[member]
        if span <= _LONGEST_SPAN:  # a longer gap keeps the coasted solution
            rests_e, imu_parts_e = self.increments.recent(member)
            if (found := bridge(rests_e, span)) is None:
                return
            whole = Bridge(found.increments_e + imu_parts_e[-span:], found.covariance_e)
            self._state.update_member(member, self._equations(member, whole))
        self._forget_clone(member)

    def _forget_clone(self, member: int) -> None:
        self._state.end_gap(member)
        self.spans[member] = self.unknown[member] = 0

    def _equations(self, member: int, found: Bridge) -> Array:
        """Return a bridge's equations, for `srif`, from the clone to the second launch.

        The bridge's error is that of the velocity. The position's is taken as half the gap's
        duration times that. The two are weighted as independent, which is an approximation: in
        truth they are strongly correlated.
        """
        tuning = self._tuning
        duration = len(found.increments_e) * tuning.interval
        acceleration_e = found.increments_e.mean(axis=0) / tuning.interval
        jacobian = self._jacobian(member, self._motion_at(1), duration, acceleration_e)
        equations = np.column_stack([jacobian, self._residuals(member, found.increments_e)])
        self._add_kicks(member, equations, tuning.order - 1)
        floor = tuning.exact_sd**2 + tuning.launcher_errors.unfixed_increment_sd**2
        floor += _LEAST_VARIANCE_SHARE * np.trace(found.covariance_e)
        root = np.linalg.cholesky(found.covariance_e + floor * np.eye(3))
        equations = np.linalg.solve(np.kron(np.diag([duration / 2, 1]), root), equations)
        if tuning.order == 2 and self.unknown[member] == 1:
            # Extra fixes have left one unknown, so the position would only repeat the velocity.
            return equations[3:]
        return equations

    def _add_kicks(self, member: int, equations: Array, ends_before: int) -> None:
        """Add to a bridge's equations what false accelerations have done since the clone.

        Increments lack that, for both of their launches have had the same kick. The bridge ends so
        many intervals before the newest tick.
        """
        kicks, t = self.spans[member] - 1, self._tuning.interval
        of_acceleration = np.array([[(kicks + 1) / 2 - ends_before], [1 / t]]) * kicks * t**2
        for block in self._false_accelerations:
            moved_e = np.kron(of_acceleration, block.gains_e[member])
            equations[:, block.columns] -= moved_e
            equations[:, -1] += moved_e @ self._state.estimate[member, block.columns]

    def _residuals(self, member: int, increments_e: Array) -> Array:
        """Return X and V (6,) as the clone and the increments give them, less their estimates."""
        t, (position_e, velocity_e) = self._tuning.interval, self._clone_of(member)
        velocities_e = velocity_e + np.cumsum(increments_e, axis=0)
        if self._tuning.launcher_errors.velocity_from_steps:  # they are means over an interval
            moved_e = t * np.sum(velocities_e - increments_e, axis=0)
        else:  # the trapezoidal rule, with Gregory's correction at its ends
            ends_e = (increments_e[-1] - increments_e[0]) / 12
            moved_e = t * (np.sum(velocities_e - increments_e / 2, axis=0) - ends_e)
        bridged = np.append(position_e + moved_e, velocities_e[-1])
        estimated = [
            self._state.matrix_of(end) @ self._state.estimate[member] for end in self._motion_at(1)
        ]
        return bridged - np.concatenate(estimated)

    def _jacobian(
        self, member: int, motion: tuple[Factors, Factors], duration: float, acceleration_e: Array
    ) -> Array:
        """Return the rows (6, state) of the `motion` X, V a `duration` τ after the clone X_c, V_c.

            δX − δX_c − τ δV_c
            δV − δV_c − τ (q δX_c − 2 ω × δV_c + δθ × f)

        The last terms are there because the increments are interpolated between measured ones, and
        so share their errors: wrong gravity, Coriolis force, and tilt of the specific force f. Here
        ω is the Earth's spin. They hold for a gap that is short against the 570 s in which the
        vertical channel grows.
        """
        window, matrix_of, errors = (
            self._window,
            self._state.matrix_of,
            self._tuning.launcher_errors,
        )
        launch = window.contents.launches[1, member]
        position, velocity = (matrix_of({column: 1.0}) for column in window.clone)
        acceleration = launch["gradient_e"] @ position - 2 * skew(np.array(EARTH_SPIN)) @ velocity
        if errors.launcher.shows_turn:
            # A launch's own turn may hold the launcher's errors. The trigger's does not.
            turn = TRIGGER.turn_e if errors.blur_sd else window.launches[1].turn_e
            acceleration -= skew(acceleration_e - launch["gravity_e"]) @ matrix_of({turn: 1.0})
        carried = position + duration * velocity, velocity + duration * acceleration
        return np.vstack(
            [matrix_of(end) - start for end, start in zip(motion, carried, strict=True)]
        )


class KrigedGaps(GapFilling):
    """Gaps on a shaking platform, which are closed by positions: vibration disturbs those least.

    A gap stays open until `kriging` knows enough of what follows it. Meanwhile each solution is
    published as if the gap were closed by what is known so far, and so has that estimate's SD.
    A *pace* is an interval's step over T.
    """

    def __init__(
        self,
        tuning: Tuning,
        window: LaunchWindow,
        first_increment_e: Array,
        false_accelerations: Sequence[FalseAcceleration],
    ) -> None:
        super().__init__(tuning, window, first_increment_e, false_accelerations)
        self._history = DifferenceHistory(tuning.instrument, window.contents.mounts)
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
        if self._tuning.order == 1 and self._was_known is None:  # epoch 0 has no difference
            self._was_known = is_known
            return
        if (is_opening := ~is_known & (self.spans == 0)).any():
            self._clone(is_opening)
            self._clone_lead_e[is_opening] = self._lead_e[is_opening]
        open_members = self._history.remember(*self._latest_difference(is_known))
        self.spans[:] = self._history.spans
        self._published = self._state.copy() if open_members else self._state
        for member in open_members:
            self._bridge(member)

    def published(self) -> FilterState:
        return self._published

    def _latest_difference(self, is_known: Array) -> tuple[Array, Array]:
        """Return the second difference (member, 3) that a launch completes, and who knows it."""
        state, t = self._state, self._tuning.interval
        if self._was_known is None:  # the second order has three launches in its window
            return t * state.estimate_of(self._latest_increment), is_known
        # Each half is the difference of two estimates of one time, and so free of their errors.
        second_half_e = state.estimate_of(subtracted(self._pace, self._window.velocity_at(0)))
        difference_e, both_known = t * (self._lead_e + second_half_e), is_known & self._was_known
        self._lead_e = state.estimate_of(subtracted(self._window.velocity_at(1), self._pace))
        self._was_known = is_known
        return difference_e, both_known

    def _bridge(self, member: int) -> None:
        """Join a member's published state across its gap, and its own too if the gap is final."""
        history, published = self._history, self._published
        if history.is_due(member):
            self._estimates[member] = history.estimate(member)
        if found := self._estimates[member]:
            published.update_member(member, self._kriged_equations(member, found))
            # The filter itself follows that estimate, though not yet its weight. With the coasted
            # velocity, a wrong Coriolis force would spoil the coming differences.
            self._state.estimate[member] = published.estimate[member]
        if history.is_final(member):
            self._state.roots[member] = published.roots[member]
            history.close(member)
            self._forget_clone(member)

    def _kriged_equations(self, member: int, found: Kriged) -> Array:
        """Return the equations, for `srif`, of the newest position and pace against the clone."""
        tuning, t, span = self._tuning, self._tuning.interval, self.spans[member]
        differences_e = self._history.recent_e(member, span)
        lost = np.isnan(differences_e[:, 0]).sum()
        differences_e[: len(found.differences_e)] = found.differences_e  # any later ones are known
        duration, (moved_e, stepped_e) = (span + tuning.order - 1) * t, moved_by(differences_e)

        estimate, (position_e, velocity_e) = self._state.estimate[member], self._clone_of(member)
        pace_e = velocity_e - self._clone_lead_e[member]
        bridged_e = position_e + duration * pace_e + moved_e, pace_e + stepped_e / t
        end = {self._window.newest.position_e: 1.0}, self._pace
        residuals = np.ravel(bridged_e) - np.ravel(
            [self._state.matrix_of(e) @ estimate for e in end]
        )
        jacobian = self._jacobian(member, end, duration, differences_e.mean(axis=0) / t**2)

        # From the last position and step at the time of the estimate, to the present one and pace.
        carried = np.kron([[1, span - len(found.differences_e)], [0, 1 / t]], np.eye(3))
        covariance = carried @ found.covariance_e @ carried.T
        covariance += np.diag(_MARGIN * np.diag(covariance) + tuning.exact_sd**2)
        # If extra fixes have left one difference unknown, the position would only repeat the pace.
        rows = slice(3 if lost == 1 else 0, None)
        equations = np.column_stack([jacobian, residuals])
        self._add_kicks(member, equations, 0)
        return np.linalg.solve(np.linalg.cholesky(covariance[rows, rows]), equations[rows])
