"""`lpssim readings`."""

import argparse

from experiments.commands import files, terminal
from experiments.readings import readings_of
from lpssim.plan import prepare
from outputs.readings_schema import STREAMS, TITLE


def run(args: argparse.Namespace) -> None:
    scenario = args.grid.base

    plan = prepare(scenario)
    path = files.choose_output(args, "readings", TITLE)
    readings = readings_of(plan, scenario, args.realisation)
    written = files.write(readings, None, path)
    terminal.warn(plan.warnings)
    counts = [f"{dim} {readings.sizes[dim]:,}" for dim, _ in STREAMS.values() if dim in readings]
    terminal.say(*plan.notes, f"Messages: {', '.join(counts)}.", written)
