"""From small forces to what they add to a particle's flight, to first order.

A force gives the acceleration b at a few instants of the flight that the particle would make
without it. A polynomial in time joins those values, and in platform axes the particle gains

    δx(t) = ∫ (t − τ) b(τ) dτ,    δv(t) = ∫ b(τ) dτ

That leaves out what the gain does to the force, to the Coriolis force and to gravity, and the
platform's turn within the flight. On Earth the last three are about 1e-4 of the gain.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lpssim.arrays import Array
from lpssim.core.geopotential import EARTH_SPIN
from lpssim.core.jit import kernel
from lpssim.core.vectors import (
    ZERO,
    add,
    add_scaled,
    cross,
    mat,
    row,
    store,
    store_row,
    sub,
    to_platform,
    vec,
)

#: Three instants are exact for a force that is linear in position, velocity and time.
LEAST_INSTANTS = 3


@kernel
def falling(gravity_e: Array, velocities_e: Array, accelerations_e: Array, mats_pe: Array) -> Array:
    """Return a free particle's acceleration (member, 3) against a platform that has V, X″ and R.

        a = R (g − 2 ω × V − X″)

    It leaves out the Coriolis force on the particle's own few metres a second, and the gimbal.
    """
    falling_p = np.empty((len(gravity_e), 3))
    for i in range(len(falling_p)):
        free_e = add_scaled(row(gravity_e, i), -2.0, cross(EARTH_SPIN, row(velocities_e, i)))
        store_row(falling_p, i, to_platform(mat(mats_pe[i]), sub(free_e, row(accelerations_e, i))))
    return falling_p


@kernel
def parabolas(ages: Array, launched_p: Array, falling_p: Array) -> tuple[Array, Array]:
    """Return x = u t + a t² / 2 and v = u + a t, each (age, member, particle, 3).

    u is `launched_p` (member, particle, 3), or (1, particle, 3) for all members alike.
    """
    shape = len(ages), len(falling_p), launched_p.shape[1], 3
    positions_p, velocities_p = np.empty(shape), np.empty(shape)
    for n, t in enumerate(ages):
        for i in range(len(falling_p)):
            own = i if len(launched_p) > 1 else 0
            for p in range(launched_p.shape[1]):
                for axis in range(3):
                    u, a = launched_p[own, p, axis], falling_p[i, axis]
                    positions_p[n, i, p, axis] = t * (u + 0.5 * a * t)
                    velocities_p[n, i, p, axis] = u + a * t
    return positions_p, velocities_p


@kernel
def accumulate(total_p: Array, added_p: Array) -> None:
    """Add accelerations to a total (instant, member, particle, 3). An axis of length 1 repeats.

    NumPy's own broadcasting takes several times as long, with a last axis so short.
    """
    instants, members, particles, _ = added_p.shape
    for n in range(total_p.shape[0]):
        for i in range(total_p.shape[1]):
            for p in range(total_p.shape[2]):
                place = min(n, instants - 1), min(i, members - 1), min(p, particles - 1)
                for axis in range(3):
                    total_p[n, i, p, axis] += added_p[place[0], place[1], place[2], axis]


@kernel
def add_gains(
    particles: Array, accelerations_p: Array, integrals: Array, flown: Array, sign: float
) -> None:
    """Add `sign` × (δx, δv) to each PARTICLE (member, particle), which has `flown` (member,) s.

    `accelerations_p` (instant, member, particle, 3) has the values of b. Take the polynomial that
    is 1 at instant n and 0 at the others. `integrals` [n, 0] has the coefficients, highest first,
    of its δx / t², and [n, 1] those of its δv / t.
    """
    weights = np.empty((len(integrals), 2))
    for i in range(len(particles)):
        t = flown[i]
        for n in range(len(integrals)):
            twice = once = 0.0
            for k in range(len(integrals)):
                twice, once = twice * t + integrals[n, 0, k], once * t + integrals[n, 1, k]
            weights[n, 0], weights[n, 1] = sign * twice * t * t, sign * once * t
        for p in range(particles.shape[1]):
            dx = dv = ZERO
            for n in range(len(integrals)):
                b = (
                    accelerations_p[n, i, p, 0],
                    accelerations_p[n, i, p, 1],
                    accelerations_p[n, i, p, 2],
                )
                dx, dv = add_scaled(dx, weights[n, 0], b), add_scaled(dv, weights[n, 1], b)
            particle = particles[i, p]
            store(particle.position_p, add(vec(particle.position_p), dx))
            store(particle.velocity_p, add(vec(particle.velocity_p), dv))


class Flying(NamedTuple):
    """One launch's particles at a few instants of the flight that they would make with no force.

    Attributes
    ----------
    launch_time
        (member,), s since epoch 0.
    age
        (instant,), s since the launch.
    position, velocity
        (instant, member, particle, 3), against the chamber in platform axes, in m and m/s.
    platform_position
        (member, 3), ECEF at the launch, m.
    attitude
        (member, 3, 3), from Earth axes to platform axes, at the launch.
    """

    launch_time: Array
    age: Array
    position: Array
    velocity: Array
    platform_position: Array
    attitude: Array


#: Gives the acceleration (m/s², in platform axes), as vectors that broadcast to the `position`. It
#: is called once for each launch, in their order.
Force = Callable[[Flying], ArrayLike]


def checked(force: Force) -> Force:
    """Return a user's force, with a test of what it gives: kernels check no bounds."""

    def acceleration(flying: Flying) -> Array:
        given = np.asarray(force(flying), float)
        if given.shape[-1:] != (3,):
            raise ValueError(f"a force must give vectors of three components, not {given.shape}")
        return np.broadcast_to(given, flying.position.shape).copy()

    return acceleration


class Launching(NamedTuple):
    """A platform at a launch, as it is or as it is believed to be. Arrays start with the member."""

    time: Array
    position_e: Array
    velocity_e: Array
    acceleration_e: Array
    mat_pe: Array
    gravity_e: Array


class Perturbations:
    """Some forces, for flights that last `flight_time`, each asked at so many `instants`."""

    def __init__(
        self, forces: Sequence[Force], flight_time: float, instants: int = LEAST_INSTANTS
    ) -> None:
        self._forces = forces
        self._ages = flight_time * (np.polynomial.legendre.leggauss(instants)[0] + 1) / 2
        basis, powers = np.linalg.inv(np.vander(self._ages)).T, np.arange(instants, 0, -1)
        #: As `add_gains` takes them.
        self.integrals = np.stack([basis / (powers * (powers + 1)), basis / powers], axis=1)

    def along(self, platform: Launching, launched_p: Array) -> Array:
        """Return the forces' sum (instant, member, particle, 3) along the flights of one launch.

        The launch velocities are (member, particle, 3), or (1, particle, 3) for all members. The
        platform is taken to keep its acceleration until the flight ends.
        """
        falling_p = falling(
            platform.gravity_e, platform.velocity_e, platform.acceleration_e, platform.mat_pe
        )
        x, v = parabolas(self._ages, launched_p, falling_p)
        flying = Flying(platform.time, self._ages, x, v, platform.position_e, platform.mat_pe)
        total_p = np.zeros(x.shape)
        for force in self._forces:
            accumulate(total_p, np.array(force(flying), float, copy=None, ndmin=4))
        return total_p

    def add(
        self, accelerations_p: Array, flown: Array, particles: Array, sign: float = 1.0
    ) -> None:
        """Add to each PARTICLE (member, particle) `sign` × its gain in `flown` (member,) s."""
        add_gains(particles, accelerations_p, self.integrals, flown, sign)
