"""The platform and the gimbal: curves that advance by one event for each sample."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import simpy
from numpy.typing import ArrayLike

from lpssim.arrays import Array
from lpssim.core.named_state import POSE
from lpssim.core.splines import CATMULL_ROM_WIDTH, QUINTIC_WIDTH, Piece
from lpssim.earth.geodesy import local_axes
from lpssim.random_streams import block_length
from lpssim.trajectories.paths import starts
from lpssim.trajectories.vibration import signals
from lpssim.trajectories.vibration.gimbal_angles import Drawing
from lpssim.truth.poses import accelerations_on, fill_poses, positions_on
from lpssim.units import PS_PER_S, to_ps
from processes.context import Context
from processes.events import Metronome

#: The last sample comes no later than this many times the duration, for a slow clock, plus this
#: many intervals, for delay and jitter.
_SLOWEST_RUN, _RUN_OUT_INTERVALS = 1.03, 4
#: So many more of the gimbal's samples than the run needs keep a short run to one block of them.
_SPARE_SAMPLES = 64


class SampledCurve:
    """A process that steps along a curve's samples. Others evaluate it up to the present.

    `blocks(first)` yields samples (sample, member, 3) from the time `first` × period on, of which
    a piece needs `width`. The curve remembers `past_ps`, and the process ends at `until_ps`.
    """

    def __init__(
        self,
        env: simpy.Environment,
        period_ps: int,
        width: int,
        blocks: Callable[[int], Iterator[Array]],
        past_ps: int,
        until_ps: float = math.inf,
    ) -> None:
        self._period_ps = period_ps
        piece = int(env.now) // period_ps
        self._blocks = blocks(piece - width // 2 + 1)
        self._samples = next(self._blocks)
        # The pieces in these samples that are only remembered, and when the next one starts.
        self._remembered, self._start_ps = 0, piece * period_ps
        bars = self._pieces_in_each_block(width - 1, -(-past_ps // period_ps), until_ps)
        self._metronome = Metronome(env, self._start_ps + period_ps, period_ps, bars)

    def _pieces_in_each_block(self, overlap: int, past: int, until_ps: float) -> Iterator[int]:
        while self._start_ps < until_ps:
            pieces = len(self._samples) - overlap - self._remembered
            yield pieces
            self._remembered = min(self._remembered + pieces, past)
            kept = self._samples[-overlap - self._remembered :]
            self._samples = np.concatenate([kept, next(self._blocks)])
            self._start_ps += pieces * self._period_ps

    def piece(self) -> Piece:
        """Return the piece that the process is on."""
        beat, period_ps = self._metronome.beat, self._period_ps
        return self._samples, self._remembered + beat, self._start_ps + beat * period_ps, period_ps


def noisy_gimbal(contexts: Sequence[Context], endless: bool) -> SampledCurve:
    """Start one process for the gimbals of these groups, whose members follow each other.

    Every member has its own angles about the mount's axes, joined by a smooth curve. In a backlog
    that outlasts the samples only other sensors need it, and they make it `endless`.
    """
    env, plan, scenario = contexts[0].env, contexts[0].plan, contexts[0].scenario
    needed = math.ceil((plan.duration - env.now / PS_PER_S) * scenario.gimbal.rate) + _SPARE_SAMPLES
    last_sample = _SLOWEST_RUN * plan.duration + _RUN_OUT_INTERVALS * scenario.interval
    period_ps, past_ps = to_ps(1 / scenario.gimbal.rate), contexts[0].decoupling.gimbal_past_ps
    # The past is copied to each new block, so a block is at least as long.
    members = sum(context.members for context in contexts)
    length = max(block_length(3 * members, needed), past_ps // period_ps)

    def blocks_of(key: str, first: int) -> Iterator[Array]:
        generators = [rng for context in contexts for rng in context.generators(key)]
        drawing = Drawing(generators, contexts[0].shared_generator(key), first, length)
        return plan.gimbal[key].blocks(drawing)

    def blocks(first: int) -> Iterator[Array]:
        if not plan.gimbal:
            return itertools.repeat(np.zeros((length, members, 3)))
        by_part = zip(*(blocks_of(key, first) for key in plan.gimbal), strict=True)
        return (functools.reduce(operator.iadd, parts) for parts in by_part)

    until_ps = math.inf if endless else to_ps(last_sample)
    return SampledCurve(env, period_ps, CATMULL_ROM_WIDTH, blocks, past_ps, until_ps)


def users_gimbal(
    context: Context, angles: Callable[[], tuple[ArrayLike, ArrayLike]]
) -> Callable[[], Piece]:
    """Present a user's angles and rates as a straight piece, of the shape that kernels expect."""
    seconds = np.arange(-1.0, CATMULL_ROM_WIDTH - 1)[:, None, None]
    angles_p, rates_p = np.empty((2, context.members, 3))

    def piece() -> Piece:
        angles_p[:], rates_p[:] = angles()
        return angles_p + seconds * rates_p, 0, int(context.env.now), PS_PER_S

    return piece


