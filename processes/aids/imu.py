"""Gyros and accelerometers on the platform, sampled by the instrument's clock."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from lpssim.arrays import Array
from lpssim.core.named_state import POSE
from lpssim.group_messages import InertialBurst
from lpssim.random_streams import NormalStreams
from lpssim.truth import inertial_unit
from processes.events import AID, At, Process
from processes.probe import Probe
from processes.ticks import subdivided

#: The instants that are worked out at a time, for each member.
_SAMPLES_PER_BLOCK = 4096


def _sizes(probe: Probe, error: str) -> Array:
    """Return the gyros' and the accelerometers' size of one error, as a column."""
    return np.array(
        [[getattr(probe.scenario.imu, f"{kind}_{error}")] for kind in ("gyro", "accel")]
    )


class _Units:
    """Each member's unit: from the platform's motion to what the unit reports of it."""

    def __init__(self, probe: Probe, first_ps: Array) -> None:
        instrument = probe.plan.instrument
        t = instrument.interval / instrument.imu_samples
        self._motion, self._gravity = probe.motion, probe.true_field().compiled
        self._poses = np.empty(probe.decoupling.burst * probe.members, POSE)
        self._noises = NormalStreams(probe.generators("imu.noise"))
        self._renewals = NormalStreams(probe.generators("imu.instability"))
        self._renewal_sd = float(_sizes(probe, "instability").any())  # zero saves the draws
        self._units = units = np.zeros(probe.members, inertial_unit.UNIT)
        units["pose"], units["time_ps"] = self._motion.poses(first_ps), first_ps
        units["period"], units["decay"] = t, math.exp(-t / probe.scenario.imu.instability_time)
        scale_errors = _sizes(probe, "scale_error") * probe.fixed_errors("imu.scale_error", 2, 3)
        units["scale"] = 1 + scale_errors
        units["bias"] = t * _sizes(probe, "bias") * probe.fixed_errors("imu.bias", 2, 3)
        units["white_sd"] = math.sqrt(t) * _sizes(probe, "noise")
        units["wander_sd"] = t * _sizes(probe, "instability")
        units["wander"] = self._renewals.take(1, self._renewal_sd, (2, 3))[0]

    def sample(self, stamps_ps: Array, times_ps: Array) -> InertialBurst:
        """Return the samples that end at these true instants (sample, member)."""
        count, reported = len(stamps_ps), np.empty((3, *times_ps.shape, 3))
        inertial_unit.report(
            self._units,
            self._motion.poses(times_ps.ravel(), reused=self._poses),
            times_ps,
            self._gravity,
            self._noises.take(count, 1.0, (2, 3)),
            self._renewals.take(count, self._renewal_sd, (2, 3)),
            reported,
        )
        return InertialBurst(stamps_ps, reported[0], reported[1], reported[2])


def _blocks(probe: Probe) -> Iterator[tuple[Array, Array]]:
    """Yield stamps (sample,) and true instants (sample, member), from epoch 0 on for ever."""
    count, interval_ps = probe.plan.instrument.imu_samples, probe.plan.instrument.interval_ps
    blocks = subdivided(probe.ticks.blocks(), count, interval_ps, _SAMPLES_PER_BLOCK)
    for _, stamps_ps, times_ps in blocks:
        if stamps_ps[-1] >= 0:
            yield stamps_ps[stamps_ps >= 0], times_ps[stamps_ps >= 0]
    # The last solution may come long after the last tick.
    later_ps = np.arange(1, count + 1) * interval_ps // count
    for after_ps in itertools.count(0, interval_ps):
        yield stamps_ps[-1] + after_ps + later_ps, times_ps[-1] + (after_ps + later_ps)[:, None]


def _bursts(probe: Probe) -> Iterator[tuple[int, Array, Array]]:
    """Yield each burst's latest instant, stamps and true instants. A tick ends a burst."""
    longest, interval_ps = probe.decoupling.burst, probe.plan.instrument.interval_ps
    for stamps_ps, times_ps in _blocks(probe):
        latest_ps, start = times_ps.max(axis=1).tolist(), 0
        for end in [*(np.flatnonzero(stamps_ps % interval_ps == 0) + 1).tolist(), len(stamps_ps)]:
            while start < end:
                stop = min(start + longest, end)
                yield latest_ps[stop - 1], stamps_ps[start:stop], times_ps[start:stop]
                start = stop


def sensor(probe: Probe) -> Process:
    """Send the navigator a sample for the time between each two instants.

    As with a real unit's buffer, one event reads out a burst of them. Each still has its own
    instant, and counts for the navigator from then on.
    """
    bursts = _bursts(probe)
    latest_ps, _, (first_ps,) = next(bursts)  # the tick of epoch 0
    yield At(probe.env, latest_ps, AID)
    units = _Units(probe, first_ps)
    for latest_ps, stamps_ps, times_ps in bursts:
        yield At(probe.env, latest_ps, AID)
        probe.send(units.sample(stamps_ps, times_ps), times_ps)
