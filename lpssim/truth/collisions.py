"""When particles of different launches touch each other."""

import math

import numpy as np

from lpssim.arrays import Array
from lpssim.core.free_flight import Kinematics, fly
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.jit import helper, kernel
from lpssim.core.named_state import SECOND_PS, Record
from lpssim.core.vectors import NAN, ZERO, add, cross, dot, mat, store, sub, vec

#: The instant at which a particle is lost, if it touches no other.
UNTOUCHED_PS = np.iinfo(np.int64).max


@helper
def time_to_contact(apart: Kinematics, diameter: float) -> float:
    """Return the first t ≥ 0 with |Δx + Δv t| ≤ d, for spheres of diameter d; or infinity."""
    excess = dot(apart.position, apart.position) - diameter**2
    if excess <= 0.0:
        return 0.0
    closing, speed_squared = (
        -dot(apart.position, apart.velocity),
        dot(apart.velocity, apart.velocity),
    )
    discriminant = closing**2 - speed_squared * excess
    if closing <= 0.0 or discriminant < 0.0:
        return math.inf
    return excess / (closing + math.sqrt(discriminant))


@helper
def _apart_at_launch(older: Record, newer: Record) -> Kinematics:
    """Return one FLIGHT less a newer one, at that one's launch, in axes that do not turn.

    In such axes two free particles move against each other on a straight line. The gradient of
    gravity bends it by under a micrometre, and forces other than gravity are left out.
    """
    flown = (newer.time_ps - older.time_ps) / SECOND_PS
    start_e = Kinematics(ZERO, vec(older.launched_e))
    older_e = fly(vec(older.gravity_e), mat(older.gradient_e), EARTH_SPIN, start_e, flown)
    moved_e = add(
        sub(vec(newer.origin_e), vec(older.origin_e)), sub(vec(newer.offset_e), vec(older.offset_e))
    )
    position_e = sub(older_e.position, moved_e)
    velocity_e = sub(older_e.velocity, vec(newer.launched_e))
    return Kinematics(position_e, add(velocity_e, cross(EARTH_SPIN, position_e)))


@kernel
def find_contacts(
    older: Array,
    newer: Array,
    older_lost_ps: Array,
    newer_lost_ps: Array,
    flight_time: float,
    diameter: float,
    counts: Array,
) -> None:
    """Note when the particles of a launch that has just been made touch those of an older one.

    `older` and `newer` are (member, particle) of FLIGHT. Two particles that touch are lost from
    that instant, and touch no other. A particle is taken out of the chamber after its
    `flight_time`. Each contact adds one to the member's `counts`.
    """
    members, count = newer.shape
    times = np.empty((count, count))
    for i in range(members):
        launch_ps = newer[i, 0].time_ps
        time_left = max(flight_time - (launch_ps - older[i, 0].time_ps) / SECOND_PS, 0.0)
        for p in range(count):
            for q in range(count):
                times[p, q] = math.inf
                if older_lost_ps[i, p] == UNTOUCHED_PS and newer_lost_ps[i, q] == UNTOUCHED_PS:
                    apart_e = _apart_at_launch(older[i, p], newer[i, q])
                    times[p, q] = time_to_contact(apart_e, diameter)
        while times.min() <= time_left:
            p, q = divmod(times.argmin(), count)
            older_lost_ps[i, p] = newer_lost_ps[i, q] = launch_ps + round(times[p, q] * SECOND_PS)
            times[p, :] = times[:, q] = math.inf
            counts[i] += 1


@kernel
def hide_lost(lost_ps: Array, launches: Array, times_ps: Array, particles: Array) -> None:
    """Make NaN of the `particles` (age, member, particle) that are lost by each member's instant.

    `lost_ps` is (launch, member, particle), and `launches` says which is of each age, or −1.
    """
    for age, launch in enumerate(launches):
        if launch < 0:
            continue
        for i in range(len(times_ps)):
            for p in range(particles.shape[2]):
                if lost_ps[launch, i, p] <= times_ps[i]:
                    store(particles[age, i, p].position_p, NAN)
                    store(particles[age, i, p].velocity_p, NAN)
