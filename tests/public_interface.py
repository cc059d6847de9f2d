"""A description of the public interface, as docs/architecture.md lists it.

`python -P tests/public_interface.py` renews `data/public_interface.json` when a release adds to the
interface. Without -P, the folders of the tests would hide the packages of the same names.
"""

import argparse
import inspect
import json
import pkgutil
import typing
from pathlib import Path

from experiments import cli, error_budget, record_readings, replay, require, simulate, trace_events
from lpssim import Scenario, messages, physics
from lpssim.scenario import AIDS, KEYS

RELEASED = Path(__file__).parent / "data" / "public_interface.json"
EXPORTS = {
    "lpssim": ["Scenario", "InputError", "InputWarning"],
    "lpssim.physics": physics.__all__,
    "lpssim.messages": [kind.__name__ for kind in typing.get_args(messages.Message)] + ["Solution"],
    "lpssim.forces": ["Flying"],
    "lpssim.navigators": ["Navigator", "make_navigator"],
    "experiments": [
        *("simulate", "run_sweep", "error_budget", "require", "design", "trace_events"),
        *("record_readings", "replay"),
    ],
    "processes": ["Gimbal", "Context", "Probe"],
    "outputs": ["open_result"],
}
SCENARIO_METHODS = ["load", "given", "replace", "__getitem__"]


def _arguments(function):
    """Return the arguments in order, each with its default. Keyword-only ones are marked by *."""
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + str(each.replace(annotation=each.empty))
        for each in inspect.signature(function).parameters.values()
    ]


def _python():
    import xarray as xr

    found = {}
    for module, names in EXPORTS.items():
        for name in names:
            thing = pkgutil.resolve_name(f"{module}:{name}")
            is_called = inspect.isfunction(thing) or hasattr(thing, "_fields")
            found[f"{module}.{name}"] = _arguments(thing) if is_called else []
    for name in SCENARIO_METHODS:
        found[f"Scenario.{name}"] = _arguments(getattr(Scenario, name))
    for name, method in inspect.getmembers(xr.Dataset.lps, inspect.isfunction):
        if not name.startswith("_"):
            found[f"lps.{name}"] = _arguments(method)
    return found


def _commands():
    (commands,) = (a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"lpssim {name}": [flag for a in parser._actions for flag in a.option_strings or [a.dest]]
        for name, parser in commands.choices.items()
    }


def _datasets():
    short = Scenario(duration=1)
    aided = {f"{aid}.on": True for aid in AIDS} | {"atoms.ambiguity": "resolved"}
    made = {
        "result": simulate(short.replace({"navigator.calibrate": True, "ranging.bias": 1e-6})),
        "budget": error_budget(short),
        "requirements": require(short, 1, "timing.sample_delay", confirm=0),
        "trace": trace_events(short),
        "readings": record_readings(short.replace(aided)),
        "solution": replay(record_readings(short.replace({"navigator.estimator": "optimal"}))),
    }
    return {name: [*map(str, ds.variables), *ds.attrs] for name, ds in made.items()}


def describe():
    """Return the public names in groups. In `python` their order counts, and in `names` not."""
    defaults = Scenario()
    keys = {
        name: [f"default {defaults[name]}", f"unit {key.unit}", *key.choices]
        for name, key in KEYS.items()
    }
    return {"python": _python(), "names": _commands() | _datasets() | keys}


if __name__ == "__main__":
    groups = (
        f' "{group}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in named.items())
        + "\n }"
        for group, named in describe().items()
    )
    RELEASED.write_text("{\n" + ",\n".join(groups) + "\n}\n")
