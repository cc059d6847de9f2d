"""Three atom interferometers, one along each axis, whose clouds fly with the first particle."""

import numpy as np

from lpssim.arrays import Array
from lpssim.messages import Phases
from processes.context import Context
from processes.sensors import Rider

#: The weight of a cloud's position at each age.
_SECOND_DIFFERENCE = (1, -2, 1)


def rider(context: Context) -> Rider:
    """Return the pulses, which read φ = k [x(2T) − 2 x(T) + x(0)] + noise along each axis.

    With no launch fix, the first pulse is at the launch. Recoil, the cloud's size and loss of
    contrast are not modelled.
    """
    keys, ages = context.scenario.atoms, context.plan.instrument.ages
    noises = context.noise("atoms.phase_sd", keys.phase_sd, 3)
    sums_p: dict[int, Array] = {}  # each cloud's second difference so far, by its launch's epoch

    def pulse(epoch: int, poses: Array, particles: Array) -> Phases:
        for age, position_p in zip(ages, particles["position_p"][:, :, 0], strict=True):
            sums_p[epoch - age] = (
                sums_p.get(epoch - age, 0.0) + _SECOND_DIFFERENCE[age] * position_p
            )
        phases = keys.wavenumber * sums_p.pop(epoch - 2) + next(noises)
        return Phases(epoch, phases % (2 * np.pi) if keys.ambiguity == "rangers" else phases)

    return pulse
