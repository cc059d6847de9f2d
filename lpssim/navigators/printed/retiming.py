"""Moving fixes made at other instants to the ticks that the navigation cycle assumes.

An *arc* has one array (member, particle) of PARTICLE for the launch's tick, and one for each later
tick of its flight. The paper has perfect timing, so these equations are not in it.
"""

from lpssim.arrays import Array
from lpssim.core.free_flight import Kinematics, fly
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.jit import kernel
from lpssim.core.named_state import SECOND_PS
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
