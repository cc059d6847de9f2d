"""The particles' true flights: their release, their collisions, and the exact readings."""

import math

import numpy as np

from lpssim.arrays import Array
from lpssim.core.free_flight import (
    Kinematics,
    blank_flights,
    flight_result,
    fly,
    fly_side_by_side,
    set_flight,
)
from lpssim.core.geopotential import EARTH_SPIN, FieldModel, field_at, room_for_waves
from lpssim.core.jit import helper, kernel
from lpssim.core.multilateration import light_time_errors
from lpssim.core.named_state import COUNT, MATRIX, SECOND_PS, VECTOR, Record, record
from lpssim.core.vectors import (
    NAN,
    ZERO,
    Vec,
    add,
    cell,
    cross,
    dot,
    mat,
    norm,
    row,
    store,
    store_matrix,
    sub,
    to_earth,
    to_platform,
    vec,
)
from lpssim.forces.mechanism import add_gains

#: Corners (m) of the chamber's walls, and of the box that its particles have swept so far.
BOX = record(wall_low_p=VECTOR, wall_high_p=VECTOR, swept_low_p=VECTOR, swept_high_p=VECTOR)
#: A particle in flight.
FLIGHT = record(
    # At its launch: the instant, the platform's place as in POSE, and the LOCAL_FIELD.
    time_ps=COUNT,
    origin_e=VECTOR,
    offset_e=VECTOR,
    gravity_e=VECTOR,
    gradient_e=MATRIX,
    # Its velocity then, against the platform and against the Earth.
    launched_p=VECTOR,
    launched_e=VECTOR,
    # What anything beyond the linear field has added to its position and velocity since.
    added_position_e=VECTOR,
    added_velocity_e=VECTOR,
)
#: The instant at which a particle is lost, if it touches no other.
UNTOUCHED_PS = np.iinfo(np.int64).max


@helper
def seen_from_platform(flown_e: Kinematics, at_launch: Record, now: Record) -> Kinematics:
    """Return a particle in platform axes, from its flight s, its FLIGHT and the present POSE.

        x = R [s − (X − X(0))]
        v = R [s′ − V] − Ω × x

    s counts from the platform's origin at the launch. These hold for any motion of the platform.
    Source: Dubetsky, Eqs. (41) and (42).
    """
    moved_e = add(
        sub(vec(now.origin_e), vec(at_launch.origin_e)),
        sub(vec(now.offset_e), vec(at_launch.offset_e)),
    )
    mat_pe = mat(now.mat_pe)
    position_p = to_platform(mat_pe, sub(flown_e.position, moved_e))
    velocity_p = to_platform(mat_pe, sub(flown_e.velocity, vec(now.velocity_e)))
    return Kinematics(position_p, sub(velocity_p, cross(vec(now.rate_p), position_p)))


@helper
def _sweep(box: Record, launch_velocity_p: Vec, position_p: Vec, t: float) -> bool:
    """Widen the swept box by a particle's path. Return whether that has met a wall.

    The path is taken as the parabola that leaves the origin with the launch velocity, and reaches
    `position_p` after a time t.
    """
    has_met_wall = False
    for axis in range(3):
        straight = launch_velocity_p[axis] * t
        apex_fraction = -0.5 * straight / (position_p[axis] - straight)
        apex = 0.5 * straight * apex_fraction if 0.0 < apex_fraction < 1.0 else 0.0
        low, high = min(position_p[axis], apex), max(position_p[axis], apex)
        box.swept_low_p[axis] = min(box.swept_low_p[axis], low)
        box.swept_high_p[axis] = max(box.swept_high_p[axis], high)
        has_met_wall |= low < box.wall_low_p[axis] or high > box.wall_high_p[axis]
    return has_met_wall


@kernel
def release(
    poses: Array, times_ps: Array, velocities_p: Array, field: FieldModel, flights: Array
) -> None:
    """Start each FLIGHT (member, particle) from the origin of a platform at these `poses`.

    With the launch velocity v of `velocities_p`, s′(0) = V + Rᵀ v: Dubetsky, Eq. (43b).
    """
    room = room_for_waves(field)
    for i in range(len(poses)):
        pose = poses[i]
        gravity_e, gradient_e = field_at(vec(pose.position_e), i, field, room)
        for p in range(flights.shape[1]):
            flight, launched_p = flights[i, p], cell(velocities_p, i, p)
            flight.time_ps = times_ps[i]
            store(flight.origin_e, vec(pose.origin_e))
            store(flight.offset_e, vec(pose.offset_e))
            store(flight.gravity_e, gravity_e)
            store_matrix(flight.gradient_e, gradient_e)
            store(flight.launched_p, launched_p)
            launched_e = add(vec(pose.velocity_e), to_earth(mat(pose.mat_pe), launched_p))
            store(flight.launched_e, launched_e)


@kernel
def displace(poses: Array, offsets_p: Array, flights: Array) -> None:
    """Let each FLIGHT that has just been released start from ε, of `offsets_p`, off the origin.

    That point turns with the platform, so s(0) gains Rᵀ ε and s′(0) gains Rᵀ (Ω × ε).
    """
    for i in range(len(poses)):
        mat_pe, rate_p = mat(poses[i].mat_pe), vec(poses[i].rate_p)
        for p in range(flights.shape[1]):
            flight, offset_p = flights[i, p], cell(offsets_p, i, p)
            store(flight.offset_e, add(vec(flight.offset_e), to_earth(mat_pe, offset_p)))
            turning_e = to_earth(mat_pe, cross(rate_p, offset_p))
            store(flight.launched_e, add(vec(flight.launched_e), turning_e))


