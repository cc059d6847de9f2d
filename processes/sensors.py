"""The sensors' process: it samples the chamber at each true instant, and sends what was read."""

from collections.abc import Callable, Sequence

from lpssim.arrays import Array
from lpssim.chamber import Chamber
from lpssim.core.named_state import copied
from lpssim.messages import Message, Reference
from lpssim.timing.offsets import Event
from processes.context import Context
from processes.events import SAMPLE, At, Process
from processes.link import Link
from processes.motion import Motion
from processes.readout import Readout
from processes.triggers import scans, triggers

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
    env, readout = context.env, Readout(context, chamber)
    samples = zip(triggers(context, Event.SAMPLE), scans(context, bool(riders)), strict=False)
    packet: list[Message] = []
    poses = None
    for trigger, scan in samples:
        epoch, at_tick = trigger.epoch, trigger.at_tick
        unfired = riders if at_tick else ()
        readout.begin()
        for delay_ps, first_channel, end_channel in scan:
            now_ps = trigger.true_ps + delay_ps
            yield At(env, now_ps, SAMPLE)
            poses = motion.poses(now_ps, reused=poses)
            chamber.observe(epoch, at_tick, now_ps, poses)
            readout.read(first_channel, end_channel)
            if unfired and delay_ps == 0:
                packet += [rider(epoch, poses, chamber.particles) for rider in unfired]
                unfired = ()
            if at_tick:
                context.note("sample", epoch)
        packet.append(readout.finish(trigger))
        if at_tick:
            chamber.end_epoch(epoch)
            link.send(epoch, tuple(packet))
            packet.clear()
