"""Alignment gives the navigator its initial state."""

from collections.abc import Generator
from typing import NamedTuple

import simpy

from lpssim.arrays import Array
from lpssim.core.rotation import turn_all
from lpssim.messages import InitialState
from processes.context import Context
from processes.events import TICK, At
from processes.motion import Motion


class InitialErrors(NamedTuple):
    """What the navigator believes at epoch 0, less the truth. Each is (member, 3)."""

    position_e: Array
    velocity_e: Array
    turn_p: Array


def initial_errors(context: Context) -> InitialErrors:
    """Return the members' draws, which are the same each time that they are asked for."""
    sds = context.scenario.initial
    of_position, of_velocity, of_turn = context.fixed_errors("initial", 3, 3).swapaxes(0, 1)
    return InitialErrors(
        sds.position_sd * of_position, sds.velocity_sd * of_velocity, of_turn * sds.attitude_sds
    )


def _with_errors(context: Context, before: Array, now: Array, mounts: Array) -> InitialState:
    """Return the state at the poses `now`, an interval after `before`, as it is believed to be."""
    position_error_e, velocity_error_e, tilt_p = initial_errors(context)
    step_e = (now["origin_e"] - before["origin_e"]) + (now["offset_e"] - before["offset_e"])
    return InitialState(
        position=now["position_e"] + position_error_e,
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
