"""The filter's state, and its two interfaces: `StateBlock` and `Measurement`."""

import copy
import enum
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.core.lanes import aligned_zeros, padded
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


class Prior(NamedTuple):
    """What is known of a block's states z at the start of its lifetime.

        z = mean + Σ A × (another block) + w

    `lasting` has each such block with its A, and `root` is the upper triangular root of the
    information in w. It may be given for each member, along a first axis.
    """

    root: Array
    mean: float = 0.0
    lasting: Sequence[tuple["StateBlock", Array]] = ()


class Step(NamedTuple):
    """How each of a block's states x changes with the time t since epoch 0.

        x′ = −x / `correlation_time` + Σ `rates` + t Σ `drifts` + white noise

    The noise adds the variance `noise`² in each second from `noisy_from` on. A rate is taken as
    steady within one step. With a `spin` (rad/s), the states are a vector that also turns at that
    rate about its third axis.
    """

    noise: float
    correlation_time: float = math.inf
    rates: Sequence["StateBlock"] = ()
    drifts: Sequence["StateBlock"] = ()
    noisy_from: float = -math.inf
    spin: float = 0.0


class StateBlock:
    """Some states that belong together. Of this plain block nothing is known beforehand.

    A block of size 0 is left out. Its prior and its step may depend only on blocks that stand after
    it, since that keeps the filter's root triangular.
    """

    prior: Prior | None = None
    step: Step | None = None
    #: A block for the whole run steps from tick to tick, or else from trigger to trigger.
    steps_at_triggers = False

    def __init__(self, size: int, lifetime: Lifetime = Lifetime.RUN) -> None:
        self.size, self.lifetime = size, lifetime
        #: Its first column in the state, once for each launch if it is a launch's.
        self.firsts: list[int] = []
        #: If the members differ in their SDs: the same block, as each of them has it.
        self.variants: Sequence[StateBlock] = [self]

    @property
    def first(self) -> int:
        """Its first column, which for a launch's block is that of the newest launch."""
        return self.firsts[-1] if self.firsts else ABSENT

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.size)

    def report(self) -> dict[str, dict[int, float]]:
        """Return what it estimates, by name. Each is a sum of states: a weight for each column."""
        return {}


def _prior_table(blocks: Sequence[StateBlock], size: int) -> tuple[int, Array, Array, Array]:
    """Return the priors of some neighbouring blocks as `srif.set_priors` takes them.

    With the root U of the information in w, the root's rows for z = A y + w are [U, −U A].
    """
    known = [block for block in blocks if block.prior]
    first, end = (known[0].first, known[-1].columns.stop) if known else (0, 0)
    all_roots = [
        np.concatenate(
            [np.array(each.prior.root, ndmin=3) for each in block.variants if each.prior]
        )
        for block in known
    ]
    members = max(map(len, all_roots), default=1)
    rows, means, terms = np.zeros((members, end, size + 1)), np.zeros(end), []
    priors = (block.prior for block in known if block.prior)
    for block, prior, roots in zip(known, priors, all_roots, strict=True):
        rows[:, block.columns, block.columns], means[block.columns] = roots, prior.mean
        for given, mixing in prior.lasting:
            rows[:, block.columns, given.columns] = -roots @ mixing
            terms += [
                (block.first + r, given.first + c, mixing[r, c]) for r, c in np.argwhere(mixing)
            ]
    return first, rows[:, first:].copy(), means[first:], np.array(terms, srif.MIXING)


