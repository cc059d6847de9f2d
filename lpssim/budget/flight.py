"""The faultless flight about which the budget is linear. Vectors are in the mount's axes."""

import math

import numpy as np
from scipy.interpolate import BSpline

from lpssim.arrays import Array
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.earth.geodesy import local_axes, skew
from lpssim.earth.gravity import Field
from lpssim.plan import Plan
from lpssim.trajectories.paths import BLOCK
from lpssim.units import PS_PER_S


def _spline(plan: Plan, trajectory: int) -> BSpline:
    """Return the path that the platform process flies, from before epoch −2 on."""
    spacing = plan.paths.spacing
    first = -3 - math.ceil(2 * plan.scenario.interval / spacing)
    count = math.ceil((plan.duration / spacing + 4 - first) / BLOCK)
    blocks = plan.paths.points([trajectory], first)
    points = np.concatenate([next(blocks)[:, 0] for _ in range(count)])
    return BSpline((np.arange(len(points) + 6) + first - 3) * spacing, points, 5)


class Flight:
    """The platform and its particles in every cycle.

    Lists run over an arc's points, a whole number of intervals after the launch's tick, which the
    launch precedes by `lead`. Their arrays are (cycle, 3) for the platform and (cycle, particle, 3)
    for the particles.
    """

    def __init__(self, plan: Plan, trajectory: int) -> None:
        instrument, t = plan.instrument, plan.scenario.interval
        order, self.cycles, self.trajectory = instrument.method.order, plan.epochs, trajectory
        self.ages = [j * t for j in range(order + 1)]
        path, times = _spline(plan, trajectory), np.arange(-2, plan.epochs + 1) * t
        self.position, self.mount = path(times[2:]), local_axes(path(0.0))
        # About its first point, so that differences keep their digits.
        path = BSpline(path.t, (path.c - path.c[0]) @ self.mount.T, 5)
        place, velocity, acceleration = (path(times, n) for n in range(3))
        self.velocity = velocity[2:]

        def at(values: Array, j: int) -> Array:
            return values[3 - order + j :][: self.cycles]

        self.launch_places = at(place, 0) @ self.mount + self.position[0] - place[2] @ self.mount
        self.g, self.q = self.field(plan.gravity.along([trajectory]))
        self.coriolis = -2 * skew(self.mount @ EARTH_SPIN)
        self.platform_velocity = at(velocity, 0)
        #: What the second order takes for that velocity.
        self.central_velocity = (at(place, 1) - at(place, -1)) / (2 * t)
        self.platform_acceleration = [at(acceleration, j) for j in range(order + 1)]
        self.thrown = instrument.launch_velocities[: instrument.particles_used]
        self.lead = instrument.lead_ps / PS_PER_S
        self.flight_time = self.lead + self.ages[-1]
        falling = self._fly(self.platform_velocity[:, None] + self.thrown, 0.0)[2]
        falling -= self.platform_acceleration[0][:, None]
        first_x = self.lead * (self.thrown + self.lead / 2 * falling)
        first_v = self.thrown + self.lead * falling
        #: The particles' velocity and acceleration relative to the Earth, and to the platform.
        self.earth_v, self.earth_a, self.x, self.v, self.f = [], [], [], [], []
        for j, age in enumerate(self.ages):
            x, v, a = self._fly(self.platform_velocity[:, None] + first_v, age)
            self.earth_v.append(v)
            self.earth_a.append(a)
            self.x.append(first_x + x - (at(place, j) - at(place, 0))[:, None])
            self.v.append(v - at(velocity, j)[:, None])
            self.f.append(a - at(acceleration, j)[:, None])

    def field(self, gravity: Field) -> tuple[Array, Array]:
        """Return gravity (cycle, 3) and its gradient (cycle, 3, 3) at the launches."""
        field = gravity.at(self.launch_places)
        return field[0] @ self.mount.T, self.mount @ field[1:].swapaxes(0, 1) @ self.mount.T

    def _fly(self, v: Array, t: float) -> tuple[Array, Array, Array]:
        x = np.zeros_like(v)
        x_term, v_term, forcing = x, v, self.g[:, None]
        for n in range(1, 5 if t else 1):
            acceleration = forcing + x_term @ self.q + v_term @ self.coriolis.T
            x_term, v_term, forcing = t / n * v_term, t / n * acceleration, np.zeros(3)
            x, v = x + x_term, v + v_term
        return x, v, self.g[:, None] + x @ self.q + v @ self.coriolis.T
