"""The filter's state, and its two interfaces: `StateBlock` and `Measurement`."""

import copy
import enum
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lpssim.arrays import Array
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.navigators.filter import srif

#: In place of a column: the state has no such block.
ABSENT = -1
#: A weighted sum of three-vectors of the state: the factor of each, by its first column. A factor
#: is a number, or in a constraint an array (member,).
Factors = dict[int, Any]


def subtracted(a: Factors, b: Factors) -> Factors:
    """Return the sum a less the sum b."""
    return {column: a.get(column, 0.0) - b.get(column, 0.0) for column in a | b}


class Lifetime(enum.Enum):
    """How long a block's states are kept. The state holds them in this order."""

    TRIGGER = enum.auto()
    LAUNCH = enum.auto()  # each launch in flight has its own, oldest first
    RUN = enum.auto()
    GAP = enum.auto()  # last, so that they cost nothing while there is no gap


class StateBlock:
    """Some states that belong together. Of this plain block nothing is known beforehand.

    A block of size 0 is left out. Its prior and its step may depend only on blocks that stand after
    it, since that keeps the filter's root triangular.
    """

    #: A block for the whole run steps from tick to tick, or else from trigger to trigger.
    steps_at_triggers = False

    def __init__(self, size: int, lifetime: Lifetime = Lifetime.RUN) -> None:
        self.size, self.lifetime = size, lifetime
        #: Its first column in the state, once for each launch if it is a launch's.
        self.firsts: list[int] = []

    @property
    def first(self) -> int:
        """Its first column, which for a launch's block is that of the newest launch."""
        return self.firsts[-1] if self.firsts else ABSENT

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.size)

    def set_prior(self, state: "FilterState") -> None:
        """Say what is known of it at the start of its lifetime."""

    def step(self, state: "FilterState", start: Array, end: Array) -> None:
        """Move it on between two times (member,), in seconds since epoch 0."""

    def report(self) -> dict[str, dict[int, float]]:
        """Return what it estimates, by name. Each is a sum of states: a weight for each column."""
        return {}


class Measurement:
    """Some equations, residual = Jacobian × (truth − estimate) + noise, for each member."""

    #: How many equations a member has.
    size: int
    #: Whether it is too curved for one update, and so is made linear again about the result.
    needs_second_pass = False

    def write(self, estimate: Array, point: Array, rows: Array, first: int) -> None:
        """Write [Jacobian, residual] over the noise's SD into `rows`, from the row `first` on.

        `rows` is (member, row, state + 1). One that stays zero says nothing. A measurement that is
        not linear takes its Jacobian at the `point`, which at first is the `estimate` itself.
        """
        raise NotImplementedError


