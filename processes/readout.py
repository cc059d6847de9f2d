"""The rangers and velocimeters: from the particles that they see to noisy readings."""

from typing import Any

import numpy as np

from lpssim.arrays import Array
from lpssim.messages import Readings
from lpssim.truth.chamber import Chamber
from lpssim.truth.readings import add_light_time, read
from processes.context import Context
from processes.motion import Motion


class Readout:
    """Builds one trigger's readings at a time: k × range + bias + noise, and rate + noise.

    Each reading starts as its noise, and the true value is added at its channel's own instant.
    """

    def __init__(self, context: Context, motion: Motion, chamber: Chamber) -> None:
        self._chamber, self._instrument = chamber, context.plan.instrument
        ranging, velocimeter_sd = context.scenario.ranging, context.scenario.velocimeters.sd
        rangers, velocimeters = len(self._instrument.rangers), len(self._instrument.velocimeters)
        slots = len(self._instrument.ages) * len(self._instrument.launch_velocities)
        scale_errors = ranging.scale_error * context.fixed_errors("ranging.scale_error", rangers)
        self._scale_factors = 1 + scale_errors
        self._motion, self._light_takes_time = motion, ranging.light_time != "off"
        self._falling_p = np.zeros((context.members, 3))  # only velocimeters' light time needs it
        self._biases = None
        if ranging.bias:
            biases = ranging.bias * context.fixed_errors("ranging.bias", 1, rangers)
            self._biases = biases.repeat(slots, axis=1)  # sooner added than broadcast
        self._noises = zip(
            context.noise("ranging.sd", ranging.sd or 0.0, slots, rangers),
            context.noise("velocimeters.sd", velocimeter_sd or 0.0, slots, velocimeters),
            strict=True,
        )

    def begin(self) -> None:
        """Start a trigger's readings."""
        self._ranges, self._rates = next(self._noises)

    def read(
        self, first_channel: int, end_channel: int, weight: float, times_ps: Array, poses: Array
    ) -> None:
        """Let some channels see the particles as the chamber has them now, for a share of their
        exposure."""
        particles, instrument = self._chamber.particles, self._instrument
        sensors = instrument.rangers, self._scale_factors, instrument.velocimeters
        channels, readings = (first_channel, end_channel), (self._ranges, self._rates)
        read(particles, *sensors, *channels, weight, *readings)
        if self._light_takes_time:
            if end_channel > len(instrument.rangers):
                accelerations_e = self._motion.accelerations_e(times_ps)
                self._falling_p = self._chamber.falling_p(poses, accelerations_e)
            add_light_time(particles, self._falling_p, *sensors, *channels, weight, *readings)

    def finish(self, epoch: int, at_tick: bool, stamps_ps: Any) -> Readings:
        """Return the readings, with each member's stamps."""
        if self._biases is not None:
            self._ranges += self._biases
        launch_stamps_ps: Any = tuple(self._chamber.launch_stamps_ps)
        return Readings(epoch, stamps_ps, launch_stamps_ps, self._ranges, self._rates, at_tick)
