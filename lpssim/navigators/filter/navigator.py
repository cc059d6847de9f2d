"""The optimal navigator's steps, in the order in which it takes them."""

from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.rotation import turn_all
from lpssim.earth.gravity import Field
from lpssim.group_messages import GroupMessage, MissedBySome
from lpssim.instrument.description import Instrument
from lpssim.messages import Guide, InitialState, Missed, Readings, Solution
from lpssim.navigators.filter import srif
from lpssim.navigators.filter.gap_filling import GapFilling, KrigedGaps
from lpssim.navigators.filter.measurements.constraints import Constraint, Constraints
from lpssim.navigators.filter.measurements.each_particle import EachParticle
from lpssim.navigators.filter.measurements.launch_sums import LaunchSums
from lpssim.navigators.filter.measurements.pseudo_measurements import PseudoMeasurements, Start
from lpssim.navigators.filter.measurements.residuals import AidMeasurement, Residual
from lpssim.navigators.filter.state import StateBlock
from lpssim.navigators.filter.states.false_accelerations import MapError, rectified
from lpssim.navigators.filter.states.gimbal import GimbalStates
from lpssim.navigators.filter.states.launches import TRIGGER, LaunchWindow
from lpssim.navigators.filter.tuning import Tuning
from lpssim.navigators.filter.velocity import PublishedVelocity
from lpssim.units import PS_PER_S


class Report(NamedTuple):
    """What the filter can tell of its last solution, beside the covariance of the position."""

    velocity_covariance_e: Array  # (member, 3, 3)
    turn_covariance_e: Array
    estimates: Array  # (member, name), for the instrument's `estimates`
    estimate_sds: Array


def _parts(tuning: Tuning, mounts: Array) -> tuple[GimbalStates, EachParticle | LaunchSums]:
    """Return the gimbal's states and the particles' measurement, which both have `blocks`."""
    gimbal = GimbalStates(tuning, mounts)
    calibrates = tuning.instrument.calibrates
    return gimbal, EachParticle(tuning, gimbal) if calibrates else LaunchSums(tuning)


