"""The paper's navigators. This keeps their books, and `cycle` has their equations."""

import numpy as np

from lpssim.arrays import Array
from lpssim.core.named_state import LOCAL_FIELD, copied
from lpssim.earth.gravity import Field
from lpssim.forces import Launching, Perturbations
from lpssim.group_messages import GroupMessage
from lpssim.instrument.description import Instrument
from lpssim.instrument.launch_fix import trusts_launcher
from lpssim.messages import Guide, InitialState, Missed, Phases, Readings, Reference, Solution
from lpssim.navigators.aids.atoms import apply_phases
from lpssim.navigators.printed import cycle
from lpssim.navigators.printed.arcs import Arcs, restore_baselines
from lpssim.navigators.printed.dead_reckoning import NAVIGATION_STATE, MendedGaps, shift


def _cycle_settings(instrument: Instrument) -> Array:
    method, algorithm = instrument.method, instrument.algorithm
    settings = np.zeros(1, cycle.SETTINGS)
    settings["interval"], settings["rotation_order"] = instrument.interval, algorithm.rotation_order
    settings["finds_attitude"] = method.finds_attitude and not instrument.gyros_supply_attitude
    settings["finds_rate"] = method.finds_rate and not instrument.gyros_supply_attitude
    settings["first_baseline"] = 0 if algorithm.all_particles else 1
    # Atoms know the first particle far better than the rangers know the mean of all.
    averages = algorithm.all_particles and "atoms" not in instrument.aids
    settings["averaged"] = instrument.particles_used if averages else 1
    return settings


