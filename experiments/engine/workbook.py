"""The unfinished work of a command: an SQLite file beside its output."""

import contextlib
import os
import sqlite3
import uuid
import zlib
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from lpssim import InputError

_PAGE_BYTES = 4096
_CHECKSUM_BYTES = 4
#: A temporary workbook stays in memory up to this size.
_TEMPORARY_KIB = 2**12
#: The last is what a query gets from a table whose definition is garbled.
_DAMAGE_CODES = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR


class InUse(InputError):
    """Another command has the workbook open."""


def disk_bytes(row_bytes: int) -> int:
    """Return about the most disk that a row takes, with its part-filled page."""
    return row_bytes + min(row_bytes, _PAGE_BYTES)


def _checksum(numbers: bytes) -> bytes:
    return zlib.crc32(numbers).to_bytes(_CHECKSUM_BYTES)


def _is_sound(data: object) -> bool:
    """Return whether a row's numbers match the checksum that ends it. SQLite keeps none."""
    return isinstance(data, bytes) and _checksum(data[:-_CHECKSUM_BYTES]) == data[-_CHECKSUM_BYTES:]


class Workbook:
    """The rows of jobs, saved as they finish. With no `output`, the workbook is a temporary one.

    A transaction survives any kill, and the database's lock keeps a second command out. Rows are
    filed under their job's digest, so those of another scenario, input or version never match.
    """

    def __init__(self, output: Path | None) -> None:
        self.path = output and self.path_for(output)
        with contextlib.ExitStack() as on_failure:
            try:
                self._db = sqlite3.connect(self.path or "", timeout=0)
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
        if not self.path:
            self._db.execute(f"PRAGMA cache_size = -{_TEMPORARY_KIB}")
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

    def _refusal(self, error: sqlite3.Error, output: Path | None) -> InputError:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF  # without subcode
        if code == sqlite3.SQLITE_BUSY:
            return InUse(f"-o: another command is writing {output}; wait, or name another")
        if code in _DAMAGE_CODES:
            return self._damaged()
        return InputError(
            f"-o: cannot use {self.path} ({error}); check the disk and your access to it"
        )

    def drop_damaged(self, digests: Collection[str]) -> int:
        """Drop these jobs' rows whose numbers have changed on disk, and return how many."""
        query = "SELECT rowid, data FROM members WHERE digest = ?"
        damaged = [
            (row,)
            for digest in digests
            for row, data in self._db.execute(query, (digest,))
            if not _is_sound(data)
        ]
        with self._db:
            self._db.executemany("DELETE FROM members WHERE rowid = ?", damaged)
        return len(damaged)

    def set_aside(self, digest: str) -> None:
        """Keep a job's rows, but under a digest that no job has."""
        with self._db:
            rule = "UPDATE members SET digest = ? WHERE digest = ?"
            self._db.execute(rule, (uuid.uuid4().hex, digest))

    def holds_more_than(self, counts: Mapping[str, int]) -> bool:
        """Return whether there are other rows here than so many first numbers of these jobs."""
        query = "SELECT digest, MAX(realisation) FROM members GROUP BY digest"
        return any(last >= counts.get(digest, 0) for digest, last in self._db.execute(query))

    def saved(self, digest: str, batch: range) -> set[int]:
        """Return the numbers of a job whose batch is here."""
        query = "SELECT realisation FROM members WHERE digest = ? AND first = ?"
        return {number for (number,) in self._db.execute(query, (digest, batch.start))}

    def add(self, digest: str, numbers: Sequence[int], batch: range, rows: list[bytes]) -> None:
        with self._db:
            for number, data in zip(numbers, rows, strict=True):
                self._db.execute(
                    "INSERT OR REPLACE INTO members VALUES (?, ?, ?, ?)",
                    (digest, number, batch.start, data + _checksum(data)),
                )

    def read(self, digest: str, numbers: Sequence[int], batch: range) -> list[bytes]:
        query = "SELECT data FROM members WHERE digest = ? AND realisation = ? AND first = ?"
        rows = [self._db.execute(query, (digest, n, batch.start)).fetchone() for n in numbers]
        if not all(row and _is_sound(row[0]) for row in rows):
            raise OSError(f"{self.path} was damaged while the command ran")
        return [data[:-_CHECKSUM_BYTES] for (data,) in rows]

    def forget(self, counts: Mapping[str, int] | None) -> None:
        """Drop so many first numbers of these jobs; or, given None, everything."""
        with self._db:
            if counts is None:
                self._db.execute("DELETE FROM members")
            else:
                rule = "DELETE FROM members WHERE digest = ? AND realisation < ?"
                self._db.executemany(rule, counts.items())

    def close(self) -> None:
        """Release the lock, and remove the file if it holds nothing."""
        with contextlib.suppress(sqlite3.Error, OSError):
            if self.path and self._db.execute("SELECT 1 FROM members LIMIT 1").fetchone() is None:
                try:
                    self.path.unlink()  # under the lock, so that no other command has begun in it
                except PermissionError:  # Windows removes no open file, ours or another's
                    self._db.close()
                    self.path.unlink()
        self._db.close()
        with contextlib.suppress(OSError):
            if self.path and not self.path.exists():
                os.unlink(f"{self.path}-journal")
