"""A gimbal that gives way to the sway, so that its angle moves together with the vibration.

    θ = K d × ξ″

K is its compliance, ξ″ the platform's vibration and d the mount's downward axis. So a pendulous
platform would turn: for K > 0, its top leans against the acceleration.

A navigator that takes the platform as unturned misreads each fix x by x × θ. The vibration is part
of x too, so that product has a mean, which acts as a steady false acceleration along d. This is the
rectification that inertial navigation knows as sculling.
"""

from dataclasses import dataclass

import numpy as np

from lpssim.arrays import Array
from lpssim.core.jit import kernel
from lpssim.core.rotation import body_rate, turn
from lpssim.core.vectors import (
    IDENTITY,
    add,
    apply,
    cross,
    mat,
    scale,
    store,
    store_matrix,
    vec,
)
from lpssim.trajectories.vibration.shaking import Vibration
from lpssim.trajectories.vibration.signals import Signal, signal_at
from lpssim.trajectories.vibration.spectra import Lines

DOWN = (0.0, 0.0, 1.0)
#: The lines of a spectrum in each period of a product's swing with frequency.
_LINES_PER_SWING = 16


@kernel
def give_way(braking: Signal, compliance: float, times_ps: Array, poses: Array) -> None:
    """Turn the POSE at each instant by θ, for a `braking` −ξ″. They cycle through the members."""
    for n in range(len(times_ps)):
        own_m, pose = signal_at(braking, n % len(braking.keys), times_ps[n]), poses[n]
        angle_p = scale(compliance, cross(own_m.value, DOWN))
        turning_p = body_rate(angle_p, scale(compliance, cross(own_m.rate, DOWN)))
        store(pose.rate_p, add(apply(turn(IDENTITY, angle_p), vec(pose.rate_p)), turning_p))
        store_matrix(pose.mat_pe, turn(mat(pose.mat_pe), angle_p))


@dataclass(frozen=True)
class Coupling:
    """A `compliance` K (rad per m/s²) under some vibration."""

    compliance: float
    vibration: Vibration

    def rms(self, derivative: int = 0) -> float:
        """Return the rms of θ, or of its rate, about the level axis where that is larger."""
        return abs(self.compliance) * float(self.vibration.lines.rms(2 + derivative)[:2].max())

    def mean_misreading(self, flown: float) -> tuple[float, float]:
        """Return the mean errors along d of a position and a velocity, after a flight this long.

        They are ⟨δx × θ⟩ and ⟨δv × θ + δx × θ′⟩, where δx = ξ(0) + t ξ′(0) − ξ(t) is what the
        vibration adds to the fix, and δv is its rate. It holds if the axes vibrate independently.
        """
        lines = Lines.joined(self.vibration.displacement(step=1 / (_LINES_PER_SWING * flown)))
        s = 1j * lines.omegas
        moved, sped = np.exp(-s * flown) * (1 + s * flown) - 1, s * np.expm1(-s * flown)
        crossed = self.compliance * (s**2).real * lines.powers[:, :2].sum(axis=1)  # d · ⟨ξ × θ⟩
        return float(moved.real @ crossed), float((sped - s * moved).real @ crossed)

    def rectified(self, order: int, interval: float) -> float:
        """Return the false acceleration (m/s², along d) that a method of this order makes of it."""
        position, velocity = self.mean_misreading(interval)
        if order == 1:
            return velocity / interval
        return (self.mean_misreading(2 * interval)[0] - 2 * position) / interval**2
