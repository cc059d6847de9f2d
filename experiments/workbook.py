"""The unfinished work of a sweep: an SQLite file beside its output."""

import contextlib
import os
import sqlite3
import uuid
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experiments.study import Point, Study
from experiments.tasks import Members
from lpssim import InputError

_PAGE_BYTES = 4096
_CHECKSUM_BYTES = 4
#: The last is what a query gets from a table whose definition is garbled.
_DAMAGE_CODES = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR


def _shapes(point: Point, batch: range) -> dict[str, tuple[int, ...]]:
    contents, times = point.contents, len(point.epochs)
    return {name: (len(batch), *contents.shape(v, times)) for name, v in contents.variables.items()}


def row_bytes(point: Point, batch: range) -> int:
    """Return about the most disk that one realisation's batch takes, with its part-filled page."""
    numbers = 8 * sum(int(np.prod(shape)) for shape in _shapes(point, batch).values())
    return numbers + min(numbers, _PAGE_BYTES)


def _checksum(numbers: bytes) -> bytes:
    return zlib.crc32(numbers).to_bytes(_CHECKSUM_BYTES)


def _is_sound(data: object) -> bool:
    """Return whether a row's numbers match the checksum that ends it. SQLite keeps none."""
    return isinstance(data, bytes) and _checksum(data[:-_CHECKSUM_BYTES]) == data[-_CHECKSUM_BYTES:]


class Workbook:
    """Members saved as they finish, one row for each batch of each realisation.

    A transaction survives any kill, and the database's lock keeps a second sweep out. Members are
    filed under their point's digest, so those of another scenario, input or version never match.
    """

    def __init__(self, output: Path) -> None:
        self.path = self.path_for(output)
        with contextlib.ExitStack() as on_failure:
            try:
                self._db = sqlite3.connect(self.path, timeout=0)
                on_failure.callback(self._db.close)
                self._lock_and_check()
            except UnicodeDecodeError:  # SQLite's complaint quotes the garbled bytes
                raise self._damaged() from None
            except sqlite3.Error as error:
                raise self._refusal(error, output) from None
            on_failure.pop_all()

    @staticmethod
    def path_for(output: Path) -> Path:
        return output.with_name(output.name + ".unfinished")

    def _lock_and_check(self) -> None:
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        # Otherwise some builds copy every deleted row to the journal, which needs the room again.
        self._db.execute("PRAGMA secure_delete = OFF")
        self._db.execute("BEGIN EXCLUSIVE")
        self._db.execute(
            "CREATE TABLE IF NOT EXISTS members (digest TEXT, realisation INTEGER, "
            "first INTEGER, data BLOB, PRIMARY KEY (digest, realisation, first))"
        )
        self._db.execute("SELECT digest, realisation, first, data FROM members LIMIT 0")
        # This also compares each row's key with the copy in the index.
        if self._db.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
            raise self._damaged()
        self._db.commit()

    def _damaged(self) -> InputError:
        return InputError(
            f"-o: the unfinished work in {self.path} is damaged; restore it from a copy, or remove "
            "it and its runs will be computed again"
        )

    def _refusal(self, error: sqlite3.Error, output: Path) -> InputError:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF  # without subcode
        if code == sqlite3.SQLITE_BUSY:
            return InputError(f"-o: another sweep is writing {output}; wait, or name another")
        if code in _DAMAGE_CODES:
            return self._damaged()
        return InputError(
            f"-o: cannot use {self.path} ({error}); check the disk and your access to it"
        )

    def drop_damaged(self, study: Study) -> int:
        """Drop the study's rows whose numbers have changed on disk, and return how many."""
        query = "SELECT rowid, data FROM members WHERE digest = ?"
        damaged = [
            (row,)
            for digest in {point.digest for point in study.points}
            for row, data in self._db.execute(query, (digest,))
            if not _is_sound(data)
        ]
        with self._db:
            self._db.executemany("DELETE FROM members WHERE rowid = ?", damaged)
        return len(damaged)

    def set_aside(self, point: Point) -> None:
        """Keep a point's rows, but under a digest that no study has."""
        with self._db:
            rule = "UPDATE members SET digest = ? WHERE digest = ?"
            self._db.execute(rule, (uuid.uuid4().hex, point.digest))

    def holds_more_than(self, study: Study) -> bool:
        """Return whether there are runs here that the study does not use."""
        counts = {point.digest: point.realisations for point in study.points}
        query = "SELECT digest, MAX(realisation) FROM members GROUP BY digest"
        return any(last >= counts.get(digest, 0) for digest, last in self._db.execute(query))

    def saved(self, point: Point, batch: range) -> set[int]:
        """Return the realisations whose batch is here."""
        query = "SELECT realisation FROM members WHERE digest = ? AND first = ?"
        return {number for (number,) in self._db.execute(query, (point.digest, batch.start))}

    def add(
        self, point: Point, numbers: Sequence[int], batch: range, results: list[Members]
    ) -> None:
        names = point.contents.variables
        with self._db:
            for number, members in zip(numbers, results, strict=True):
                data = b"".join(members[name].astype("<f8").tobytes() for name in names)
                self._db.execute(
                    "INSERT OR REPLACE INTO members VALUES (?, ?, ?, ?)",
                    (point.digest, number, batch.start, data + _checksum(data)),
                )

    def read(self, point: Point, numbers: range, batch: range) -> Members:
        """Return the variables (realisation, trajectory, ...) of a run of realisations."""
        query = (
            "SELECT data FROM members WHERE digest = ? AND first = ? "
            "AND realisation >= ? AND realisation < ? ORDER BY realisation"
        )
        found = self._db.execute(query, (point.digest, batch.start, numbers.start, numbers.stop))
        rows = [data for (data,) in found if _is_sound(data)]
        if len(rows) != len(numbers):
            raise OSError(f"{self.path} was damaged while the sweep ran")
        table = np.array([np.frombuffer(data[:-_CHECKSUM_BYTES], "<f8") for data in rows])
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
                self._db.execute(rule, (point.digest, point.realisations))

    def close(self) -> None:
        """Release the lock, and remove the file if it holds nothing."""
        with contextlib.suppress(sqlite3.Error, OSError):
            if self._db.execute("SELECT 1 FROM members LIMIT 1").fetchone() is None:
                try:
                    self.path.unlink()  # under the lock, so that no other sweep has begun in it
                except PermissionError:  # Windows removes no open file, ours or another sweep's
                    self._db.close()
                    self.path.unlink()
        self._db.close()
        with contextlib.suppress(OSError):
            if not self.path.exists():
                os.unlink(f"{self.path}-journal")
