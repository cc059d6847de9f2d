"""From ranges and range rates to a particle's position and velocity in platform axes.

A sensor at p reads the range |x − p| or its rate n · v, along the line of sight
n = (x − p) / |x − p|. Readings are (member, slot, sensor), as in `messages.Readings`.

The paper takes light as instantaneous. With light time, a two-way reading that is received at t is
the range d, or its rate d′, of the instant t − d/c. For a particle with the velocity v and the
acceleration a against the platform:

    d′ = n · v,    d″ = n · a + (v² − d′²) / d
"""

import math

from lpssim.arrays import Array
from lpssim.core.free_flight import Kinematics
from lpssim.core.jit import helper, kernel
from lpssim.core.vectors import (
    NAN,
    ZERO,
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
    row,
    scale,
    solve,
    store,
    sub,
)

#: A Gauss-Newton step this short (m) leaves an error of about its square over the range.
_CONVERGED = 1e-5
#: From the closed form one or two steps converge. Readings that disagree wildly never do.
_MOST_STEPS = 10
SPEED_OF_LIGHT = 299_792_458.0  # m/s


@helper
def trilaterate(p1: Vec, p2: Vec, p3: Vec, ranges: Vec) -> tuple[Vec, Vec, float]:
    """Solve |x − p_i| = r_i for three sensors, as x = foot ± height × normal.

    Return the foot point in the sensors' plane, that plane's unit normal and the squared height,
    which noise can make negative. With u = p2 − p1 and v = p3 − p1, the foot f = foot − p1 obeys

        2 f·u = u² + r1² − r2²,    2 f·v = v² + r1² − r3²,    height² = r1² − f²

    These are the roots of Dubetsky, Eq. (A1), whose form fails for a plane parallel to z. This one
    fails only for sensors in one line. Near their plane the height is very sensitive to noise.
    """
    u, v = sub(p2, p1), sub(p3, p1)
    normal = cross(u, v)
    area2 = dot(normal, normal)
    along_u = 0.5 * (dot(u, u) + ranges[0] ** 2 - ranges[1] ** 2) / area2
    along_v = 0.5 * (dot(v, v) + ranges[0] ** 2 - ranges[2] ** 2) / area2
    foot = add_scaled(scale(along_u, cross(v, normal)), along_v, cross(normal, u))
    return add(p1, foot), scale(1.0 / math.sqrt(area2), normal), ranges[0] ** 2 - dot(foot, foot)


@helper
def _closed_form(rangers_p: Array, chosen: Array, ranges: Array, i: int, slot: int) -> Vec:
    """Return the root of the first three `chosen` rangers that the others agree with better."""
    a, b, c = chosen[0], chosen[1], chosen[2]
    three = ranges[i, slot, a], ranges[i, slot, b], ranges[i, slot, c]
    foot, normal, height2 = trilaterate(
        row(rangers_p, a), row(rangers_p, b), row(rangers_p, c), three
    )
    height = math.sqrt(max(height2, 0.0))
    above, below = add_scaled(foot, height, normal), add_scaled(foot, -height, normal)
    excess = 0.0  # of the squared residuals above over those below
    for k in range(3, len(chosen)):
        ranger, reading = row(rangers_p, chosen[k]), ranges[i, slot, chosen[k]]
        excess += (norm(sub(above, ranger)) - reading) ** 2
        excess -= (norm(sub(below, ranger)) - reading) ** 2
    return above if excess < 0.0 else below


@helper
def fit_lines(
    position_p: Vec, sensors_p: Array, readings: Array, i: int, slot: int, are_ranges: bool
) -> Vec:
    """Return the least-squares w of n_j · w = y_j, from (Σ n nᵀ) w = Σ n y.

    For range rates, y is the reading and w the velocity: Dubetsky, Eqs. (A2) to (A5), for any
    number of sensors. For ranges, y is the reading less the range to `position_p`, and w is a
    Gauss-Newton step from there. It is singular where the lines of sight lie in one plane.
    """
    normal_matrix, right = diagonal(0.0), ZERO
    for j in range(len(sensors_p)):
        line = sub(position_p, row(sensors_p, j))
        distance = norm(line)
        line = scale(1.0 / distance, line)
        normal_matrix = add_outer(normal_matrix, line, line)
        right = add_scaled(right, readings[i, slot, j] - (distance if are_ranges else 0.0), line)
    return solve(normal_matrix, right)


@helper
def lines_of_sight(position_p: Vec, velocity: Vec, sensors_p: Array, axes: Mat) -> tuple[Mat, Mat]:
    """Return L = Σ n nᵀ and M = Σ n (dn/dt)ᵀ over the lines of sight to a particle.

    Readings of SD σ give a solution of covariance σ² L⁻¹. An error δx of the position turns the
    lines, and so changes a solved velocity by −L⁻¹ M δx. The `velocity` and the results are in the
    axes that the matrix `axes` takes to platform axes.
    """
    lines, turning = diagonal(0.0), diagonal(0.0)
    for j in range(len(sensors_p)):
        line = sub(position_p, row(sensors_p, j))
        nearness = 1.0 / norm(line)
        line = apply_transpose(axes, scale(nearness, line))
        lines = add_outer(lines, line, line)
        across = add_scaled(velocity, -dot(line, velocity), line)
        turning = add_outer(turning, line, scale(nearness, across))
    return lines, turning


@kernel
def locate(
    ranges: Array,
    rates: Array,
    rangers_p: Array,
    initial_rangers: Array,
    velocimeters_p: Array,
    fixes: Array,
) -> None:
    """Fill `fixes` (age, member, particle) of PARTICLE with the least-squares solutions.

    The first particles of each age are solved for, as many as `fixes` has room for. The closed
    form from the `initial_rangers` starts the iteration. With no velocimeters, velocities are NaN.
    """
    ages, members, particles = fixes.shape
    slots_per_age = ranges.shape[1] // ages
    for i in range(members):
        for age in range(ages):
            for p in range(particles):
                slot = age * slots_per_age + p
                position_p = _closed_form(rangers_p, initial_rangers, ranges, i, slot)
                for _ in range(_MOST_STEPS):
                    step_p = fit_lines(position_p, rangers_p, ranges, i, slot, True)
                    position_p = add(position_p, step_p)
                    if not dot(step_p, step_p) > _CONVERGED**2:
                        break
                velocity_p = NAN
                if len(velocimeters_p):
                    velocity_p = fit_lines(position_p, velocimeters_p, rates, i, slot, False)
                store(fixes[age, i, p].position_p, position_p)
                store(fixes[age, i, p].velocity_p, velocity_p)


@helper
def light_time_errors(seen_p: Kinematics, falling_p: Vec, sensor_p: Vec) -> tuple[float, float]:
    """Return what the light time adds to a sensor's range, −τ d′, and to its rate, −τ d″.

    The next term is τ² d″ / 2 in the range: 5e-15 m for a sensor 10 m away, and 5 nm at 10 km.
    """
    line = sub(seen_p.position, sensor_p)
    along, speed_squared = dot(line, seen_p.velocity), dot(seen_p.velocity, seen_p.velocity)
    across_squared = speed_squared - along**2 / dot(line, line)
    return -along / SPEED_OF_LIGHT, -(dot(line, falling_p) + across_squared) / SPEED_OF_LIGHT
