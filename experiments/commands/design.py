"""`lpssim design`."""

import argparse
import json
import math
from pathlib import Path
from typing import Any

from experiments.commands import files, terminal
from experiments.designing.designer import Design, Designer, Performance
from experiments.designing.search import MARGIN
from experiments.files.destinations import check_scenario_path, check_writable, write_scenario
from lpssim import InputError, Scenario
from lpssim.errors import NoAnswer
from lpssim.plan import prepare
from lpssim.scenario import KEYS
from lpssim.units import show
from outputs.files import store
from outputs.plots.one_run import chamber_figure
from outputs.reports.tables import TextTable, interval


def _output(args: argparse.Namespace) -> Path:
    named = None if args.output is None else Path(args.output)
    if named and named.suffix.lower() != ".toml":
        raise InputError(f"-o: {named} does not end in .toml; name a scenario file")

    def check(path: Path) -> None:
        check_scenario_path(path, args.overwrite)

    path = files.output_path(named, "design", check, suffix=".toml")
    check_writable(path)
    return path


def _value_rows(key: str, before: Any, after: Any) -> list[list[str]]:
    """Return a key's row, or one for each vector of a list of them."""
    unit = KEYS[key].unit or ""

    def shown(value: Any) -> str:
        if isinstance(value, tuple | list):
            return f"{json.dumps(value)} {unit}"
        return "none" if value is None else show(value, unit, digits=4)

    if not (isinstance(after, list) and isinstance(after[0], list)):
        return [[key, shown(before), shown(after)]]
    return [
        [
            "" if n else key,
            shown(old),
            shown(after[n]) if n < len(after) else "not used, so left out",
        ]
        for n, old in enumerate(before)
    ]


def _rms(error: float) -> str:
    return "failed" if math.isinf(error) else show(error, "m")


def _table(found: Design, given: Scenario, duration: float) -> TextTable:
    both = found.before, found.after
    rows = [
        row for key, value in found.values.items() for row in _value_rows(key, given[key], value)
    ]
    rows.append(["predicted rms", *(_rms(each.predicted) for each in both)])
    footnotes = [f"The search went by {found.found_by}, which also gives the predicted rms."]
    if found.after.members:
        rows += [
            ["simulated rms", *(_rms(each.simulated) for each in both)],
            ["its 95 % interval", *(interval(e.simulated_low, e.simulated_high) for e in both)],
            [
                "runs that lost a particle",
                *(f"{e.members_losing_particles} of {e.members}" for e in both),
            ],
        ]
        footnotes.append(
            "The simulation has seeds, and any generated flights, that the search had not."
        )
    if given.chamber.size:
        footnotes.append(f"The search aims to leave {100 * MARGIN:g} % of each side clear.")
    footnotes += [f"A limit binds. {words}." for words in found.binding]
    title = f"Design for the least error after {duration:g} s, method {given.method}"
    return TextTable(title, ["", "before", "after"], rows, footnotes, words=(0,))


def _error(performance: Performance) -> str:
    is_simulated = not math.isnan(performance.simulated)
    error = performance.simulated if is_simulated else performance.predicted
    if math.isinf(error):
        return "it fails"
    return f"{show(error, 'm')} rms, {'simulated' if is_simulated else 'predicted'}"


def run(args: argparse.Namespace) -> None:
    with terminal.command_runner(args) as runner:
        designer = Designer(args.grid.base, args.free, args.evaluations, args.confirm, runner)
        path = _output(args)
        with runner.resuming(path, args.overwrite):
            found = designer.run(path, args.overwrite)
            runner.progress.close()
            _answer(args, found, path)
    if found.failure:
        raise NoAnswer("the best design that was found fails")


def _answer(args: argparse.Namespace, found: Design, path: Path) -> None:
    before, after = prepare(args.grid.base), prepare(found.scenario)

    def write() -> str:
        chosen = f"lpssim design chose {', '.join(found.values)}: {_error(found.after)}."
        write_scenario(found.scenario, [f"{chosen} All values are SI."], path)
        plans = {f"Before: {_error(found.before)}": before, f"After: {_error(found.after)}": after}
        store.save_figure(chamber_figure(plans), picture := files.plot_path(path))
        return f"Wrote {path} and {picture}"

    def show_design() -> None:
        terminal.say(*after.notes)
        terminal.show_table(_table(found, before.scenario, after.scenario.duration or 0.0))
        terminal.say_what_is_off(after.scenario)

    terminal.warn(found.warnings)
    terminal.answer(
        args, write, _as_json(found, before.scenario) | {"file": str(path)}, show_design
    )


def _as_json(found: Design, given: Scenario) -> dict[str, Any]:
    return {
        "before": {"values": {key: given[key] for key in found.values}} | _in_metres(found.before),
        "after": {"values": found.values} | _in_metres(found.after),
        "found_by": found.found_by,
        "binding": found.binding,
        "failure": found.failure,
    }


def _in_metres(performance: Performance) -> dict[str, Any]:
    """Return the figures under names that give the unit of those that have one."""
    figures = performance._asdict().items()
    return {f"{name}_m" if isinstance(value, float) else name: value for name, value in figures}
