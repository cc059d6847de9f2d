"""What a result came from: the code, the libraries and the input files, and finding those again."""

import glob
import itertools
import json
import os
import platform
from collections.abc import Iterator, Mapping, Sequence, Set
from pathlib import Path
from typing import Any

import xarray as xr

import lpssim
from experiments.files.digests import InputDigests, all_keys, versions
from lpssim import InputError, Scenario
from lpssim.plan import Plan
from lpssim.scenario import KEYS
from outputs.schema import FORMAT_VERSION, WARNING
from outputs.selections import settings_by_label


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
