"""The platform and the gimbal: curves that advance by one event for each sample."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import simpy
from numpy.typing import ArrayLike

from lpssim.arrays import Array
from lpssim.core.named_state import POSE
from lpssim.core.splines import CATMULL_ROM_WIDTH, QUINTIC_WIDTH, Piece
from lpssim.core.truth import fill_poses
from lpssim.earth.geodesy import local_axes
from lpssim.random_streams import normal_blocks
from lpssim.trajectories.paths import Paths, starts
from lpssim.units import PS_PER_S, to_ps
from processes.context import Context
from processes.events import Metronome

#: The last sample comes no later than this many times the duration, for a slow clock, plus this
#: many intervals, for delay and jitter.
_SLOWEST_RUN, _RUN_OUT_INTERVALS = 1.03, 4
#: So many more of the gimbal's samples than the run needs keep a short run to one block of them.
_SPARE_SAMPLES = 64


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
        self._samples = next(self._blocks)
        self._start_ps = piece * period_ps  # of the first piece in these samples
        bars = self._pieces_in_each_block(width - 1, until_ps)
        self._metronome = Metronome(env, self._start_ps + period_ps, period_ps, bars)

    def _pieces_in_each_block(self, overlap: int, until_ps: float) -> Iterator[int]:
        while self._start_ps < until_ps:
            pieces = len(self._samples) - overlap
            yield pieces
            self._samples = np.concatenate([self._samples[pieces:], next(self._blocks)])
            self._start_ps += pieces * self._period_ps

    def piece(self, now_ps: int) -> Piece:
        """Return the piece that the process is on, at the present instant."""
        number, period_ps = self._metronome.beat, self._period_ps
        fraction = (now_ps - self._start_ps - number * period_ps) / period_ps
        return self._samples, number, fraction, self._rate


def noisy_gimbal(contexts: Sequence[Context], endless: bool) -> SampledCurve:
    """Start one process for the gimbals of these realisations, whose members follow each other.

    Every member has its own normal angles about the mount's axes, joined by a smooth curve. In a
    backlog that outlasts the samples only other sensors need it, and they make it `endless`.
    """
    env, plan, scenario = contexts[0].env, contexts[0].plan, contexts[0].scenario
    needed = math.ceil((plan.duration - env.now / PS_PER_S) * scenario.gimbal.rate) + _SPARE_SAMPLES
    generators = [rng for context in contexts for rng in context.generators("gimbal.sd")]
    last_sample = _SLOWEST_RUN * plan.duration + _RUN_OUT_INTERVALS * scenario.interval
    return SampledCurve(
        env,
        to_ps(1 / scenario.gimbal.rate),
        CATMULL_ROM_WIDTH,
        lambda first: normal_blocks(generators, scenario.gimbal.sd or 0.0, (3,), needed),
        math.inf if endless else to_ps(last_sample),
    )


def users_gimbal(
    angles: Callable[[], tuple[ArrayLike, ArrayLike]], members: int
) -> Callable[[int], Piece]:
    """Present a user's angles and rates as a straight piece, of the shape that kernels expect."""
    seconds = np.arange(-1.0, CATMULL_ROM_WIDTH - 1)[:, None, None]
    angles_p, rates_p = np.empty((2, members, 3))

    def piece(now_ps: int) -> Piece:
        angles_p[:], rates_p[:] = angles()
        return angles_p + seconds * rates_p, 0, 0.0, 1.0

    return piece


class Platform(SampledCurve):
    """The process that advances the true paths, which are the same in every realisation."""

    def __init__(self, env: simpy.Environment, paths: Paths, members: range) -> None:
        super().__init__(env, to_ps(paths.spacing), QUINTIC_WIDTH, partial(paths.points, members))
        #: The attitude (member, 3, 3) that the gimbal holds: north, east and down at the start.
        self.mounts = np.ascontiguousarray(local_axes(starts(paths, members)))


class Motion:
    """The true motion of one realisation's chambers, whose angles start at `first_member`."""

    def __init__(
        self, platform: Platform, gimbal: Callable[[int], Piece], first_member: int
    ) -> None:
        self._path, self._gimbal, self._first_member = platform.piece, gimbal, first_member
        self.mounts = platform.mounts

    def poses(self, now_ps: int, reused: Array | None = None) -> Array:
        """Return each member's POSE at the present instant, in new records or in `reused` ones."""
        poses = np.empty(len(self.mounts), POSE) if reused is None else reused
        fill_poses(self._path(now_ps), self._gimbal(now_ps), self._first_member, self.mounts, poses)
        return poses
