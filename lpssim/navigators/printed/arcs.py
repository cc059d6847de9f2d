"""Each launch's fixes, kept until its flight has ended and then moved to the ticks.

An *arc* has one array (member, particle) of PARTICLE for the launch's tick, and one for each later
tick of its flight. The paper has perfect timing, so these equations are not in it.
"""

import numpy as np

from lpssim.arrays import Array
from lpssim.core.free_flight import Kinematics, fly
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.jit import kernel
from lpssim.core.named_state import PARTICLE, SECOND_PS
from lpssim.core.vectors import (
    ZERO,
    add,
    add_scaled,
    cross,
    dot,
    mat,
    row,
    scale,
    store,
    sub,
    to_earth,
    to_platform,
    vec,
)
from lpssim.instrument.description import Instrument
from lpssim.messages import Readings
from lpssim.navigators.locating import Locator
from lpssim.navigators.printed.cycle import main_particle


@kernel
def retime(
    arc: tuple[Array, ...],
    fixes_late_ps: tuple[Array, ...],
    launch_late_ps: Array,
    t: float,
    launch_velocities_p: Array,
    has_launch_fix: bool,
    has_velocimeters: bool,
) -> None:
    """Slide the points of an `arc` along each particle's parabola onto their ticks, t apart.

    Each member's launch was stamped `launch_late_ps` after its tick, and each fix `fixes_late_ps`
    after its own. The parabola leaves with the nominal launch velocity u, and reaches the last fix
    after a flight τ. For a point that is d late, in turn:

        f = 2 (x_last − u τ) / τ²,    v ← v − f d,    x ← x − v d − f d² / 2

    v is the parabola's unless velocimeters have read it. With no launch fix, the first point is the
    launch itself. This takes the platform's acceleration and attitude as constant over the flight.
    """
    last = len(arc) - 1
    for i in range(len(arc[0])):
        launch_late = launch_late_ps[i] / SECOND_PS
        flight = last * t + fixes_late_ps[last][i] / SECOND_PS - launch_late
        for p in range(len(launch_velocities_p)):
            launched_p, end_p = row(launch_velocities_p, p), vec(arc[last][i, p].position_p)
            falling_p = scale(2.0 / (flight * flight), add_scaled(end_p, -flight, launched_p))
            for j in range(last + 1):
                point = arc[j][i, p]
                position_p, late = ZERO, launch_late
                velocity_p = add_scaled(launched_p, j * t - launch_late, falling_p)
                if j > 0 or has_launch_fix:
                    position_p, late = vec(point.position_p), fixes_late_ps[j][i] / SECOND_PS
                    if has_velocimeters:
                        velocity_p = add_scaled(vec(point.velocity_p), -late, falling_p)
                position_p = add_scaled(position_p, -late, velocity_p)
                store(point.position_p, add_scaled(position_p, -0.5 * late * late, falling_p))
                store(point.velocity_p, velocity_p)


@kernel
def restore_baselines(
    start: Array, nominal_p: Array, averaged: int, states: Array, fields: Array, late_ps: Array
) -> None:
    """Replace the baselines that a launch fix has measured, in `start`, by the nominal ones.

    The main particle, the mean of the first `averaged`, keeps its measured position and velocity.
    `nominal_p` (particle, 3) has the launch velocities u, less the main particle's. How far the
    particles have spread gives their age, whatever the timing faults:

        τ = Σ (x − x_main) · u / Σ u²

    R and Ω of the NAVIGATION_STATE hold at the tick, which the fix followed by d = `late_ps`. From
    the launch until that tick the platform is taken to have turned steadily, which holds for a τ
    short against the gimbal's period. So each baseline flies freely for τ, from the velocity

        u − (τ − d) Ω × u
    """
    for i in range(len(states)):
        mat_pe, rate_p = mat(states[i].mat_pe), vec(states[i].rate_p)
        main_p = main_particle(start, i, averaged)
        spread = speeds_squared = 0.0
        for p in range(len(nominal_p)):
            spread += dot(sub(vec(start[i, p].position_p), main_p.position), row(nominal_p, p))
            speeds_squared += dot(row(nominal_p, p), row(nominal_p, p))
        age, late = spread / speeds_squared, late_ps[i] / SECOND_PS
        for p in range(len(nominal_p)):
            launched_p = add_scaled(row(nominal_p, p), late - age, cross(rate_p, row(nominal_p, p)))
            launched_e = Kinematics(ZERO, to_earth(mat_pe, launched_p))
            flown_e = fly(ZERO, mat(fields[i].gradient_e), EARTH_SPIN, launched_e, age)
            position_p = to_platform(mat_pe, flown_e.position)
            velocity_p = sub(to_platform(mat_pe, flown_e.velocity), cross(rate_p, position_p))
            store(start[i, p].position_p, add(main_p.position, position_p))
            store(start[i, p].velocity_p, add(main_p.velocity, velocity_p))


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
