"""Co-simulating chosen realisations of some plans, for the studies that need only their errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from experiments.grid import Grid
from experiments.scheduling import finishing
from experiments.study import Study
from lpssim import Scenario
from lpssim.arrays import Array
from lpssim.plan import Plan

#: The realisations of a co-simulation that its user has not sized.
DEFAULT_RUNS = 32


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

    def run(self, batches: Sequence[Batch], *names: str) -> list[dict[str, Array]]:
        """Return each batch's variables of these names, (realisation, trajectory, ...)."""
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
                    for name in names:
                        if name not in own:
                            own[name] = np.empty((*shape, *members[name].shape[1:]))
                        own[name][rows[task.point][number], task.trajectories] = members[name]
                self.progress(task.runs, 0)
        return found


def lengths(errors: Array) -> Array:
    """Return the length of each error. A member that has diverged is infinitely far off."""
    return np.nan_to_num(np.linalg.norm(errors, axis=-1), nan=np.inf, posinf=np.inf)
