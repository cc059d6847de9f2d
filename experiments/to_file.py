"""Running a study into a file, with its work saved on the way."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from experiments.destinations import check_room
from experiments.input_files import place_attributes
from experiments.progress import Progress
from experiments.reruns import Reruns, SavedMember
from experiments.rounds import advanced
from experiments.saved import EarlierResult, blocks_from, claim, earlier_result
from experiments.scheduling import Missing, count_runs, finishing
from experiments.study import Point, Study
from experiments.tasks import Block, batches_of
from experiments.workbook import Workbook, row_bytes
from lpssim.errors import warn
from outputs import schema, store


def _saved_blocks(point: Point, workbook: Workbook, earlier: EarlierResult) -> Iterator[Block]:
    old = earlier.realisations(point)
    yield from blocks_from(earlier, point, range(old))
    yield from blocks_from(workbook, point, range(old, point.realisations))


def _pieces(study: Study, workbook: Workbook, earlier: EarlierResult) -> Iterator[schema.Piece]:
    for point in study.points:
        for block in _saved_blocks(point, workbook, earlier):
            yield from block.pieces(point, study.contents)
    earlier.close()  # before its file is replaced


def _not_saved(earlier: EarlierResult, workbook: Workbook | None) -> Missing:
    def missing(point: Point, batch: range) -> Sequence[int]:
        numbers = range(earlier.realisations(point), point.realisations)
        saved = workbook.saved(point, batch) if workbook else set()
        return [n for n in numbers if n not in saved] if saved else numbers

    return missing


def _check_room(study: Study, path: Path, missing: Missing) -> None:
    """Refuse a study unless the disk holds its whole file and the work that is not yet saved.

    The file that it replaces makes no room, since that stays until the new one is complete.
    """
    work = sum(len(missing(p, b)) * row_bytes(p, b) for p in study.points for b in batches_of(p))
    check_room(path, study.size + work)


def check_output(study: Study, path: Path, overwrite: bool) -> None:
    """Raise what `run_to_file` would say of the files at `path` and of the disk. Make no file."""
    with earlier_result(path, study, overwrite) as earlier:
        if Workbook.path_for(path).exists():
            with contextlib.closing(Workbook(path)) as workbook:
                _check_room(study, path, _not_saved(earlier, workbook))
        else:
            _check_room(study, path, _not_saved(earlier, None))


def _unused_work(workbook: Workbook, study: Study, overwrite: bool) -> list[str]:
    """Return any warning about unfinished work that the study has no use for."""
    if not workbook.holds_more_than(study):
        return []
    fate = "--overwrite removes them at the end" if overwrite else "they stay there"
    return [
        f"{workbook.path} holds unfinished runs that this study does not use (other settings, "
        f"inputs, parts or version); {fate}"
    ]


def _drop_damaged_work(workbook: Workbook, study: Study) -> list[str]:
    """Drop the unfinished work that is damaged, and return any warning about it."""
    if not (damaged := workbook.drop_damaged(study)):
        return []
    return [
        f"{workbook.path} is damaged in {damaged:,} of its saved batches; "
        "those runs are computed again"
    ]


def _set_aside_others_work(workbook: Workbook, study: Study, reruns: Reruns) -> None:
    """Set all of a study's unfinished work aside, unless its parts give a member of each point."""

    def is_confirmed(point: Point) -> bool:
        for batch in batches_of(point):
            if numbers := workbook.saved(point, batch):
                first = min(numbers)
                saved = workbook.read(point, range(first, first + 1), batch)
                variables = {name: values[0, 0] for name, values in saved.items()}
                return reruns.confirm(point, SavedMember(first, batch[0], point.epochs, variables))
        return True

    if study.own.parts and not all(map(is_confirmed, study.points)):
        for point in study.points:
            workbook.set_aside(point)


def run_to_file(
    study: Study,
    path: Path,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress = lambda ready, added: None,
    overwrite: bool = False,
    show_warnings: Callable[[list[str]], None] = warn,
) -> int:
    """Run what is not yet saved of a study, write its file, and return how many runs were new."""
    reruns = Reruns(study, workers, scheduler)
    with claim(path, study, overwrite, reruns) as (workbook, earlier):
        missing = _not_saved(earlier, workbook)

        def whole_point(point: Point) -> Iterator[Block] | None:
            is_whole = not any(missing(point, batch) for batch in batches_of(point))
            return _saved_blocks(point, workbook, earlier) if is_whole else None

        _check_room(study, path, missing)
        warnings, announced = _drop_damaged_work(workbook, study), study.runs
        _set_aside_others_work(workbook, study, reruns)
        study = advanced(study, whole_point)
        show_warnings(warnings + _unused_work(workbook, study, overwrite))
        new = ready = 0
        while True:
            _check_room(study, path, missing)
            to_run = count_runs(study, missing)
            with finishing(study, workers, scheduler, missing) as finished:
                progress(study.runs - to_run - ready, study.runs - announced)
                for task, results in finished:
                    point = study.points[task.point]
                    workbook.add(point, task.realisations, task.trajectories, results)
                    progress(task.runs, 0)
            new, ready, announced = new + to_run, study.runs, study.runs
            study = advanced(study, whole_point)
            if study.runs == announced:
                break
        outline = study.frame()
        outline.attrs |= place_attributes(outline.attrs, path)
        store.save_pieces(outline, study.contents, _pieces(study, workbook, earlier), path)
        workbook.forget(None if overwrite else study)
    return new
