"""From a command's arguments to a scenario, its varied keys and its output file."""

import argparse
import hashlib
import itertools
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from experiments.grid import Grid
from lpssim import InputError, Scenario
from lpssim.keys import check_name
from lpssim.scenario import KEYS
from lpssim.scenario_file import read_scenario


def _split(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    depth = itertools.accumulate((c == "[") - (c == "]") for c in text)
    cuts = [
        i for i, (c, level) in enumerate(zip(text, depth, strict=True)) if c == "," and not level
    ]
    return [text[a + 1 : b].strip() for a, b in itertools.pairwise([-1, *cuts, len(text)])]


def _value(key: str, text: str) -> Any:
    text = re.sub(r"""^(["'])(.*)\1$""", r"\2", text.strip())
    if text.startswith("[") and text.endswith("]") and KEYS[key].unit is not None:
        return [_value(key, item) for item in _split(text[1:-1])]
    return text


def assignments(texts: list[str], flag: str) -> dict[str, Any]:
    """Return the values of `--set`, or the lists of `--vary`, by key. The last `--set` wins."""
    found: dict[str, Any] = {}
    for text in texts:
        key, equals, value = text.partition("=")
        check_name(key := key.strip().lower(), KEYS)
        if not equals or not value.strip():
            raise InputError(f"{key}: it has no value; write {flag} {key}=VALUE")
        if flag == "--vary" and key in found:
            raise InputError(f"{key}: it is varied twice; list all its values in one --vary")
        found[key] = (
            [_value(key, v) for v in _split(value)] if flag == "--vary" else _value(key, value)
        )
    return found


def _from_result(path: str) -> tuple[dict[str, Any], dict[str, Any]]:
    from outputs.store import open_result

    with open_result(path) as result:
        for name, digest in json.loads(result.attrs["input_files"]).items():
            if (
                Path(name).is_file()
                and hashlib.sha256(Path(name).read_bytes()).hexdigest() != digest
            ):
                raise InputError(f"{name} has changed since {path} was made; put the old one back")
        return json.loads(result.attrs["scenario_given"]), json.loads(result.attrs["vary"])


def _is_netcdf(path: str) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(4).startswith((b"\x89HDF", b"CDF"))
    except OSError:
        return False


def read_grid(args: argparse.Namespace) -> Grid:
    """Return what a scenario file, `--set` and `--vary` ask for. Only `sweep` varies anything."""
    settings, varied = (
        assignments(args.set, "--set"),
        assignments(getattr(args, "vary", []), "--vary"),
    )
    for key in settings.keys() & varied.keys():
        raise InputError(f"{key}: it is both set and varied; keep one")
    filed: dict[str, Any] = {}
    filed_vary: dict[str, Any] = {}
    if args.scenario is not None:
        read = _from_result if _is_netcdf(args.scenario) else read_scenario
        filed, filed_vary = read(args.scenario)
    vary = {key: values for key, values in filed_vary.items() if key not in settings} | varied
    if vary and args.command != "sweep":
        key = next(iter(vary))
        raise InputError(
            f"{key}: {args.scenario} varies it; use lpssim sweep, or fix it with --set"
        )
    return Grid.of(Scenario(**(filed | settings)), vary)


def output_path(given: str | None, stem: str, usable: Callable[[Path], bool]) -> Path:
    """Return `-o`, or the first of results/STEM.nc, results/STEM-2.nc, ... that is `usable`."""
    if given is None:
        names = (Path("results", f"{stem}{f'-{n}' * (n > 1)}.nc") for n in itertools.count(1))
        return next(filter(usable, names))
    if Path(given).suffix.lower() not in (".nc", ".nc4"):
        raise InputError(f"-o: {given} does not end in .nc; name a NetCDF file")
    return Path(given)
