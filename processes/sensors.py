"""Rangers and velocimeters read the particles at each true sampling instant."""

import itertools
from collections.abc import Iterator

import numpy as np

from lpssim.core import truth
from lpssim.messages import Message, Readings, Reference
from lpssim.random_streams import Source
from lpssim.timing.jitter import bounded_normal
from lpssim.units import PS_PER_S
from processes.aids.atoms import Interferometers
from processes.context import Context
from processes.events import SAMPLE, At, Process
from processes.launcher import Launch
from processes.link import Link
from processes.motion import Motion
from processes.probe import state_of
from processes.triggers import triggers

_NO_GAINS = np.empty((0, 0, 3))


def _scans(context: Context) -> Iterator[list[tuple[int, int, int]]]:
    """Yield each trigger's events in order: delay after it (ps), first and last channel."""
    timing, timeline = context.scenario.timing, context.plan.timeline
    count = len(timeline.channel_delays)
    if timeline.channel_reach == 0:
        yield from itertools.repeat([(0, 0, count)])
    skew = bounded_normal(context.shared_generator(Source.CHANNEL_SKEW), count)
    fixed = timeline.channel_delays + timing.channel_skew * skew
    rng = context.shared_generator(Source.CHANNEL_JITTER)
    # The reference of `ideal` and the atoms' pulses come with the trigger itself.
    reference = [(0, 0, 0)] * bool(
        context.plan.instrument.method.has_reference or context.scenario.atoms.on
    )
    while True:
        delays = fixed + timing.channel_jitter * bounded_normal(rng, (64, count))
        for scan in np.rint(delays * PS_PER_S).astype(np.int64).tolist():
            yield sorted([*zip(scan, range(count), range(1, count + 1), strict=True), *reference])


class Sensors:
    """The process that samples, stamps and sends. `extent` is the box that the particles swept."""

    def __init__(
        self, context: Context, motion: Motion, in_flight: dict[int, Launch], link: Link
    ) -> None:
        self._context, self._motion, self._in_flight, self._link = context, motion, in_flight, link
        self.extent = np.zeros((2, len(context.trajectories), 3))
        self.process = context.env.process(self._run())

    def _run(self) -> Process:
        context, in_flight = self._context, self._in_flight
        env, plan, scenario = context.env, context.plan, context.scenario
        design, ranging = plan.instrument, scenario.ranging
        ages, rows = list(design.ages), 2 * len(design.launch_velocities)
        slots, rangers = len(ages) * len(design.launch_velocities), len(design.rangers)
        particles = np.full((2 * slots, len(context.trajectories), 3), np.nan)
        gains = 1 + ranging.scale_error * context.fixed_errors(Source.RANGER_SCALE, rangers)
        bias = ranging.bias * context.fixed_errors(Source.RANGER_BIAS, 1, rangers)
        rate_sd = scenario.velocimeters.sd or 0.0
        samples = zip(
            triggers(context, plan.timeline.sample, Source.SAMPLE_JITTER, count=design.triggers),
            _scans(context),
            context.noise(Source.RANGING, ranging.sd or 0.0, slots, rangers),
            context.noise(Source.VELOCIMETERS, rate_sd, slots, len(design.velocimeters)),
            strict=False,
        )
        stamps = [0] * len(ages)
        full = scenario.gravity.flight == "full"
        full_field = plan.gravity.along(context.trajectories) if full else None
        atoms = Interferometers(context) if scenario.atoms.on else None
        packet: list[Message] = []
        # Each reading starts as its noise, and the true value is added at its own instant.
        for (epoch, at_tick, trigger_ps, stamp_ps), scan, ranges, rates in samples:
            pulsed = not at_tick
            for delay_ps, first, last in scan:
                now_ps = trigger_ps + delay_ps
                yield At(env, now_ps, SAMPLE)
                if at_tick:
                    context.note("sample", epoch)
                pose = self._motion.pose(now_ps)
                for slot, age in enumerate(ages):
                    if not (age or at_tick):
                        particles[:rows] = np.nan
                    elif launch := in_flight.get(epoch - age):
                        stamps[slot] = launch.stamp_ps
                        elapsed = (now_ps - launch.time_ps) / PS_PER_S
                        truth.observe(
                            launch.pose,
                            launch.field,
                            launch.velocities,
                            elapsed,
                            _NO_GAINS if full_field is None else launch.gains(full_field, elapsed),
                            pose,
                            self.extent,
                            plan.walls,
                            particles,
                            slot * rows,
                        )
                truth.read(
                    particles,
                    design.rangers,
                    gains,
                    design.velocimeters,
                    first,
                    last,
                    ranges,
                    rates,
                )
                if not (delay_ps or pulsed):
                    pulsed = True
                    if design.method.has_reference:
                        packet.append(Reference(epoch, *state_of(pose)[1:]))
                    if atoms:
                        packet.append(atoms.pulse(epoch, particles))
            if ranging.bias:
                ranges += bias
            packet.append(Readings(epoch, stamp_ps, tuple(stamps), ranges, rates, at_tick))
            if at_tick:
                in_flight.pop(epoch - ages[-1], None)
                self._link.send(epoch, tuple(packet))
                packet.clear()
