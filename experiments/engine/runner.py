"""The runner: it finds what some jobs still lack, has that run, and saves it as it comes.

A command resumes by doing all its steps again. They depend only on the results of jobs, and those
that are saved come back at once. So it ends with the answer of an unbroken run.
"""

import collections
import contextlib
import functools
import itertools
import math
import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

import greenlet

from experiments.engine import compiling
from experiments.engine import workers as pools
from experiments.engine.jobs import Job, Task, Wanted
from experiments.engine.own_parts import OwnParts
from experiments.engine.progress import Progress, showing
from experiments.engine.workbook import InUse, Workbook
from experiments.files.destinations import check_writable
from experiments.files.digests import InputDigests, versions
from lpssim import errors

T = TypeVar("T")
#: What starting the workers costs, in bare SimPy events.
_WORKER_START = 1e6
#: A cluster gets this many tasks for each thread, as it may still be growing.
_TASKS_PER_THREAD = 4


class Runner:
    """Runs jobs in this process, on local `workers` or on a Dask `scheduler`. Use it in a `with`.

    With neither, it takes all cores once the work is worth starting them. The jobs may have the
    user's `own` parts.
    """

    def __init__(
        self,
        workers: int | None = None,
        scheduler: Any = None,
        progress: Progress | None = None,
        own: OwnParts | None = None,
        warn: Callable[[list[str]], None] = errors.warn,
    ) -> None:
        pools.check_count(workers)
        self._workers, self._warn = workers, warn
        self.progress = progress or Progress()
        self.own = own or OwnParts()
        self.inputs = InputDigests()
        self._exits = contextlib.ExitStack()
        self._client = self._exits.enter_context(pools.connected(scheduler))
        self.workbook = self._exits.enter_context(contextlib.closing(Workbook(None)))
        self._compiling_flag = self._exits.enter_context(compiling.watching(self.progress.note))
        self._cost_so_far, self._processes = 0.0, 1
        #: The numbers that `run` has been asked for, by their job's digest.
        self._asked: dict[str, set[int]] = collections.defaultdict(set)
        self._reruns: dict[tuple[str, int, int], bytes] = {}
        self._searches: set[greenlet.greenlet] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def run(self, wanted: Sequence[Wanted]) -> list[list[Any]]:
        """Return for each job its results, as one item for each of its batches."""
        if (search := greenlet.getcurrent()) in self._searches:
            found: list[list[Any]] = search.parent.switch(wanted)  # see `side_by_side`
            return found
        self.check_saved([job for job, _ in wanted if job.digest not in self._asked])
        new_runs = 0
        for job, numbers in wanted:
            new_numbers = set(numbers) - self._asked[job.digest]
            self._asked[job.digest] |= new_numbers
            new_runs += len(new_numbers) * sum(map(len, job.batches()))
        self.complete(wanted, new_runs)
        return [[self.read(job, numbers, b) for b in job.batches()] for job, numbers in wanted]

    def side_by_side(
        self, search: Callable[[Any], T], items: Sequence[Any], of: str = ""
    ) -> list[T]:
        """Return `search(item)` for each item, where a search calls `run` step after step.

        The searches take turns in this thread. Each pauses in `run` until all have asked, so that
        their jobs keep the workers busy together. Progress shows how many `of` the items are done.
        """
        paused = [greenlet.greenlet(functools.partial(search, item)) for item in items]
        self._searches.update(paused)
        said = [each.switch() for each in paused]  # what it wants, or at last its answer
        while waiting := [n for n, each in enumerate(paused) if not each.dead]:
            if of:
                self.progress.remark(f"{len(paused) - len(waiting)} of {len(paused)} {of} done")
            found = iter(self.run([each for n in waiting for each in said[n]]))
            for n in waiting:
                said[n] = paused[n].switch([next(found) for _ in said[n]])
        self._searches.difference_update(paused)
        if of:
            self.progress.remark("")
        return said

    def complete(self, wanted: Sequence[Wanted], runs: int) -> int:
        """Run and save what is missing, and return how many runs that was.

        Progress is told of so many `runs` in all. Those that were not missing count as saved.
        """
        tasks = self.tasks(wanted, self._width())
        missing = sum(task.runs for task in tasks)
        self.progress.expect(runs)
        with contextlib.closing(self._finishing(tasks)) as finished:
            self.progress.advance(runs - missing, were_saved=True)
            for task, rows in finished:
                self.workbook.add(task.job.digest, task.numbers, task.batch, rows)
                self.progress.advance(task.runs)
        return missing

    def tasks(self, wanted: Iterable[Wanted], workers: int = 1) -> list[Task]:
        """Return the tasks for all that is not saved, small enough to give every worker some."""
        missing: dict[tuple[str, int], Task] = {}
        for job, numbers in wanted:
            for batch in job.batches():
                saved = self.workbook.saved(job.digest, batch)
                own = [number for number in numbers if number not in saved] if saved else numbers
                if twin := missing.get((job.digest, batch.start)):
                    own = sorted({*twin.numbers, *own})
                missing[job.digest, batch.start] = self._task(job, own, batch)
        most = math.ceil(sum(len(whole.numbers) for whole in missing.values()) / workers)
        return [
            whole._replace(numbers=share)
            for whole in missing.values()
            for share in whole.job.shares(whole.numbers, whole.batch, most)
        ]

    def read(self, job: Job, numbers: Sequence[int], batch: range) -> Any:
        """Return saved results of a batch."""
        return job.unpack(self.workbook.read(job.digest, numbers, batch), batch)

    def rerun(self, job: Job, number: int, batch: range) -> bytes:
        """Return one row as it is made now, whatever is saved."""
        if (row := (job.digest, number, batch.start)) not in self._reruns:
            ((_, (self._reruns[row],)),) = self._finishing([self._task(job, [number], batch)])
        return self._reruns[row]

    def _task(self, job: Job, numbers: Sequence[int], batch: range) -> Task:
        return Task(job, numbers, batch, versions(), self._compiling_flag)

    def _width(self) -> int:
        """Return how many tasks can run at once."""
        if self._client:
            return _TASKS_PER_THREAD * pools.cluster_threads(self._client)
        return self._workers or pools.local_cores()

    def _finishing(self, tasks: list[Task]) -> pools.Finishing:
        """Return the tasks as they finish. Closing it stops the rest."""
        for task in itertools.takewhile(lambda _: self._cost_so_far <= _WORKER_START, tasks):
            self._cost_so_far += task.cost
        if self._workers or self._cost_so_far > _WORKER_START:
            # The pool never shrinks, since each change of its size starts processes.
            self._processes = max(self._processes, min(self._width(), len(tasks)))
        processes = self._processes if len(tasks) > 1 else 1
        if tasks and (self._client or processes > 1):
            pickle.dumps(self.own)  # a refusal is plainer here than from within a pool
        if self._client:
            return pools.run_on_cluster(tasks, self._client)
        return pools.run_locally(tasks, processes, self.own.token)

    @contextlib.contextmanager
    def saving_beside(self, output: Path) -> Iterator[None]:
        """Keep the work beside an output, and build on what is there. Refuse if that is in use."""
        temporary = self.workbook
        with contextlib.closing(Workbook(output)) as self.workbook:
            try:
                yield
            finally:
                self.workbook = temporary

    @contextlib.contextmanager
    def resuming(self, output: Path, overwrite: bool = False) -> Iterator[None]:
        """Keep the work of `run` beside an output, until the block ends without an error."""
        with contextlib.ExitStack() as saving:
            try:
                saving.enter_context(self.saving_beside(output))
            except InUse:
                self._warn([f"another command is writing {output}, so this one saves no work"])
            yield
            used = {digest: max(numbers) + 1 for digest, numbers in self._asked.items() if numbers}
            self.warn_of_unused_work(used, overwrite)
            self.workbook.forget(None if overwrite else used)

    def check_saved(self, jobs: Sequence[Job]) -> None:
        """Make sure that the saved work of some jobs can be built on.

        Damaged rows are dropped. No digest of the user's parts is complete, so one row of each job
        is made again. If any differs, the work of all is set aside.
        """
        workbook = self.workbook
        if damaged := workbook.drop_damaged({job.digest for job in jobs}):
            where = f"{workbook.path} is damaged in {damaged:,} of its saved batches"
            self._warn([f"{where}; those runs are computed again"])

        def is_confirmed(job: Job) -> bool:
            for batch in job.batches():
                if numbers := workbook.saved(job.digest, batch):
                    (saved,) = workbook.read(job.digest, [min(numbers)], batch)
                    return saved == self.rerun(job, min(numbers), batch)
            return True

        if self.own.parts and not all(map(is_confirmed, jobs)):
            for job in jobs:
                workbook.set_aside(job.digest)

    def warn_of_unused_work(self, used: Mapping[str, int], overwrite: bool) -> None:
        """Say if more is saved than so many numbers of the jobs with these digests."""
        if self.workbook.holds_more_than(used):
            fate = "--overwrite removes them at the end" if overwrite else "they stay there"
            self._warn(
                [
                    f"{self.workbook.path} holds unfinished runs that this study does not use "
                    f"(other settings, inputs, parts or version); {fate}"
                ]
            )


@contextlib.contextmanager
def python_runner(
    workers: int | None,
    scheduler: Any,
    progress: bool | None,
    own: OwnParts,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Iterator[Runner]:
    """Yield the runner that the arguments of a public function ask for."""
    with showing(progress) as bar, Runner(workers, scheduler, bar, own) as runner:
        if checkpoint is None:
            yield runner
        else:
            check_writable(Path(checkpoint), "checkpoint")
            with runner.resuming(Path(checkpoint)):
                yield runner
