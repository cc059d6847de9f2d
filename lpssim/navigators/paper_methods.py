"""The paper's navigators, which differ only in which steps of the cycle they take."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from lpssim.arrays import Array
from lpssim.core import paper_cycle
from lpssim.core.multilateration import locate
from lpssim.core.retiming import restore_leads, retime
from lpssim.core.rotation import series_table
from lpssim.earth.gravity import Field
from lpssim.instrument.description import Instrument
from lpssim.instrument.launch_fix import trusts_throws
from lpssim.messages import (
    Guide,
    InitialState,
    Message,
    Missed,
    Phases,
    Readings,
    Reference,
    Solution,
)
from lpssim.navigators.altimeter_aiding import HeightMiss
from lpssim.units import PS_PER_S

_NO_REFERENCE = np.empty((0, 0, 3))


@dataclass(slots=True)
class _Arc:
    """What is known of one launch (see `steps`), and how late each point was stamped."""

    points: Array
    offsets: Array
    launch_offset: float = 0.0


class _Published:
    """A `Solution` that takes a copy of the state apart only when asked: most are never stored."""

    __slots__ = ("_state", "epoch")

    def __init__(self, epoch: int, state: Array) -> None:
        self.epoch, self._state = epoch, state

    position = property(lambda self: self._state[paper_cycle.POSITION])
    velocity = property(lambda self: self._state[paper_cycle.VELOCITY])
    attitude = property(
        lambda self: self._state[paper_cycle.ATTITUDE : paper_cycle.ATTITUDE + 3].swapaxes(0, 1)
    )
    covariance = None
    rate = property(lambda self: self._state[paper_cycle.BODY_RATE])
    gaps = property(lambda self: self._state[paper_cycle.GAPS, :, paper_cycle.TOTAL])


def _rows(state: Array, told: InitialState | Reference) -> Array:
    state[paper_cycle.VELOCITY] = told.velocity
    state[paper_cycle.BODY_RATE] = told.rate
    state[paper_cycle.ATTITUDE : paper_cycle.ATTITUDE + 3] = told.attitude.swapaxes(0, 1)
    return state


class PaperNavigator:
    """Dead reckoning by one of the printed methods, for a batch of members.

    It knows the nominal `instrument`, a `gravity` map and the messages given to `update`: first
    the initial state, then every epoch's messages in order.
    """

    def __init__(self, instrument: Instrument, gravity: Field) -> None:
        self._instrument, self._gravity = instrument, gravity
        self._method = instrument.method
        self._ages = list(instrument.ages)
        self._interval = instrument.interval_ps / PS_PER_S
        self._velocities = instrument.launch_velocities[: instrument.particles_used]
        self._finds_rate = self._method.finds_rate and not instrument.imu_attitude
        self._finds_attitude = self._method.finds_attitude and not instrument.imu_attitude
        self._averages = instrument.all_particles and len(self._velocities) > 1
        self._phases: Array | None = None
        self._guided: Array  # the IMU's last acceleration
        self._retimes = instrument.launch_fix or instrument.measured_stamps
        self._trusts_throws, self._weights = trusts_throws(instrument), instrument.particle_weights
        self._leads = self._velocities - self._weights @ self._velocities
        self._series = series_table(instrument.rotation_order)
        self._reference = _NO_REFERENCE
        self._on_time = np.zeros(self._method.order + 1)
        self._arcs: dict[int, _Arc] = {}

    def update(self, message: Message) -> Solution | None:
        """Take one message. Return the solution that it completes, if any."""
        if isinstance(message, Readings):
            if not message.at_tick:
                return None
            self._locate(message)
        elif not isinstance(message, Missed):
            self._note(message)
            return None
        oldest = message.epoch - self._method.order
        if message.epoch > 0:
            self._advance(self._arc(oldest))
        self._phases = None
        self._arcs.pop(oldest, None)
        if message.epoch < 0:
            return None
        return cast(Solution, _Published(message.epoch, self._state.copy()))

    def hold_height(self, found: HeightMiss) -> None:
        position, velocity = found.corrections(self._instrument)
        self._state[paper_cycle.POSITION] += position
        self._state[paper_cycle.VELOCITY] += velocity
        self._state[paper_cycle.STEP] += velocity * self._interval
        self._state[paper_cycle.EARLIER_POSITION] += position - velocity * self._interval

    def _note(self, message: Message) -> None:
        """Take a message that closes no epoch."""
        if isinstance(message, InitialState):
            self._start(message)
        elif isinstance(message, Reference):
            self._reference = _rows(np.zeros_like(self._state), message)
        elif isinstance(message, Phases):
            self._phases = message.phases
        elif isinstance(message, Guide):
            state, t = self._state, self._interval
            guided = message.gain / t if self._method.order == 1 else message.bend / t**2
            state[paper_cycle.FORECAST], self._guided = guided - self._guided, guided
            if self._instrument.imu_attitude:
                state[paper_cycle.MOUNT : paper_cycle.MOUNT + 3] = message.attitude.swapaxes(0, 1)
                state[paper_cycle.GIVEN_RATE] = message.rate

    def _start(self, initial: InitialState) -> None:
        members, t = len(initial.position), self._interval
        self._state = state = _rows(np.zeros((paper_cycle.STATE_ROWS, members, 3)), initial)
        state[paper_cycle.POSITION] = initial.position
        state[paper_cycle.EARLIER_POSITION] = initial.position - initial.step
        state[paper_cycle.STEP] = initial.step
        state[paper_cycle.ACCELERATION] = 2 * (initial.velocity * t - initial.step) / t**2
        self._guided = state[paper_cycle.ACCELERATION].copy()
        earlier, told = (
            initial.earlier_attitude,
            self._method.has_reference or self._instrument.imu_attitude,
        )
        if not (self._finds_attitude or told):
            # The gimbal's set attitude: keeping its first noisy sample would be a lasting tilt.
            earlier = initial.mount
            state[paper_cycle.ATTITUDE : paper_cycle.ATTITUDE + 3] = earlier.swapaxes(0, 1)
        if not (self._finds_rate or told):
            state[paper_cycle.BODY_RATE] = 0.0
        state[paper_cycle.EARLIER_ATTITUDE : paper_cycle.EARLIER_ATTITUDE + 3] = earlier.swapaxes(
            0, 1
        )
        state[paper_cycle.MOUNT : paper_cycle.MOUNT + 3] = initial.mount.swapaxes(0, 1)
        self._launch_place = state[
            (paper_cycle.POSITION, paper_cycle.EARLIER_POSITION)[self._method.order - 1]
        ]

        rows = 2 * len(self._velocities)
        self._blank = np.full(((self._method.order + 1) * rows, members, 3), np.nan)
        self._blank[1:rows:2] = self._velocities[:, None]
        if not self._instrument.launch_fix:
            self._blank[0:rows:2] = 0.0

    def _arc(self, launch: int) -> _Arc:
        arc = self._arcs.get(launch)
        if arc is None:
            arc = self._arcs[launch] = _Arc(self._blank.copy(), self._on_time)
        return arc

    def _locate(self, readings: Readings) -> None:
        design, used = self._instrument, len(self._velocities)
        for slot, age in enumerate(self._ages):
            launch = readings.epoch - age
            arc = self._arc(launch)
            locate(
                readings.ranges,
                readings.range_rates,
                slot * len(design.launch_velocities),
                design.rangers,
                design.seeds,
                design.velocimeters,
                arc.points,
                2 * used * age,
                used,
            )
            if self._retimes:
                launch_late_ps = readings.launch_stamps_ps[slot] - launch * design.interval_ps
                arc.launch_offset = launch_late_ps / PS_PER_S
                late_ps = readings.stamp_ps - readings.epoch * design.interval_ps
                arc.offsets = arc.offsets.copy()
                arc.offsets[age] = late_ps / PS_PER_S

    def _advance(self, arc: _Arc) -> None:
        design, t, points = self._instrument, self._interval, arc.points
        field = self._gravity.at(self._launch_place)
        if self._phases is not None:
            self._use_phases(points.reshape(3, -1, *self._phases.shape)[:, 0], self._phases)
        if self._trusts_throws:
            restore_leads(points, self._leads, self._weights, self._state, field, arc.offsets[0])
        if self._retimes:
            retime(
                arc.points,
                arc.launch_offset,
                arc.offsets,
                t,
                self._velocities,
                design.launch_fix,
                len(design.velocimeters) > 0,
            )
        if self._averages:
            each = points.reshape(self._method.order + 1, len(self._velocities), 2, -1, 3)
            # With atoms, the first particle is known far better than the mean of all.
            first = each[:, :1] if design.wavenumber else each.mean(axis=1, keepdims=True)
            points = np.concatenate([first, each], axis=1).reshape(-1, *points.shape[1:])
        cycle = self._state, field, points, t, self._series, self._finds_attitude
        if self._method.order == 1:
            paper_cycle.first_order(*cycle, self._finds_rate, self._reference)
        else:
            paper_cycle.second_order(*cycle)

    def _use_phases(self, x: Array, phases: Array) -> None:
        """Move the last of a particle's three points, to give the atoms' second difference."""
        k = self._instrument.wavenumber
        miss = phases - k * (x[0] - 2 * x[1] + x[2])
        if self._instrument.wrapped_phases:
            miss = (miss + np.pi) % (2 * np.pi) - np.pi
        x[2] += miss / k
