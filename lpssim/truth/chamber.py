"""The truth inside the chamber: the particles in flight, and where the platform sees them."""

import numpy as np

from lpssim.arrays import Array
from lpssim.core.named_state import unknown_particles
from lpssim.earth.gravity import Field
from lpssim.forces import Launching, Perturbations, mechanism
from lpssim.instrument.description import Instrument
from lpssim.truth import flights
from lpssim.units import PS_PER_S

#: More launches than can be in flight at once, with every delay that a plan allows.
_ROOMS = 12


def empty_boxes(walls_p: Array, members: int) -> Array:
    """Return each member's BOX before any flight, for the walls' low and high corner (2, 3)."""
    boxes = np.zeros(members, flights.BOX)
    boxes["wall_low_p"], boxes["wall_high_p"] = walls_p
    return boxes


class Chamber:
    """The chambers of a batch of members. It is told when things happen, and says what is there.

    Particles fall in the field as it is linear about their launch, or else in the `full_field`.
    """

    def __init__(
        self, instrument: Instrument, walls_p: Array, gravity: Field, full_field: bool, members: int
    ) -> None:
        self._gravity, self._full_field = gravity, full_field
        self._ages, self._boxes = list(instrument.ages), empty_boxes(walls_p, members)
        shape = members, len(instrument.launch_velocities)
        self._flights = np.zeros((_ROOMS, *shape), flights.FLIGHT)
        self._rooms, self._free_rooms = list(self._flights), list(range(_ROOMS))
        self._rooms_by_age = np.empty(len(self._ages), np.int64)
        #: The room and the stamps (member,) of each launch in flight, by its epoch.
        self.in_flight: dict[int, tuple[int, Array]] = {}
        #: Once a launch has met forces: their sum along the flights in each room, and `integrals`.
        self._forces: tuple[Array, Array] | None = None
        #: What `observe` last found, (age, member, particle) of PARTICLE. NaN where none flies.
        self.particles = unknown_particles(len(self._ages), *shape)
        #: The stamps (member,) of each age's launch, as `observe` last found them.
        self.launch_stamps_ps = [np.zeros(members, np.int64)] * len(self._ages)
        self._flight_time = instrument.flight_time
        #: Once a launch has been let `collide`: when each particle in each room is lost so.
        self._lost_ps: Array | None = None
        #: How many pairs of each member's particles have collided.
        self.collisions = np.zeros(members, np.int64)

    @property
    def swept_size(self) -> Array:
        """The size (member, 3) of the box that the particles have swept, in platform axes."""
        return self._boxes["swept_high_p"] - self._boxes["swept_low_p"]

    @property
    def has_met_wall(self) -> Array:
        """Whether (member,) any particle has been lost so."""
        is_low = self._boxes["swept_low_p"] < self._boxes["wall_low_p"]
        is_high = self._boxes["swept_high_p"] > self._boxes["wall_high_p"]
        return np.count_nonzero(is_low | is_high, axis=1) > 0

    def launch(
        self, epoch: int, times_ps: Array, stamps_ps: Array, poses: Array, velocities_p: Array
    ) -> None:
        """Release an epoch's particles from the origin of a platform at these `poses`."""
        room = self._free_rooms.pop()
        flights.release(poses, times_ps, velocities_p, self._gravity.compiled, self._rooms[room])
        self.in_flight[epoch] = room, stamps_ps

    def displace(self, epoch: int, poses: Array, offsets_p: Array) -> None:
        """Let the launch that has just been made start off the origin, (member, particle, 3)."""
        flights.displace(poses, offsets_p, self._rooms[self.in_flight[epoch][0]])

    def collide(self, epoch: int, diameter: float) -> None:
        """Let the launch that has just been made hit the particles that are still in flight."""
        if self._lost_ps is None:
            self._lost_ps = np.empty(self._flights.shape, np.int64)
        newer, lost_ps = self.in_flight[epoch][0], self._lost_ps
        lost_ps[newer] = flights.UNTOUCHED_PS
        for older, _ in self.in_flight.values():
            if older != newer:
                pair = self._rooms[older], self._rooms[newer], lost_ps[older], lost_ps[newer]
                flights.find_contacts(*pair, self._flight_time, diameter, self.collisions)

    def perturb(
        self, epoch: int, poses: Array, accelerations_e: Array, forces: Perturbations
    ) -> None:
        """Let forces act on the launch that has just been made, from a platform that has X″."""
        room, _ = self.in_flight[epoch]
        flights = self._rooms[room]
        platform = Launching(
            time=flights["time_ps"][:, 0] / PS_PER_S,
            position_e=poses["position_e"],
            velocity_e=poses["velocity_e"],
            acceleration_e=accelerations_e,
            mat_pe=poses["mat_pe"],
            gravity_e=flights["gravity_e"][:, 0],
        )
        along_p = forces.along(platform, flights["launched_p"])
        self._forces = self._forces or (np.zeros((_ROOMS, *along_p.shape)), forces.integrals)
        self._forces[0][room] = along_p

    def observe(self, epoch: int, at_tick: bool, times_ps: Array, poses: Array) -> None:
        """Bring `particles` up to each member's instant in this epoch, at which it has `poses`."""
        for slot, age in enumerate(self._ages):
            room = -1
            # The epoch's own launch comes only with its tick.
            if (age or at_tick) and (launch := self.in_flight.get(epoch - age)):
                room, self.launch_stamps_ps[slot] = launch
                if self._full_field:
                    self._add_full_field(self._rooms[room], times_ps)
            self._rooms_by_age[slot] = room
        flights.observe(
            self._flights, self._rooms_by_age, times_ps, poses, self._boxes, self.particles
        )
        if self._forces:
            flights.add_forces(
                self._flights, self._rooms_by_age, times_ps, *self._forces, self.particles
            )
        if self._lost_ps is not None:
            flights.hide_lost(self._lost_ps, self._rooms_by_age, times_ps, self.particles)

    def falling_p(self, poses: Array, accelerations_e: Array) -> Array:
        """Return the acceleration (member, 3) against the platform of what `observe` has found."""
        # Any launch's gravity will do. With none in flight, there is nothing to read.
        room = next((room for room in self._rooms_by_age if room >= 0), 0)
        gravity_e = self._rooms[room]["gravity_e"][:, 0]
        return mechanism.falling(gravity_e, poses["velocity_e"], accelerations_e, poses["mat_pe"])

    def end_epoch(self, epoch: int) -> None:
        """Forget the launch that has been read for the last time."""
        if launch := self.in_flight.pop(epoch - self._ages[-1], None):
            self._free_rooms.append(launch[0])

    def _add_full_field(self, flights: Array, times_ps: Array) -> None:
        """Set what the full field has added to one launch's flights by these instants."""
        first = flights[:, 0]
        flights["added_position_e"], flights["added_velocity_e"] = self._gravity.beyond_linear(
            first["origin_e"] + first["offset_e"],
            flights["launched_e"],
            (times_ps - first["time_ps"]) / PS_PER_S,
        )
