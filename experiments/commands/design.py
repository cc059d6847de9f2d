"""`lpssim design`."""

import argparse
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from experiments.commands.arguments import read_grid
from lpssim import InputError, Scenario
from lpssim.errors import NoAnswer
from lpssim.scenario import KEYS
from lpssim.units import show

if TYPE_CHECKING:
    from experiments.designing import Design, Performance
    from outputs.table import TextTable


def _output(args: argparse.Namespace) -> Path:
    from experiments.commands import files
    from experiments.destinations import check_writable
    from experiments.scenario_files import check_scenario_path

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
        [key * (n == 0), shown(old), shown(after[n]) if n < len(after) else "not used, so left out"]
        for n, old in enumerate(before)
    ]


def _rms(error: float) -> str:
    return "failed" if math.isinf(error) else show(error, "m")


def _table(found: "Design", given: Scenario, duration: float) -> "TextTable":
    from experiments.design_limits import MARGIN
    from outputs.table import TextTable, interval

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


def _error(performance: "Performance") -> str:
    is_simulated = not math.isnan(performance.simulated)
    error = performance.simulated if is_simulated else performance.predicted
    if math.isinf(error):
        return "it fails"
    return f"{show(error, 'm')} rms, {'simulated' if is_simulated else 'predicted'}"


def run(args: argparse.Namespace) -> None:
    scenario = read_grid(args).base

    from experiments.batches import Pool
    from experiments.commands import files, terminal
    from experiments.designing import Designer
    from experiments.scenario_files import write_scenario
    from lpssim.plan import prepare
    from outputs import store
    from outputs.design_plots import chamber_figure

    pool = Pool(args.workers, args.scheduler)
    designer = Designer(scenario, args.free, args.evaluations, args.confirm, pool)
    path = _output(args)
    with terminal.progress_bar("Searching", designer.evaluations, of="designs at most") as advance:
        values = designer.search(lambda: advance(1))
    with terminal.progress_bar("Confirming", 0) as advance:
        found = designer.confirmed(values, advance)

    before, after = prepare(scenario), prepare(found.scenario)
    titled = {f"Before: {_error(found.before)}": before, f"After: {_error(found.after)}": after}
    comment = f"lpssim design chose {', '.join(values)}: {_error(found.after)}. All values are SI."
    try:
        write_scenario(found.scenario, [comment], path)
        store.save_figure(chamber_figure(titled), picture := files.plot_path(path))
    finally:  # the answer took long to find, so it is shown even if its files cannot be written
        terminal.warn(found.warnings)
        if args.json:
            terminal.show_json(_as_json(found, before.scenario) | {"file": str(path)})
        else:
            terminal.say(*after.notes)
            terminal.show_table(_table(found, before.scenario, after.scenario.duration or 0.0))
            terminal.say_what_is_off(after.scenario)
    if not args.json:
        terminal.say("", f"Wrote {path} and {picture}")
    if found.failure:
        raise NoAnswer("the best design that was found fails")


def _as_json(found: "Design", given: Scenario) -> dict[str, Any]:
    return {
        "before": {"values": {key: given[key] for key in found.values}} | _in_metres(found.before),
        "after": {"values": found.values} | _in_metres(found.after),
        "found_by": found.found_by,
        "binding": found.binding,
        "failure": found.failure,
    }


def _in_metres(performance: "Performance") -> dict[str, Any]:
    """Return the figures under names that give the unit of those that have one."""
    figures = performance._asdict().items()
    return {name + "_m" * isinstance(value, float): value for name, value in figures}
