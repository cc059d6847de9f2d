"""Alignment gives the navigator its initial state."""

from collections.abc import Generator

import numpy as np
import simpy

from lpssim.arrays import Array
from lpssim.core import splines, truth
from lpssim.core.rotation import turn_all
from lpssim.messages import InitialState
from lpssim.random_streams import Source
from lpssim.units import PS_PER_S
from processes.context import Context
from processes.events import TICK, At
from processes.motion import Motion
from processes.triggers import ticks


def alignment(context: Context, motion: Motion) -> Generator[simpy.Event, None, InitialState]:
    """Read the truth at the ticks of epochs −1 and 0, and return it with the initial errors."""
    poses = []
    for epoch, tick_ps in ticks(context):
        yield At(context.env, tick_ps, TICK)
        poses.append(motion.pose(tick_ps))
        if epoch == 0:
            break
    before, now = poses[-2:]
    sd = context.scenario.initial
    draws = context.fixed_errors(Source.INITIAL_STATE, 3, 3).swapaxes(0, 1)
    velocity_error, tilt = (
        sd.velocity_sd * draws[1],
        np.ascontiguousarray(sd.attitude_sd * draws[2]),
    )

    def believed(attitude: Array) -> Array:
        return turn_all(attitude, tilt).swapaxes(0, 1)

    moved, rows = now - before, slice(truth.ATTITUDE, truth.ATTITUDE + 3)
    interval = context.plan.instrument.interval_ps / PS_PER_S
    return InitialState(
        position=now[splines.VALUE] + sd.position_sd * draws[0],
        velocity=now[splines.RATE] + velocity_error,
        attitude=believed(now[rows]),
        rate=now[truth.BODY_RATE],
        step=moved[splines.ANCHOR] + moved[splines.OFFSET] + velocity_error * interval,
        earlier_attitude=believed(before[rows]),
        mount=believed(motion.mount),
    )
