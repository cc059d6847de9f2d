"""From a fault's inputs in each cycle to the position error that they add up to.

    e_k+1 = Φ_k e_k + u_k

The error state e is that of `linear_cycle`, and begins with the position. Φ is a cycle's transition
matrix, and u the error input that a fault gives in that cycle. Arrays carry m separate causes side
by side. `draw_statistics` says how random causes add up.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array as Sparse

from lpssim.arrays import Array
from lpssim.budget.draw_statistics import Covariance, CovarianceAt, squares, white
from lpssim.budget.linear_cycle import LinearCycle, NominalFlight, sensitivities
from lpssim.budget.stretches import in_stretches
from lpssim.core.jit import kernel
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.plan import Plan

#: The inputs (cycle, n, m) for a unit of the causes that are drawn at an arc's point j, by j. So
#: one epoch's draw reaches each cycle whose arc has a point there.
Inputs = Mapping[int, Array]


@kernel
def propagate(transitions: Array, inputs: Array, epochs: Array) -> Array:
    """Return the error states (epoch, n, m) at rising `epochs`, from `inputs` (cycle, n, m)."""
    _, states, causes = inputs.shape
    out, done = np.empty((len(epochs), states, causes)), 0
    state, new = np.zeros((states, causes)), np.empty((states, causes))
    for n in range(len(epochs)):
        for k in range(done, epochs[n]):
            for a in range(states):
                for m in range(causes):
                    total = inputs[k, a, m]
                    for b in range(states):
                        total += transitions[k, a, b] * state[b, m]
                    new[a, m] = total
            state, new = new, state
        out[n], done = state, epochs[n]
    return out


@kernel
def add_response(sensitivity: Array, inputs: Array, first_draw: int, response: Array) -> None:
    """Add each cycle's `sensitivity` times its `inputs` to the `response` (3, m, draw).

    Cycle k takes its causes from the draw `first_draw` + k.
    """
    for k in range(len(sensitivity)):
        for m in range(inputs.shape[2]):
            for a in range(3):
                total = 0.0
                for b in range(inputs.shape[1]):
                    total += sensitivity[k, a, b] * inputs[k, b, m]
                response[a, m, first_draw + k] += total


def add_inputs(a: Inputs, b: Inputs, sign: float = 1.0) -> Inputs:
    """Return a + sign × b, point by point. It may share arrays with them."""
    signed = b if sign == 1 else {j: sign * unit for j, unit in b.items()}
    return {**a, **signed} | {j: a[j] + signed[j] for j in a.keys() & b.keys()}


class Unsquared(NamedTuple):
    """What a stretch adds to a sum over the whole run, whose `covariance` is found at the end."""

    term: Array  # (time, ...)
    covariance: Callable[[Array], Array]  # from the sum to (time, 3, 3)


@dataclass(frozen=True)
class Error:
    """Mean (..., 3) and covariance (..., 3, 3) of a position error.

    That of one stretch may have `unsquared` parts too, from causes that it shares with the others.
    """

    mean: Array
    covariance: Array
    unsquared: tuple[Unsquared, ...] = ()

    @classmethod
    def none(cls, *shape: int) -> "Error":
        return cls(np.zeros((*shape, 3)), np.zeros((*shape, 3, 3)))

    def __add__(self, other: "Error") -> "Error":
        """Return the sum of two independent errors."""
        both = self.unsquared + other.unsquared
        return Error(self.mean + other.mean, self.covariance + other.covariance, both)

    def joined(self, other: "Error") -> "Error":
        """Return the sum of one source's errors from two stretches."""
        pairs = zip(self.unsquared, other.unsquared, strict=True)
        shared = tuple(own._replace(term=own.term + others.term) for own, others in pairs)
        return dataclasses.replace(self + other, unsquared=shared)

    def squared(self) -> "Error":
        """Return the error of a whole run, once all of its stretches are `joined`."""
        parts = (covariance(term) for term, covariance in self.unsquared)
        return Error(self.mean, sum(parts, self.covariance))

    def turned(self, axes: Array) -> "Error":
        """Return it in other axes, which are the rows of some matrices (..., 3, 3)."""
        return Error(np.matvec(axes, self.mean), axes @ self.covariance @ axes.mT)

    def mean_square(self) -> Array:
        """Return the mean square along each axis."""
        return self.mean**2 + np.maximum(np.diagonal(self.covariance, axis1=-2, axis2=-1), 0)


