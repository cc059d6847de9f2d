"""The places that a command writes to. Each is checked before any work, so nothing is lost."""

import os
import re
import shutil
import tempfile
import zlib
from pathlib import Path
from typing import Any

import tomli_w

from lpssim import InputError, Scenario
from lpssim.readers.text import is_inline, printable
from lpssim.scenario import KEYS
from lpssim.scenario.keys import nest
from outputs.files.store import is_ours, partial_path, replacing

#: A list of numbers, which the writer would spread over a line for each.
_NUMBERS = re.compile(r"\[\n([-+.\de,\s]+),\s+\]")


def is_vacant(path: Path) -> bool:
    """Return whether nothing would be lost here. An empty file is only a name kept free."""
    return not path.exists() or (path.is_file() and path.stat().st_size == 0)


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


def check_ours(path: Path, flag: str = "-o") -> None:
    """Refuse to put a picture or page in the place of a file that lpssim did not write."""
    if not is_vacant(path) and not (path.is_file() and is_ours(path)):
        raise InputError(
            f"{flag}: this would replace {path}, which lpssim did not write; "
            "move it, or choose another name"
        )


def _show_bytes(count: int) -> str:
    return f"{count / 2**30:,.1f} GiB" if count >= 2**30 else f"{count / 2**20:,.1f} MiB"


def check_room(path: Path, needed_bytes: int) -> None:
    """Refuse work that would fill the disk of `path`, whose folder need not exist yet."""
    folder = next(folder for folder in path.absolute().parents if folder.exists())
    leftover = partial_path(path)  # of a sweep that was killed while writing its file
    needed_bytes -= leftover.stat().st_size if leftover.exists() else 0
    disk = shutil.disk_usage(folder)
    if disk.total and needed_bytes > disk.free:  # some network file systems report no size
        raise InputError(
            f"-o: {path} and its unfinished work need at least {_show_bytes(needed_bytes)} and "
            f"the disk has {_show_bytes(disk.free)} free; make room, choose another disk, raise "
            "output.step or reduce realisations"
        )


def _mark(body: str) -> str:
    """Return the first line, whose checksum shows whether the rest has been edited since."""
    return f"# Written by lpssim ({zlib.crc32(body.encode()):08x})\n"


def check_scenario_path(path: Path, overwrite: bool) -> None:
    """Refuse a place whose file is not just as we left it."""
    if path.is_dir():
        raise InputError(f"-o: {path} is a folder; name a file")
    if not (overwrite or is_vacant(path)):
        first, _, body = path.read_text("utf-8", "replace").partition("\n")
        if first + "\n" != _mark(body):
            raise InputError(
                f"-o: {path} is not as lpssim wrote it; name another file, or add --overwrite"
            )


def _as_written(key: str, value: Any, folder: Path) -> Any:
    if value is None:
        return "none"
    if KEYS[key].names_file and isinstance(value, str) and not is_inline(value):
        return value if os.path.isabs(value) else os.path.relpath(os.path.realpath(value), folder)
    return value


def write_scenario(scenario: Scenario, about: list[str], path: Path) -> None:
    """Write the keys that are given, in SI, under some lines of comment."""
    given, folder = scenario.given(), path.parent.resolve()
    settings = {key: _as_written(key, given[key], folder) for key in KEYS if key in given}
    body = "".join(f"# {printable(line)}\n" for line in about)
    body += _NUMBERS.sub(
        lambda each: f"[{' '.join(each[1].split())}]", tomli_w.dumps(nest(settings))
    )
    with replacing(path) as partial:
        partial.write_text(_mark(body) + body, "utf-8")
