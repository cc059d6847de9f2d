"""Running tasks: in this process, on local worker processes, or on a Dask cluster."""

import concurrent.futures as futures
import contextlib
import itertools
import os
import signal
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from typing import Any

import loky
import psutil

from experiments.tasks import Members, Task, run_task
from lpssim.errors import InputError, WorkerError

Finished = tuple[Task, list[Members]]
#: One dead worker may be bad luck. This many are a task that kills them.
_MOST_DEATHS = 3


def local_cores() -> int:
    """Return the cores that this process may use, within any container's or batch job's limit."""
    return int(loky.cpu_count())


def _start_worker(parent: int) -> None:
    # Ctrl-C is the parent's business, and a worker must not outlive a parent that was killed.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        # On Windows a worker's parent keeps its number after its death, so we ask for its state.
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _pump(
    executor: futures.Executor, tasks: Iterator[Task], ahead: int, running: dict[Any, Task]
) -> Iterator[Finished]:
    """Keep `ahead` tasks submitted and yield them as they finish. The rest stay in `running`."""
    while True:
        for task in itertools.islice(tasks, ahead - len(running)):
            running[None] = task  # kept here in case submit fails on a broken pool
            future = executor.submit(run_task, task)
            running[future] = running.pop(None)
        if not running:
            return
        for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
            results = future.result()
            yield running.pop(future), results


def run_locally(tasks: Iterable[Task], workers: int) -> Generator[Finished, None, None]:
    """Yield tasks as they finish. The tasks of a worker that dies are run again."""
    queue = iter(tasks)
    if workers == 1:
        yield from ((task, run_task(task)) for task in queue)
        return
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    deaths = 0
    while True:
        # loky needs no __main__ guard in users' scripts, and can send classes from a notebook.
        executor = loky.get_reusable_executor(
            workers, timeout=60, initializer=_start_worker, initargs=(os.getpid(),), env=one_thread
        )
        running: dict[Any, Task] = {}
        try:
            for finished in _pump(executor, queue, 2 * workers, running):
                deaths = 0
                yield finished
            return
        except loky.BrokenProcessPool:
            if (deaths := deaths + 1) == _MOST_DEATHS:
                raise WorkerError("the workers keep dying; try fewer with --workers") from None
            queue = itertools.chain(list(running.values()), queue)
        finally:
            if running:
                executor.shutdown(kill_workers=True)


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """Yield a Dask client for an address or a cluster, or else the client or None that is given."""
    if scheduler is None or hasattr(scheduler, "submit"):
        yield scheduler
        return
    if not (isinstance(scheduler, str) or hasattr(scheduler, "scheduler_address")):
        raise InputError("scheduler: give a Dask scheduler's address, a cluster or a client")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler: Dask is missing; pip install '.[dask]' in a clone") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {scheduler}; check it"
        ) from None
    with client:
        yield client


def cluster_threads(client: Any) -> int:
    """Return the cluster's present size. It may still be waiting in a batch queue."""
    return max(sum(client.nthreads().values()), 1)


def run_on_cluster(tasks: Iterable[Task], client: Any) -> Generator[Finished, None, None]:
    """Yield tasks as they finish. Dask itself reruns those of a worker that dies."""
    from distributed import as_completed

    queue, finishing = iter(tasks), as_completed(loop=client.loop)
    running: dict[Any, Task] = {}
    try:
        while True:
            room = 3 * cluster_threads(client) - len(running)
            for task in itertools.islice(queue, max(room, 0)):
                future = client.submit(run_task, task, pure=False)
                running[future] = task
                finishing.add(future)
            if not running:
                return
            for future in finishing.next_batch():
                results = future.result()
                yield running.pop(future), results
    finally:
        client.cancel(list(running))
