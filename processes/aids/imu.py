"""Gyros and accelerometers on the platform, sampled by the instrument's clock."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from lpssim.arrays import Array
from lpssim.core import strapdown
from lpssim.core.geopotential import EARTH_RATE
from lpssim.messages import Inertial
from lpssim.units import PS_PER_S
from processes.events import AID, At, Process
from processes.probe import Probe
from processes.triggers import subdivided, ticks


def _sizes(probe: Probe, error: str) -> Array:
    """Return the gyros' and the accelerometers' size of one error, as a column."""
    return np.array(
        [[getattr(probe.scenario.imu, f"{kind}_{error}")] for kind in ("gyro", "accel")]
    )


def _additive_errors(probe: Probe, t: float) -> Iterator[Array]:
    """Yield the errors (member, 3) of the gyros and of the accelerometers in samples of length t.

    Each is (bias + wander) t + noise √t, and the wander is a stationary Gauss-Markov process.
    """
    bias = t * _sizes(probe, "bias") * probe.fixed_errors("imu.bias", 2, 3)
    white_sd, wander_sd = math.sqrt(t) * _sizes(probe, "noise"), t * _sizes(probe, "instability")
    decay = math.exp(-t / probe.scenario.imu.instability_time)
    renewals = probe.noise("imu.instability", 1.0, 2, 3)
    wander = next(renewals).copy() if wander_sd.any() else None
    for noise in probe.noise("imu.noise", 1.0, 2, 3):
        errors = bias + white_sd * noise
        if wander is not None:
            wander = decay * wander + math.sqrt(1 - decay**2) * next(renewals)
            errors += wander_sd * wander
        yield errors.swapaxes(0, 1)


class _Unit:
    """From the platform's motion between two samples to what the unit reports of it."""

    def __init__(self, probe: Probe) -> None:
        instrument = probe.plan.instrument
        self._gravity = probe.plan.gravity.along(probe.trajectories)
        self._period = instrument.interval / instrument.imu_samples
        self._errors = _additive_errors(probe, self._period)
        scale_errors = _sizes(probe, "scale_error") * probe.fixed_errors("imu.scale_error", 2, 3)
        self._gyro_scale, self._accelerometer_scale = 1 + scale_errors.swapaxes(0, 1)

    def sample(self, stamp_ps: int, before: Array, poses: Array, t: float) -> Inertial:
        """Return the sample that ends at `poses`, a true time t after the poses `before`."""
        halfway_e = before["position_e"] + t / 2 * before["velocity_e"]
        angle_p, velocity_p = strapdown.sense(before, poses, self._gravity.local(halfway_e), t)
        rate_p = poses["rate_p"] + EARTH_RATE * poses["mat_pe"][:, :, 2]
        gyro_error, accelerometer_error = next(self._errors)
        return Inertial(
            stamp_ps,
            turn=self._gyro_scale * angle_p + gyro_error,
            push=self._accelerometer_scale * velocity_p + accelerometer_error,
            rate=self._gyro_scale * rate_p + gyro_error / self._period,
        )


def _instants(probe: Probe) -> Iterator[tuple[int, int]]:
    """Yield each sample's stamp and true instant, from epoch 0 until the last solution."""
    samples, interval_ps = probe.plan.instrument.imu_samples, probe.plan.instrument.interval_ps
    for epoch, early_ps, true_ps in subdivided(ticks(probe), samples, interval_ps):
        if (stamp_ps := epoch * interval_ps - early_ps) >= 0:
            yield stamp_ps, true_ps
    for n in itertools.count(1):
        later_ps = n * interval_ps // samples
        yield stamp_ps + later_ps, true_ps + later_ps


def sensor(probe: Probe) -> Process:
    """Send the navigator a sample for the time between each two instants."""
    unit, before, before_ps = _Unit(probe), None, 0
    for stamp_ps, now_ps in _instants(probe):
        yield At(probe.env, now_ps, AID)
        poses = probe.motion.poses(now_ps)
        if before is not None:
            probe.send(unit.sample(stamp_ps, before, poses, (now_ps - before_ps) / PS_PER_S))
        before, before_ps = poses, now_ps
