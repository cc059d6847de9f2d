"""What the runner runs: a job, and the tasks into which it is split for the workers."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from experiments.engine import compiling
from experiments.files import digests
from lpssim.errors import WorkerError


class Job:
    """A calculation whose numbered results can each be made anywhere, and in any order.

    Each result is saved as one row of bytes for each of its `batches`. A job goes to the workers by
    pickling, with all that it needs, so they read no file.
    """

    #: The same only for jobs that give the same results.
    digest: str

    def batches(self) -> list[range]:
        """Return the batches of runs into which each numbered result is split."""
        return [range(1)]

    def shares(self, numbers: Sequence[int], batch: range, most: int) -> Iterator[Sequence[int]]:
        """Split some numbers into the tasks of a batch, each of which has at most `most`."""
        return ([number] for number in numbers)

    def cost(self, numbers: Sequence[int], batch: range) -> float:
        """Return a task's rough cost, in bare SimPy events."""
        raise NotImplementedError

    def run(self, numbers: Sequence[int], batch: range) -> list[bytes]:
        """Return the row of each number."""
        raise NotImplementedError

    def unpack(self, rows: list[bytes], batch: range) -> Any:
        """Return the results in some rows of a batch."""
        raise NotImplementedError


class Wanted(NamedTuple):
    """Some of a job's numbered results."""

    job: Job
    numbers: Sequence[int]


class Task(NamedTuple):
    """The part of a job that one worker runs at a time."""

    job: Job
    numbers: Sequence[int]
    batch: range
    versions: dict[str, str]  # of the code that has asked for it
    compiling_flag: Path  # a file to make if it has to compile

    @property
    def runs(self) -> int:
        return len(self.numbers) * len(self.batch)

    @property
    def cost(self) -> float:
        return self.job.cost(self.numbers, self.batch)


def run_task(task: Task) -> list[bytes]:
    """Return a task's rows, or refuse one that other code has asked for."""
    if task.versions != digests.versions():
        raise WorkerError(
            f"a worker has {digests.versions()} and the sweep has {task.versions}; "
            "install the same versions on both"
        )
    with compiling.flagging(task.compiling_flag):
        return task.job.run(task.numbers, task.batch)
