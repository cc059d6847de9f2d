"""`lpssim trace`, `lpssim readings` and `lpssim draw`, which look into one run."""

import argparse
from pathlib import Path

from experiments import tracing
from experiments.commands import files, terminal
from experiments.readings import readings_of
from lpssim.plan import prepare
from lpssim.units import show
from outputs import readings_schema
from outputs.files.store import save_figure
from outputs.plots.one_run import instrument_figure, trace_figure
from outputs.reports.tables import TextTable

_MOST_ROWS = 40


def trace(args: argparse.Namespace) -> None:
    scenario = args.grid.base
    plan = prepare(scenario)
    path = files.choose_output(args, "trace", tracing.TITLE)
    events = tracing.trace_of(plan, scenario, args.start, args.end, args.realisation)
    written = files.write(events, trace_figure(events), path)
    head = events.isel(epoch=slice(_MOST_ROWS))
    rows = [
        [f"{nominal[0]:.10g} s", *(show(offset, "s", 4) for offset in offsets), tracing.FATES[fate]]
        for nominal, offsets, fate in zip(
            head["nominal_time"].values, head["offset"].values, head["fate"].values, strict=True
        )
    ]
    epochs = events.sizes["epoch"]
    footnotes = [f"The file has all {epochs} epochs."] if epochs > len(rows) else []
    terminal.warn(plan.warnings)
    header = ["epoch at", *tracing.EVENTS, "readings"]
    terminal.show_table(TextTable("True minus nominal instant", header, rows, footnotes))
    terminal.say("", written)


def readings(args: argparse.Namespace) -> None:
    scenario = args.grid.base
    plan = prepare(scenario)
    path = files.choose_output(args, "readings", readings_schema.TITLE)
    recorded = readings_of(plan, scenario, args.realisation)
    written = files.write(recorded, None, path)
    terminal.warn(plan.warnings)
    dims = [dim for dim, _ in readings_schema.STREAMS.values() if dim in recorded]
    counts = [f"{dim} {recorded.sizes[dim]:,}" for dim in dims]
    terminal.say(*plan.notes, f"Messages: {', '.join(counts)}.", written)


def draw(args: argparse.Namespace) -> None:
    plan = prepare(args.grid.base)
    files.check_plot(path := Path(args.output), "-o")
    save_figure(instrument_figure(plan), path)
    terminal.warn(plan.warnings)
    terminal.say(f"Wrote {path}")
