"""`lpssim trace`."""

import argparse

from experiments.commands import files, terminal
from experiments.tracing import EVENTS, FATES, TITLE, trace_of
from lpssim.plan import prepare
from lpssim.units import show
from outputs.plots.traces import trace_figure
from outputs.reports.tables import TextTable

_MOST_ROWS = 40


def run(args: argparse.Namespace) -> None:
    scenario = args.grid.base

    plan = prepare(scenario)
    path = files.choose_output(args, "trace", TITLE)
    trace = trace_of(plan, scenario, args.start, args.end, args.realisation)
    written = files.write(trace, trace_figure(trace), path)
    head = trace.isel(epoch=slice(_MOST_ROWS))
    rows = [
        [f"{nominal[0]:.10g} s", *(show(offset, "s", 4) for offset in offsets), FATES[fate]]
        for nominal, offsets, fate in zip(
            head["nominal_time"].values, head["offset"].values, head["fate"].values, strict=True
        )
    ]
    footnotes = [f"The file has all {trace.sizes['epoch']} epochs."] * (
        len(rows) < trace.sizes["epoch"]
    )
    terminal.warn(plan.warnings)
    header = ["epoch at", *EVENTS, "readings"]
    terminal.show_table(TextTable("True minus nominal instant", header, rows, footnotes))
    terminal.say("", written)
