"""Running a study into a dataset in memory."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from experiments.progress import Progress
from experiments.rounds import advanced
from experiments.scheduling import count_runs, finishing
from experiments.study import Point, Study
from experiments.tasks import Block
from lpssim.errors import InputError
from outputs import schema

MOST_BYTES_IN_MEMORY = 4 * 2**30


def check_memory(size: int) -> None:
    """Refuse a result of so many bytes if it is too large to keep in memory."""
    if size > MOST_BYTES_IN_MEMORY:
        raise InputError(
            f"output.step: the result takes {size / 2**30:,.1f} GiB, over the "
            f"{MOST_BYTES_IN_MEMORY // 2**30} GiB kept in memory; raise it, or give an output file"
        )


def _widened(result: xr.Dataset | None, study: Study, contents: schema.Contents) -> xr.Dataset:
    """Return a result with room for a study's members, and those of its earlier rounds in it."""
    wider = schema.blank_result(study.frame(), contents)
    if result is not None:
        for name in contents.variables:
            wider[name][{"realisation": slice(result.sizes["realisation"])}] = result[name].values
    return wider


def run_in_memory(
    study: Study,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress = lambda ready, added: None,
) -> xr.Dataset:
    """Run a study and return its result."""
    check_memory(study.extent.size)
    contents = study.contents
    result, done = None, {point.index: 0 for point in study.points}

    def missing(point: Point, batch: range) -> Sequence[int]:
        return range(done[point.index], point.realisations)

    def whole_point(point: Point) -> list[Block] | None:
        if done[point.index] < point.realisations:
            return None
        numbers, batch = range(point.realisations), range(point.plan.scenario.trajectories)
        at: tuple[Any, ...] = (*point.index, slice(len(numbers)), slice(len(batch)))
        values = {name: array[at] for name, array in arrays.items()}
        values["position_error"] = values["position_error"][:, :, : len(point.epochs)]
        return [Block(numbers, batch, values)]

    while True:
        result = _widened(result, study, contents)
        arrays = {name: result[name].values for name in contents.variables}
        with finishing(study, workers, scheduler, missing) as finished:
            progress(0, 0)
            for task, results in finished:
                for number, members in zip(task.realisations, results, strict=True):
                    block = Block(range(number, number + 1), task.trajectories, members)
                    for at, values in block.pieces(study.points[task.point], contents):
                        for name, array in values.items():
                            arrays[name][at] = array
                progress(task.runs, 0)
        done |= {point.index: point.realisations for point in study.points}
        study = advanced(study, whole_point)
        if not (added := count_runs(study, missing)):
            return result
        progress(0, added)
