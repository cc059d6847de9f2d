"""Running a study, into memory or into a file."""

import contextlib
import functools
import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from experiments import workers as pools
from experiments.destinations import check_room
from experiments.grid import Grid
from experiments.input_files import place_attributes
from experiments.provenance import versions
from experiments.saved import EarlierResult, claim, earlier_result
from experiments.study import Point, Study
from experiments.tasks import Members, Task, batches, shares
from experiments.workbook import Workbook, row_bytes
from lpssim import Scenario
from lpssim.errors import InputError, warn
from outputs import schema, store
from outputs.opening import open_result
from processes.cosimulation import Parts, runs_as_one_group

MOST_BYTES_IN_MEMORY = 4 * 2**30
#: Results are copied to their file in pieces of this size, which bounds memory.
_PIECE_BYTES = 2**24
_WORKER_START = 1e6  # in bare SimPy events
#: Called with the number of runs that have just become ready.
Progress = Callable[[int], None]
#: The realisations of a point's batch that are yet to run.
Missing = Callable[[Point, range], Sequence[int]]


def _everything(point: Point, batch: range) -> Sequence[int]:
    return range(point.plan.scenario.realisations)


def _batches(point: Point) -> list[range]:
    return batches(point.plan.scenario.trajectories, point.member_bytes)


def _place(point: Point, numbers: range, batch: range) -> tuple[int | slice, ...]:
    return *point.index, slice(numbers.start, numbers.stop), slice(batch.start, batch.stop)


def plan_tasks(
    study: Study, workers: int, missing: Missing = _everything, parts: Parts | None = None
) -> Iterator[Task]:
    """Yield the tasks, small enough to give every worker some."""
    todo = [(n, p, b, missing(p, b)) for n, p in enumerate(study.points) for b in _batches(p)]
    most = math.ceil(sum(len(numbers) for *_, numbers in todo) / workers)
    parts = parts or Parts()
    for n, point, batch, numbers in todo:
        as_one_group = runs_as_one_group(point.plan, parts)
        for share in shares(numbers, batch, point.member_bytes, most, as_one_group):
            yield Task(n, point.plan, point.epochs, share, batch, parts, versions())


@contextlib.contextmanager
def _running(
    study: Study, workers: int | None, scheduler: Any, missing: Missing, parts: Parts | None
) -> Iterator[Iterator[pools.Finished]]:
    """Yield the study's tasks as they finish, and stop the rest on leaving."""
    if workers is not None and not 1 <= workers <= 1024:
        raise InputError(f"--workers: {workers} does not fit; give 1 to 1024")
    with pools.connected(scheduler) as client:
        count = 4 * pools.cluster_threads(client) if client else workers or pools.local_cores()
        tasks = plan_tasks(study, count, missing, parts)
        head = list(itertools.islice(tasks, count + 1))
        if workers is None and len(head) <= count and sum(t.cost for t in head) < _WORKER_START:
            count = 1
        tasks = itertools.chain(head, tasks)
        local = pools.run_locally(tasks, max(min(count, len(head)), 1))
        with contextlib.closing(pools.run_on_cluster(tasks, client) if client else local) as run:
            yield run


def _cut(
    values: Mapping[str, Any], place: tuple[int | slice, ...], times: int
) -> Iterator[store.Piece]:
    """Yield the pieces of a block of members. A short run fills only part of the time axis."""
    series = {name for name in values if "time" in schema.VARIABLES[name].dims}
    yield (*place, slice(times)), {name: values[name] for name in series}
    yield place, {name: values[name] for name in values.keys() - series}


def _check_memory(size: int) -> None:
    if size > MOST_BYTES_IN_MEMORY:
        raise InputError(
            f"output.step: the result takes {size / 2**30:,.1f} GiB, over the "
            f"{MOST_BYTES_IN_MEMORY // 2**30} GiB kept in memory; raise it, or give an output file"
        )


def run_realisations(
    study: Study, numbers: Sequence[int], workers: int | None, scheduler: Any
) -> Iterator[tuple[int, range, Members]]:
    """Yield the number, trajectories and variables of each batch of these realisations."""
    with _running(study, workers, scheduler, lambda point, batch: numbers, None) as finished:
        for task, results in finished:
            for number, members in zip(task.realisations, results, strict=True):
                yield number, task.trajectories, members


def run_in_memory(
    study: Study,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress = lambda runs: None,
    parts: Parts | None = None,
) -> xr.Dataset:
    """Run a study and return its result."""
    _check_memory(study.size)
    result = schema.blank_result(study.frame(), study.predicted or bool(parts and parts.navigator))
    arrays = {name: array.values for name, array in result.items()}
    with _running(study, workers, scheduler, _everything, parts) as finished:
        progress(0)
        for task, results in finished:
            point = study.points[task.point]
            for number, members in zip(task.realisations, results, strict=True):
                place = _place(point, range(number, number + 1), task.trajectories)
                for at, values in _cut(members, place, len(point.epochs)):
                    for name, array in values.items():
                        arrays[name][at] = array
            progress(task.runs)
    return result


