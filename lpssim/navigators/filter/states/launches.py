"""The platform's states: at the present trigger, at each launch in flight, and before a gap.

All are vectors in Earth axes. A *turn* is the rotation vector from the mount's axes, which the
gimbal is set to hold, to the platform's. Positions count from an origin that follows the platform,
so that they stay small and keep their digits.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import helper, kernel
from lpssim.core.named_state import MATRIX, SCALAR, VECTOR, record, unknown_particles
from lpssim.core.vectors import (
    Vec,
    add,
    add_scaled,
    mat,
    row,
    scale,
    store,
    store_matrix,
    store_row,
    sub,
    vec,
)
from lpssim.earth.gravity import Field
from lpssim.forces import Force, Launching, Perturbations
from lpssim.instrument.description import Instrument
from lpssim.messages import InitialState, Missed, Readings
from lpssim.navigators.filter.state import Factors, FilterState, Lifetime, StateBlock
from lpssim.navigators.filter.tuning import Tuning
from lpssim.navigators.locating import Locator
from lpssim.units import PS_PER_S


class TriggerColumns(NamedTuple):
    """The first columns of the platform's X, V, turn θ and rate Ω at the present trigger."""

    position_e: int
    velocity_e: int
    turn_e: int
    rate_e: int


class LaunchColumns(NamedTuple):
    """The first columns of the platform's X_l, velocity W and turn φ at a launch's tick."""

    position_e: int
    velocity_e: int
    turn_e: int


class CloneColumns(NamedTuple):
    """The first columns of the copies of the position and the velocity from before a gap."""

    position_e: int
    velocity_e: int


#: The state begins with these.
TRIGGER = TriggerColumns(0, 3, 6, 9)

#: What is known of a launch, apart from its state.
LAUNCH = record(
    # The field in which it flies, and the point where that was taken.
    gravity_e=VECTOR,
    gradient_e=MATRIX,
    field_point_e=VECTOR,
    # The platform's acceleration and its velocity W, as coasting has them.
    acceleration_e=VECTOR,
    first_velocity_e=VECTOR,
    # The turn φ₀ of its reference velocities, and 1 once those are the measured ones.
    reference_turn_e=VECTOR,
    is_measured=SCALAR,
    # How long after its tick the launch was stamped, s.
    late=SCALAR,
    # For calibration: how much later than that it was believed to be at its launch fix, s.
    first_lateness=SCALAR,
)


class Window(NamedTuple):
    """The launches in flight, oldest first, and what the present trigger has seen of them."""

    interval: float  # between launches, s
    columns: Array  # (launch, 3): the LaunchColumns of each
    launches: Array  # (launch, member) of LAUNCH
    references_e: Array  # (launch, member, particle, 3)
    fixes: Array  # (age, member, particle) of PARTICLE, so newest first; NaN if not seen
    mounts: Array  # (member, 3, 3)


@helper
def vector(estimate: Array, column: int) -> Vec:
    """Read the three-vector that begins at a column of one member's estimate."""
    return estimate[column], estimate[column + 1], estimate[column + 2]


@helper
def store_vector(estimate: Array, column: int, a: Vec) -> None:
    estimate[column], estimate[column + 1], estimate[column + 2] = a


@helper
def launch_columns(window: Window, number: int) -> LaunchColumns:
    """Return the columns of a launch in flight, counted from the oldest."""
    own = window.columns[number]
    return LaunchColumns(own[0], own[1], own[2])