class Propagation:
    """Carries a stretch's inputs to the position error at `epochs`, in the mount's axes.

    They rise, and are above 0. Any that lie beyond the stretch need the propagation of the next.
    """

    def __init__(self, cycle: LinearCycle, epochs: Array, following: "Propagation | None") -> None:
        self._transitions, self._order = cycle.transitions, cycle.method.order
        self._stretch = stretch = cycle.flight.stretch
        self._epochs = epochs
        #: The cycles before each epoch. One before the stretch gets one, in which the window is 0.
        self._counts = np.clip(epochs - stretch.first, 1, stretch.cycles)
        #: How each position error follows from the state after so many cycles, (epoch, 3, n).
        self._of_states = np.tile(np.eye(3, self._transitions.shape[1]), (len(epochs), 1, 1))
        if following:
            last_cycle = stretch.last - 1 - following._stretch.first
            for n in np.flatnonzero(epochs > stretch.last):
                self._of_states[n] = following._sensitivities[n][last_cycle]

    @functools.cached_property
    def _sensitivities(self) -> list[Array]:
        ends = zip(self._counts, self._of_states, strict=True)
        return [sensitivities(self._transitions, *end) for end in ends]

    def _first_draw(self, j: int) -> int:
        """Return the place, among the epochs' draws, of cycle 0's point j."""
        return 1 - self._order + j - FIRST_EPOCH

    def _forward(self, inputs: Array) -> Array:
        """Return the position errors (epoch, 3, m) from the stretch's share of some inputs."""
        if not (stretch := self._stretch).is_whole:
            shares = stretch.window(np.arange(stretch.first, stretch.last), stretch.end) ** 2
            inputs = shares[:, None, None] * inputs
        states = propagate(self._transitions, np.ascontiguousarray(inputs), self._counts)
        return self._of_states @ states

    def _responses(self, groups: Sequence[Inputs], power: int) -> Iterator[Array]:
        """Yield the response at each epoch to some groups of causes, times a window's `power`."""
        groups = [{j: np.ascontiguousarray(unit) for j, unit in each.items()} for each in groups]
        ends = np.cumsum([next(iter(inputs.values())).shape[-1] for inputs in groups])
        stretch = self._stretch
        for epoch, sensitivity in zip(self._epochs, self._sensitivities, strict=True):
            response = np.zeros((3, ends[-1], len(sensitivity) + 1 - FIRST_EPOCH))
            for inputs, own in zip(groups, np.split(response, ends[:-1], axis=1), strict=True):
                for j, unit in inputs.items():
                    add_response(sensitivity, unit, self._first_draw(j), own)
            if not stretch.is_whole:
                response *= stretch.window(stretch.epochs[: response.shape[-1]], epoch) ** power
            yield response

    def none(self) -> Error:
        """Return an error of zero."""
        return Error.none(len(self._counts))

    def total(self, errors: Iterable[Error]) -> Error:
        """Return the sum of independent errors."""
        return sum(errors, self.none())

    def of_whole_run(self, term: Array, covariance: Callable[[Array], Array] = squares) -> Error:
        """Return the error whose covariance is that of the sum of each stretch's `term`."""
        return dataclasses.replace(self.none(), unsquared=(Unsquared(term, covariance),))

    def known(self, inputs: Inputs, values: Array | float = 1.0) -> Error:
        """For one cause with known `values`: a constant, or one for each of its epochs."""
        cycles = len(self._transitions)
        values = np.broadcast_to(values, cycles + 1 - FIRST_EPOCH)
        total = sum(
            unit * values[self._first_draw(j) :][:cycles, None, None] for j, unit in inputs.items()
        )
        return Error(self._forward(np.asarray(total))[..., 0], self.none().covariance)

    def fixed(self, inputs: Inputs, sd: float) -> Error:
        """For causes that are each drawn once for a run."""
        errors = sd * self._forward(functools.reduce(np.add, inputs.values()))
        return self.of_whole_run(errors)

    def random(self, inputs: Inputs, sd: float, covariance: Covariance = white) -> Error:
        """For causes that are drawn anew at every epoch, and soon forget their past."""
        return self.jointly([inputs], sd, covariance)

    def jointly(self, groups: Sequence[Inputs], sd: float, covariance: Covariance) -> Error:
        """For several groups of such causes, which the `covariance` takes one after another."""
        found = np.array([covariance(response) for response in self._responses(groups, 1)])
        return Error(self.none().mean, sd**2 * found)

    def lasting(self, inputs: Inputs, covariance_at: CovarianceAt) -> Error:
        """For such causes that may remember their past for any time."""
        within = self.random(inputs, 1.0, covariance_at(self._stretch.epochs))
        (between,) = self.between_stretches([inputs], [covariance_at])
        return within + between

    def gathered(self, groups: Sequence[Inputs], shapes: Array | Sparse) -> Array:
        """Return the stretch's share of the errors (epoch, 3, m, shape) if draws take some shapes.

        `shapes` (draw, shape) has each one's value at each of the stretch's epochs.
        """
        found = []
        for response in self._responses(groups, 2):
            *rows, draws = response.shape
            found.append((response.reshape(-1, draws) @ shapes[:draws]).reshape(*rows, -1))
        return np.array(found)

    def between_stretches(
        self, groups: Sequence[Inputs], processes: Sequence[CovarianceAt]
    ) -> list[Error]:
        """Return what `jointly` misses, if the causes are any of some lasting processes."""
        if self._stretch.is_whole:
            return [self.none() for _ in processes]
        on_knots = self.gathered(groups, self._stretch.from_knots())
        missed = (functools.partial(_missed_between, self._epochs, each) for each in processes)
        return [self.of_whole_run(on_knots, covariance) for covariance in missed]


def _missed_between(epochs: Array, covariance_at: CovarianceAt, on_knots: Array) -> Array:
    """Return Q(g) − Σ Q(w g) of `stretches` at some epochs, the last of which ends the run."""
    stretches = in_stretches(epochs[-1])
    of_whole = covariance_at(stretches[0].whole.knots)
    missed = np.array([of_whole(response) for response in on_knots])
    for stretch in stretches:
        within, knots = covariance_at(stretch.knots), stretch.knots
        for n in np.flatnonzero(epochs > stretch.first):
            window = stretch.window(knots, epochs[n])
            missed[n] -= within(window * on_knots[n, ..., stretch.own_knots])
    return missed


class LinearModel(NamedTuple):
    """What a source needs to find its error: a plan's faults, and the model along one flight."""

    plan: Plan
    flight: NominalFlight
    cycle: LinearCycle
    propagate: Propagation
