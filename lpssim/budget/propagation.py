"""From a fault's inputs in each cycle to the position error that they add up to.

    e_k+1 = Φ_k e_k + u_k

The error state e is position, velocity and attitude. Φ is a cycle's transition matrix, and u the
error input that a fault gives in that cycle. Arrays carry m separate causes side by side.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpssim.arrays import Array
from lpssim.budget.causes import Covariance, white
from lpssim.budget.linear_cycle import STATES, LinearCycle
from lpssim.budget.nominal_flight import NominalFlight
from lpssim.core.jit import kernel
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.plan import Plan

#: The inputs (cycle, 9, m) for a unit of the causes that are drawn at an arc's point j, by j. So
#: one epoch's draw reaches each cycle whose arc has a point there.
Inputs = Mapping[int, Array]


@kernel
def propagate(transitions: Array, inputs: Array, start: Array) -> Array:
    """Return the position errors (epoch, 3, m) from a `start` (9, m) and `inputs` (cycle, 9, m)."""
    causes = start.shape[1]
    out, state, new = np.empty((len(inputs) + 1, 3, causes)), start.copy(), start.copy()
    for k in range(len(inputs) + 1):
        for a in range(3):
            for m in range(causes):
                out[k, a, m] = state[a, m]
        if k < len(inputs):
            for a in range(STATES):
                for m in range(causes):
                    total = inputs[k, a, m]
                    for b in range(STATES):
                        total += transitions[k, a, b] * state[b, m]
                    new[a, m] = total
            state, new = new, state
    return out


@kernel
def sensitivities(transitions: Array, epoch: int) -> Array:
    """Return how the input of each earlier cycle k moves the position at `epoch`, (cycle, 3, 9).

    That is the first three rows of Φ_epoch−1 ⋯ Φ_k+1.
    """
    out = np.zeros((epoch, 3, STATES))
    for a in range(3):
        out[epoch - 1, a, a] = 1.0
    for k in range(epoch - 1, 0, -1):
        for a in range(3):
            for c in range(STATES):
                total = 0.0
                for b in range(STATES):
                    total += out[k, a, b] * transitions[k, b, c]
                out[k - 1, a, c] = total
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
                for b in range(STATES):
                    total += sensitivity[k, a, b] * inputs[k, b, m]
                response[a, m, first_draw + k] += total


def add_inputs(a: Inputs, b: Inputs, sign: float = 1.0) -> Inputs:
    """Return a + sign × b, point by point."""
    return {j: a.get(j, 0.0) + sign * np.asarray(b.get(j, 0.0)) for j in {*a, *b}}


@dataclass(frozen=True)
class Error:
    """Mean (..., 3) and covariance (..., 3, 3) of a position error."""

    mean: Array
    covariance: Array

    @classmethod
    def none(cls, *shape: int) -> "Error":
        return cls(np.zeros((*shape, 3)), np.zeros((*shape, 3, 3)))

    def __add__(self, other: "Error") -> "Error":
        """Return the sum of two independent errors."""
        return Error(self.mean + other.mean, self.covariance + other.covariance)

    def mean_square(self) -> Array:
        """Return the mean square along each axis."""
        return self.mean**2 + np.maximum(np.diagonal(self.covariance, axis1=-2, axis2=-1), 0)


class Propagation:
    """Carries inputs to the position error at `epochs` (all above 0), in the mount's axes."""

    def __init__(self, cycle: LinearCycle, epochs: list[int]) -> None:
        self._transitions, self._epochs = cycle.transitions, epochs
        self._order = cycle.method.order

    @functools.cached_property
    def _sensitivities(self) -> list[Array]:
        return [sensitivities(self._transitions, k) for k in self._epochs]

    def _first_draw(self, j: int) -> int:
        """Return the place, among the epochs' draws, of cycle 0's point j."""
        return 1 - self._order + j - FIRST_EPOCH

    def _forward(self, inputs: Array, start: Array | None = None) -> Array:
        start = np.zeros(inputs.shape[1:]) if start is None else start
        inputs = np.ascontiguousarray(inputs)
        return propagate(self._transitions, inputs, start)[self._epochs]

    def none(self) -> Error:
        """Return an error of zero."""
        return Error.none(len(self._epochs))

    def total(self, errors: Iterable[Error]) -> Error:
        """Return the sum of independent errors."""
        return sum(errors, self.none())

    def known(self, inputs: Inputs, values: Array | float = 1.0) -> Error:
        """For one cause with known `values`: a constant, or one for each epoch from the first."""
        cycles = len(self._transitions)
        values = np.broadcast_to(values, cycles + 1 - FIRST_EPOCH)
        total = sum(
            unit * values[self._first_draw(j) :][:cycles, None, None] for j, unit in inputs.items()
        )
        return Error(self._forward(np.asarray(total))[..., 0], self.none().covariance)

    def fixed(self, inputs: Inputs, sd: float, start: Array | None = None) -> Error:
        """For causes that are each drawn once for a run, and may also change the `start` (9, m)."""
        errors = sd * self._forward(np.asarray(sum(inputs.values())), start)
        return Error(self.none().mean, errors @ errors.swapaxes(1, 2))

    def random(self, inputs: Inputs, sd: float, covariance: Covariance = white) -> Error:
        """For causes that are drawn anew at every epoch."""
        return self.jointly([inputs], sd, covariance)

    def jointly(self, groups: Sequence[Inputs], sd: float, covariance: Covariance) -> Error:
        """For several groups of such causes, which the `covariance` takes one after another."""
        groups = [{j: np.ascontiguousarray(unit) for j, unit in each.items()} for each in groups]
        ends = np.cumsum([next(iter(inputs.values())).shape[-1] for inputs in groups])
        found = []
        for sensitivity in self._sensitivities:
            response = np.zeros((3, ends[-1], len(sensitivity) + 1 - FIRST_EPOCH))
            for inputs, own in zip(groups, np.split(response, ends[:-1], axis=1), strict=True):
                for j, unit in inputs.items():
                    add_response(sensitivity, unit, self._first_draw(j), own)
            found.append(covariance(response))
        return Error(self.none().mean, sd**2 * np.array(found))


class LinearModel(NamedTuple):
    """What a source needs to find its error: a plan's faults, and the model along one flight."""

    plan: Plan
    flight: NominalFlight
    cycle: LinearCycle
    propagate: Propagation
