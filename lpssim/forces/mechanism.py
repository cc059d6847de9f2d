"""From forces to what they add to each flight. `perturbation` has the equations."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lpssim.arrays import Array
from lpssim.forces import perturbation

#: Three instants are exact for a force that is linear in position, velocity and time.
LEAST_INSTANTS = 3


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
        #: As `perturbation.add_gains` takes them.
        self.integrals = np.stack([basis / (powers * (powers + 1)), basis / powers], axis=1)

    def along(self, platform: Launching, launched_p: Array) -> Array:
        """Return the forces' sum (instant, member, particle, 3) along the flights of one launch.

        The launch velocities are (member, particle, 3), or (1, particle, 3) for all members. The
        platform is taken to keep its acceleration until the flight ends.
        """
        falling_p = perturbation.falling(
            platform.gravity_e, platform.velocity_e, platform.acceleration_e, platform.mat_pe
        )
        x, v = perturbation.parabolas(self._ages, launched_p, falling_p)
        flying = Flying(platform.time, self._ages, x, v, platform.position_e, platform.mat_pe)
        total_p = np.zeros(x.shape)
        for force in self._forces:
            perturbation.accumulate(total_p, np.array(force(flying), float, copy=None, ndmin=4))
        return total_p

    def add(
        self, accelerations_p: Array, flown: Array, particles: Array, sign: float = 1.0
    ) -> None:
        """Add to each PARTICLE (member, particle) `sign` × its gain in `flown` (member,) s."""
        perturbation.add_gains(particles, accelerations_p, self.integrals, flown, sign)

    def take_out(self, accelerations_p: Array, flown: Array, particles: Array) -> None:
        """Undo `add`, which leaves the fixes of a free flight."""
        self.add(accelerations_p, flown, particles, -1.0)
