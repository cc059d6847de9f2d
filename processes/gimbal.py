"""The gimbal's process: its angles from the mount, built in or a user's."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lpssim.arrays import Array
from lpssim.core.geopotential import EARTH_RATE
from lpssim.core.splines import CATMULL_ROM_WIDTH, Piece
from lpssim.random_streams import block_length
from lpssim.trajectories.vibration.gimbal_angles import Drawing, drifting_blocks, turn_as_gathered
from lpssim.units import PS_PER_S, to_ps
from processes.alignment import initial_errors
from processes.context import Context
from processes.motion import SampledCurve

#: The last sample comes no later than this many times the duration, for a slow clock, plus this
#: many intervals, for delay and jitter.
_SLOWEST_RUN, _RUN_OUT_INTERVALS = 1.03, 4
#: So many more of the gimbal's samples than the run needs keep a short run to one block of them.
_SPARE_SAMPLES = 64


def _mistorqued_m(contexts: Sequence[Context], poles_m: Array) -> Array | None:
    """Return the drift (member, 3) in rad/s that the initial error gives to gyros, if any.

    They are torqued at the Earth's rate ω as the navigator believes it to lie. If that belief is
    turned by τ, they drift by ω × τ.
    """
    scenario = contexts[0].scenario
    if scenario.gimbal.reference != "gyros" or not any(scenario.initial.attitude_sds):
        return None
    turns_p = np.concatenate([initial_errors(context).turn_p for context in contexts])
    return EARTH_RATE * np.cross(poles_m, turns_p)


def noisy_gimbal(contexts: Sequence[Context], mounts: Array, endless: bool) -> SampledCurve:
    """Start one process for the gimbals of these groups, whose members follow each other.

    Every member has its own angles about the axes of its mount, joined by a smooth curve. In a
    backlog that outlasts the samples only other sensors need it, and they make it `endless`.
    """
    env, plan, scenario = contexts[0].env, contexts[0].plan, contexts[0].scenario
    rate, poles_m = scenario.gimbal.rate, mounts[..., 2].copy()
    needed = math.ceil((plan.duration - env.now / PS_PER_S) * rate) + _SPARE_SAMPLES
    last_sample = _SLOWEST_RUN * plan.duration + _RUN_OUT_INTERVALS * scenario.interval
    period_ps, past_ps = to_ps(1 / rate), contexts[0].decoupling.gimbal_past_ps
    # The past is copied to each new block, so a block is at least as long.
    length = max(block_length(3 * len(mounts), needed), past_ps // period_ps)

    def drawing(key: str, first: int) -> Drawing:
        generators = [rng for context in contexts for rng in context.generators(key)]
        return Drawing(generators, contexts[0].shared_generator(key), poles_m, first, length)

    def blocks(first: int) -> Iterator[Array]:
        by_part = [part.blocks(drawing(key, first)) for key, part in plan.gimbal.items()]
        if (drift_m := _mistorqued_m(contexts, poles_m)) is not None:
            spin = EARTH_RATE / rate
            by_part.append(drifting_blocks(drawing("initial", first), drift_m / rate, spin))
        if not by_part:
            return itertools.repeat(np.zeros((length, len(mounts), 3)))
        return (functools.reduce(operator.iadd, parts) for parts in zip(*by_part, strict=True))

    until_ps = math.inf if endless else to_ps(last_sample)
    return SampledCurve(env, period_ps, CATMULL_ROM_WIDTH, blocks, past_ps, until_ps)


def users_gimbal(
    context: Context, mounts: Array, angles: Callable[[], tuple[ArrayLike, ArrayLike]]
) -> Callable[[], Piece]:
    """Present a user's angles and rates as a straight piece, of the shape that kernels expect."""
    seconds = np.arange(-1.0, CATMULL_ROM_WIDTH - 1)
    angles_p, rates_p = np.empty((2, context.members, 3))
    poles_m = mounts[..., 2].copy()
    drift_m = _mistorqued_m([context], poles_m)

    def piece() -> Piece:
        angles_p[:], rates_p[:] = angles()
        samples_p = angles_p + np.multiply.outer(seconds, rates_p)
        if drift_m is not None:
            times = context.env.now / PS_PER_S + seconds
            drifted_p = np.multiply.outer(times, drift_m)
            turn_as_gathered(drifted_p, poles_m, EARTH_RATE * times)
            samples_p += drifted_p
        return samples_p, 0, int(context.env.now), PS_PER_S

    return piece
