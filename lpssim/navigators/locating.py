"""From a trigger's readings to fixes of the particles, for every built-in navigator."""

import math

import numpy as np

from lpssim.arrays import Array
from lpssim.core.free_flight import Kinematics
from lpssim.core.jit import helper, kernel
from lpssim.core.multilateration import fit_lines, light_time_errors, locate
from lpssim.core.vectors import ZERO, add, add_scaled, norm, row, store, vec
from lpssim.instrument.description import Instrument
from lpssim.instrument.geometry import NOMINAL_GRAVITY
from lpssim.messages import Readings
from lpssim.units import PS_PER_S

#: From this age on, in intervals, a particle has fallen far enough to show its acceleration.
_FALLEN_AGE = 0.25


@helper
def _update_falling(
    fixes: Array, flown: Array, i: int, launched_p: Array, interval: float, falling_p: Array
) -> None:
    """Set a member's a = 2 (x − u t) / t², from its oldest launch that shows it, if any does."""
    for age in range(len(fixes)):
        t, mean_p = flown[age, i], ZERO
        for p in range(len(launched_p)):
            fallen_p = add_scaled(vec(fixes[age, i, p].position_p), -t, row(launched_p, p))
            mean_p = add_scaled(mean_p, 2.0 / (t * t * len(launched_p)), fallen_p)
        if t > _FALLEN_AGE * interval and not math.isnan(norm(mean_p)):
            store(falling_p[i], mean_p)


@kernel
def correct_fixes(
    fixes: Array,
    flown: Array,
    launched_p: Array,
    interval: float,
    rangers_p: Array,
    velocimeters_p: Array,
    rates: Array,
    falling_p: Array,
    room: Array,
) -> None:
    """Take the light time out of `fixes` (age, member, particle), which `locate` has just made.

    The particles left with the velocities u of `launched_p`, and have `flown` (age, member) for a
    time t. Their acceleration a is that of the parabola through the oldest fix, which `falling_p`
    (member, 3) keeps. Their velocity is the velocimeters', or else u + a t. So a platform whose
    acceleration changes within a flight leaves a little of the error. `room` is (1, 1, sensor).
    """
    ages, members, particles = fixes.shape
    slots_per_age = rates.shape[1] // ages
    for i in range(members):
        _update_falling(fixes, flown, i, launched_p, interval, falling_p)
        falling = row(falling_p, i)
        for age in range(ages):
            for p in range(particles):
                fix, slot = fixes[age, i, p], age * slots_per_age + p
                seen_p = Kinematics(vec(fix.position_p), vec(fix.velocity_p))
                if not len(velocimeters_p):
                    velocity_p = add_scaled(row(launched_p, p), flown[age, i], falling)
                    seen_p = Kinematics(seen_p.position, velocity_p)
                for j in range(len(rangers_p)):
                    room[0, 0, j] = -light_time_errors(seen_p, falling, row(rangers_p, j))[0]
                step_p = fit_lines(seen_p.position, rangers_p, room, 0, 0, False)
                position_p = add(seen_p.position, step_p)
                store(fix.position_p, position_p)
                if len(velocimeters_p):  # solved anew, since the step has turned their lines
                    for j in range(len(velocimeters_p)):
                        _, error = light_time_errors(seen_p, falling, row(velocimeters_p, j))
                        room[0, 0, j] = rates[i, slot, j] - error
                    store(fix.velocity_p, fit_lines(position_p, velocimeters_p, room, 0, 0, False))


class Locator:
    """Solves for the first so many `particles` of each launch, and corrects any light time."""

    def __init__(self, instrument: Instrument, members: int, particles: int) -> None:
        self._instrument, self._launched_p = instrument, instrument.launch_velocities[:particles]
        self._sensors = instrument.rangers, instrument.initial_rangers, instrument.velocimeters
        self._corrects_light_time = instrument.algorithm.corrects_light_time
        self._flown = np.empty((len(instrument.ages), members))
        #: The particles' acceleration against the platform, as the last fixes have shown it.
        self._falling_p = np.tile([0.0, 0.0, NOMINAL_GRAVITY], (members, 1))
        self._room = np.empty((1, 1, instrument.channels))

    def flown(self, readings: Readings) -> Array:
        """Return how long (age, member) the particles have flown by their stamps, in seconds."""
        flown_ps = np.subtract(readings.stamp_ps, readings.launch_stamps_ps)
        return np.divide(flown_ps.reshape(len(flown_ps), -1), PS_PER_S, out=self._flown)

    def fill(self, readings: Readings, fixes: Array) -> None:
        """Fill `fixes` (age, member, particle) of PARTICLE."""
        locate(readings.ranges, readings.range_rates, *self._sensors, fixes)
        if self._corrects_light_time:
            correct_fixes(
                fixes,
                self.flown(readings),
                self._launched_p,
                self._instrument.interval,
                self._instrument.rangers,
                self._instrument.velocimeters,
                readings.range_rates,
                self._falling_p,
                self._room,
            )
