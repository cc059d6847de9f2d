"""Alignment gives the navigator its initial state."""

from collections.abc import Generator

import simpy

from lpssim.arrays import Array
from lpssim.core.rotation import turn_all
from lpssim.messages import InitialState
from processes.context import Context
from processes.events import TICK, At
from processes.motion import Motion


def _with_errors(context: Context, before: Array, now: Array, mounts: Array) -> InitialState:
    """Return the state at the poses `now`, an interval after `before`, as it is believed to be."""
    sds = context.scenario.initial
    draws = context.fixed_errors("initial", 3, 3)
    position_draws, velocity_draws, tilt_draws = draws.swapaxes(0, 1)
    velocity_error_e, tilt_p = sds.velocity_sd * velocity_draws, sds.attitude_sd * tilt_draws
    step_e = (now["origin_e"] - before["origin_e"]) + (now["offset_e"] - before["offset_e"])
    return InitialState(
        position=now["position_e"] + sds.position_sd * position_draws,
        velocity=now["velocity_e"] + velocity_error_e,
        attitude=turn_all(now["mat_pe"], tilt_p),
        rate=now["rate_p"],
        step=step_e + velocity_error_e * context.plan.instrument.interval,
        earlier_attitude=turn_all(before["mat_pe"], tilt_p),
        mount=turn_all(mounts, tilt_p),
    )


def alignment(context: Context, motion: Motion) -> Generator[simpy.Event, None, InitialState]:
    """Read the truth at the ticks of epochs −1 and 0, and return it with the initial errors."""
    poses = []
    for epoch, ticks_ps in context.ticks.each():
        yield At(context.env, int(ticks_ps.max()), TICK)
        poses.append(motion.poses(ticks_ps))
        if epoch == 0:
            break
    return _with_errors(context, poses[-2], poses[-1], motion.mounts)
