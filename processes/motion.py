"""The platform's true motion, from curves that advance by one event for each sample."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import simpy

from lpssim.arrays import Array
from lpssim.core.named_state import POSE
from lpssim.core.splines import QUINTIC_WIDTH, Piece
from lpssim.earth.geodesy import local_axes
from lpssim.trajectories.paths import starts
from lpssim.trajectories.vibration import signals
from lpssim.trajectories.vibration.coupling import give_way
from lpssim.trajectories.vibration.shaking import Vibration
from lpssim.truth.poses import accelerations_on, fill_poses, positions_on
from lpssim.units import to_ps
from processes.context import Context
from processes.events import Metronome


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
        #: The attitude (member, 3, 3) that the gimbal holds: north, east and down at the start.
        mounts = np.concatenate([local_axes(starts(paths, flights)) for paths in drawn])
        self.mounts = np.resize(mounts, (len(contexts) * context.members, 3, 3))


def _signal(context: Context, vibration: Vibration, of_braking: bool = False) -> signals.Signal:
    """Return the members' vibration. It is the same each time that it is asked for."""
    own, of_gimbal = map(context.generators, ("vibration", "gimbal.record"))
    return vibration.signal(context.shared_generator("vibration"), own, of_gimbal, of_braking)


class Motion:
    """The true motion of a group's chambers, which are these `members` of those in the curves.

    Any vibration rides on the path. It is a function of time, and has no process of its own.
    """

    def __init__(
        self, context: Context, platform: Platform, gimbal: Callable[[], Piece], members: range
    ) -> None:
        self._path, self._gimbal, self._first_member = platform.piece, gimbal, members.start
        self.mounts = platform.mounts[members]
        vibration, self._coupling = context.plan.vibration, context.plan.coupling
        self._vibration = _signal(context, vibration) if vibration else None
        if self._coupling:
            self._braking = _signal(context, self._coupling.vibration, of_braking=True)

    def poses(self, times_ps: Array, reused: Array | None = None) -> Array:
        """Return the POSE at each of these recent instants, in new records or in `reused` ones.

        The instants cycle through the members. Any further `reused` records are left alone.
        """
        poses = np.empty(len(times_ps), POSE) if reused is None else reused
        fill_poses(self._path(), self._gimbal(), self._first_member, self.mounts, times_ps, poses)
        if self._vibration:
            signals.shake(self._vibration, self.mounts, times_ps, poses)
        if self._coupling:
            give_way(self._braking, self._coupling.compliance, times_ps, poses)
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
