"""Whether saved work is that of a user's parts as they are now: one member is run again to see."""

from typing import Any, NamedTuple

import numpy as np

from experiments.scheduling import finishing
from experiments.study import Point, Study
from experiments.tasks import Members
from lpssim.arrays import Array
from outputs.schema import VARIABLES


class SavedMember(NamedTuple):
    """One member's variables, and the epoch of each of its stored times."""

    realisation: int
    trajectory: int
    epochs: Array
    variables: Members


class Reruns:
    """Runs members of a study again, where the study itself would run."""

    def __init__(self, study: Study, workers: int | None = None, scheduler: Any = None) -> None:
        self._study, self._pool = study, (workers, scheduler)
        self._found: dict[tuple[str, int, int], Members] = {}

    def _run(self, point: Point, realisation: int, trajectory: int) -> Members:
        def missing(_: Point, batch: range) -> list[int]:
            return [realisation] if trajectory in batch else []

        alone = self._study.with_points([point])
        with finishing(alone, *self._pool, missing) as finished:
            ((task, (members,)),) = finished
        return {name: each[task.trajectories.index(trajectory)] for name, each in members.items()}

    def confirm(self, point: Point, saved: SavedMember) -> bool:
        """Return whether a point's parts give a saved member's numbers, at the times in common."""
        if (member := (point.digest, saved.realisation, saved.trajectory)) not in self._found:
            self._found[member] = self._run(point, saved.realisation, saved.trajectory)
        _, rows, saved_rows = np.intersect1d(point.epochs, saved.epochs, return_indices=True)
        for name, old in saved.variables.items():
            new = self._found[member][name]
            if "time" in VARIABLES[name].dims:
                old, new = old[saved_rows], new[rows]
            if not np.array_equal(old, new, equal_nan=True):
                return False
        return True
