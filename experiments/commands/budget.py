"""`lpssim budget`."""

import argparse
import json

from experiments.commands.arguments import read_grid


def run(args: argparse.Namespace) -> None:
    scenario = read_grid(args).base

    from experiments.budget_dataset import TITLE, budget_of
    from experiments.commands import files, terminal
    from lpssim.plan import prepare
    from lpssim.units import show
    from outputs.statistics import PARTS, size
    from outputs.table import TextTable
    from outputs.timing_plots import budget_figure

    plan = prepare(scenario)
    path = files.choose_output(args, "budget", TITLE)
    budget = budget_of(plan, scenario)
    written = files.write(budget, budget_figure(budget), path)
    final, left_out = budget.isel(time=-1), json.loads(budget.attrs["not_covered"])
    names = dict(zip(PARTS, ("rms_m", "horizontal_rms_m", "vertical_rms_m"), strict=True))
    total = {name: float(size(final["rms"], part)) for part, name in names.items()}
    sources = {
        source: {name: float(size(final["source_rms"][n], part)) for part, name in names.items()}
        | {"share": float(final["share"][n])}
        for n, source in enumerate(final["source"].values)
    }
    terminal.warn(plan.warnings)
    if args.json:
        more = {"p95_m": float(final["p95"]), "time_s": plan.duration, "file": str(path)}
        terminal.show_json(total | more | {"sources": sources, "not_covered": left_out})
        return
    rows = [
        [source, *(show(row[name], "m") for name in total), f"{100 * row['share']:z.1f} %"]
        for source, row in (sources | {"all sources": total | {"share": 1.0}}).items()
    ]
    footnotes = [f"95 % of runs end within {show(float(final['p95']), 'm')}."]
    if plan.scenario.timing.latency or plan.scenario.timing.compute_time:
        footnotes.append("Latency and compute time add nothing here: they make a solution stale.")
    footnotes += [f"Not covered: {key} ({reason})." for key, reason in left_out.items()]
    header = ["source", "rms alone", "horizontal", "vertical", "share"]
    title = f"Predicted position error after {plan.duration:g} s, method {scenario.method}"
    terminal.say(*plan.notes)
    terminal.show_table(TextTable(title, header, rows, footnotes, words=(0,)))
    terminal.say("", written)
