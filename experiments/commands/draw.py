"""`lpssim draw`."""

import argparse
from pathlib import Path

from experiments.commands.arguments import read_grid


def run(args: argparse.Namespace) -> None:
    scenario = read_grid(args).base

    from experiments.commands import files, terminal
    from lpssim.plan import prepare
    from outputs.design_plots import instrument_figure
    from outputs.store import save_figure

    plan = prepare(scenario)
    files.check_plot(path := Path(args.output), "-o")
    save_figure(instrument_figure(plan), path)
    terminal.warn(plan.warnings)
    terminal.say(f"Wrote {path}")
