"""The result that a sweep is about to replace: whether it may, and which runs it can keep."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from experiments.engine.runner import Runner
from experiments.engine.simulations import Members
from experiments.files.destinations import is_vacant
from experiments.sweeps.study import Block, Point, Study, blocks_from
from lpssim import InputError
from lpssim.arrays import Array
from lpssim.failures import NOT_RUN
from outputs.files.opening import DamagedFile, InaccessibleFile, check_numbers, open_result
from outputs.schema import (
    MEMBER_DIMS,
    VARIABLES,
    axis_coordinate,
    dimension_of,
    key_coordinate,
    varied_dims,
)
from outputs.selections import attribute, in_standard_form


class _SavedPoint(NamedTuple):
    """A point of a file: its digests, where it is, and how many members it has."""

    identity: str
    digest: str
    place: dict[str, int]
    realisations: int
    trajectories: int


def _is_as_written(dataset: xr.Dataset) -> bool:
    """Return whether a result has not been cut or reordered since its sweep wrote it.

    Only then does each of its `points` belong to the place that it has in their list.
    """
    labels = {dimension_of(k): key_coordinate(k, v) for k, v in attribute(dataset, "vary").items()}
    labels |= {dim: xr.Variable(dim, np.arange(dataset.sizes[dim])) for dim in MEMBER_DIMS}
    labels |= {"time": dataset["time"].variable, "axis": axis_coordinate()}
    return dataset["position_error"].dims == tuple(labels) and all(
        np.array_equal(dataset[dim], own) for dim, own in labels.items()
    )


def _saved_points(dataset: xr.Dataset) -> list[_SavedPoint]:
    """Return the points of a result, or none if a user has made it something else."""
    if not _is_as_written(dataset):
        return []
    ran, dims = in_standard_form(dataset)["status"].values != NOT_RUN, varied_dims(dataset)
    found, places = [], np.ndindex(*ran.shape[:-2])
    for (identity, digest), at in zip(json.loads(dataset.attrs["points"]), places, strict=True):
        realisations, trajectories = (int(ran[at].any(axis=axis).sum()) for axis in (1, 0))
        if not (realisations and ran[at][:realisations, :trajectories].all()):  # some are masked
            return []
        place = dict(zip(dims, at, strict=True))
        found.append(_SavedPoint(identity, digest, place, realisations, trajectories))
    return found


def _is_made_again(point: Point, runner: Runner, epochs: Array, saved: Members) -> bool:
    """Return whether a point's first member has the `saved` numbers, at the epochs in common."""
    batch = point.batches()[0]
    made = point.unpack([runner.rerun(point, 0, batch)], batch)
    _, times, saved_times = np.intersect1d(point.epochs, epochs, return_indices=True)
    for name in saved:
        old, new = saved[name][0, 0], made[name][0, 0]
        if "time" in VARIABLES[name].dims:
            old, new = old[saved_times], new[times]
        if not np.array_equal(old, new, equal_nan=True):
            return False
    return True


