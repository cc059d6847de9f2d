"""The truth inside the chamber: the particles in flight, and where the platform sees them."""

from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core import truth
from lpssim.core.named_state import unknown_particles
from lpssim.earth.gravity import Field
from lpssim.instrument.description import Instrument
from lpssim.units import PS_PER_S

NO_PERTURBATIONS = np.empty((0, 0), truth.PERTURBATION)


class _Flight(NamedTuple):
    """Particles in flight: the truth at their release, and its stamp."""

    times_ps: Array  # (member,)
    stamps_ps: Array  # (member,)
    poses: Array  # (member,) of POSE
    fields: Array  # (member,) of LOCAL_FIELD
    velocities_p: Array  # (member, particle, 3)


def empty_boxes(walls_p: Array, members: int) -> Array:
    """Return each member's BOX before any flight, for the walls' low and high corner (2, 3)."""
    boxes = np.zeros(members, truth.BOX)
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
        self._ages = list(instrument.ages)
        self._boxes = empty_boxes(walls_p, members)
        self.in_flight: dict[int, _Flight] = {}  # by epoch
        #: What `observe` last found, (age, member, particle) of PARTICLE. NaN where none flies.
        self.particles = unknown_particles(
            len(self._ages), members, len(instrument.launch_velocities)
        )
        self._by_age = list(self.particles)
        #: The stamps (member,) of each age's launch, as `observe` last found them.
        self.launch_stamps_ps = [np.zeros(members, np.int64)] * len(self._ages)

    @property
    def swept_size(self) -> Array:
        """The size (member, 3) of the box that the particles have swept, in platform axes."""
        return self._boxes["swept_high_p"] - self._boxes["swept_low_p"]

    def launch(
        self, epoch: int, times_ps: Array, stamps_ps: Array, poses: Array, velocities_p: Array
    ) -> None:
        """Release an epoch's particles from the origin of a platform at these `poses`."""
        fields = self._gravity.local(poses["position_e"])
        self.in_flight[epoch] = _Flight(times_ps, stamps_ps, poses, fields, velocities_p)

    def observe(self, epoch: int, at_tick: bool, times_ps: Array, poses: Array) -> None:
        """Bring `particles` up to each member's instant in this epoch, at which it has `poses`."""
        for slot, age in enumerate(self._ages):
            if age == 0 and not at_tick:  # the epoch's own launch comes only with its tick
                self._by_age[slot][:] = unknown_particles(1)
            elif launch := self.in_flight.get(epoch - age):
                self.launch_stamps_ps[slot] = launch.stamps_ps
                truth.observe(
                    launch.poses,
                    launch.fields,
                    launch.velocities_p,
                    launch.times_ps,
                    times_ps,
                    self._perturbations(launch, times_ps) if self._full_field else NO_PERTURBATIONS,
                    poses,
                    self._boxes,
                    self._by_age[slot],
                )

    def end_epoch(self, epoch: int) -> None:
        """Forget the launch that has been read for the last time."""
        self.in_flight.pop(epoch - self._ages[-1], None)

    def _perturbations(self, launch: _Flight, times_ps: Array) -> Array:
        """Return the PERTURBATION (member, particle) that the full field adds to a flight."""
        poses = launch.poses
        launched_e = poses["velocity_e"][:, None] + launch.velocities_p @ poses["mat_pe"]
        added = np.empty(launched_e.shape[:2], truth.PERTURBATION)
        added["position_e"], added["velocity_e"] = self._gravity.beyond_linear(
            poses["position_e"], launched_e, (times_ps - launch.times_ps) / PS_PER_S
        )
        return added
