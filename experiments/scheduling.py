"""Handing a study's missing runs to workers, as tasks."""

import contextlib
import itertools
import math
import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from experiments import workers as pools
from experiments.provenance import versions
from experiments.study import Point, Study
from experiments.tasks import Task, batches_of, shares

_WORKER_START = 1e6  # in bare SimPy events
#: The realisations of a point's batch that are yet to run.
Missing = Callable[[Point, range], Sequence[int]]


def _everything(point: Point, batch: range) -> Sequence[int]:
    return range(point.realisations)


def count_runs(study: Study, missing: Missing) -> int:
    """Return how many runs are missing."""
    return sum(len(missing(p, batch)) * len(batch) for p in study.points for batch in batches_of(p))


def plan_tasks(study: Study, workers: int, missing: Missing = _everything) -> Iterator[Task]:
    """Yield the tasks, small enough to give every worker some."""
    todo = [(n, p, b, missing(p, b)) for n, p in enumerate(study.points) for b in batches_of(p)]
    most = math.ceil(sum(len(numbers) for *_, numbers in todo) / workers)
    for n, point, batch, numbers in todo:
        for share in shares(point, numbers, batch, most):
            yield Task(
                n, point.plan, point.epochs, share, batch, point.own, point.parameters, versions()
            )


@contextlib.contextmanager
def finishing(
    study: Study, workers: int | None, scheduler: Any, missing: Missing
) -> Iterator[Iterator[pools.Finished]]:
    """Yield the study's tasks as they finish, and stop the rest on leaving."""
    pools.check_count(workers)
    with pools.connected(scheduler) as client:
        count = 4 * pools.cluster_threads(client) if client else workers or pools.local_cores()
        tasks = plan_tasks(study, count, missing)
        head = list(itertools.islice(tasks, count + 1))
        if workers is None and len(head) <= count and sum(t.cost for t in head) < _WORKER_START:
            count = 1
        tasks = itertools.chain(head, tasks)
        processes = max(min(count, len(head)), 1)
        if head and (client or processes > 1):
            pickle.dumps(study.own)  # a refusal is plainer here than from within a pool
        local = pools.run_locally(tasks, processes, study.own.token)
        with contextlib.closing(pools.run_on_cluster(tasks, client) if client else local) as run:
            yield run