class Platform(SampledCurve):
    """The process that advances the true paths of these groups, whose members follow each other.

    If all realisations fly the same paths, it has each only once, and the members cycle through.
    """

    def __init__(self, contexts: Sequence[Context]) -> None:
        context, flights = contexts[0], contexts[0].trajectories
        drawn = [plan.paths for each in contexts for plan in each.own_plans]
        if all(paths is drawn[0] for paths in drawn):
            del drawn[1:]

        def points(first: int) -> Iterator[Array]:
            blocks = zip(*(paths.points(flights, first) for paths in drawn), strict=True)
            return (np.concatenate(side_by_side, axis=1) for side_by_side in blocks)

        spacing_ps, past_ps = to_ps(drawn[0].spacing), context.decoupling.platform_past_ps
        super().__init__(context.env, spacing_ps, QUINTIC_WIDTH, points, past_ps)
        #: The attitude (path, 3, 3) that the gimbal holds: north, east and down at the start.
        self.mounts = np.concatenate([local_axes(starts(paths, flights)) for paths in drawn])


class Motion:
    """The true motion of a group's chambers, which are these `members` of those in the curves.

    Any vibration rides on the path. It is a function of time, and has no process of its own.
    """

    def __init__(
        self, context: Context, platform: Platform, gimbal: Callable[[], Piece], members: range
    ) -> None:
        self._path, self._gimbal, self._first_member = platform.piece, gimbal, members.start
        self.mounts = np.ascontiguousarray(platform.mounts.take(members, axis=0, mode="wrap"))
        self._vibration: signals.Signal | None = None
        if vibration := context.plan.vibration:
            shared, own = context.shared_generator("vibration"), context.generators("vibration")
            self._vibration = vibration.signal(shared, own)

    def poses(self, times_ps: Array, reused: Array | None = None) -> Array:
        """Return the POSE at each of these recent instants, in new records or in `reused` ones.

        The instants cycle through the members. Any further `reused` records are left alone.
        """
        poses = np.empty(len(times_ps), POSE) if reused is None else reused
        fill_poses(self._path(), self._gimbal(), self._first_member, self.mounts, times_ps, poses)
        if self._vibration:
            signals.shake(self._vibration, self.mounts, times_ps, poses)
        return poses

    def positions_e(self, times_ps: Array) -> Array:
        """Return the position (member, 3) at each one's instant, which may be further back."""
        return self._shaken(positions_on(self._path(), self._first_member, times_ps), times_ps, 0)

    def path_accelerations_e(self, times_ps: Array) -> Array:
        """Return the smooth path's acceleration (member, 3) at each one's instant."""
        return accelerations_on(self._path(), self._first_member, times_ps)

    def accelerations_e(self, times_ps: Array) -> Array:
        """Return the whole acceleration (member, 3) at each one's instant."""
        return self._shaken(self.path_accelerations_e(times_ps), times_ps, 2)

    def _shaken(self, of_path_e: Array, times_ps: Array, derivative: int) -> Array:
        if not self._vibration:
            return of_path_e
        shaking_m = signals.derivatives(self._vibration, times_ps)[derivative]
        return of_path_e + (shaking_m[..., None] * self.mounts).sum(axis=1)
