"""How the initial state, with the SDs on the datasheet, enters the filter."""

import math

import numpy as np

from lpssim.arrays import Array
from lpssim.core.rotation import rotation_vectors
from lpssim.instrument.description import ACCELERATION_CHANGE
from lpssim.instrument.tolerances import Quantity
from lpssim.messages import InitialState
from lpssim.navigators.filter.measurements.constraints import Constraint, Constraints
from lpssim.navigators.filter.state import subtracted
from lpssim.navigators.filter.states.gimbal import GimbalStates
from lpssim.navigators.filter.states.launches import TRIGGER, LaunchWindow
from lpssim.navigators.filter.tuning import Tuning

#: The prior of the first launch is this many times looser than 1 m or 1 m/s plus the initial error,
#: so that it does not count the initial state a second time.
_PRIOR_SLACK = 100.0


class Start:
    """The constraints of the first epochs."""

    def __init__(
        self, tuning: Tuning, window: LaunchWindow, gimbal: GimbalStates, initial: InitialState
    ) -> None:
        self._window, self._gimbal = window, gimbal
        self._tuning, self._initial, self._sheet = tuning, initial, tuning.instrument.datasheet
        #: The velocity gained before epoch 0, from the step ΔX = (V − increment / 2) T.
        self.increment_e = 2 * (initial.velocity - initial.step / tuning.interval)
        #: Who, in the second order, has missed one of the three ticks that give the first velocity.
        self.lacks_velocity = np.zeros(len(initial.position), bool)

    def first_launch(self) -> Constraints:
        """Return what is known of the first launch before any trigger."""
        initial, sheet, launch = self._initial, self._sheet, self._window.newest
        position_sd = _PRIOR_SLACK * (1 + sheet.position_sd)
        velocity_sd = _PRIOR_SLACK * (1 + sheet.velocity_sd)
        position = Constraint({launch.position_e: 1.0}, -initial.step, position_sd)
        velocity_e = initial.velocity - self.increment_e
        return Constraints(
            [position, Constraint({launch.velocity_e: 1.0}, velocity_e, velocity_sd)]
        )

    def note_missed(self, epoch: int, is_missed: Array) -> None:
        """Take note of the members whose readings of an epoch have not come."""
        # With no velocity from the launcher to go by, such a start is a gap like any other.
        has_launcher = not self._tuning.launcher_errors.velocity_from_steps
        if self._tuning.order == 2 and epoch <= 1 and has_launcher:
            self.lacks_velocity |= is_missed

    def at_tick(self, offsets: Array) -> list[Constraint]:
        """Return the constraints for a trigger that is stamped `offsets` after the newest tick."""
        epoch = self._window.state.epoch
        if epoch == 0:
            return [self._position(), self._turn(offsets), self._motion(offsets)]
        if epoch == 1 and self.lacks_velocity.any():
            return [self._launch_velocity().only_for(self.lacks_velocity)]
        return []

    def _position(self) -> Constraint:
        sd = math.hypot(self._sheet.position_sd, self._tuning.exact_sd)
        newest, origin_e = self._window.newest, self._window.origin_e
        return Constraint({newest.position_e: 1.0}, self._initial.position - origin_e, sd)

    def _turn(self, offsets: Array) -> Constraint:
        """The attitude and the mount share the initial error, so their difference is exact."""
        tuning, initial, sheet = self._tuning, self._initial, self._sheet
        turn_e = rotation_vectors(initial.mount.swapaxes(1, 2) @ initial.attitude)
        apart = np.hypot(offsets, tuning.instrument.unknown_lateness(Quantity.TRIGGER_TIME))
        sd = np.hypot(sheet.gimbal_roughness * sheet.gimbal_rate * apart, tuning.exact_sd)
        turned = {TRIGGER.turn_e: 1.0}
        if sheet.attitude_sd:  # or else the tilt is still zero
            turned[self._gimbal.tilt.first] = -1.0
        return Constraint(turned, turn_e, sd)

    def _motion(self, offsets: Array) -> Constraint:
        """Like the printed methods, the first order starts from V, and the second from the step."""
        tuning, initial, t = self._tuning, self._initial, self._tuning.interval
        velocity_sd = math.hypot(self._sheet.velocity_sd, tuning.exact_sd)
        if tuning.order == 1 and tuning.launcher_errors.are_states:  # so W is the platform's own
            return Constraint({self._window.newest.velocity_e: 1.0}, initial.velocity, velocity_sd)
        if tuning.order == 1:
            velocity_e = initial.velocity + self.increment_e * offsets[:, None] / t
            return Constraint({TRIGGER.velocity_e: 1.0}, velocity_e, velocity_sd)
        before = {self._window.previous.position_e: 1.0}
        blur = tuning.stamped_launch_jitter * tuning.launcher_errors.blur_sd
        if blur and not tuning.instrument.launch_fix:  # the trigger is surer of its place
            step_e = initial.step + offsets[:, None] * initial.velocity
            stepped = subtracted({TRIGGER.position_e: 1.0}, before)
            return Constraint(stepped, step_e, math.hypot(velocity_sd * t, blur))
        stepped = subtracted({self._window.newest.position_e: 1.0}, before)
        return Constraint(stepped, initial.step, velocity_sd * t)

    def _launch_velocity(self) -> Constraint:
        """After a miss, the second order has to trust the launcher with the initial velocity."""
        tuning, sheet = self._tuning, self._sheet
        sd = math.hypot(
            tuning.exact_sd,
            ACCELERATION_CHANGE * tuning.instrument.lead,
            sheet.velocity_sd,
            sheet.launch_scatter,
            sheet.launch_bias,
        )
        return Constraint({self._window.launches[1].velocity_e: 1.0}, self._initial.velocity, sd)