def _pieces(study: Study, workbook: Workbook, earlier: EarlierResult) -> Iterator[store.Piece]:
    for point in study.points:
        old = earlier.realisations(point)
        sources = (earlier, range(old)), (workbook, range(old, point.plan.scenario.realisations))
        for batch in _batches(point):
            step = max(1, _PIECE_BYTES // (point.member_bytes * len(batch)))
            for source, numbers in sources:
                for part in (numbers[n : n + step] for n in range(0, len(numbers), step)):
                    values = source.read(point, part, batch)
                    yield from _cut(values, _place(point, part, batch), len(point.epochs))
    earlier.close()  # before its file is replaced


def _not_saved(earlier: EarlierResult, workbook: Workbook | None) -> Missing:
    def missing(point: Point, batch: range) -> Sequence[int]:
        numbers = range(earlier.realisations(point), point.plan.scenario.realisations)
        saved = workbook.saved(point, batch) if workbook else set()
        return [n for n in numbers if n not in saved] if saved else numbers

    return missing


def _check_room(study: Study, path: Path, missing: Missing) -> None:
    """Refuse a study unless the disk holds its whole file and the work that is not yet saved.

    The file that it replaces makes no room, since that stays until the new one is complete.
    """
    work = sum(len(missing(p, b)) * row_bytes(p, b) for p in study.points for b in _batches(p))
    check_room(path, study.size + work)


def check_output(study: Study, path: Path, overwrite: bool) -> None:
    """Raise what `run_to_file` would say of the files at `path` and of the disk. Make no file."""
    with earlier_result(path, study, overwrite) as earlier:
        if Workbook.path_for(path).exists():
            with contextlib.closing(Workbook(path)) as workbook:
                _check_room(study, path, _not_saved(earlier, workbook))
        else:
            _check_room(study, path, _not_saved(earlier, None))


def _review(workbook: Workbook, study: Study, overwrite: bool) -> list[str]:
    """Drop the unfinished work that is damaged, and return warnings about all that goes unused."""
    warnings = []
    if damaged := workbook.drop_damaged(study):
        warnings.append(
            f"{workbook.path} is damaged in {damaged:,} of its saved batches; "
            "those runs are computed again"
        )
    if workbook.holds_more_than(study):
        fate = "--overwrite removes them at the end" if overwrite else "they stay there"
        warnings.append(
            f"{workbook.path} holds unfinished runs that this study does not use (other settings, "
            f"inputs or version); {fate}"
        )
    return warnings


def run_to_file(
    study: Study,
    path: Path,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress = lambda runs: None,
    overwrite: bool = False,
    show_warnings: Callable[[list[str]], None] = warn,
) -> int:
    """Run what is not yet saved of a study, write its file, and return how many runs were new."""
    with claim(path, study, overwrite) as (workbook, earlier):
        missing = _not_saved(earlier, workbook)
        _check_room(study, path, missing)
        show_warnings(_review(workbook, study, overwrite))
        outline = study.frame()
        outline.attrs |= place_attributes(outline.attrs, path)
        new = sum(len(missing(p, b)) * len(b) for p in study.points for b in _batches(p))
        with _running(study, workers, scheduler, missing, None) as finished:
            progress(study.runs - new)
            for task, results in finished:
                workbook.add(
                    study.points[task.point], task.realisations, task.trajectories, results
                )
                progress(task.runs)
        store.save_pieces(outline, study.predicted, _pieces(study, workbook, earlier), path)
        workbook.forget(None if overwrite else study)
    return new


def run_sweep(
    scenario: Scenario,
    vary: Mapping[str, Any] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Run the scenario at every combination of the values in `vary`, by dotted key.

    It runs on all local cores, on as many `workers`, or on the Dask `scheduler` (an address or a
    `distributed.Client`), with the same numbers. Given an `output` file, it saves work as it goes,
    resumes, and returns that file opened lazily.
    """
    check_size = _check_memory if output is None else functools.partial(check_room, Path(output))
    study = Study(Grid.of(scenario, vary), check_size)
    warn(study.warnings)
    if output is None:
        return run_in_memory(study, workers, scheduler)
    run_to_file(study, Path(output), workers, scheduler, overwrite=overwrite)
    return open_result(output)


def simulate(
    scenario: Scenario,
    *,
    gimbal: Callable[..., Any] | None = None,
    navigator: Callable[..., Any] | None = None,
    sensors: Sequence[Callable[..., Any]] = (),
) -> xr.Dataset:
    """Run one scenario in this process.

    `gimbal`, `navigator` and `sensors` make parts of your own, once for each batch of each
    realisation: see `processes.Gimbal`, `lpssim.navigators.Navigator` and `processes.Probe`.
    """
    study = Study(Grid.of(scenario, None))
    warn(study.warnings)
    result = run_in_memory(study, workers=1, parts=Parts(gimbal, navigator, sensors))
    if navigator and result[schema.PREDICTION].isnull().all():
        del result[schema.PREDICTION]
    if gimbal or navigator or sensors:
        # The scenario alone no longer makes these numbers, so no sweep may build on them.
        del result.attrs["points"]
        result.attrs["notes"] = f"Run with the user's own parts.\n{result.attrs['notes']}".strip()
    return result
