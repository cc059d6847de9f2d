"""Simulating from Python, and running any study round by round, into memory or into a file."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from experiments.engine.jobs import Wanted
from experiments.engine.own_parts import OwnParts
from experiments.engine.runner import Runner, python_runner
from experiments.engine.workbook import Workbook, disk_bytes
from experiments.files.destinations import check_room, check_writable
from experiments.files.provenance import place_attributes
from experiments.sweeps.earlier_results import EarlierResult, earlier_result
from experiments.sweeps.grid import Grid, Precision
from experiments.sweeps.study import Block, Point, Study, blocks_from
from lpssim import Scenario, failures
from lpssim.errors import InputError, warn
from outputs import schema
from outputs.files import store
from outputs.files.opening import open_result
from outputs.reports import footnotes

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


def _without_empty_prediction(result: xr.Dataset, own: OwnParts) -> xr.Dataset:
    is_empty = own.parts.navigator and result[schema.PREDICTION].isnull().all()
    return result.drop_vars(schema.PREDICTION) if is_empty else result


def _coasting_warnings(result: xr.Dataset) -> list[str]:
    """Return a warning if members failed by their gaps, since their errors can look fine."""
    if failures.verb(result["status"]) == "diverged":  # if any did, their errors are NaN
        return []
    return [f"{footnotes.failures_of(result)} Their position_error is that of coasting"]


def run_sweep(
    scenario: Scenario,
    vary: Mapping[str, Any] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    precision: float | str | None = None,
    most_realisations: int | None = None,
    progress: bool | None = None,
    gimbal: Callable[..., Any] | None = None,
    navigator: Callable[..., Any] | None = None,
    sensors: Sequence[Callable[..., Any]] = (),
    forces: Sequence[Callable[..., Any]] = (),
) -> xr.Dataset:
    """Run a scenario at every combination of some keys' values.

    The numbers are the same on any workers or cluster.

    Parameters
    ----------
    scenario
        The settings that all points share.
    vary
        A list of values for each dotted key, in SI or with a unit. A name such as ``parts.gain``
        is instead the keyword argument ``gain`` of each part of your own that has one.
    workers
        How many local processes to use. By default, one for each core.
    scheduler
        A Dask scheduler's address, a Dask cluster or a ``distributed.Client`` to run on instead.
    output
        A NetCDF file for the result. Work is then saved as it is done, and the same call resumes.
    overwrite
        Whether that file may replace the result of another study.
    precision
        A share such as 0.05 or "5%". Realisations are added to each point until the 95 % interval
        of its final rms error is within that share of it.
    most_realisations
        The cap on those, 10,000 by default. A warning says if it is reached.
    progress
        Whether to show a bar. By default one shows in a terminal or a notebook.
    gimbal, navigator, sensors, forces
        Parts of your own, as for `simulate`.

    Returns
    -------
    xarray.Dataset
        The result, with a dimension for each varied key. With an `output` it is opened lazily.

    Examples
    --------
    >>> scenario = Scenario(duration="3 s", realisations=2)
    >>> result = run_sweep(scenario, {"timing.sample_jitter": [0, "1 us"]})
    >>> result.lps.final_error().dims
    ('timing_sample_jitter', 'realisation', 'trajectory')
    """
    grid, asked = Grid.of(scenario, vary), Precision.of(precision, most_realisations)
    own = OwnParts.of(gimbal, navigator, sensors, forces)
    if output is None:
        study = Study(grid, check_memory, asked, MOST_BYTES_IN_MEMORY, own)
    else:
        study = Study(grid, functools.partial(check_room, Path(output)), asked, own=own)
    warn(study.warnings)
    with python_runner(workers, scheduler, progress, own) as runner:
        runner.progress.stage("Simulating", study.runs)
        if output is None:
            result = _without_empty_prediction(run_in_memory(study, runner), own)
        else:
            run_to_file(study, Path(output), runner, overwrite)
            result = open_result(output)
    if asked and (shortfall := footnotes.precision_shortfall(result)):
        warn([shortfall])
    warn(_coasting_warnings(result))
    return result


def simulate(
    scenario: Scenario,
    *,
    gimbal: Callable[..., Any] | None = None,
    navigator: Callable[..., Any] | None = None,
    sensors: Sequence[Callable[..., Any]] = (),
    forces: Sequence[Callable[..., Any]] = (),
) -> xr.Dataset:
    """Run one scenario in this process.

    Each part of your own is a class or a function that makes that part. It is called once for each
    batch of each realisation's trajectories.

    Parameters
    ----------
    scenario
        The settings.
    gimbal
        Makes a `processes.Gimbal` from a `processes.Context`, in place of the built-in one.
    navigator
        Makes a `lpssim.navigators.Navigator` from the instrument and the gravity map.
    sensors
        SimPy processes, each of which is given a `processes.Probe`.
    forces
        Each makes, from a `processes.Context`, a function from `lpssim.forces.Flying` particles to
        their acceleration (m/s², in platform axes).

    Returns
    -------
    xarray.Dataset
        The result, in SI units.

    Examples
    --------
    >>> result = simulate(Scenario(method=1.1, duration="30 s"))
    >>> round(result.lps.final_error().item(), 3)  # m
    0.004
    """
    own = OwnParts.of(gimbal, navigator, sensors, forces)
    study = Study(Grid.of(scenario, None), own=own)
    warn(study.warnings)
    with Runner(workers=1, own=own) as runner:
        result = _without_empty_prediction(run_in_memory(study, runner), own)
    if own.parts:
        # They may have kept a state of their own, so no sweep may build on these numbers.
        del result.attrs["points"]
    warn(_coasting_warnings(result))
    return result