class PaperNavigator:
    """Dead reckoning by one of the printed methods, for a batch of members.

    It knows the nominal `instrument`, a `gravity` map and the messages given to `update`: first
    the initial state, then every epoch's messages in order.
    """

    def __init__(self, instrument: Instrument, gravity: Field) -> None:
        self._instrument, self._gravity = instrument, gravity
        self._order, self._settings = instrument.method.order, _cycle_settings(instrument)
        self._phases: Array | None = None  # of the coming epoch
        self._forces = Perturbations(instrument.known_forces, instrument.flight_time)
        #: The launch velocities less the main particle's, if they are to replace the launch fix's.
        self._trusted_baselines_p = None
        if trusts_launcher(instrument):
            velocities_p = instrument.velocities_used
            self._trusted_baselines_p = velocities_p - instrument.particle_weights @ velocities_p

    def update(self, message: GroupMessage) -> Solution | None:
        """Take one message. Return the solution that it completes, if any."""
        if isinstance(message, Readings):
            if message.at_tick:
                self._arcs.add(message)
                return self._close(message.epoch)
        elif isinstance(message, Missed):
            self._arcs.add_missed(message.epoch)
            return self._close(message.epoch)
        elif isinstance(message, InitialState):
            self._start(message)
        elif isinstance(message, Reference):
            told = self._references
            told["velocity_e"], told["rate_p"] = message.velocity, message.rate
            told["mat_pe"] = message.attitude
        elif isinstance(message, Phases):
            self._phases = message.phases
        elif isinstance(message, Guide):
            self._follow_imu(message)
        return None

    def shift(self, position_e: Array, velocity_e: Array) -> None:
        """Move the last solution by so much (member, 3), as an aid's loop asks."""
        shift(self._states, position_e, velocity_e, self._instrument.interval)

    def _start(self, initial: InitialState) -> None:
        instrument, members, t = self._instrument, len(initial.position), self._instrument.interval
        self._states = states = np.zeros(members, NAVIGATION_STATE)
        states["position_e"], states["velocity_e"] = initial.position, initial.velocity
        states["earlier_position_e"] = initial.position - initial.step
        states["step_e"] = initial.step
        states["acceleration_e"] = 2 * (initial.velocity * t - initial.step) / t**2
        # A method that cannot follow the gimbal goes by its setting from the start: keeping its
        # first noisy sample would be a lasting tilt.
        states["assumed_mat_pe"] = states["mat_pe"] = states["earlier_mat_pe"] = initial.mount
        is_told = instrument.method.has_reference or instrument.gyros_supply_attitude
        if self._settings["finds_attitude"][0] or is_told:
            states["mat_pe"], states["earlier_mat_pe"] = initial.attitude, initial.earlier_attitude
        if self._settings["finds_rate"][0] or is_told:
            states["rate_p"] = initial.rate

        self._imu_acceleration_e = states["acceleration_e"].copy()
        self._references = np.zeros(members, cycle.REFERENCE)
        self._arcs, self._fields = Arcs(instrument, members), np.empty(members, LOCAL_FIELD)
        #: How long (member,) the particles have flown at each age at which they are read.
        self._flown = {age: np.full(members, age * t + instrument.lead) for age in instrument.ages}
        self._gaps = (
            None if instrument.kriging_covariances is None else MendedGaps(instrument, states)
        )
        #: Where the oldest launch in flight was made: a view, which follows the states.
        self._launch_place_e = states["position_e" if self._order == 1 else "earlier_position_e"]

    def _follow_imu(self, guide: Guide) -> None:
        """Note how the IMU's acceleration changes, in case of a gap, and the gyros' R and Ω."""
        states, t = self._states, self._instrument.interval
        acceleration_e = guide.gain / t if self._order == 1 else guide.bend / t**2
        states["forecast_e"] = acceleration_e - self._imu_acceleration_e
        self._imu_acceleration_e = acceleration_e
        if self._instrument.gyros_supply_attitude:
            states["assumed_mat_pe"], states["assumed_rate_p"] = guide.attitude, guide.rate

    def _close(self, epoch: int) -> Solution | None:
        """End an epoch, and return its solution. That of epoch 0 is the initial state."""
        if epoch > 0:
            if self._gaps:
                self._gaps.before_cycle()
            self._run_cycle(epoch - self._order)
            if self._gaps:
                self._gaps.after_cycle()
        self._phases = None
        if epoch < 0:
            return None
        now = copied(self._states)
        return Solution(
            epoch, now["position_e"], now["velocity_e"], now["mat_pe"], now["rate_p"], now["gaps"]
        )

    def _run_cycle(self, launch: int) -> None:
        """Advance the states by the launch, of this epoch, whose flight has just ended."""
        states, settings, arc = self._states, self._settings, self._arcs.of(launch)
        fields = self._gravity.local(self._launch_place_e, reused=self._fields)
        if self._phases is not None:
            apply_phases(arc, self._phases, self._instrument.aids["atoms"])
        if self._trusted_baselines_p is not None:
            late_ps = self._arcs.late_ps(launch)
            baselines_p, averaged = self._trusted_baselines_p, settings["averaged"][0]
            restore_baselines(arc[0], baselines_p, averaged, states, fields, late_ps)
        if self._arcs.are_off_their_ticks:
            self._arcs.retime(launch)
        if self._instrument.known_forces:
            self._take_out_forces(launch, arc, fields)
        if self._order == 2:
            start, middle, end = arc
            cycle.second_order(states, fields, start, middle, end, settings)
        elif self._instrument.method.has_reference:
            cycle.referenced(states, fields, arc[0], arc[1], self._references, settings)
        else:
            cycle.first_order(states, fields, arc[0], arc[1], settings)

    def _take_out_forces(self, launch: int, arc: tuple[Array, ...], fields: Array) -> None:
        """Make an arc's fixes those of a free flight, as far as the forces are known."""
        instrument, states = self._instrument, self._states
        platform = Launching(
            time=np.full(len(states), launch * instrument.interval - instrument.lead),
            position_e=self._launch_place_e,
            velocity_e=states["velocity_e"],
            acceleration_e=states["acceleration_e"],
            mat_pe=states["mat_pe"],
            gravity_e=fields["gravity_e"],
        )
        accelerations_p = self._forces.along(platform, instrument.velocities_used[None])
        for age, flown in self._flown.items():
            self._forces.add(accelerations_p, flown, arc[age], -1.0)
