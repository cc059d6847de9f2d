"""From ranges and range rates to a particle's position and velocity in platform axes."""

import math

import numpy as np
from numpy.typing import NDArray

from lpssim.core.jit import helper, kernel
from lpssim.core.vectors import (
    ZERO,
    Array,
    Mat,
    Vec,
    add,
    add_outer,
    add_scaled,
    apply_transpose,
    cross,
    diagonal,
    dot,
    norm,
    point,
    put,
    scale,
    solve,
    sub,
)

# A Gauss-Newton step this short leaves an error of about its square over the range.
_CONVERGED_M = 1e-5
_MOST_STEPS = 10


@helper
def trilaterate(s1: Vec, s2: Vec, s3: Vec, ranges: Vec) -> tuple[Vec, Vec, float]:
    """Return the foot point in the sensors' plane, its unit normal and the squared height.

    The roots are foot ± height × normal. Working in the plane's own axes avoids the paper's
    singularity for planes parallel to z.
    """
    u, v = sub(s2, s1), sub(s3, s1)
    normal = cross(u, v)
    area2 = dot(normal, normal)
    along_u = 0.5 * (dot(u, u) + ranges[0] ** 2 - ranges[1] ** 2) / area2
    along_v = 0.5 * (dot(v, v) + ranges[0] ** 2 - ranges[2] ** 2) / area2
    foot = add_scaled(scale(along_u, cross(v, normal)), along_v, cross(normal, u))
    return add(s1, foot), scale(1.0 / math.sqrt(area2), normal), ranges[0] ** 2 - dot(foot, foot)


@helper
def fit_lines(
    x: Vec, sensors: Array, readings: Array, i: int, slot: int, range_weight: float
) -> Vec:
    """Return the least-squares w of n·w = reading − range_weight × range, n the lines of sight."""
    normal_matrix, right = diagonal(0.0), ZERO
    for j in range(len(sensors)):
        line = sub(x, point(sensors, j))
        distance = norm(line)
        line = scale(1.0 / distance, line)
        normal_matrix = add_outer(normal_matrix, line, line)
        right = add_scaled(right, readings[i, slot, j] - range_weight * distance, line)
    return solve(normal_matrix, right)


@helper
def lines_of_sight(place: Vec, velocity: Vec, sensors: Array, attitude: Mat) -> tuple[Mat, Mat]:
    """Return Σ n nᵀ and Σ n (dn/dt)ᵀ over the lines of sight n from the sensors to a particle.

    `place` is in platform axes. The `velocity` and the results are in the axes that `attitude`
    takes to those.
    """
    lines, turning = diagonal(0.0), diagonal(0.0)
    for j in range(len(sensors)):
        line = sub(place, point(sensors, j))
        inverse = 1.0 / norm(line)
        line = apply_transpose(attitude, scale(inverse, line))
        lines = add_outer(lines, line, line)
        across = add_scaled(velocity, -dot(line, velocity), line)
        turning = add_outer(turning, line, scale(inverse, across))
    return lines, turning


@kernel
def locate(
    ranges: Array,
    rates: Array,
    first_slot: int,
    rangers: Array,
    seeds: NDArray[np.int64],
    velocimeters: Array,
    out: Array,
    first_row: int,
    particles: int,
) -> None:
    """Write each particle's position and, given velocimeters, velocity to two rows of `out`.

    Readings are (member, slot, sensor). The first three `seeds` name the rangers of the closed
    form; the others, the mirror set, pick its root. Least squares over all readings follows.
    """
    a, b, c = seeds[0], seeds[1], seeds[2]
    for i in range(len(ranges)):
        for p in range(particles):
            slot = first_slot + p
            triple = ranges[i, slot, a], ranges[i, slot, b], ranges[i, slot, c]
            foot, normal, height2 = trilaterate(
                point(rangers, a), point(rangers, b), point(rangers, c), triple
            )
            height = math.sqrt(max(height2, 0.0))  # noise makes it negative near the plane
            above, below = add_scaled(foot, height, normal), add_scaled(foot, -height, normal)
            excess = 0.0
            for k in range(3, len(seeds)):
                mirror, reading = point(rangers, seeds[k]), ranges[i, slot, seeds[k]]
                excess += (norm(sub(above, mirror)) - reading) ** 2
                excess -= (norm(sub(below, mirror)) - reading) ** 2
            x = above if excess < 0.0 else below
            for _ in range(_MOST_STEPS):
                step = fit_lines(x, rangers, ranges, i, slot, 1.0)
                x = add(x, step)
                if not dot(step, step) > _CONVERGED_M**2:
                    break
            put(out, first_row + 2 * p, i, x)
            if len(velocimeters):
                put(out, first_row + 2 * p + 1, i, fit_lines(x, velocimeters, rates, i, slot, 0.0))
