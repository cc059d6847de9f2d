"""The platform and the gimbal: curves that advance by one event for each sample."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import simpy
from numpy.typing import ArrayLike

from lpssim.core import curves, truth
from lpssim.core.vectors import Array
from lpssim.flights import Paths
from lpssim.geodesy import local_axes
from lpssim.streams import Source, normal_blocks
from lpssim.units import PS_PER_S, to_ps
from processes.context import Context
from processes.events import Process


class SampledCurve:
    """A process that steps along a curve's samples. Others evaluate the piece that it is on.

    `blocks(first)` yields samples (sample, member, 3) from the time `first` × period on. The
    process ends at `until_ps`.
    """

    def __init__(
        self,
        env: simpy.Environment,
        period_ps: int,
        basis: Array,
        blocks: Callable[[int], Iterator[Array]],
        until_ps: float = math.inf,
    ) -> None:
        self._env, self._period_ps, self._basis = env, period_ps, basis
        self._period = period_ps / PS_PER_S
        piece = int(env.now) // period_ps
        self._blocks = blocks(piece - len(basis) // 2 + 1)
        self._samples, self._row = next(self._blocks), 0
        self._start_ps = piece * period_ps  # of the piece in row 0
        env.process(self._run(until_ps))

    def _run(self, until_ps: float) -> Process:
        timeout, period_ps, overlap = self._env.timeout, self._period_ps, len(self._basis) - 1
        delay = self._start_ps + period_ps - self._env.now
        while self._start_ps < until_ps:
            pieces = len(self._samples) - overlap
            # This is the tick of the 100 Hz process, so it does nothing but step and wait.
            for self._row in range(pieces):
                yield timeout(delay)
                delay = period_ps
            self._samples = np.concatenate([self._samples[pieces:], next(self._blocks)])
            self._start_ps, self._row = self._start_ps + pieces * period_ps, 0

    def reader(self, first: int, members: int) -> Callable[[], Array]:
        """Return a function that gives these members' curve now, in the rows of `curves`."""
        env, period_ps, period, basis = self._env, self._period_ps, self._period, self._basis

        def now() -> Array:
            row = self._row
            u = (env.now - self._start_ps - row * period_ps) / period_ps
            return curves.evaluate(self._samples, row, u, period, basis, first, members)

        return now


def noisy_gimbals(contexts: Sequence[Context]) -> list[Callable[[], Array]]:
    """Start one process for the gimbals of these realisations, and return a reader for each.

    Every member has its own normal angles about the mount's axes, joined by a smooth curve.
    """
    env, plan, scenario = contexts[0].env, contexts[0].plan, contexts[0].scenario
    # Nothing reads the gimbal after the last sample, however long the backlog lasts.
    until = 1.03 * plan.duration + 4 * scenario.interval
    needed = math.ceil((plan.duration - env.now / PS_PER_S) * scenario.gimbal.rate) + 64
    generators = [rng for context in contexts for rng in context.generators(Source.GIMBAL)]
    curve = SampledCurve(
        env,
        to_ps(1 / scenario.gimbal.rate),
        curves.THROUGH_SAMPLES,
        lambda first: normal_blocks(generators, scenario.gimbal.sd or 0.0, (3,), needed),
        to_ps(until),
    )
    members = len(contexts[0].trajectories)
    return [curve.reader(n * members, members) for n in range(len(contexts))]


class Platform:
    """The process that advances the true paths, which are the same in every realisation."""

    def __init__(self, env: simpy.Environment, paths: Paths, members: range) -> None:
        basis = curves.NEAR_SAMPLES
        curve = SampledCurve(env, to_ps(paths.spacing), basis, partial(paths.points, members))
        self.now = curve.reader(0, len(members))
        window = next(paths.points(members, -2))
        start = curves.evaluate(window, 0, 0.0, paths.spacing, basis, 0, len(members))
        #: North, east and down at the start, as three rows over the members.
        self.mount = np.ascontiguousarray(local_axes(start[curves.VALUE]).swapaxes(0, 1))


class Motion(NamedTuple):
    """The true motion of one realisation's chambers."""

    platform: Platform
    angles: Callable[[], Array]

    def pose(self) -> Array:
        """Return the present pose, in the rows of `truth`."""
        return truth.pose(self.platform.now(), self.angles(), self.platform.mount)


def checked_angles(
    read: Callable[[], tuple[ArrayLike, ArrayLike]], members: int
) -> Callable[[], Array]:
    """Wrap a user's gimbal so that compiled code, which checks no bounds, gets the right shape."""

    def angles() -> Array:
        out = np.empty((2, members, 3))
        out[curves.VALUE], out[curves.RATE] = read()
        return out

    return angles
