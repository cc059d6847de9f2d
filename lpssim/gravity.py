"""Gravity fields, as the truth and the navigator's map ask for them."""

from dataclasses import dataclass

import numpy as np

from lpssim.core.gravity import FIELD_ROWS, field_at
from lpssim.core.vectors import Array
from lpssim.streams import Source, stream


def anomaly_waves(seed: int, rms: float, length: float, count: int) -> Array:
    """Return columns (k_x, k_y, k_z, h) of a random potential Σ h cos(k·X) with gravity of `rms`."""
    if rms == 0:
        return np.empty((4, 0))
    rng = stream(seed, 0, 0, Source.ANOMALY)
    k = rng.choice((-2.0, 2.0), (count, 3)) * np.pi / (length * (1 + 2 * rng.random((count, 3))))
    h = rng.standard_normal(count)
    h *= rms / np.sqrt(0.5 * np.sum(h**2 * np.sum(k**2, axis=1)))
    return np.ascontiguousarray([*k.T, h])


@dataclass(frozen=True)
class Field:
    """The normal field plus anomaly `waves`."""

    waves: Array

    def along(self, trajectory: int) -> "Field":
        return self

    def at(self, positions: Array) -> Array:
        """Return gravity, then the three rows of its gradient, (4, n, 3), at ECEF (n, 3)."""
        field = np.empty((FIELD_ROWS, len(positions), 3))
        field_at(positions, self.waves, field)
        return field


NORMAL = Field(np.empty((4, 0)))