def _step_table(blocks: Sequence[StateBlock]) -> srif.Steps:
    """Return the steps of some blocks as `srif.step` takes them."""
    stepping = [(block, block.step) for block in blocks if block.step]
    integrations = [
        (block.first + k, rate.first + k, is_drift)
        for block, step in stepping
        for is_drift, rates in ((False, step.rates), (True, step.drifts))
        for rate in rates
        for k in range(rate.size)
    ]
    noisy = [(block, k) for block, step in stepping if step.noise for k in range(block.size)]
    variants = max((len(block.variants) for block, _ in noisy), default=1)
    diffusions = np.zeros((variants, len(noisy)), srif.DIFFUSION)
    for n, (block, k) in enumerate(noisy):
        steps = (each.step for each in block.variants if each.step)
        diffusions[:, n] = [
            (block.first + k, step.correlation_time, step.noise, step.noisy_from) for step in steps
        ]
    turnings = [(block.first, step.spin) for block, step in stepping if step.spin]
    return srif.Steps(
        np.array(turnings, srif.TURNING), np.array(integrations, srif.INTEGRATION), diffusions
    )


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
        self.size = padded(self.size + 1) - 1  # the states that this adds are never used
        self.estimate = np.zeros((members, self.size))
        self.roots = aligned_zeros(members, self.size, self.size + 1)
        self._rows = aligned_zeros(members, 0, self.size + 1)  # for equations; zero between updates
        self._matrices: dict[tuple[tuple[int, float], ...], Array] = {}
        of_launches = self._columns[Lifetime.LAUNCH]
        self._launch_size = len(of_launches) // launches
        self._stages = np.arange(of_launches.start, of_launches.stop + 1, self._launch_size)

        lasting = self._blocks[Lifetime.RUN]
        self._priors = {key: _prior_table(own, self.size) for key, own in self._blocks.items()}
        self._tick_steps = _step_table([b for b in lasting if not b.steps_at_triggers])
        self._trigger_steps = _step_table([b for b in lasting if b.steps_at_triggers])
        self._interval, self.epoch = interval, FIRST_EPOCH
        self._trigger_times = self.tick_times = np.full(members, FIRST_EPOCH * interval)

        self._set_priors(Lifetime.RUN)  # which are for epoch 0, so their integrals step back
        for steps in (self._tick_steps, self._trigger_steps):
            self._step(steps, np.zeros(members), self.tick_times)
        self._set_priors(Lifetime.LAUNCH)

    def _set_priors(self, lifetime: Lifetime) -> None:
        first, rows, means, mixings = self._priors[lifetime]
        if len(means):
            srif.set_priors(self.roots, self.estimate, first, rows, means, mixings)

    def _step(self, steps: srif.Steps, start: Array, end: Array) -> None:
        if steps.turnings.size or steps.integrations.size or steps.diffusions.size:
            srif.step(self.roots, self.estimate, steps, start, end)

    def begin_epoch(self) -> None:
        """Marginalise the oldest launch, step to the next tick, and add a launch.

        The new launch's estimates start as those of the one before, unless they have a prior.
        """
        columns = self._columns[Lifetime.LAUNCH]
        window = columns.start, columns.stop, self._launch_size
        srif.marginalise_and_shift(self.roots, self.estimate, *window)
        self.epoch += 1
        start = self.tick_times
        self.tick_times = np.full(len(start), self.epoch * self._interval)
        self._step(self._tick_steps, start, self.tick_times)
        self._set_priors(Lifetime.LAUNCH)

    def begin_trigger(self, offsets: Array) -> None:
        """Marginalise the last trigger, and step to one that is `offsets` (s) after the tick."""
        srif.marginalise_first(self.roots, self.estimate, self._columns[Lifetime.TRIGGER].stop)
        start = self._trigger_times
        self._trigger_times = np.maximum(self.tick_times + offsets, start)
        self._step(self._trigger_steps, start, self._trigger_times)
        self._set_priors(Lifetime.TRIGGER)

    def end_gap(self, member: int) -> None:
        """Marginalise the states of a member's gap."""
        srif.marginalise_last(self.roots[member], self.size - self._columns[Lifetime.GAP].start)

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
        first = count = sum(each.size for each in measurements)
        if count > self._rows.shape[1]:
            self._rows = aligned_zeros(len(self.estimate), count, self.size + 1)
        for each in reversed(measurements):
            first -= each.size
            each.write(self.estimate, point, self._rows, first)
        srif.update(self.roots, self.estimate, self._rows, count, self._stages)

    def update_member(self, member: int, equations: Array) -> None:
        """Update one member with some equations (row, state + 1), as a measurement writes them."""
        own, rows = slice(member, member + 1), np.array([equations])
        srif.update(self.roots[own], self.estimate[own], rows, len(equations), self._stages)

    def copy(self) -> "FilterState":
        """Return a state that can be updated without changing this one."""
        other = copy.copy(self)
        other.estimate, other.roots = self.estimate.copy(), aligned_zeros(*self.roots.shape)
        other.roots[:] = self.roots
        return other

    def vector(self, column: int) -> Array:
        """Return a view (member, 3) of the three estimates from a column on."""
        return self.estimate[:, column : column + 3]

    def matrix_of(self, factors: Factors) -> Array:
        """Return the matrix (3, state) that makes a sum of the states. It must not be changed."""
        terms = tuple(factors.items())
        if (matrix := self._matrices.get(terms)) is None:
            self._matrices[terms] = matrix = np.zeros((3, self.size))
            for column, factor in terms:
                matrix[:, column : column + 3] = factor * np.eye(3)
        return matrix

    def estimate_of(self, factors: Factors) -> Array:
        """Return a sum's estimate (member, 3)."""
        return srif.combinations(self.estimate, self.matrix_of(factors))

    def covariance_of(self, factors: Factors, axes: int = 3) -> Array:
        """Return a sum's covariance (member, axis, axis), along the first so many axes."""
        return srif.covariance(self.roots, self.matrix_of(factors)[:axes])

    def reporting(self, names: Sequence[str]) -> Array:
        """Return the matrix (name, state) that gives what the blocks report under these names."""
        blocks: Iterable[StateBlock] = (block for own in self._blocks.values() for block in own)
        sums = {name: weights for block in blocks for name, weights in block.report().items()}
        matrix = np.zeros((len(names), self.size))
        for row, name in zip(matrix, names, strict=True):
            row[list(sums[name])] = list(sums[name].values())
        return matrix
