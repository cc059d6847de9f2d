"""The printed navigators' fixes of each launch, kept until its flight has ended."""

import numpy as np

from lpssim.arrays import Array
from lpssim.core.named_state import PARTICLE
from lpssim.instrument.description import Instrument
from lpssim.messages import Readings
from lpssim.navigators.locating import Locator
from lpssim.navigators.printed.retiming import retime


class Arcs:
    """The arcs of the launches in flight, for a batch of members.

    A launch's *arc* has its particles, (member, particle) of PARTICLE, at its own tick and at each
    later one of its flight. With no launch fix, the first point is the nominal launch.
    """

    def __init__(self, instrument: Instrument, members: int) -> None:
        self._instrument, self._ticks = instrument, instrument.method.order + 1
        self._velocities_p = instrument.velocities_used
        self._locator = Locator(instrument, members, instrument.particles_used)
        #: Whether the stamps can put a launch or a fix anywhere but on its tick.
        self.are_off_their_ticks = instrument.launch_fix or instrument.measured_stamps
        self._moves_nominal_point = instrument.measured_stamps and not instrument.launch_fix

        # The last ticks take turns in these rooms, so an arc runs along a diagonal of tick and age.
        rooms = np.zeros((self._ticks, self._ticks, members, len(self._velocities_p)), PARTICLE)
        rooms["velocity_p"] = self._velocities_p
        rooms["position_p"][:, instrument.ages[0] :] = np.nan  # until they are read
        self._fixes = list(rooms[:, instrument.ages[0] :])
        self._arcs = [
            tuple(rooms[(launch + age) % self._ticks, age] for age in range(self._ticks))
            for launch in range(self._ticks)
        ]
        #: How long after its tick the trigger in each room, and the oldest launch, is stamped.
        self._fixes_late_ps = np.zeros((self._ticks, members), np.int64)
        self._launch_late_ps = np.zeros(members, np.int64)

    def add(self, readings: Readings) -> None:
        """Take the readings of an epoch's tick."""
        room = readings.epoch % self._ticks
        self._locator.fill(readings, self._fixes[room])
        if self.are_off_their_ticks:
            interval_ps = self._instrument.interval_ps
            tick_ps = readings.epoch * interval_ps
            launch_tick_ps = tick_ps - self._instrument.method.order * interval_ps
            self._fixes_late_ps[room] = readings.stamp_ps - tick_ps
            self._launch_late_ps[:] = readings.launch_stamps_ps[-1] - launch_tick_ps

    def add_missed(self, epoch: int) -> None:
        """Take note that an epoch's tick has shown nothing."""
        self._fixes[epoch % self._ticks]["position_p"] = np.nan

    def of(self, launch: int) -> tuple[Array, ...]:
        """Return the arc of the launch of this epoch, whose last point has just been added."""
        arc = self._arcs[launch % self._ticks]
        if self._moves_nominal_point:  # `retime` has left an earlier launch's there
            arc[0]["position_p"] = 0.0
        return arc

    def late_ps(self, epoch: int) -> Array:
        """Return how long after its tick (member,) a recent epoch's trigger was stamped."""
        return self._fixes_late_ps[epoch % self._ticks]

    def retime(self, launch: int) -> None:
        """Move the points of that arc from their stamps to their ticks."""
        instrument = self._instrument
        retime(
            self._arcs[launch % self._ticks],
            tuple([self.late_ps(launch + age) for age in range(self._ticks)]),
            self._launch_late_ps,
            instrument.interval,
            self._velocities_p,
            instrument.launch_fix,
            len(instrument.velocimeters) > 0,
        )