@kernel
def _slide(
    window: Window, estimates: Array, clone_column: int, increments_e: Array, origins_e: Array
) -> None:
    """Make room for a launch, coast its estimates from the last one, and move the origin there."""
    launches, references_e, newest = (
        window.launches,
        window.references_e,
        launch_columns(window, -1),
    )
    for i in range(len(estimates)):
        for number in range(len(launches) - 1):
            launches[number, i] = launches[number + 1, i]
            for p in range(references_e.shape[2]):
                store_row(references_e[number, i], p, row(references_e[number + 1, i], p))
        estimate, increment_e = estimates[i], row(increments_e, i)
        velocity_e = vector(estimate, newest.velocity_e)
        stepped_e = scale(window.interval, add_scaled(velocity_e, 0.5, increment_e))
        position_e = add(vector(estimate, newest.position_e), stepped_e)
        store_vector(estimate, newest.position_e, position_e)
        store_vector(estimate, newest.velocity_e, add(velocity_e, increment_e))

        # The shift is what the rounded origin really moves, so that nothing is lost.
        origin_e = row(origins_e, i)
        shift_e = sub(add(origin_e, position_e), origin_e)
        store_row(origins_e, i, add(origin_e, shift_e))
        store_vector(estimate, clone_column, sub(vector(estimate, clone_column), shift_e))
        for number in range(len(launches)):
            column, point_e = (
                launch_columns(window, number).position_e,
                launches[number, i].field_point_e,
            )
            store_vector(estimate, column, sub(vector(estimate, column), shift_e))
            store(point_e, sub(vec(point_e), shift_e))


@kernel
def _describe(window: Window, estimates: Array, fields: Array, increments_e: Array) -> None:
    """Note the newest launch's LOCAL_FIELD, and its platform's motion as coasting has it."""
    newest = launch_columns(window, -1)
    for i in range(len(estimates)):
        known = window.launches[-1, i]
        store(known.gravity_e, vec(fields[i].gravity_e))
        store_matrix(known.gradient_e, mat(fields[i].gradient_e))
        store(known.field_point_e, vector(estimates[i], newest.position_e))
        store(known.first_velocity_e, vector(estimates[i], newest.velocity_e))
        store(known.acceleration_e, scale(1.0 / window.interval, row(increments_e, i)))


class ForcesInFlight:
    """Some forces, along the flights of the launches in the window."""

    def __init__(self, forces: Sequence[Force], instrument: Instrument) -> None:
        self._instrument = instrument
        self._perturbations = Perturbations(forces, instrument.flight_time)
        self._accelerations_p: deque[Array] = deque(maxlen=instrument.method.order + 1)

    def launch(self, platform: Launching) -> None:
        """Ask them about the newest launch."""
        velocities_p = self._instrument.launch_velocities[None]
        self._accelerations_p.appendleft(self._perturbations.along(platform, velocities_p))

    def add(self, flown: Array, particles: Array, sign: float) -> None:
        """Add `sign` × their gains to `particles` (age, member, particle) that have `flown`."""
        for age, times in zip(self._instrument.ages, flown, strict=True):
            if age < len(self._accelerations_p):  # earlier launches were never made
                self._perturbations.add(self._accelerations_p[age], times, particles[age], sign)


