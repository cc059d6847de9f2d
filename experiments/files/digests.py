"""Digests of all that a result depends on: its settings, its input files and the code.

Workers need these, so this imports nothing of `outputs`, whose libraries take 50 MB.
"""

import functools
import hashlib
import importlib.metadata
import json
from pathlib import Path
from typing import Any

import lpssim
import processes
from lpssim import Scenario
from lpssim.readers.text import is_inline
from lpssim.scenario import KEYS
from lpssim.scenario.keys import flatten

FILE_KEYS = [name for name, key in KEYS.items() if key.names_file]


@functools.cache
def versions() -> dict[str, str]:
    """Return the versions of all that the numbers depend on. `code` is a digest of our own."""
    digest = hashlib.sha256()
    for package in (lpssim, processes):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    libraries = {n: importlib.metadata.version(n) for n in ("numpy", "scipy", "numba", "simpy")}
    return {"lpssim": lpssim.__version__, "code": digest.hexdigest()[:16], **libraries}


class InputDigests(dict[str, str]):
    """The SHA-256 of each input file, read when it is first asked for."""

    def __missing__(self, path: str) -> str:
        with open(path, "rb") as file:
            self[path] = hashlib.file_digest(file, "sha256").hexdigest()
        return self[path]

    def of(self, scenario: Scenario) -> dict[str, str]:
        """Return the digest for each key of the scenario that names a file."""
        named = {key: scenario[key] for key in FILE_KEYS}
        return {key: self[path] for key, path in named.items() if path and not is_inline(path)}

    def identity(self, scenario: Scenario, *more: Any) -> str:
        """Return a digest of all that a member's numbers depend on, with any `more` that does.

        That is the settings, their input files and the code, but not how many members there are.
        """
        settings = all_keys(scenario) | self.of(scenario)
        del settings["realisations"], settings["trajectories"]
        return short_digest([settings, more, versions()])


def all_keys(scenario: Scenario) -> dict[str, Any]:
    """Return every key's value, by dotted name."""
    return flatten(scenario.model_dump())


def short_digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]