class FilterState:
    """Each member's `estimate` (member, state), and the square root of its information.

    It starts at the first epoch, with a newest launch and room for so many `launches` in flight.
    """

    def __init__(
        self, blocks: Sequence[StateBlock], launches: int, interval: float, members: int
    ) -> None:
        self._blocks = {
            lifetime: [block for block in blocks if block.size and block.lifetime is lifetime]
            for lifetime in Lifetime
        }
        self._columns: dict[Lifetime, range] = {}
        self.size = 0
        for lifetime, own in self._blocks.items():
            first = self.size
            for block in own * (launches if lifetime is Lifetime.LAUNCH else 1):
                block.firsts.append(self.size)
                self.size += block.size
            self._columns[lifetime] = range(first, self.size)
        self.estimate = np.zeros((members, self.size))
        self.roots = np.zeros((members, self.size, self.size))

        lasting = self._blocks[Lifetime.RUN]
        self._stepping_at_ticks = [block for block in lasting if not block.steps_at_triggers]
        self._stepping_at_triggers = [block for block in lasting if block.steps_at_triggers]
        self._launches, self._interval, self.epoch = launches, interval, FIRST_EPOCH
        self._trigger_times = self.tick_times = np.full(members, FIRST_EPOCH * interval)
        self._set_priors(Lifetime.RUN)
        self._set_priors(Lifetime.LAUNCH)

    def _set_priors(self, lifetime: Lifetime) -> None:
        for block in self._blocks[lifetime]:
            block.set_prior(self)

    def begin_epoch(self) -> None:
        """Marginalise the oldest launch, step to the next tick, and add a launch.

        The new launch's estimates start as those of the one before.
        """
        first, end = self._columns[Lifetime.LAUNCH].start, self._columns[Lifetime.LAUNCH].stop
        of_each = (end - first) // self._launches
        srif.marginalise_and_shift(self.roots, first, end, of_each)
        self.estimate[:, first : end - of_each] = self.estimate[:, first + of_each : end]
        self.epoch += 1
        start = self.tick_times
        self.tick_times = np.full(len(start), self.epoch * self._interval)
        for block in self._stepping_at_ticks:
            block.step(self, start, self.tick_times)
        self._set_priors(Lifetime.LAUNCH)

    def begin_trigger(self, offsets: Array) -> None:
        """Marginalise the last trigger, and step to one that is `offsets` (s) after the tick."""
        end = self._columns[Lifetime.TRIGGER].stop
        self.roots[:, :end] = self.estimate[:, :end] = 0.0
        start = self._trigger_times
        self._trigger_times = np.maximum(self.tick_times + offsets, start)
        for block in self._stepping_at_triggers:
            block.step(self, start, self._trigger_times)
        self._set_priors(Lifetime.TRIGGER)

    def end_gap(self, member: int) -> None:
        """Marginalise the states of a member's gap."""
        srif.marginalise_last(self.roots[member], len(self._columns[Lifetime.GAP]))

    def update(self, *measurements: Measurement) -> None:
        """Update with some measurements at once.

        The last is written first, and may choose the estimates of states that are still unknown.
        """
        point = self.estimate
        if any(each.needs_second_pass for each in measurements):
            first_pass = self.copy()
            first_pass._solve(measurements, first_pass.estimate)
            point = first_pass.estimate
        self._solve(measurements, point)

    def _solve(self, measurements: Sequence[Measurement], point: Array) -> None:
        first = sum(each.size for each in measurements)
        rows = np.zeros((len(self.estimate), first, self.size + 1))
        for each in reversed(measurements):
            first -= each.size
            each.write(self.estimate, point, rows, first)
        srif.update_each(self.roots, self.estimate, rows)

    def copy(self) -> "FilterState":
        """Return a state that can be updated without changing this one."""
        other = copy.copy(self)
        other.estimate, other.roots = self.estimate.copy(), self.roots.copy()
        return other

    def vector(self, column: int) -> Array:
        """Return a view (member, 3) of the three estimates from a column on."""
        return self.estimate[:, column : column + 3]

    def estimate_of(self, factors: Factors) -> Array:
        """Return a sum's estimate (member, 3)."""
        total = np.zeros((len(self.estimate), 3))
        for column, factor in factors.items():
            total += factor * self.vector(column)
        return total

    def matrix_of(self, factors: Factors) -> Array:
        """Return the matrix (3, state) that makes a sum of the states."""
        matrix = np.zeros((3, self.size))
        for column, factor in factors.items():
            matrix[0, column] = matrix[1, column + 1] = matrix[2, column + 2] = factor
        return matrix

    def covariance_of(self, factors: Factors) -> Array:
        """Return a sum's covariance (member, 3, 3)."""
        return srif.covariance(self.roots, self.matrix_of(factors))

    def reporting(self, names: Sequence[str]) -> Array:
        """Return the matrix (name, state) that gives what the blocks report under these names."""
        blocks: Iterable[StateBlock] = (block for own in self._blocks.values() for block in own)
        sums = {name: weights for block in blocks for name, weights in block.report().items()}
        matrix = np.zeros((len(names), self.size))
        for row, name in zip(matrix, names, strict=True):
            row[list(sums[name])] = list(sums[name].values())
        return matrix
