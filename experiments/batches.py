"""Co-simulating chosen realisations of some plans, for the studies that need only their errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from experiments.grid import Grid
from experiments.scheduling import finishing
from experiments.study import Study
from experiments.workers import check_count, connected
from lpssim import Scenario, failures
from lpssim.arrays import Array
from lpssim.plan import Plan
from lpssim.units import PS_PER_S

#: The realisations of a co-simulation that its user has not sized.
DEFAULT_RUNS = 32
#: The variables that tell whether a member has failed, and why.
OUTCOME = "status", "failure_time", *failures.CAUSES


class Batch(NamedTuple):
    """Some realisations of a plan, and the epochs at which their errors are wanted."""

    plan: Plan
    numbers: Sequence[int]
    epochs: Array


@dataclass(frozen=True)
class Pool:
    """Where co-simulations run. `progress` is told of runs that are ready, and of new ones."""

    workers: int | None = None
    scheduler: Any = None
    progress: Callable[[int, int], None] = lambda ready, added: None

    def __post_init__(self) -> None:
        check_count(self.workers)

    def check_scheduler(self) -> None:
        """Refuse a scheduler that does not answer, ahead of a long search that needs none."""
        with connected(self.scheduler):
            pass

    def run(self, batches: Sequence[Batch], errors: str) -> list[dict[str, Array]]:
        """Return each batch's OUTCOME (realisation, trajectory), and its variable named `errors`.

        That is (realisation, trajectory, time, axis), and NaN once a member has failed.
        """
        study = Study(Grid.of(Scenario(duration=1), None))  # only to carry the batches as points
        points = [
            replace(study.points[0], index=(n,), plan=each.plan, epochs=each.epochs)
            for n, each in enumerate(batches)
        ]
        shapes = [(len(each.numbers), each.plan.scenario.trajectories) for each in batches]
        rows = [{number: row for row, number in enumerate(each.numbers)} for each in batches]
        found: list[dict[str, Array]] = [{} for _ in batches]
        with finishing(
            study.with_points(points),
            self.workers,
            self.scheduler,
            lambda point, trajectories: batches[point.index[0]].numbers,
        ) as finished:
            self.progress(0, sum(count * each for count, each in shapes))
            for task, results in finished:
                own, shape = found[task.point], shapes[task.point]
                for number, members in zip(task.realisations, results, strict=True):
                    for name in (errors, *OUTCOME):
                        if name not in own:
                            own[name] = np.empty((*shape, *members[name].shape[1:]))
                        own[name][rows[task.point][number], task.trajectories] = members[name]
                self.progress(task.runs, 0)
        for batch, own in zip(batches, found, strict=True):
            times = batch.epochs * batch.plan.instrument.interval_ps / PS_PER_S
            own[errors][own["failure_time"][..., None] <= times] = np.nan
        return found


def lengths(errors: Array) -> Array:
    """Return the length of each error. A member that has failed is infinitely far off."""
    return np.nan_to_num(np.linalg.norm(errors, axis=-1), nan=np.inf, posinf=np.inf)
