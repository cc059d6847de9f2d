"""Gyros and accelerometers on the platform, sampled by the instrument's clock."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from lpssim.arrays import Array
from lpssim.core import splines, strapdown, truth
from lpssim.core.geopotential import EARTH_SPIN, GRAVITY
from lpssim.messages import Inertial
from lpssim.random_streams import Source
from lpssim.units import PS_PER_S
from processes.events import AID, At, Process
from processes.probe import Probe
from processes.triggers import subdivided, ticks

_STATE = [splines.VALUE, splines.RATE, *range(truth.ATTITUDE, truth.ATTITUDE + 3)]


def _errors(probe: Probe, t: float) -> Iterator[Array]:
    """Yield the additive error (gyros or accelerometers, member, 3) of each sample of length t."""
    keys = probe.scenario.imu

    def sized(name: str) -> Array:
        return np.array([getattr(keys, f"{kind}_{name}") for kind in ("gyro", "accel")])[:, None]

    bias = t * sized("bias") * probe.fixed_errors(Source.IMU_BIAS, 2, 3)
    white, wander = math.sqrt(t) * sized("noise"), t * sized("instability")
    keep, steps = (
        math.exp(-t / keys.instability_time),
        probe.noise(Source.IMU_INSTABILITY, 1.0, 2, 3),
    )
    drifting = next(steps).copy() if wander.any() else None
    for noise in probe.noise(Source.IMU_NOISE, 1.0, 2, 3):
        error = bias + white * noise
        if drifting is not None:
            drifting = keep * drifting + math.sqrt(1 - keep**2) * next(steps)
            error += wander * drifting
        yield error.swapaxes(0, 1)


def _instants(probe: Probe) -> Iterator[tuple[int, int]]:
    """Yield each sample's stamp and true instant, from epoch 0 until the last solution."""
    design = probe.plan.instrument
    for epoch, early_ps, true_ps in subdivided(
        ticks(probe), design.imu_samples, design.interval_ps
    ):
        if (stamp_ps := epoch * design.interval_ps - early_ps) >= 0:
            yield stamp_ps, true_ps
    for n in itertools.count(1):
        later_ps = n * design.interval_ps // design.imu_samples
        yield stamp_ps + later_ps, true_ps + later_ps


def imu(probe: Probe) -> Process:
    env, keys, design = probe.env, probe.scenario.imu, probe.plan.instrument
    gravity = probe.plan.gravity.along(probe.trajectories)
    scales = np.array([keys.gyro_scale_error, keys.accel_scale_error])[:, None, None]
    gains = 1 + scales * probe.fixed_errors(Source.IMU_SCALE, 2, 3).swapaxes(0, 1)
    nominal = design.interval_ps / PS_PER_S / design.imu_samples
    errors, before, before_ps = _errors(probe, nominal), None, 0
    for stamp_ps, now_ps in _instants(probe):
        yield At(env, now_ps, AID)
        pose = probe.motion.pose(now_ps)
        state = pose[_STATE]
        if before is not None:
            t, error = (now_ps - before_ps) / PS_PER_S, next(errors)
            halfway = before[strapdown.POSITION] + t / 2 * before[strapdown.VELOCITY]
            sample = np.empty(gains.shape)
            strapdown.sense(before, state, gravity.at(halfway)[GRAVITY], t, sample)
            sample *= gains
            sample += error
            rate = pose[truth.BODY_RATE] + EARTH_SPIN[2] * state[strapdown.ATTITUDE :, :, 2].T
            rate = gains[strapdown.TURN] * rate + error[strapdown.TURN] / nominal
            probe.send(Inertial(stamp_ps, sample[strapdown.TURN], sample[strapdown.PUSH], rate))
        before, before_ps = state, now_ps
