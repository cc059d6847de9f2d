"""The platform and the gimbal: curves that advance by one event for each sample."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import simpy
from numpy.typing import ArrayLike
from simpy.events import NORMAL

from lpssim.arrays import Array
from lpssim.core import splines, truth
from lpssim.earth.geodesy import local_axes
from lpssim.random_streams import Source, normal_blocks
from lpssim.trajectories.paths import Paths, starts
from lpssim.units import PS_PER_S, to_ps
from processes.context import Context
from processes.events import Process

#: A curve at an instant: its samples, the window's row, the piece's fraction and the sample rate.
Piece = tuple[Array, int, float, float]


class SampledCurve:
    """A process that steps along a curve's samples. Others evaluate the piece that it is on.

    `blocks(first)` yields samples (sample, member, 3) from the time `first` × period on, of which
    a piece needs `width`. The process ends at `until_ps`.
    """

    def __init__(
        self,
        env: simpy.Environment,
        period_ps: int,
        width: int,
        blocks: Callable[[int], Iterator[Array]],
        until_ps: float = math.inf,
    ) -> None:
        self._period_ps, self._rate = period_ps, PS_PER_S / period_ps
        piece = int(env.now) // period_ps
        self._blocks = blocks(piece - width // 2 + 1)
        self._samples, self._row = next(self._blocks), 0
        self._start_ps = piece * period_ps  # of the piece in row 0
        env.process(self._run(env, width - 1, until_ps))

    def _run(self, env: simpy.Environment, overlap: int, until_ps: float) -> Process:
        # One timeout is scheduled again and again, which takes a quarter off each tick.
        tick = env.timeout(self._start_ps + self._period_ps - env.now)
        schedule, period_ps = env.schedule, self._period_ps
        while self._start_ps < until_ps:
            pieces = len(self._samples) - overlap
            for self._row in range(pieces):
                yield tick
                tick.callbacks = []
                schedule(tick, NORMAL, period_ps)
            self._samples = np.concatenate([self._samples[pieces:], next(self._blocks)])
            self._start_ps, self._row = self._start_ps + pieces * period_ps, 0

    def piece(self, now_ps: int) -> Piece:
        """Return the piece that the process is on, at the present instant."""
        row, period_ps = self._row, self._period_ps
        u = (now_ps - self._start_ps - row * period_ps) / period_ps
        return self._samples, row, u, self._rate


def noisy_gimbal(contexts: Sequence[Context], endless: bool) -> SampledCurve:
    """Start one process for the gimbals of these realisations, whose members follow each other.

    Every member has its own normal angles about the mount's axes, joined by a smooth curve.
    """
    env, plan, scenario = contexts[0].env, contexts[0].plan, contexts[0].scenario
    needed = math.ceil((plan.duration - env.now / PS_PER_S) * scenario.gimbal.rate) + 64
    generators = [rng for context in contexts for rng in context.generators(Source.GIMBAL)]
    return SampledCurve(
        env,
        to_ps(1 / scenario.gimbal.rate),
        splines.THROUGH_WIDTH,
        lambda first: normal_blocks(generators, scenario.gimbal.sd or 0.0, (3,), needed),
        # In a backlog that outlasts the samples, only other sensors need the gimbal.
        math.inf if endless else to_ps(1.03 * plan.duration + 4 * scenario.interval),
    )


def users_gimbal(
    angles: Callable[[], tuple[ArrayLike, ArrayLike]], members: int
) -> Callable[[int], Piece]:
    """Present a user's angles and rates as a straight piece, of the shape that kernels expect."""
    steps, now = (
        np.arange(-1.0, splines.THROUGH_WIDTH - 1)[:, None, None],
        np.empty((2, members, 3)),
    )

    def piece(now_ps: int) -> Piece:
        now[0], now[1] = angles()
        return now[0] + steps * now[1], 0, 0.0, 1.0

    return piece


class Platform(SampledCurve):
    """The process that advances the true paths, which are the same in every realisation."""

    def __init__(self, env: simpy.Environment, paths: Paths, members: range) -> None:
        super().__init__(
            env, to_ps(paths.spacing), splines.NEAR_WIDTH, partial(paths.points, members)
        )
        #: North, east and down at the start, as three rows over the members.
        self.mount = np.ascontiguousarray(local_axes(starts(paths, members)).swapaxes(0, 1))


class Motion:
    """The true motion of one realisation's chambers, whose angles start at member `first`."""

    def __init__(self, platform: Platform, gimbal: Callable[[int], Piece], first: int) -> None:
        self._path, self._gimbal, self._first = platform.piece, gimbal, first
        self.mount = platform.mount
        self._shape = truth.POSE_ROWS, *self.mount.shape[1:]

    def pose(self, now_ps: int) -> Array:
        """Return the pose at the present instant, in the rows of `truth`."""
        out = np.empty(self._shape)
        truth.pose(*self._path(now_ps), *self._gimbal(now_ps), self._first, self.mount, out)
        return out
