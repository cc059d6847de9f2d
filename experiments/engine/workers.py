"""Running tasks: in this process, on local worker processes, or on a Dask cluster."""

import concurrent.futures as futures
import contextlib
import itertools
import logging
import os
import signal
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from typing import Any

import loky
import psutil

from experiments.engine.jobs import Task, run_task
from lpssim.errors import InputError, WorkerError

#: Yields each task as it finishes, with its rows.
Finishing = Generator[tuple[Task, list[bytes]], None, None]
#: One dead worker may be bad luck. This many are a task that kills them.
_MOST_DEATHS = 3
_MOST_WORKERS = 1024


def local_cores() -> int:
    """Return the cores that this process may use, within any container's or batch job's limit."""
    return int(loky.cpu_count())


def check_count(workers: int | None) -> None:
    """Refuse a count of local workers that cannot be started. None asks for one on each core."""
    if workers is not None and workers not in range(1, _MOST_WORKERS + 1):
        raise InputError(f"--workers: {workers!r} does not fit; give 1 to {_MOST_WORKERS}")


def _start_worker(parent: int, token: str) -> None:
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
) -> Finishing:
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


def run_locally(tasks: Iterable[Task], workers: int, token: str) -> Finishing:
    """Yield tasks as they finish. The tasks of a worker that dies are run again.

    Workers are kept from one call to the next while the `token` of the user's parts is the same.
    Others get new workers, which hold no older copy of a module that a part imports as it runs.
    """
    queue = iter(tasks)
    if workers == 1:
        yield from ((task, run_task(task)) for task in queue)
        return
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    deaths = 0
    while True:
        # loky needs no __main__ guard in users' scripts, and can send classes from a notebook.
        executor = loky.get_reusable_executor(
            workers,
            timeout=60,
            initializer=_start_worker,
            initargs=(os.getpid(), token),
            env=one_thread,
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
    # A client that loses its scheduler logs pages of tracebacks, where one line will do.
    logger = logging.getLogger("distributed")
    loggers = logger, logger.getChild("client")
    levels = [each.level for each in loggers]
    try:
        for each in loggers:
            each.setLevel(logging.CRITICAL)
        with client:
            yield client
    finally:
        for each, level in zip(loggers, levels, strict=True):
            each.setLevel(level)


@contextlib.contextmanager
def _asking_scheduler(client: Any) -> Iterator[None]:
    """Name the cause if a call of a Dask client fails for want of its scheduler."""
    try:
        yield
    except Exception as error:  # a client that has noticed the loss fails in several ways
        has_noticed = client.status != "running" or client.scheduler is None
        if has_noticed or isinstance(error, OSError | futures.CancelledError):
            raise WorkerError("the Dask scheduler no longer answers; start it again") from None
        raise


def cluster_threads(client: Any) -> int:
    """Return the cluster's present size. It may still be waiting in a batch queue."""
    with _asking_scheduler(client):
        return max(sum(client.nthreads().values()), 1)


def run_on_cluster(tasks: Iterable[Task], client: Any) -> Finishing:
    """Yield tasks as they finish. Dask itself reruns those of a worker that dies."""
    from distributed import as_completed

    queue, finishing = iter(tasks), as_completed(loop=client.loop)
    running: dict[Any, Task] = {}
    try:
        while True:
            room = 3 * cluster_threads(client) - len(running)
            for task in itertools.islice(queue, max(room, 0)):
                with _asking_scheduler(client):
                    future = client.submit(run_task, task, pure=False)
                running[future] = task
                finishing.add(future)
            if not running:
                return
            for future in finishing.next_batch():
                # An error of the task itself is passed on as it is.
                has_raised = future.status == "error"
                with contextlib.nullcontext() if has_raised else _asking_scheduler(client):
                    results = future.result()
                yield running.pop(future), results
    finally:
        if client.status == "running":
            with contextlib.suppress(WorkerError), _asking_scheduler(client):
                client.cancel(list(running))
