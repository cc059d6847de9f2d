"""How the optimal navigator notices a gap, and joins its state together across it.

When a velocity increment is not known, the position and velocity before it are cloned. Once enough
increments are known again for `bridging`, their sum constrains the present against that clone.
"""

import numpy as np

from lpssim.arrays import Array
from lpssim.core import srif
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.launch_model import TRIGGER
from lpssim.core.named_state import Record
from lpssim.core.rotation import skew
from lpssim.navigators.gaps.bridging import MEMORY, Bridge, bridge
from lpssim.navigators.optimal.filter_state import Constraint, Factors, FilterState, difference
from lpssim.navigators.optimal.increments import VelocityIncrements
from lpssim.navigators.optimal.tuning import Tuning

#: An increment is unknown if its SD is over this part of the loose constraint's, per interval.
#: Measured ones lie far below that, and those that rest on the loose constraint far above. A gap
#: takes all axes at once, so one is tested.
_UNKNOWN = 0.05
#: No direction of a bridge is trusted to under 1 % of its whole error, for a few trials on a path
#: that is straight or level would find none.
_LEAST_VARIANCE_SHARE = 1e-4
#: The longest span that still has some known increments before it in the memory.
_LONGEST_SPAN = MEMORY - 3


class GapFilling:
    """The gaps of a batch of members."""

    def __init__(self, tuning: Tuning, state: FilterState, first_increment_e: Array) -> None:
        self._tuning, self._state, members = tuning, state, len(first_increment_e)
        self.increments = VelocityIncrements(tuning, first_increment_e)
        self._latest_increment = difference(tuning.velocity_at(1), tuning.velocity_at(0))
        #: The epochs bridged in all.
        self.total = np.zeros(members)
        #: Of each open gap: the intervals since its clone, and the unknown increments among them.
        self.spans, self.unknown = np.zeros((2, members), int)

    def remember_increment(self) -> Array:
        """Remember the increment from the oldest launch to the next. Return who knows it."""
        most_sd = _UNKNOWN * self._tuning.loose_sd / self._tuning.interval
        is_known = self._state.covariance_of(self._latest_increment)[:, 0, 0] < most_sd**2
        self.increments.remember(self._state.estimate_of(self._latest_increment), is_known)
        return is_known

    def open_and_close(self, is_known: Array, second_launches: Array) -> None:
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
            self._try_to_close(member, second_launches[member])

    def published(self) -> FilterState:
        """Return the state that gives the solution."""
        return self._state

    def _motion_at(self, launch: int) -> tuple[Factors, Factors]:
        """Return the platform's position and velocity at a launch, counted from the oldest."""
        position = {self._tuning.layout.launches[launch].position_e: 1.0}
        return position, self._tuning.velocity_at(launch)

    def _clone(self, is_opening: Array) -> None:
        """Copy the oldest launch's position and velocity, for the members whose gap is opening."""
        state, constraints = self._state, []
        target = np.where(is_opening, 0.0, np.nan)[:, None]
        for copy, original in zip(self._tuning.layout.clone, self._motion_at(0), strict=True):
            state.estimate[is_opening, copy] = state.estimate_of(original)[is_opening]
            same = difference({copy: 1.0}, original)
            constraints.append(Constraint(same, target, self._tuning.exact_sd))
        state.update(constraints)

    def _try_to_close(self, member: int, launch: Record) -> None:
        span = self.spans[member]
        if span <= _LONGEST_SPAN:  # a longer gap keeps the coasted solution
            rests_e, imu_parts_e = self.increments.recent(member)
            if (found := bridge(rests_e, span)) is None:
                return
            whole = Bridge(found.increments_e + imu_parts_e[-span:], found.covariance_e)
            equations = self._equations(member, whole, launch)
            srif.update(self._state.roots[member], self._state.flat_estimate[member], equations)
        self._forget_clone(member)

    def _forget_clone(self, member: int) -> None:
        self._state.marginalise_last(member, len(self._tuning.layout.clone))
        self.spans[member] = self.unknown[member] = 0

    def _equations(self, member: int, found: Bridge, launch: Record) -> Array:
        """Return a bridge's equations, for `srif`, from the clone to the second launch.

        The bridge's error is that of the velocity. The position's is taken as half the gap's
        duration times that. The two are weighted as independent, which is an approximation: in
        truth they are strongly correlated.
        """
        tuning = self._tuning
        duration = len(found.increments_e) * tuning.interval
        acceleration_e = found.increments_e.mean(axis=0) / tuning.interval
        jacobian = self._jacobian(self._motion_at(1), duration, acceleration_e, launch)
        equations = np.column_stack([jacobian, self._residuals(member, found.increments_e)])
        floor = tuning.exact_sd**2 + tuning.launcher_errors.unfixed_increment_sd**2
        floor += _LEAST_VARIANCE_SHARE * np.trace(found.covariance_e)
        root = np.linalg.cholesky(found.covariance_e + floor * np.eye(3))
        equations = np.linalg.solve(np.kron(np.diag([duration / 2, 1]), root), equations)
        if tuning.order == 2 and self.unknown[member] == 1:
            # Extra fixes have left one unknown, so the position would only repeat the velocity.
            return equations[3:]
        return equations

    def _residuals(self, member: int, increments_e: Array) -> Array:
        """Return X and V (6,) as the clone and the increments give them, less their estimates."""
        clone, t, estimate = self._tuning.layout.clone, self._tuning.interval, self._state.estimate
        velocities_e = estimate[member, clone.velocity_e] + np.cumsum(increments_e, axis=0)
        if self._tuning.launcher_errors.velocity_from_steps:  # they are means over an interval
            moved_e = t * np.sum(velocities_e - increments_e, axis=0)
        else:  # the trapezoidal rule, with Gregory's correction at its ends
            ends_e = (increments_e[-1] - increments_e[0]) / 12
            moved_e = t * (np.sum(velocities_e - increments_e / 2, axis=0) - ends_e)
        bridged = np.append(estimate[member, clone.position_e] + moved_e, velocities_e[-1])
        estimated = [self._state.weights(end) @ estimate[member] for end in self._motion_at(1)]
        return bridged - np.concatenate(estimated)

    def _jacobian(
        self,
        motion: tuple[Factors, Factors],
        duration: float,
        acceleration_e: Array,
        launch: Record,
    ) -> Array:
        """Return the rows (6, state) of the `motion` X, V a `duration` τ after the clone X_c, V_c.

            δX − δX_c − τ δV_c
            δV − δV_c − τ (q δX_c − 2 ω × δV_c + δθ × f)

        The last terms are there because the increments are interpolated between measured ones, and
        so share their errors: wrong gravity, Coriolis force, and tilt of the specific force f. Here
        ω is the Earth's spin. They hold for a gap that is short against the 570 s in which the
        vertical channel grows.
        """
        layout, clone, one = self._tuning.layout, self._tuning.layout.clone, np.eye(3)
        of_position, of_velocity = rows = np.zeros((2, 3, layout.count, 3))
        for own, end, start in zip(rows, motion, clone, strict=True):
            own[:] = self._state.weights(difference(end, {start: 1.0}))[:, None] * one[:, None]
        of_position[:, clone.velocity_e] = -duration * one
        of_velocity[:, clone.position_e] = -duration * launch["gradient_e"]
        of_velocity[:, clone.velocity_e] += 2 * duration * skew(np.array(EARTH_SPIN))
        errors = self._tuning.launcher_errors
        if errors.launcher.shows_turn:
            # A launch's own turn may hold the launcher's errors. The trigger's does not.
            turn = TRIGGER.turn_e if errors.velocity_sd else layout.second.turn_e
            specific_force_e = acceleration_e - launch["gravity_e"]
            of_velocity[:, turn] = duration * skew(specific_force_e)
        return rows.reshape(6, -1)
