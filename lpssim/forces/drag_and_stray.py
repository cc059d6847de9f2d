"""The drag of residual nitrogen on a sphere, and stray accelerations as from a charge."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from lpssim.arrays import Array
from lpssim.forces.mechanism import Flying

_BOLTZMANN = 1.380649e-23  # J/K
#: A molecule of nitrogen: its mass (kg), and its diameter (m) in collisions.
_MOLECULE_MASS, _MOLECULE_DIAMETER = 28.0134 * 1.66053907e-27, 3.7e-10


def damping_rate(pressure: float, temperature: float, radius: float, density: float) -> float:
    """Return γ (1/s) of the acceleration −γ v, for a sphere that reflects molecules diffusely.

        γ = (1 + π/8) p √(8m / πkT) / (ρ r)

    This is Epstein's law. It needs a `mean_free_path` far above the radius, and a sphere far slower
    than the molecules' 470 m/s.
    """
    slowness = math.sqrt(8 * _MOLECULE_MASS / (math.pi * _BOLTZMANN * temperature))
    return (1 + math.pi / 8) * pressure * slowness / (density * radius)


def mean_free_path(pressure: float, temperature: float) -> float:
    """Return kT / (√2 π d² p), for hard spheres of diameter d: 6.7 mm at 1 Pa and 293 K."""
    return _BOLTZMANN * temperature / (math.sqrt(2) * math.pi * _MOLECULE_DIAMETER**2 * pressure)


@dataclass(frozen=True)
class Drag:
    """The acceleration −γ v, in a gas that moves with the chamber."""

    rate: float  # γ, 1/s

    def __call__(self, flying: Flying) -> Array:
        return -self.rate * flying.velocity


@dataclass(frozen=True, eq=False)
class Steady:
    """The same vector for every particle in every flight."""

    acceleration_p: Array

    def __call__(self, flying: Flying) -> Array:
        return self.acceleration_p


@dataclass(frozen=True)
class Drawn:
    """The next of some draws in each flight."""

    draws_p: Iterator[Array]

    def __call__(self, flying: Flying) -> Array:
        return next(self.draws_p)
