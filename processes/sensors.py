"""The rangers and velocimeters: they sample the chamber at each true instant, and add noise."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lpssim.arrays import Array
from lpssim.core.named_state import POSE, copied
from lpssim.messages import Message, Readings, Reference
from lpssim.truth.chamber import Chamber
from lpssim.truth.flights import read
from processes.context import Context
from processes.events import SAMPLE, At, Process
from processes.link import Link
from processes.motion import Motion
from processes.triggers import samples

#: A sensor that the trigger at each tick fires too. It is given the epoch, the POSE of each
#: member, and the chamber's particles, (age, member, particle) of PARTICLE. Both are
#: overwritten at the next sample. Its message travels ahead of that trigger's readings.
Rider = Callable[[int, Array, Array], Message]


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
        # Of all light times, only the velocimeters' depends on this.
        self._falling_p = np.zeros((context.members if self._light_takes_time else 0, 3))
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
        if self._light_takes_time and end_channel > len(instrument.rangers):
            self._falling_p = self._chamber.falling_p(poses, self._motion.accelerations_e(times_ps))
        channels, readings = (first_channel, end_channel), (self._ranges, self._rates)
        read(particles, self._falling_p, *sensors, *channels, weight, *readings)

    def finish(self, epoch: int, at_tick: bool, stamps_ps: Any) -> Readings:
        """Return the readings, with each member's stamps."""
        if self._biases is not None:
            self._ranges += self._biases
        launch_stamps_ps: Any = tuple(self._chamber.launch_stamps_ps)
        return Readings(epoch, stamps_ps, launch_stamps_ps, self._ranges, self._rates, at_tick)


def reference(epoch: int, poses: Array, particles: Array) -> Reference:
    """The rider of method `ideal`, which tells it the true V, R and Ω."""
    kept = copied(poses)
    return Reference(epoch, kept["velocity_e"], kept["mat_pe"], kept["rate_p"])


def sensors(
    context: Context, motion: Motion, chamber: Chamber, riders: Sequence[Rider], link: Link
) -> Process:
    """Read each channel at its own instant near each trigger, and send a packet for each epoch."""
    env, readout = context.env, Readout(context, motion, chamber)
    packet: list[Message] = []
    poses = np.empty(context.members, POSE)
    for epoch, at_tick, stamps_ps, scan, finished_ps in samples(context, bool(riders)):
        readout.begin()
        for latest_ps, times_ps, first_channel, end_channel, weight, is_trigger in scan:
            yield At(env, latest_ps, SAMPLE)
            if weight or is_trigger:
                motion.poses(times_ps, reused=poses)
                chamber.observe(epoch, at_tick, times_ps, poses)
                readout.read(first_channel, end_channel, weight, times_ps, poses)
            if at_tick:
                context.note("sample", epoch, latest_ps)
                if riders and is_trigger:
                    packet += [rider(epoch, poses, chamber.particles) for rider in riders]
        packet.append(readout.finish(epoch, at_tick, stamps_ps))
        if at_tick:
            chamber.end_epoch(epoch)
            link.send(epoch, tuple(packet), finished_ps)
            packet.clear()
