"""The linear budget as jobs for the runner. Their numbers are its flights."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.engine.jobs import Job, Wanted
from experiments.files.digests import short_digest
from lpssim.budget import Error, FlightBudget, even_epochs, flights_of
from lpssim.plan import Plan
from lpssim.plan.preparation import sources_of

if TYPE_CHECKING:  # a worker that imported it would load xarray, and have less room for a flight
    from experiments.engine.runner import Runner

#: About what one source costs in one cycle, in bare SimPy events.
_SOURCE_COST = 4


class _Models(dict[int, FlightBudget]):
    """The model of each of a plan's flights, which is made where and when it is needed.

    A model takes about 3 kB for each cycle, so it is kept only if it `is_reused`.
    """

    def __init__(self, plan: Plan, times: int, digest: str, is_reused: bool) -> None:
        self._plan, self._times, self.digest, self._is_reused = plan, times, digest, is_reused

    def __missing__(self, flight: int) -> FlightBudget:
        model = FlightBudget(self._plan, self._times, flight)
        return self.setdefault(flight, model) if self._is_reused else model

    def __reduce__(self) -> tuple[Any, ...]:
        if self._is_reused:
            return _received, (self._plan, self._times, self.digest)
        return _Models, (self._plan, self._times, self.digest, False)


#: The models that a worker has last been sent. A search uses two: of the final and real-time error.
_RECEIVED: list[_Models] = []


def _received(plan: Plan, times: int, digest: str) -> _Models:
    for models in _RECEIVED:
        if models.digest == digest:
            return models
    _RECEIVED[:] = *_RECEIVED[-1:], (models := _Models(plan, times, digest, True))
    return models


@dataclass(frozen=True, eq=False)
class _Propagation(Job):
    """The errors of a plan's sources, or `only` of some."""

    models: _Models
    plan: Plan
    only: Collection[str] | None
    digest: str

    def cost(self, numbers: Sequence[int], batch: range) -> float:
        return _SOURCE_COST * self.plan.epochs * len(self.only or sources_of(self.plan))

    def run(self, numbers: Sequence[int], batch: range) -> list[bytes]:
        (budget,) = (self.models[flight] for flight in numbers)
        errors = budget.errors(self.plan, self.only)
        listed = {name: [e.mean.tolist(), e.covariance.tolist()] for name, e in errors.items()}
        return [json.dumps([budget.velocity.tolist(), listed]).encode()]

    def unpack(self, rows: list[bytes], batch: range) -> tuple[Any, dict[str, Error]]:
        velocities, by_flight = zip(*map(json.loads, rows), strict=True)
        errors = {}
        for name in by_flight[0]:
            means, covariances = zip(*(own[name] for own in by_flight), strict=True)
            errors[name] = Error(np.array(means), np.array(covariances))
        return np.array(velocities), errors


class LinearBudget:
    """The linear model of a plan at so many times. A runner works out its flights.

    Errors are (flight, time, ...). So is the platform's `velocity`, which comes with the first. A
    budget that `is_reused` for many sizes of the faults keeps its flights in memory.
    """

    def __init__(self, plan: Plan, times: int, runner: "Runner", is_reused: bool = False) -> None:
        self._runner, self.flights, self.epochs = runner, flights_of(plan), even_epochs(plan, times)
        digest = short_digest([runner.inputs.identity(plan.scenario), times])
        self._models = _Models(plan, times, digest, is_reused)

    def errors(self, plan: Plan, only: Collection[str] | None = None) -> dict[str, Error]:
        """Return each source's error. `plan` may differ from the budget's in faults and sensors."""
        identity, names = self._runner.inputs.identity(plan.scenario), only and sorted(only)
        job = _Propagation(
            self._models, plan, names, short_digest([self._models.digest, identity, names])
        )
        (((self.velocity, errors),),) = self._runner.run([Wanted(job, self.flights)])
        return dict(errors)

    def total(self, errors: Iterable[Error]) -> Error:
        """Return the sum of some sources' errors, which is zero for none."""
        return sum(errors, Error.none(len(self.flights), len(self.epochs)))
