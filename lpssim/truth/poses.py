"""The platform's true pose, from the splines of its path and of its gimbal's angles."""

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import helper, kernel
from lpssim.core.named_state import SECOND_PS
from lpssim.core.rotation import body_rate, turn
from lpssim.core.splines import (
    Piece,
    catmull_rom,
    check_remembered,
    evaluate,
    place_on,
    quintic_b_spline,
    quintic_curvatures,
)
from lpssim.core.vectors import Vec, add, cell, scale, store, store_matrix, store_row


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
    check_remembered(path, times_ps.min())
    positions_e = np.empty((len(times_ps), 3))
    for i in range(len(times_ps)):
        origin_e, offset_e, _ = _on_path(path, first_member + i, times_ps[i])
        store_row(positions_e, i, add(origin_e, offset_e))
    return positions_e


@kernel
def accelerations_on(path: Piece, first_member: int, times_ps: Array) -> Array:
    """Return X″ (member, 3) of the members from the first on, each at its instant."""
    check_remembered(path, times_ps.min())
    points_e, accelerations_e = path[0], np.empty((len(times_ps), 3))
    for i in range(len(times_ps)):
        first, fraction = place_on(path, times_ps[i])
        # As they sum to zero, the curvatures serve in the place of the slopes.
        basis = quintic_b_spline(fraction)[0], quintic_curvatures(fraction)
        _, _, curvature_e = evaluate(points_e, first, (first_member + i) % points_e.shape[1], basis)
        store_row(accelerations_e, i, scale((SECOND_PS / path[3]) ** 2, curvature_e))
    return accelerations_e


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
    check_remembered(path, times_ps.min())
    check_remembered(gimbal, times_ps.min())
    angles_p, angles_per_second = gimbal[0], SECOND_PS / gimbal[3]
    for n in range(len(times_ps)):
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
