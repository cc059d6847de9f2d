"""`lpssim budget`."""

import argparse
from pathlib import Path

from experiments.commands.arguments import read_grid, read_target
from lpssim import InputError, Scenario


def _scenarios(args: argparse.Namespace) -> dict[str, Scenario]:
    """Return the scenario, and any that it is compared with, by a name for each."""
    found = {args.scenario or "the scenario": read_grid(args).base}
    if args.compare:
        changes = [text for text in args.compare if "=" in text and not Path(text).is_file()]
        files = [text for text in args.compare if text not in changes]
        if len(files) > 1:
            raise InputError(f"--compare: it takes one file, not {' and '.join(files)}; choose one")
        file = files[0] if files else args.scenario
        other = argparse.Namespace(**vars(args) | {"scenario": file, "set": args.set + changes})
        name = ", ".join(args.compare)
        found[name + " again" * (name in found)] = read_grid(other).base
    return found


def run(args: argparse.Namespace) -> None:
    scenarios, target = _scenarios(args), read_target(args)

    from experiments.batches import Pool
    from experiments.budget_dataset import TITLE, budget_of, side_by_side, way_for
    from experiments.commands import files, terminal
    from lpssim.plan import prepare
    from outputs import budget_plots, budget_tables

    plans = {name: prepare(scenario) for name, scenario in scenarios.items()}
    ways = {name: way_for(plan, args.by, args.runs) for name, plan in plans.items()}
    path = files.choose_output(args, "budget", TITLE)
    with terminal.progress_bar("Simulating each source", 0) as advance:
        pool = Pool(args.workers, args.scheduler, advance)
        budgets = {
            n: budget_of(p, scenarios[n], ways[n], args.runs, pool) for n, p in plans.items()
        }
    figures = {name: budget_tables.final_figures(budget) for name, budget in budgets.items()}
    first, *others = plans
    if others:
        dataset, figure = side_by_side(budgets), budget_plots.comparison_figure(budgets, target)
        table, as_json = budget_tables.comparison_table(figures), {"scenarios": figures}
    else:
        dataset, figure = budgets[first], budget_plots.budget_figure(budgets[first], target)
        timing, as_json = plans[first].scenario.timing, figures[first]
        is_late = bool(timing.latency or timing.compute_time)
        table = budget_tables.budget_table(figures[first], scenarios[first].method, is_late)
    try:
        written = files.write(dataset, figure, path)
    finally:  # the answer may have taken long, so it is shown even if its files cannot be written
        terminal.warn(dict.fromkeys(text for plan in plans.values() for text in plan.warnings))
        if args.json:
            terminal.show_json(as_json | {"file": str(path)})
        else:
            terminal.say(*dict.fromkeys(note for plan in plans.values() for note in plan.notes))
            terminal.show_table(table)
            terminal.say_what_is_off(*(plan.scenario for plan in plans.values()))
    if not args.json:
        terminal.say("", written)
