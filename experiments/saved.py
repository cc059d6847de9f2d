"""Finished work that a sweep keeps: a database while it runs, and the result file afterwards."""

import contextlib
import json
import os
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from experiments.study import Point, Study
from experiments.tasks import Members
from lpssim import InputError
from outputs.schema import NOT_RUN, variables, varied_dims
from outputs.store import open_result


def check_writable(path: Path, flag: str = "-o") -> None:
    """Make the folder of an output, and refuse one that cannot be written."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_dir():
            raise InputError(f"{flag}: {path} is a folder; name a file")
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{flag}: cannot write {path} ({cause}); choose another place") from None


def _shapes(point: Point, batch: range) -> dict[str, tuple[int, ...]]:
    sizes, about = {"time": len(point.epochs), "axis": 3}, variables(point.predicted)
    return {name: (len(batch), *(sizes[d] for d in v.dims)) for name, v in about.items()}


class Workbook:
    """Members saved as they finish, in an SQLite file beside the output.

    A transaction survives any kill, and the database's lock keeps a second sweep out. Members are
    filed under their point's digest, so those of another scenario, input or version never match.
    """

    def __init__(self, output: Path) -> None:
        self.path = self.path_for(output)
        try:
            self._db = sqlite3.connect(self.path, timeout=0)
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._db.execute("BEGIN EXCLUSIVE")
            self._db.execute(
                "CREATE TABLE IF NOT EXISTS members (digest TEXT, realisation INTEGER, "
                "first INTEGER, data BLOB, PRIMARY KEY (digest, realisation, first))"
            )
            self._db.commit()
        except sqlite3.Error as error:
            if "locked" in str(error):
                raise InputError(
                    f"-o: another sweep is writing {output}; wait, or name another"
                ) from None
            raise InputError(
                f"-o: cannot use {self.path} ({error}); remove it or name another"
            ) from None

    @staticmethod
    def path_for(output: Path) -> Path:
        return output.with_name(output.name + ".unfinished")

    def saved(self, point: Point, batch: range) -> set[int]:
        """Return the realisations whose batch is here."""
        query = "SELECT realisation FROM members WHERE digest = ? AND first = ?"
        return {number for (number,) in self._db.execute(query, (point.digest, batch.start))}

    def add(
        self, point: Point, numbers: Sequence[int], batch: range, results: list[Members]
    ) -> None:
        rows = (
            (
                point.digest,
                number,
                batch.start,
                b"".join(r[n].astype("<f8").tobytes() for n in variables(point.predicted)),
            )
            for number, r in zip(numbers, results, strict=True)
        )
        with self._db:
            self._db.executemany("INSERT OR REPLACE INTO members VALUES (?, ?, ?, ?)", rows)

    def read(self, point: Point, numbers: range, batch: range) -> Members:
        """Return the variables (realisation, trajectory, ...) of a run of realisations."""
        query = (
            "SELECT data FROM members WHERE digest = ? AND first = ? "
            "AND realisation >= ? AND realisation < ? ORDER BY realisation"
        )
        rows = self._db.execute(query, (point.digest, batch.start, numbers.start, numbers.stop))
        table = np.array([np.frombuffer(data, "<f8") for (data,) in rows])
        shapes = _shapes(point, batch)
        parts = np.split(table, np.cumsum([np.prod(s) for s in shapes.values()])[:-1], axis=1)
        return {
            n: p.reshape(len(numbers), *s) for (n, s), p in zip(shapes.items(), parts, strict=True)
        }

    def forget(self, study: Study | None) -> None:
        """Drop what a finished study has put in its file; or, given None, everything."""
        with self._db:
            if study is None:
                self._db.execute("DELETE FROM members")
            for point in study.points if study else ():
                rule = "DELETE FROM members WHERE digest = ? AND realisation < ?"
                self._db.execute(rule, (point.digest, point.plan.scenario.realisations))

    def close(self) -> None:
        """Release the lock, and remove the file if it holds nothing."""
        with contextlib.suppress(sqlite3.Error, OSError):
            if self._db.execute("SELECT 1 FROM members LIMIT 1").fetchone() is None:
                self.path.unlink()
        self._db.close()
        with contextlib.suppress(OSError):
            if not self.path.exists():
                os.unlink(f"{self.path}-journal")


class EarlierResult:
    """The file that a sweep is about to replace, if there is one."""

    def __init__(self, path: Path) -> None:
        self._exists = path.exists() and path.stat().st_size > 0
        self._dataset: xr.Dataset | None = None
        # By identity and by digest: where a point is, and its realisations and trajectories.
        self._points: list[tuple[str, str, tuple[int, ...], int, int]] = []
        with contextlib.suppress(InputError, KeyError, ValueError):
            self._dataset = dataset = open_result(path)
            ran = dataset["status"].values != NOT_RUN
            places = np.ndindex(*ran.shape[:-2])
            self._points = [
                (identity, digest, at, int(ran[at].any(1).sum()), int(ran[at].any(0).sum()))
                for (identity, digest), at in zip(
                    json.loads(dataset.attrs["points"]), places, strict=True
                )
            ]
        self._by_digest = {digest: (at, count) for _, digest, at, count, _ in self._points}

    def is_part_of(self, study: Study) -> bool:
        """Return whether the study makes again every run that the file holds."""
        sizes: dict[str, list[tuple[int, int]]] = {}
        for point in study.points:
            scenario = point.plan.scenario
            sizes.setdefault(point.identity, []).append(
                (scenario.realisations, scenario.trajectories)
            )
        covered = (
            any(r >= realisations and t >= trajectories for r, t in sizes.get(identity, ()))
            for identity, _, _, realisations, trajectories in self._points
        )
        return not self._exists or (bool(self._points) and all(covered))

    def realisations(self, point: Point) -> int:
        """Return how many of a point's realisations the file can supply."""
        return min(self._by_digest.get(point.digest, ((), 0))[1], point.plan.scenario.realisations)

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
        return {name: part[name].values for name in variables(point.predicted)}

    def close(self) -> None:
        if self._dataset is not None:
            self._dataset.close()


@contextlib.contextmanager
def claim(path: Path, study: Study, overwrite: bool) -> Iterator[tuple[Workbook, EarlierResult]]:
    """Take the right to write `path`, and yield the work that is already done."""
    check_writable(path)
    with (
        contextlib.closing(Workbook(path)) as workbook,
        contextlib.closing(EarlierResult(path)) as earlier,
    ):
        if not overwrite and not earlier.is_part_of(study):
            raise InputError(
                f"-o: {path} holds runs that this study would not make again (other settings, "
                "inputs or version); name another file, or add --overwrite"
            )
        yield workbook, earlier