class LaunchWindow:
    """The launches in flight, which slide on at each tick, and the `state` that holds them.

    That state begins with the platform's own blocks, and has the `other_blocks` too.
    """

    def __init__(
        self,
        tuning: Tuning,
        gravity: Field,
        initial: InitialState,
        other_blocks: Sequence[StateBlock],
    ) -> None:
        self._tuning, self._gravity = tuning, gravity
        members, particles = len(initial.position), len(tuning.instrument.launch_velocities)
        trigger = StateBlock(3 * len(TRIGGER), Lifetime.TRIGGER)
        launch, clone = StateBlock(9, Lifetime.LAUNCH), StateBlock(6, Lifetime.GAP)
        blocks = [trigger, launch, clone, *other_blocks]
        self.state = FilterState(blocks, tuning.order + 1, tuning.interval, members)
        #: Oldest first. In the first order, the second is the newest.
        self.launches = [LaunchColumns(first, first + 3, first + 6) for first in launch.firsts]
        self.previous, self.newest = self.launches[-2:]
        self.clone = CloneColumns(clone.first, clone.first + 3)
        self.origin_e = initial.position.copy()

        shape = tuning.order + 1, members, particles
        self.contents = Window(
            interval=tuning.interval,
            columns=np.array(self.launches),
            launches=np.zeros(shape[:2], LAUNCH),
            references_e=np.zeros((*shape, 3)),
            fixes=unknown_particles(*shape),
            mounts=np.ascontiguousarray(initial.mount),
        )
        self._lates = self.contents.launches["late"]
        self._had_launch_fix = np.zeros(members, bool)  # at the last tick
        self._locator = Locator(tuning.instrument, members, particles)
        self._forces: list[ForcesInFlight] = []
        if tuning.instrument.known_forces:
            self._known_forces = self.follow(tuning.instrument.known_forces)

    def follow(self, forces: Sequence[Force]) -> ForcesInFlight:
        """Return some forces, which from now on are asked about each launch."""
        self._forces.append(ForcesInFlight(forces, self._tuning.instrument))
        return self._forces[-1]

    def velocity_at(self, launch: int) -> Factors:
        """Return the platform's velocity at a launch, counted from the oldest in flight.

        If the launcher's errors blur W, the mean velocity until the next launch stands for it.
        """
        if self._tuning.launcher_errors.velocity_from_steps:
            return self.mean_velocity_after(launch)
        return {self.launches[launch].velocity_e: 1.0}

    def mean_velocity_after(self, launch: int) -> Factors:
        """Return the mean velocity between a launch, counted from the oldest, and the next."""
        this, following = self.launches[launch].position_e, self.launches[launch + 1].position_e
        return {following: 1 / self._tuning.interval, this: -1 / self._tuning.interval}

    def latest_velocity(self) -> Factors:
        """Return `velocity_at` the last launch that has one."""
        order, from_steps = self._tuning.order, self._tuning.launcher_errors.velocity_from_steps
        return self.velocity_at(order - 1 if from_steps else order)

    def has_launch_fix(self) -> Array:
        """Return for which members the last trigger has seen the newest launch."""
        return ~np.isnan(self.contents.fixes["position_p"][0, :, 0, 0])

    def start(self, increment_e: Array) -> None:
        """Describe the first launch, and let it stand for those before it, which are never seen."""
        self._describe_newest(increment_e)
        self.contents.launches[:-1] = self.contents.launches[-1]

    def advance(self, increment_e: Array) -> None:
        """Begin an epoch, with a launch from a platform that has gained this velocity."""
        self.state.begin_epoch()
        _slide(
            self.contents, self.state.estimate, self.clone.position_e, increment_e, self.origin_e
        )
        self._describe_newest(increment_e)

    def see(self, message: Readings | Missed, at_tick: bool) -> None:
        """Take a trigger's fixes, and its stamps of the launches."""
        instrument, fixes = self._tuning.instrument, self.contents.fixes
        if isinstance(message, Missed):
            fixes["position_p"] = np.nan
        else:
            self._locator.fill(message, fixes[instrument.ages[0] :])
            if instrument.known_forces:  # which leaves the fixes of a free flight
                self._known_forces.add(self.flown(message), fixes, -1.0)
            for age, stamps_ps in zip(instrument.ages, message.launch_stamps_ps, strict=True):
                tick_ps = (message.epoch - age) * instrument.interval_ps
                self._lates[-1 - age] = (stamps_ps - tick_ps) / PS_PER_S
        if self._tuning.launcher_errors.needs_fix:
            fixes["position_p"][-1, ~self._had_launch_fix] = np.nan
            if at_tick:
                self._had_launch_fix = self.has_launch_fix()

    def flown(self, readings: Readings) -> Array:
        """Return how long (age, member) the particles have flown by their stamps, in seconds."""
        return self._locator.flown(readings)

    def _describe_newest(self, increment_e: Array) -> None:
        instrument, state = self._tuning.instrument, self.state
        position_e = self.origin_e + state.vector(self.newest.position_e)
        fields = self._gravity.local(position_e)
        _describe(self.contents, state.estimate, fields, increment_e)
        if self._forces:
            platform = Launching(
                time=state.tick_times - instrument.lead,
                position_e=position_e,
                velocity_e=state.vector(self.newest.velocity_e),
                acceleration_e=increment_e / instrument.interval,
                mat_pe=self.contents.mounts,
                gravity_e=fields["gravity_e"],
            )
            for forces in self._forces:
                forces.launch(platform)
