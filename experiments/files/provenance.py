"""What a result came from: the code, the libraries and the input files, and finding those again."""

import functools
import glob
import hashlib
import importlib.metadata
import itertools
import json
import os
import platform
from collections.abc import Iterator, Mapping, Sequence, Set
from pathlib import Path
from typing import Any

import xarray as xr

import lpssim
import processes
from lpssim import InputError, Scenario
from lpssim.plan import Plan
from lpssim.readers.text import is_inline
from lpssim.scenario import KEYS
from lpssim.scenario.keys import flatten
from outputs.schema import FORMAT_VERSION, WARNING
from outputs.selections import settings_by_label

_FILE_KEYS = [name for name, key in KEYS.items() if key.names_file]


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
        named = {key: scenario[key] for key in _FILE_KEYS}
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


def attributes(
    title: str, given: Scenario, resolved: dict[str, Any], inputs: InputDigests
) -> dict[str, Any]:
    """Return the attributes that every file of ours carries."""
    return {
        "title": title,
        "Conventions": "CF-1.8",
        "history": f"Made by lpssim {lpssim.__version__}",
        "format_version": FORMAT_VERSION,
        "lpssim_version": lpssim.__version__,
        "versions": json.dumps(versions() | {"python": platform.python_version()}),
        "scenario": json.dumps(resolved),
        "scenario_given": json.dumps(given.given()),
        "input_files": json.dumps(inputs),
    }


def plan_attributes(title: str, given: Scenario, plan: Plan) -> dict[str, Any]:
    """Return the attributes of a file that is about one plan."""
    (inputs := InputDigests()).of(given)
    notes = notes_text(plan.notes, plan.warnings)
    return attributes(title, given, all_keys(plan.scenario), inputs) | {"notes": notes}


def notes_text(notes: Sequence[str], warnings: Sequence[str]) -> str:
    return "\n".join([*notes, *(WARNING + text for text in warnings)])


def place_attributes(attrs: Mapping[str, Any], result: Path) -> dict[str, str]:
    """Return the attribute that says where each input file lies, seen from the result's folder."""
    folder = result.parent.resolve()
    places = {}
    for name in json.loads(attrs["input_files"]):
        # Only the folder is resolved, since a link to the file moves with the result.
        path = Path(name).parent.resolve() / Path(name).name
        if path.drive == folder.drive:
            places[name] = Path(os.path.relpath(path, folder)).as_posix()
    return {"input_places": json.dumps(places)} if places else {}


def _recorded_places(name: str, attrs: Mapping[str, Any], folder: Path) -> list[Path]:
    """Return where an input file should be: as it was named, and as seen from the result."""
    places = json.loads(attrs.get("input_places", "{}"))
    return [Path(name), folder / places.get(name, name)]


def _guessed_places(name: str, folder: Path) -> Iterator[Path]:
    """Yield where else it may be, the likeliest first. The first release recorded only names."""
    path = Path(name)
    # The name was perhaps typed in the result's folder, or in one above it. Its leading parts may
    # be those of a folder that has since been moved.
    parts = path.relative_to(path.anchor).parts
    for start in range(len(parts)):
        for above in (folder, *folder.parents):
            yield above.joinpath(*parts[start:])
    # Or it was typed in a folder next to the result, or next to the result's folder.
    for above in (folder, folder.parent):
        yield from sorted(above.glob(f"*/{glob.escape(path.name)}"))


def _short_name(path: Path) -> str:
    """Return a path as it would be typed, since it labels a varied key's tables and plots."""
    whole = os.path.abspath(path)
    return min(whole, os.path.relpath(whole), key=len) if path.drive == Path.cwd().drive else whole


def find_input(name: str, attrs: Mapping[str, Any], result: Path) -> str:
    """Return the present path of the file that a result knows as `name`, checked by its SHA-256."""
    wanted = json.loads(attrs["input_files"]).get(name)
    if wanted is None:  # a table given from Python, which the result holds itself
        return name
    folder, digests = result.resolve().parent, InputDigests()
    recorded = _recorded_places(name, attrs, folder)
    for path in itertools.chain(recorded, _guessed_places(name, folder)):
        if os.path.isfile(path) and os.access(path, os.R_OK) and digests[str(path)] == wanted:
            return name if path == Path(name) else _short_name(path)
    for path in recorded:
        if str(path) in digests:
            raise InputError(
                f"{_short_name(path)} has changed since {result} was made, or is another file of "
                "that name; put the old one back, or beside the result"
            )
    raise InputError(f"{result} was made from {name}, which is not there; put it beside the result")


def recorded_settings(
    dataset: xr.Dataset, result: Path, replaced: Set[str] = frozenset()
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the settings and varied keys of the file `result`, with each input where it now lies.

    The files of `replaced` keys are not looked for.
    """
    attrs = dataset.attrs
    # Earlier releases marked a run with such parts only by leaving out its `points`.
    if "parts" in attrs or "points" not in attrs:
        raise InputError(f"{result} was made with its user's own parts; run that program again")
    given, vary = settings_by_label(dataset)
    for key in (key for key in KEYS if KEYS[key].names_file and key not in replaced):
        if key in vary:
            vary[key] = [name and find_input(name, attrs, result) for name in vary[key]]
        elif given.get(key):
            given[key] = find_input(given[key], attrs, result)
    return given, vary
