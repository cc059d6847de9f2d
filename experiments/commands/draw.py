"""`lpssim draw`."""

import argparse
from pathlib import Path

from experiments.commands import files, terminal
from lpssim.plan import prepare
from outputs.files.store import save_figure
from outputs.plots.chambers import instrument_figure


def run(args: argparse.Namespace) -> None:
    scenario = args.grid.base

    plan = prepare(scenario)
    files.check_plot(path := Path(args.output), "-o")
    save_figure(instrument_figure(plan), path)
    terminal.warn(plan.warnings)
    terminal.say(f"Wrote {path}")