class OptimalNavigator:
    """The filter, for a batch of members. The package's docstring has its models."""

    def __init__(self, instrument: Instrument, gravity: Field) -> None:
        self._gravity, self._tuning = gravity, Tuning(instrument)
        self._aid_blocks: list[StateBlock] = []
        self._residuals: list[Residual] = []
        self._is_missed: Array | None = None  # who lacks the coming epoch's messages, if some do
        self._deferred: list[Constraint] = []  # their process model, until the tick

    def update(self, message: GroupMessage) -> Solution | None:
        """Take one message. Return the solution that it completes, if any."""
        if isinstance(message, Readings | Missed):
            return self._take_trigger(message)
        if isinstance(message, InitialState):
            self._initialise(message)
        elif isinstance(message, MissedBySome):
            self._is_missed = message.is_missed
        elif isinstance(message, Guide):
            self._gaps.increments.take(message)
        return None

    def estimate_too(self, block: StateBlock) -> None:
        """Add an aid's block to the state. That must be before the initial state comes."""
        self._aid_blocks.append(block)

    def measure(self, residual: Residual) -> None:
        """Keep a residual of the last solution, until the next message shows if a gap begins."""
        self._residuals.append(residual)

    def report(self) -> Report:
        """Return more about the last solution. It takes time, so it is not part of each one."""
        state = self._gaps.published()
        return Report(
            self._velocity.covariance_e(),
            state.covariance_of({TRIGGER.turn_e: 1.0}),
            srif.combinations(state.estimate, self._reported),
            np.sqrt(np.diagonal(srif.covariance(state.roots, self._reported), axis1=1, axis2=2)),
        )

    def _initialise(self, initial: InitialState) -> None:
        tuning, instrument = self._tuning, self._tuning.instrument
        gimbal, self._particles = _parts(tuning, initial.mount)
        if instrument.variants:
            parts = map(_parts, tuning.variants, initial.mount[:, None])
            of_each = ([*g.blocks, *p.blocks] for g, p in parts)
            own = [*gimbal.blocks, *self._particles.blocks]
            for block, *variants in zip(own, *of_each, strict=True):
                block.variants = variants
        possible = MapError(tuning, len(initial.mount)), rectified(tuning, initial.mount)
        self._false_accelerations = false = [block for block in possible if block.size]
        blocks = [*false, *gimbal.blocks, *self._aid_blocks, *self._particles.blocks]
        self._window = window = LaunchWindow(tuning, self._gravity, initial, blocks)
        self._state, self._reported = window.state, window.state.reporting(instrument.estimates)
        self._by_design = PseudoMeasurements(tuning, window, gimbal)
        self._start = Start(tuning, window, gimbal, initial)
        gap_filling = GapFilling if instrument.kriging_covariances is None else KrigedGaps
        self._gaps = gap_filling(tuning, window, self._start.increment_e, false)
        self._velocity = PublishedVelocity(tuning, window, self._gaps)

        self._state.update(self._start.first_launch())
        self._particles.start(window)
        window.start(self._start.increment_e)

    def _take_trigger(self, message: Readings | Missed) -> Solution | None:
        """Update with the aids, slide the window if an epoch begins, and update with the fixes."""
        epoch, at_tick = message.epoch, isinstance(message, Missed) or message.at_tick
        state, by_design = self._state, self._by_design
        if isinstance(message, Missed):
            self._is_missed = np.ones(len(state.estimate), bool)
        if self._residuals:
            self._update_with_aids(message)
        of_process = []
        if epoch > state.epoch:
            increment_e = self._gaps.increments.coasting_e()
            self._window.advance(increment_e)
            for block in self._false_accelerations if epoch > 0 else ():
                block.act(self._window)
            of_process = by_design.coasting(increment_e)
        self._window.see(message, at_tick)

        offsets = self._offsets(message)
        state.begin_trigger(offsets)
        by_design.begin_trigger(offsets)
        constraints = of_process + by_design.of_gimbal()
        self._particles.see(message, offsets)
        if not at_tick:
            if (is_missed := self._is_missed) is not None:  # for them the epoch has only its tick
                self._deferred += [each.only_for(is_missed) for each in of_process]
                constraints = [each.only_for(~is_missed) for each in constraints]
            state.update(Constraints(constraints), self._particles)
            return None

        if self._is_missed is not None:
            self._start.note_missed(epoch, self._is_missed)
        of_launch, correlated = self._particles.tie_launch(by_design)
        constraints = self._deferred + constraints + of_launch + self._start.at_tick(offsets)
        state.update(*correlated, Constraints(constraints), self._particles)
        self._is_missed, self._deferred = None, []
        if epoch < 0:
            return None
        self._fill_gaps()
        return self._solution()

    def _offsets(self, message: Readings | Missed) -> Array:
        """Return how long after its tick (s) each member's trigger is stamped: 0 if missed."""
        offsets = np.zeros(len(self._state.estimate))
        if isinstance(message, Readings):
            tick_ps = message.epoch * self._tuning.instrument.interval_ps
            offsets[:] = (message.stamp_ps - tick_ps) / PS_PER_S
            if self._is_missed is not None:
                offsets[self._is_missed] = 0.0
        return offsets

    def _update_with_aids(self, message: Readings | Missed) -> None:
        of_gaps = self._sees_newest_launch(message), self._gaps.spans, self._gaps.unknown
        self._state.update(
            *(
                AidMeasurement(each, self._tuning, self._window, *of_gaps)
                for each in self._residuals
            )
        )
        self._residuals.clear()

    def _sees_newest_launch(self, message: Readings | Missed) -> Array:
        """Return for which members the next epoch's message has the last tick's particles."""
        if isinstance(message, Missed):
            return np.zeros(len(self._state.estimate), bool)
        instrument = self._tuning.instrument
        count = len(instrument.launch_velocities)
        first = count * instrument.ages.index(1)
        return ~np.isnan(message.ranges[:, first : first + count].sum(axis=(1, 2)))

    def _fill_gaps(self) -> None:
        order, epoch = self._tuning.order, self._state.epoch
        if epoch < order - 1:  # the oldest launch in the window is not a real one yet
            return
        is_known = self._gaps.remember_increment()
        # The first increment ends at a velocity that is given, unless the second order measures it.
        if epoch == order - 1:
            is_known = is_known | (order == 1) | self._start.lacks_velocity
        self._gaps.open_and_close(is_known)

    def _solution(self) -> Solution:
        state, window = self._gaps.published(), self._window
        mounts = window.contents.mounts
        mat_pe = turn_all(mounts, np.matvec(mounts, state.vector(TRIGGER.turn_e)))
        return Solution(
            epoch=state.epoch,
            position=window.origin_e + state.vector(window.newest.position_e),
            velocity=self._velocity.at_tick(),
            attitude=mat_pe,
            rate=np.matvec(mat_pe, state.vector(TRIGGER.rate_e)),
            gaps=self._gaps.total.copy(),
            covariance=state.covariance_of({window.newest.position_e: 1.0}),
        )
