"""Running a study round by round, into a dataset in memory or into a file."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from experiments.engine.runner import Runner, Wanted
from experiments.engine.workbook import Workbook, disk_bytes
from experiments.files.destinations import check_room, check_writable
from experiments.files.inputs import place_attributes
from experiments.sweeps.earlier_results import EarlierResult, earlier_result
from experiments.sweeps.study import Block, Point, Study, blocks_from
from lpssim.errors import InputError
from outputs import schema
from outputs.files import store

MOST_BYTES_IN_MEMORY = 4 * 2**30


def check_memory(size: int) -> None:
    """Refuse a result of so many bytes if it is too large to keep in memory."""
    if size > MOST_BYTES_IN_MEMORY:
        raise InputError(
            f"output.step: the result takes {size / 2**30:,.1f} GiB, over the "
            f"{MOST_BYTES_IN_MEMORY // 2**30} GiB kept in memory; raise it, or give an output file"
        )


class _Rounds:
    """A `study` on its way. An `earlier` result has its first runs, and the runner the others."""

    def __init__(self, study: Study, runner: Runner, earlier: EarlierResult) -> None:
        self.study, self._runner, self._earlier = study, runner, earlier

    def _wanted(self, point: Point) -> Wanted:
        return Wanted(point, range(self._earlier.realisations(point), point.realisations))

    def _blocks(self, point: Point) -> Iterator[Block]:
        old = self._earlier.realisations(point)
        yield from blocks_from(self._earlier.read, point, range(old))
        yield from blocks_from(self._runner.read, point, range(old, point.realisations))

    def _whole_point(self, point: Point) -> Iterator[Block] | None:
        return None if self._runner.tasks([self._wanted(point)]) else self._blocks(point)

    def check_room(self, path: Path) -> None:
        """Refuse the study unless the disk holds its whole file and the work that is not yet saved.

        The file that it replaces makes no room, since that stays until the new one is complete.
        """
        work = 0
        for point in self.study.points:
            for task in self._runner.tasks([self._wanted(point)]):
                values = sum(map(math.prod, point.shapes(task.batch).values()))
                work += len(task.numbers) * disk_bytes(8 * values)
        check_room(path, self.study.size + work)

    def advance(self) -> None:
        """Go on to the first round that lacks some runs, or to the end."""
        before, self.study = self.study.runs, self.study.advanced(self._whole_point)
        self._runner.progress.lengthen(self.study.runs - before)

    def run(self, path: Path | None = None) -> int:
        """Run every round, while the disk of any `path` has room. Return how many runs were new."""
        new = ready = 0
        while ready < self.study.runs:
            if path:
                self.check_room(path)
            wanted = [self._wanted(point) for point in self.study.points]
            new += self._runner.complete(wanted, self.study.runs - ready)
            ready = self.study.runs
            self.advance()
        return new

    def pieces(self) -> Iterator[schema.Piece]:
        for point in self.study.points:
            for block in self._blocks(point):
                yield from block.pieces(point, self.study.contents)
        self._earlier.close()  # before its file is replaced


def run_in_memory(study: Study, runner: Runner) -> xr.Dataset:
    """Run a study and return its result."""
    check_memory(study.extent.size)
    rounds = _Rounds(study, runner, EarlierResult(None))
    rounds.run()
    result = schema.blank_result(rounds.study.frame(), study.contents)
    arrays = {name: result[name].values for name in study.contents.variables}
    for place, variables in rounds.pieces():
        for name, values in variables.items():
            arrays[name][place] = values
    return result


def check_output(study: Study, path: Path, overwrite: bool) -> None:
    """Raise what `run_to_file` would say of the files at `path` and of the disk. Make no file."""
    with Runner() as runner, earlier_result(path, study, overwrite, runner) as earlier:
        has_work = Workbook.path_for(path).exists()
        with runner.saving_beside(path) if has_work else contextlib.nullcontext():
            _Rounds(study, runner, earlier).check_room(path)


def run_to_file(study: Study, path: Path, runner: Runner, overwrite: bool = False) -> int:
    """Run what is not yet saved of a study, write its file, and return how many runs were new."""
    check_writable(path)
    with runner.saving_beside(path), earlier_result(path, study, overwrite, runner) as earlier:
        earlier.check_numbers(study, overwrite)
        rounds = _Rounds(study, runner, earlier)
        rounds.check_room(path)
        runner.check_saved(study.points)
        rounds.advance()
        runner.warn_of_unused_work(rounds.study.counts, overwrite)
        new = rounds.run(path)
        outline = rounds.study.frame()
        outline.attrs |= place_attributes(outline.attrs, path)
        store.save_pieces(outline, study.contents, rounds.pieces(), path)
        runner.workbook.forget(None if overwrite else rounds.study.counts)
    return new
