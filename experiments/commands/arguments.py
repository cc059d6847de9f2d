"""From a command's arguments to a scenario, its varied keys and its output file."""

import argparse
import itertools
import json
import re
from collections.abc import Set
from pathlib import Path
from typing import Any

from experiments.commands import terminal
from experiments.sweeps.grid import Grid, Precision
from lpssim import InputError, Scenario
from lpssim.instrument.methods import TARGET, parse_target
from lpssim.scenario import KEYS
from lpssim.scenario.as_text import read_scenario
from lpssim.scenario.keys import check_name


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


def _former_defaults(stored: dict[str, Any], vary: dict[str, Any]) -> dict[str, str]:
    """Return the settings that an earlier release chose for a result, and that have changed."""
    found = {}
    if chosen := stored.get("platform.smoothing"):  # the first release chose one for a whole track
        found["platform.smoothing"] = f"{chosen:g}"
    held_by_gyros = "gimbal.random_walk", "gimbal.drift", "initial.attitude_sd"
    if "gimbal.reference" not in stored and any(stored.get(k) or k in vary for k in held_by_gyros):
        found["gimbal.reference"] = "earth"
    return found


def _from_result(path: Path, replaced: Set[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a result's settings and varied keys. The files of `replaced` keys are not needed."""
    from experiments.files.provenance import recorded_settings
    from outputs.files.opening import check_attributes, open_result

    with open_result(path) as result:
        check_attributes(result, path)
        attrs, (given, vary) = result.attrs, recorded_settings(result, path, replaced)
    terminal.warn(
        [
            f"{path} was flown with {key}={value}, which was then automatic; set it to get the "
            "same numbers"
            for key, value in _former_defaults(json.loads(attrs["scenario"]), vary).items()
            if key not in {*given, *vary, *replaced}
        ]
    )
    return given, vary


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
        if _is_netcdf(args.scenario):
            filed, filed_vary = _from_result(Path(args.scenario), settings.keys() | varied.keys())
        else:
            filed, filed_vary = read_scenario(args.scenario, KEYS)
    vary = {key: values for key, values in filed_vary.items() if key not in settings} | varied
    if vary and args.command != "sweep":
        key = next(iter(vary))
        raise InputError(
            f"{key}: {args.scenario} varies it; use lpssim sweep, or fix it with --set"
        )
    return Grid.of(Scenario(**(filed | settings)), vary)


def _read_precision(args: argparse.Namespace) -> Precision | None:
    """Return what `--precision` asks for. A result that is run again keeps its own, unless the
    realisations are now given."""
    share, most = args.precision, args.most_realisations
    given = assignments(args.set, "--set") | assignments(getattr(args, "vary", []), "--vary")
    if args.scenario is not None and "realisations" not in given and _is_netcdf(args.scenario):
        from outputs.files.opening import open_result

        with open_result(args.scenario) as result:
            filed = json.loads(result.attrs.get("precision", "{}"))
        share = filed.get("share") if share is None else share
        most = filed.get("most_realisations") if most is None else most
    return Precision.of(share, most)


def _read_target(args: argparse.Namespace) -> float | None:
    """Return the final error (m) that `--target` names for plots and the report, if any."""
    if args.target is None:
        return TARGET
    if args.target.strip().lower() == "none":
        return None
    return parse_target(args.target, otherwise="none")


def named_output(args: argparse.Namespace) -> Path | None:
    """Return the NetCDF file that `-o` names, if it is given."""
    if args.output is None:
        return None
    if Path(args.output).suffix.lower() not in (".nc", ".nc4"):
        raise InputError(f"-o: {args.output} does not end in .nc; name a NetCDF file")
    return Path(args.output)


def read_early(args: argparse.Namespace) -> None:
    """Read the arguments that need no numerical library, so that a mistake is refused at once.

    A command with a scenario then finds its `grid`. Its `precision` and `target` are read in place.
    """
    if "scenario" in args:
        args.grid = read_grid(args)
    if "precision" in args:
        args.precision = _read_precision(args)
    if "target" in args and args.command != "require":  # whose target is the question itself
        args.target = _read_target(args)
    if "draws_plot" in args:
        named_output(args)