@helper
def _observe_launch(
    flights: Array, times_ps: Array, poses: Array, boxes: Array, particles: Array, together: Array
) -> None:
    members, count = flights.shape
    for i in range(members):
        elapsed = (times_ps[i] - flights[i, 0].time_ps) / SECOND_PS
        for p in range(count):
            flight = flights[i, p]
            g, q, v = vec(flight.gravity_e), mat(flight.gradient_e), vec(flight.launched_e)
            set_flight(together, i * count + p, g, q, v, elapsed)
    fly_side_by_side(together, EARTH_SPIN)
    for i in range(members):
        elapsed = (times_ps[i] - flights[i, 0].time_ps) / SECOND_PS
        for p in range(count):
            flight, linear_e = flights[i, p], flight_result(together, i * count + p, EARTH_SPIN)
            flown_e = Kinematics(
                add(linear_e.position, vec(flight.added_position_e)),
                add(linear_e.velocity, vec(flight.added_velocity_e)),
            )
            seen_p = seen_from_platform(flown_e, flight, poses[i])
            if _sweep(boxes[i], vec(flight.launched_p), seen_p.position, elapsed):
                seen_p = Kinematics(NAN, NAN)
            store(particles[i, p].position_p, seen_p.position)
            store(particles[i, p].velocity_p, seen_p.velocity)


@kernel
def observe(
    flights: Array, launches: Array, times_ps: Array, poses: Array, boxes: Array, particles: Array
) -> None:
    """Fill `particles` (age, member, particle) as the platform sees them at these `poses`.

    `flights` is (launch, member, particle) of FLIGHT, and `launches` says which is of each age, or
    −1. Until `times_ps` they have flown in the linear field of their launch, plus what is added. A
    particle that is not there, or has met a wall of its BOX, is NaN. The swept box grows as if
    there were no walls.
    """
    together = blank_flights(flights[0].size)
    for age in range(len(launches)):
        if launches[age] >= 0:
            _observe_launch(
                flights[launches[age]], times_ps, poses, boxes, particles[age], together
            )
            continue
        for particle in particles[age].flat:
            store(particle.position_p, NAN)
            store(particle.velocity_p, NAN)


@kernel
def add_forces(
    flights: Array,
    launches: Array,
    times_ps: Array,
    accelerations_p: Array,
    integrals: Array,
    particles: Array,
) -> None:
    """Add `mechanism.add_gains` to what `observe` has found, by each launch's accelerations."""
    flown = np.empty(len(times_ps))
    for age, launch in enumerate(launches):
        if launch >= 0:
            for i in range(len(flown)):
                flown[i] = (times_ps[i] - flights[launch, i, 0].time_ps) / SECOND_PS
            add_gains(particles[age], accelerations_p[launch], integrals, flown, 1.0)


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


@kernel
def read(
    particles: Array,
    falling_p: Array,
    rangers_p: Array,
    scale_factors: Array,
    velocimeters_p: Array,
    first_channel: int,
    end_channel: int,
    weight: float,
    ranges: Array,
    rates: Array,
) -> None:
    """Add `weight` × the exact readings of the channels from the first until before the end.

        range = k |x − p|,    rate = (x − p) · v / |x − p|

    A sensor stands at p, and a ranger has the scale factor k (member, ranger). Channels count the
    rangers, then the velocimeters. `particles` is (age, member, particle), and `ranges` and `rates`
    are (member, slot, sensor). Source: Dubetsky, Appendix A.

    `falling_p` (member, 3) is the particles' acceleration against the platform, for the light time.
    If it has no rows, light takes none.
    """
    ages, members, count = particles.shape
    rangers = len(rangers_p)
    for i in range(members):
        for age in range(ages):
            for p in range(count):
                slot, particle = age * count + p, particles[age, i, p]
                position_p, velocity_p = vec(particle.position_p), vec(particle.velocity_p)
                for j in range(first_channel, min(end_channel, rangers)):
                    distance = norm(sub(position_p, row(rangers_p, j)))
                    ranges[i, slot, j] += weight * scale_factors[i, j] * distance
                for j in range(max(first_channel - rangers, 0), end_channel - rangers):
                    line = sub(position_p, row(velocimeters_p, j))
                    rates[i, slot, j] += weight * dot(line, velocity_p) / math.sqrt(dot(line, line))
                for j in range(first_channel, end_channel if len(falling_p) else 0):
                    seen_p, falling = Kinematics(position_p, velocity_p), row(falling_p, i)
                    if j < rangers:
                        error, _ = light_time_errors(seen_p, falling, row(rangers_p, j))
                        ranges[i, slot, j] += weight * scale_factors[i, j] * error
                    else:
                        _, error = light_time_errors(
                            seen_p, falling, row(velocimeters_p, j - rangers)
                        )
                        rates[i, slot, j - rangers] += weight * error
