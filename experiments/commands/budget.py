"""`lpssim budget`."""

import argparse
from pathlib import Path

import xarray as xr

from experiments.budgets.dataset import TITLE, budget_of, method_for, side_by_side
from experiments.commands import files, terminal
from experiments.commands.arguments import read_grid
from lpssim import InputError, Scenario
from lpssim.plan import Plan, prepare
from outputs.plots.budgets import budget_figure, comparison_figure
from outputs.reports import tables


def _scenarios(args: argparse.Namespace) -> dict[str, Scenario]:
    """Return the scenario, and any that it is compared with, by a name for each."""
    found = {args.scenario or "the scenario": args.grid.base}
    if args.compare:
        changes = [text for text in args.compare if "=" in text and not Path(text).is_file()]
        files = [text for text in args.compare if text not in changes]
        if len(files) > 1:
            raise InputError(f"--compare: it takes one file, not {' and '.join(files)}; choose one")
        file = files[0] if files else args.scenario
        other = argparse.Namespace(**vars(args) | {"scenario": file, "set": args.set + changes})
        name = ", ".join(args.compare)
        found[f"{name} again" if name in found else name] = read_grid(other).base
    return found


def run(args: argparse.Namespace) -> None:
    scenarios = _scenarios(args)
    plans = {name: prepare(scenario) for name, scenario in scenarios.items()}
    with terminal.command_runner(args) as runner:
        methods = {n: method_for(plan, args.by, args.runs, runner.own) for n, plan in plans.items()}
        path = files.choose_output(args, "budget", TITLE)
        with runner.resuming(path, args.overwrite):
            budgets = {
                n: budget_of(p, scenarios[n], methods[n], args.runs, runner)
                for n, p in plans.items()
            }
            runner.progress.close()
            _answer(args, plans, budgets, path)


def _answer(
    args: argparse.Namespace, plans: dict[str, Plan], budgets: dict[str, xr.Dataset], path: Path
) -> None:
    figures = {name: tables.final_figures(budget) for name, budget in budgets.items()}
    first, *others = plans
    if others:
        dataset, figure = side_by_side(budgets), comparison_figure(budgets, args.target)
        table, as_json = tables.comparison_table(figures), {"scenarios": figures}
    else:
        dataset, figure = budgets[first], budget_figure(budgets[first], args.target)
        scenario, as_json = plans[first].scenario, figures[first]
        is_late = bool(scenario.timing.latency or scenario.timing.compute_time)
        table = tables.budget_table(figures[first], scenario.method, is_late)

    def show() -> None:
        terminal.say(*dict.fromkeys(note for plan in plans.values() for note in plan.notes))
        terminal.show_table(table)
        terminal.say_what_is_off(*(plan.scenario for plan in plans.values()))

    terminal.warn(dict.fromkeys(text for plan in plans.values() for text in plan.warnings))
    terminal.answer(
        args, lambda: files.write(dataset, figure, path), as_json | {"file": str(path)}, show
    )