class EarlierResult:
    """The file that a sweep is about to replace, if there is one."""

    def __init__(self, path: Path | None) -> None:
        self._path = path or Path()
        self._dataset: xr.Dataset | None = None
        self._damage: DamagedFile | None = None
        self._points: list[_SavedPoint] = []
        self._offers: dict[str, _SavedPoint] = {}  # by digest: the points that a study can build on
        if path is None:
            return
        try:
            self._dataset = open_result(path)
            self._epoch_times = self._dataset["epoch_time"].variable.load()
            self._points = _saved_points(self._dataset)
        except InaccessibleFile:
            raise
        except DamagedFile as damage:
            self._damage = damage
        except RuntimeError:  # one of those fails its checksum
            self._damage = DamagedFile.at(path)
        except (InputError, KeyError, TypeError, ValueError):
            pass  # no file, or one that no sweep wrote as it is: it has no runs to offer

    def compare_with(self, study: Study, runner: Runner) -> None:
        """Find the points of a study that the file holds."""
        if study.own.parts and not self._is_confirmed(study, runner):
            # The file is the work of other parts, so none of its points is one of the study's.
            self._points = [held._replace(identity="", digest="") for held in self._points]
        by_digest = {held.digest: held for held in self._points}
        self._offers = {
            point.digest: held
            for point in study.points
            if (held := by_digest.get(point.digest)) and self._is_whole(held, point)
        }

    def _epochs(self, held: _SavedPoint, point: Point) -> Array:
        """Return the epochs that the file has of a point."""
        times = self._epoch_times[held.place].values
        return np.rint(times[~np.isnan(times)] / point.plan.instrument.interval)

    def _is_whole(self, held: _SavedPoint, point: Point) -> bool:
        """Return whether the file still has every variable, time and trajectory of a point."""
        assert self._dataset is not None
        return (
            point.contents.variables.keys() <= self._dataset.keys()
            and held.trajectories == point.plan.scenario.trajectories
            and np.array_equal(self._epochs(held, point), point.epochs)
        )

    def _is_confirmed(self, study: Study, runner: Runner) -> bool:
        """Return whether the study's parts give the first member of each point that it shares."""
        by_identity = {point.identity: point for point in study.points}
        for held in self._points:
            if point := by_identity.get(held.identity):
                epochs = self._epochs(held, point)
                try:
                    first = self._read(held, point, range(1), range(1), len(epochs))
                except RuntimeError:  # the numbers fail their checksum
                    self._damage = DamagedFile.at(self._path)
                    return False
                if not _is_made_again(point, runner, epochs, first):
                    return False
        return True

    def check_replaceable(self, study: Study) -> None:
        """Refuse to replace the file unless the study makes again every run that it holds."""
        if self._damage is not None:
            raise self._damage
        if is_vacant(self._path):
            return
        if self._path.is_dir():
            raise InputError(f"-o: {self._path} is a folder; name a file")
        if not self._points:
            raise InputError(
                f"-o: {self._path} holds something else; name another file, or add --overwrite"
            )
        try:
            study = study.advanced(self._whole_point)
        except RuntimeError:  # the numbers fail their checksum
            raise DamagedFile.at(self._path) from None
        if not self._is_part_of(study):
            raise InputError(
                f"-o: {self._path} holds runs that this study would not make again (other "
                "settings, inputs, parts or version, or more realisations); name another file, or "
                "add --overwrite"
            )

    def check_numbers(self, study: Study, overwrite: bool) -> None:
        """Refuse to build on damaged numbers; or, with `overwrite`, offer none of them."""
        if self._dataset is None or not any(map(self.realisations, study.points)):
            return
        try:
            check_numbers(self._dataset, self._path)
        except DamagedFile:
            if not overwrite:
                raise
            self._offers = {}

    def _whole_point(self, point: Point) -> Iterator[Block] | None:
        if self.realisations(point) < point.realisations:
            return None
        return blocks_from(self.read, point, range(point.realisations))

    def _is_part_of(self, study: Study) -> bool:
        sizes: dict[str, list[tuple[int, int]]] = {}
        for point in study.points:
            counts = point.realisations, point.plan.scenario.trajectories
            sizes.setdefault(point.identity, []).append(counts)
        return all(
            any(
                realisations >= held.realisations and trajectories >= held.trajectories
                for realisations, trajectories in sizes.get(held.identity, ())
            )
            for held in self._points
        )

    def realisations(self, point: Point) -> int:
        """Return how many of a point's realisations the file can supply."""
        held = self._offers.get(point.digest)
        return min(held.realisations, point.realisations) if held else 0

    def read(self, point: Point, numbers: range, batch: range) -> Members:
        """Return the variables (realisation, trajectory, ...) of a run of realisations."""
        return self._read(self._offers[point.digest], point, numbers, batch, len(point.epochs))

    def _read(
        self, held: _SavedPoint, point: Point, numbers: range, batch: range, times: int
    ) -> Members:
        assert self._dataset is not None
        members = (slice(each.start, each.stop) for each in (numbers, batch))
        where = dict(zip(MEMBER_DIMS, members, strict=True)) | {"time": slice(times)}
        part = self._dataset.isel(held.place | where)
        if names := point.contents.parameters:
            part = part.sel(parameter=list(names))
        return {name: part[name].values for name in point.contents.variables if name in part}

    def close(self) -> None:
        if self._dataset is not None:
            self._dataset.close()


@contextlib.contextmanager
def earlier_result(
    path: Path, study: Study, overwrite: bool, runner: Runner
) -> Iterator[EarlierResult]:
    """Yield what is at `path`, or refuse if the study may not replace it."""
    with contextlib.closing(EarlierResult(path)) as earlier:
        earlier.compare_with(study, runner)
        if not overwrite:
            earlier.check_replaceable(study)
        yield earlier
