"""What really happens in the chamber: the platform's pose, the flights and exact readings."""

import math

import numpy as np

from lpssim.arrays import Array
from lpssim.core.free_flight import Kinematics, fly
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.jit import helper, kernel
from lpssim.core.named_state import SECOND_PS, VECTOR, Record, record
from lpssim.core.rotation import body_rate, turn
from lpssim.core.splines import Piece, catmull_rom, evaluate, place_on, quintic_b_spline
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
    scale,
    store,
    store_matrix,
    store_row,
    sub,
    to_earth,
    to_platform,
    vec,
)

#: Corners (m) of the chamber's walls, and of the box that its particles have swept so far.
BOX = record(wall_low_p=VECTOR, wall_high_p=VECTOR, swept_low_p=VECTOR, swept_high_p=VECTOR)
#: What anything beyond the linear field has added to a particle's flight.
PERTURBATION = record(position_e=VECTOR, velocity_e=VECTOR)


@helper
def _on_path(path: Piece, member: int, time_ps: int) -> tuple[Vec, Vec, Vec]:
    """Return a local origin, the offset from it, and the velocity. Members cycle through paths."""
    points_e, (first, fraction) = path[0], place_on(path, time_ps)
    basis, flight = quintic_b_spline(fraction), member % points_e.shape[1]
    origin_e, offset_e, slope_e = evaluate(points_e, first, flight, basis)
    return origin_e, offset_e, scale(SECOND_PS / path[3], slope_e)


@kernel
def positions_on(path: Piece, first_member: int, times_ps: Array) -> Array:
    """Return the positions (member, 3) of the members from the first on, each at its instant."""
    positions_e = np.empty((len(times_ps), 3))
    for i in range(len(times_ps)):
        origin_e, offset_e, _ = _on_path(path, first_member + i, times_ps[i])
        store_row(positions_e, i, add(origin_e, offset_e))
    return positions_e


@kernel
def fill_poses(
    path: Piece, gimbal: Piece, first_member: int, mounts: Array, times_ps: Array, poses: Array
) -> None:
    """Fill the POSE at each instant, from the members' paths and their gimbals' angles θ.

        R = exp(−[θ]×) R_mount

    X is a quintic B-spline and θ a Catmull-Rom spline. `mounts` (member, 3, 3) has the attitudes
    that the gimbal is set to hold. The instants cycle through these members, which are those of
    the curves from `first_member` on.
    """
    angles_p, angles_per_second = gimbal[0], SECOND_PS / gimbal[3]
    for n in range(len(poses)):
        i, pose = n % len(mounts), poses[n]
        origin_e, offset_e, velocity_e = _on_path(path, first_member + i, times_ps[n])
        store(pose.position_e, add(origin_e, offset_e))
        store(pose.origin_e, origin_e)
        store(pose.offset_e, offset_e)
        store(pose.velocity_e, velocity_e)
        first, fraction = place_on(gimbal, times_ps[n])
        column = (first_member + i) % angles_p.shape[1]
        sample_p, change_p, slope_p = evaluate(angles_p, first, column, catmull_rom(fraction))
        angle_p = add(sample_p, change_p)
        mount = cell(mounts, i, 0), cell(mounts, i, 1), cell(mounts, i, 2)
        store_matrix(pose.mat_pe, turn(mount, angle_p))
        store(pose.rate_p, body_rate(angle_p, scale(angles_per_second, slope_p)))


@helper
def seen_from_platform(flown_e: Kinematics, at_launch: Record, now: Record) -> Kinematics:
    """Return a particle in platform axes, from its flight s and the platform's two poses.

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
def observe(
    launch_poses: Array,
    launch_fields: Array,
    launch_velocities_p: Array,
    launched_ps: Array,
    times_ps: Array,
    perturbations: Array,
    poses: Array,
    boxes: Array,
    particles: Array,
) -> None:
    """Fill `particles` (member, particle) with one launch, as the platform sees it at `poses`.

    They left the origin at `launched_ps` with `launch_velocities_p` (member, particle, 3), so with
    s′(0) = V + Rᵀ v: Dubetsky, Eq. (43b). Until `times_ps` they have flown in the linear field of
    that place, plus any `perturbations` (member, particle). A particle that has met a wall of its
    BOX is NaN, and the swept box grows as if there were no walls.
    """
    for i in range(len(poses)):
        at_launch, elapsed = launch_poses[i], (times_ps[i] - launched_ps[i]) / SECOND_PS
        gravity_e, gradient_e = vec(launch_fields[i].gravity_e), mat(launch_fields[i].gradient_e)
        for p in range(particles.shape[1]):
            launched_p = cell(launch_velocities_p, i, p)
            launched_e = add(vec(at_launch.velocity_e), to_earth(mat(at_launch.mat_pe), launched_p))
            flown_e = fly(gravity_e, gradient_e, EARTH_SPIN, Kinematics(ZERO, launched_e), elapsed)
            if len(perturbations):
                flown_e = Kinematics(
                    add(flown_e.position, vec(perturbations[i, p].position_e)),
                    add(flown_e.velocity, vec(perturbations[i, p].velocity_e)),
                )
            seen_p = seen_from_platform(flown_e, at_launch, poses[i])
            if _sweep(boxes[i], launched_p, seen_p.position, elapsed):
                seen_p = Kinematics(NAN, NAN)
            store(particles[i, p].position_p, seen_p.position)
            store(particles[i, p].velocity_p, seen_p.velocity)


@kernel
def read(
    particles: Array,
    rangers_p: Array,
    scale_factors: Array,
    velocimeters_p: Array,
    first_channel: int,
    end_channel: int,
    ranges: Array,
    rates: Array,
) -> None:
    """Add the exact readings of the channels from the first until before the end.

        range = k |x − p|,    rate = (x − p) · v / |x − p|

    A sensor stands at p, and a ranger has the scale factor k (member, ranger). Light takes no time.
    Channels count the rangers, then the velocimeters. `particles` is (age, member, particle), and
    `ranges` and `rates` are (member, slot, sensor). Source: Dubetsky, Appendix A.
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
                    ranges[i, slot, j] += scale_factors[i, j] * distance
                for j in range(max(first_channel - rangers, 0), end_channel - rangers):
                    line = sub(position_p, row(velocimeters_p, j))
                    rates[i, slot, j] += dot(line, velocity_p) / math.sqrt(dot(line, line))
