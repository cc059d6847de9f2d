"""Three atom interferometers, one along each axis, whose clouds fly with the first particle."""

import numpy as np

from lpssim.arrays import Array
from lpssim.messages import Phases
from lpssim.random_streams import Source
from processes.context import Context


class Interferometers:
    """The sensors' trigger fires the pulses. With no launch fix, the first is at the launch."""

    def __init__(self, context: Context) -> None:
        self._keys, self._design = context.scenario.atoms, context.plan.instrument
        self._noise = context.noise(Source.ATOMS, self._keys.phase_sd, 3)
        self._sums: dict[int, Array] = {}  # x(t1) − 2 x(t2) + x(t3) so far, by launch

    def pulse(self, epoch: int, particles: Array) -> Phases:
        """Take the true `particles` of an epoch's trigger, and return the oldest cloud's phases."""
        rows = 2 * len(self._design.launch_velocities)
        for slot, age in enumerate(self._design.ages):
            term = (1, -2, 1)[age] * particles[slot * rows]
            self._sums[epoch - age] = self._sums.get(epoch - age, 0.0) + term
        phases = self._keys.wavenumber * self._sums.pop(epoch - 2) + next(self._noise)
        return Phases(epoch, phases % (2 * np.pi) if self._keys.ambiguity == "rangers" else phases)
