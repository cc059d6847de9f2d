"""The sensors' process: it samples the chamber at each true instant, and sends what was read."""

from collections.abc import Callable, Sequence

import numpy as np

from lpssim.arrays import Array
from lpssim.core.named_state import POSE, copied
from lpssim.messages import Message, Reference
from lpssim.truth.chamber import Chamber
from processes.context import Context
from processes.events import SAMPLE, At, Process
from processes.link import Link
from processes.motion import Motion
from processes.readout import Readout
from processes.triggers import samples

#: A sensor that the trigger at each tick fires too. It is given the epoch, the POSE of each
#: member, and the chamber's particles, (age, member, particle) of PARTICLE. Both are
#: overwritten at the next sample. Its message travels ahead of that trigger's readings.
Rider = Callable[[int, Array, Array], Message]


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
