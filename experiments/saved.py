"""The work that a sweep finds already done: the result that it replaces, and its workbook."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from experiments.destinations import check_writable, is_vacant
from experiments.rounds import advanced
from experiments.study import Point, Study
from experiments.tasks import Block, Members, batches_of
from experiments.workbook import Workbook
from lpssim import InputError
from outputs.opening import DamagedFile, InaccessibleFile, check_numbers, open_result
from outputs.schema import NOT_RUN, varied_dims

#: Saved results are read in blocks of this size, which bounds memory.
_BLOCK_BYTES = 2**24


def blocks_from(
    source: "EarlierResult | Workbook", point: Point, numbers: range
) -> Iterator[Block]:
    """Yield these saved realisations of a point."""
    for batch in batches_of(point):
        step = max(1, _BLOCK_BYTES // (point.member_bytes * len(batch)))
        for part in (numbers[n : n + step] for n in range(0, len(numbers), step)):
            yield Block(part, batch, source.read(point, part, batch))


class EarlierResult:
    """The file that a sweep is about to replace, if there is one."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._dataset: xr.Dataset | None = None
        self._damage: DamagedFile | None = None
        # By identity and by digest: where a point is, and its realisations and trajectories.
        self._points: list[tuple[str, str, tuple[int, ...], int, int]] = []
        try:
            self._dataset = dataset = open_result(path)
            ran = dataset["status"].values != NOT_RUN
            places = np.ndindex(*ran.shape[:-2])
            self._points = [
                (identity, digest, at, int(ran[at].any(1).sum()), int(ran[at].any(0).sum()))
                for (identity, digest), at in zip(
                    json.loads(dataset.attrs["points"]), places, strict=True
                )
            ]
        except InaccessibleFile:
            raise
        except DamagedFile as damage:
            self._damage = damage
        except RuntimeError:  # `status` fails its checksum
            self._damage = DamagedFile.at(path)
        except (InputError, KeyError, ValueError):
            pass  # no file, or one that no sweep wrote as it is: it has no runs to offer
        self._by_digest = {digest: (at, count) for _, digest, at, count, _ in self._points}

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
            study = advanced(study, self._whole_point)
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
            self._by_digest = {}

    def _whole_point(self, point: Point) -> Iterator[Block] | None:
        if self.realisations(point) < point.realisations:
            return None
        return blocks_from(self, point, range(point.realisations))

    def _is_part_of(self, study: Study) -> bool:
        sizes: dict[str, list[tuple[int, int]]] = {}
        for point in study.points:
            counts = point.realisations, point.plan.scenario.trajectories
            sizes.setdefault(point.identity, []).append(counts)
        return all(
            any(r >= realisations and t >= trajectories for r, t in sizes.get(identity, ()))
            for identity, _, _, realisations, trajectories in self._points
        )

    def realisations(self, point: Point) -> int:
        """Return how many of a point's realisations the file can supply."""
        return min(self._by_digest.get(point.digest, ((), 0))[1], point.realisations)

    def read(self, point: Point, numbers: range, batch: range) -> Members:
        """Return the variables (realisation, trajectory, ...) of a run of realisations."""
        assert self._dataset is not None
        where = dict(zip(varied_dims(self._dataset), self._by_digest[point.digest][0], strict=True))
        part = self._dataset.isel(
            where
            | {
                "realisation": slice(numbers.start, numbers.stop),
                "trajectory": slice(batch.start, batch.stop),
                "time": slice(len(point.epochs)),
            }
        )
        if names := point.contents.parameters:
            part = part.sel(parameter=list(names))
        return {name: part[name].values for name in point.contents.variables}

    def close(self) -> None:
        if self._dataset is not None:
            self._dataset.close()


@contextlib.contextmanager
def earlier_result(path: Path, study: Study, overwrite: bool) -> Iterator[EarlierResult]:
    """Yield what is at `path`, or refuse if the study may not replace it."""
    with contextlib.closing(EarlierResult(path)) as earlier:
        if not overwrite:
            earlier.check_replaceable(study)
        yield earlier


@contextlib.contextmanager
def claim(path: Path, study: Study, overwrite: bool) -> Iterator[tuple[Workbook, EarlierResult]]:
    """Take the right to write `path`, and yield the work that is already done."""
    check_writable(path)
    with (
        contextlib.closing(Workbook(path)) as workbook,
        earlier_result(path, study, overwrite) as earlier,
    ):
        earlier.check_numbers(study, overwrite)
        yield workbook, earlier
