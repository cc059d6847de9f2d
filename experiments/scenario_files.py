"""Writing a scenario as a TOML file that runs as it is, without replacing anyone's own work."""

import os
import re
import zlib
from pathlib import Path
from typing import Any

import tomli_w

from experiments.destinations import is_vacant
from lpssim import InputError, Scenario
from lpssim.readers.text import is_inline, printable
from lpssim.scenario import KEYS
from lpssim.scenario.keys import nest
from outputs.store import replacing

#: A list of numbers, which the writer would spread over a line for each.
_NUMBERS = re.compile(r"\[\n([-+.\de,\s]+),\s+\]")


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
