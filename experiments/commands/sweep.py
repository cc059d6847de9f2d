"""`lpssim sweep` and `lpssim run`."""

import argparse
import dataclasses
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from experiments.commands.arguments import named_output, read_grid, read_precision, read_target
from experiments.grid import Grid
from experiments.precision import Precision
from lpssim import InputError, Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from experiments.study import Study

# In plain numbers: units would load their library for every command, refusals too.
_METHODS, _TIMELINES = {"method": ["1.1", "2.1"]}, Scenario(realisations=64)
#: The grids of the demonstration, by the names of their files. Latency leaves the final error
#: alone, so it need not be crossed with the other two faults.
DEMONSTRATION = {
    "demonstration": Grid.of(
        _TIMELINES,
        _METHODS
        | {"timing.sample_jitter": [0, 1e-7, 1e-6, 1e-5], "timing.sample_delay": [0, 1e-8, 1e-7]},
    ),
    "demonstration-latency": Grid.of(_TIMELINES, _METHODS | {"timing.latency": [0.01, 0.1]}),
}
#: The trial behind an estimate has about this many cycles over all its runs, and each run between
#: these: enough to outweigh the set-up, and yet over in about a second.
_TRIAL_CYCLES, _FEWEST_CYCLES, _MOST_CYCLES = 20_000, 10, 2000


def _estimate(study: "Study", workers: int) -> float:
    """Return the wall time (s), from the cost of each task and a short trial on this machine."""
    from experiments.scheduling import plan_tasks
    from experiments.tasks import run_task

    tasks = plan_tasks(study, workers)
    first = next(tasks)
    cycles = min(first.plan.epochs, _TRIAL_CYCLES // first.runs + _FEWEST_CYCLES, _MOST_CYCLES)
    plan = dataclasses.replace(first.plan, epochs=cycles)
    trial = dataclasses.replace(first, plan=plan, epochs=first.epochs[first.epochs <= cycles])
    one_cycle = dataclasses.replace(plan, epochs=1)
    run_task(dataclasses.replace(trial, plan=one_cycle, epochs=first.epochs[:1]))  # compiles
    start = time.perf_counter()
    run_task(trial)
    per_event = (time.perf_counter() - start) / trial.cost
    costs = [first.cost, *(task.cost for task in tasks)]
    return per_event * max(sum(costs) / workers, *costs)


def _dry_run(studies: Sequence["Study"], workers: int) -> None:
    from experiments.commands.terminal import say

    seconds = sum(_estimate(study, workers) for study in studies)
    scales = ("s", 1), ("min", 60), ("h", 3600), ("days", 86400)
    unit, size = [scale for scale in scales if seconds >= 2 * scale[1] or scale[1] == 1][-1]
    runs, points = sum(s.runs for s in studies), sum(len(s.points) for s in studies)
    mebibytes = sum(study.size for study in studies) / 2**20
    say(
        f"{runs:,} runs at {points:,} points.",
        f"About {float(f'{seconds / size:.2g}'):g} {unit} on {workers} cores like these.",
        f"The file takes about {mebibytes:,.1f} MiB, and unfinished work as much again.",
    )
    if precision := studies[0].precision:
        say(
            f"That is the first round, of {studies[0].extent.realisations:,} realisations. "
            f"--precision may raise them to {precision.most_realisations:,} at each point."
        )


def _checked_study(
    args: argparse.Namespace, grid: Grid, precision: Precision | None, place: Path
) -> "Study":
    """Return the study of a grid, whose result is to go at or beside a `place`."""
    from experiments.destinations import check_room
    from experiments.study import Study

    return Study(grid, lambda size: None if args.dry_run else check_room(place, size), precision)


def _output_path(args: argparse.Namespace, stem: str, study: "Study") -> Path:
    from experiments.commands import files
    from experiments.saved import earlier_result

    def check(path: Path) -> None:
        with earlier_result(path, study, args.overwrite):
            pass  # entering is the check

    return files.output_path(named_output(args), stem, check)


def _show_sweep(path: Path, *, target: float | None) -> "Figure":
    from experiments.commands import terminal
    from outputs import calibration_plots, footnotes, open_result, plots, schema, table

    with open_result(path) as result:
        terminal.show_table(table.summary_table(result))
        terminal.say(footnotes.effects_off(result))
        if schema.ESTIMATE in result:
            terminal.show_table(calibration_plots.final_estimates(result))
            calibration_plots.with_overview(result, figure := plots.new_figure(), target)
        else:
            plots.overview(result, figure := plots.new_figure(), target)
    return figure


def _show_demonstration(of_timing: Path, of_latency: Path, *, target: float | None) -> "Figure":
    from experiments.commands import terminal
    from experiments.demonstration import Findings
    from outputs import demonstration_plots, footnotes, open_result, plots

    with open_result(of_timing) as first, open_result(of_latency) as second:
        findings = Findings(DEMONSTRATION["demonstration"].base, first, second)
        for table in findings.tables():
            terminal.show_table(table)
        terminal.say_wrapped(footnotes.effects_off(first, second))
        demonstration_plots.demonstration(findings.panels(), figure := plots.new_figure(), target)
    return figure


def run(args: argparse.Namespace) -> None:
    asked = args.command == "run" or args.scenario or args.set or args.vary or args.output
    grids = {args.command: read_grid(args)} if asked else DEMONSTRATION
    precision, target = read_precision(args), read_target(args)
    place = named_output(args) or Path("results", f"{next(iter(grids))}.nc")

    from experiments.commands import files, terminal
    from experiments.to_file import check_output, run_to_file
    from experiments.workers import check_count, local_cores
    from outputs import store

    check_count(args.workers)
    studies = {stem: _checked_study(args, grid, precision, place) for stem, grid in grids.items()}
    notes = [note for study in studies.values() for note in study.notes]
    warnings = [warning for study in studies.values() for warning in study.warnings]
    if args.dry_run:
        terminal.warn(warnings)
        terminal.say(*notes)
        _dry_run(list(studies.values()), args.workers or local_cores())
        try:
            for stem, study in studies.items():
                check_output(study, _output_path(args, stem, study), args.overwrite)
        except InputError as refusal:
            terminal.say(f"The run would be refused here. {refusal}")
        return

    paths = [_output_path(args, stem, study) for stem, study in studies.items()]
    runs, new = sum(study.runs for study in studies.values()), 0
    with terminal.progress_bar("Simulating", runs, notes, warnings) as advance:

        def progress(ready: int, added: int) -> None:
            nonlocal runs
            runs += added
            advance(ready, added)

        for study, path in zip(studies.values(), paths, strict=True):
            pool = args.workers, args.scheduler
            new += run_to_file(study, path, *pool, progress, args.overwrite, terminal.warn)
    show: Callable[..., Figure] = _show_sweep if asked else _show_demonstration
    figure = show(*paths, target=target)
    store.save_figure(figure, plot_path := files.plot_path(paths[0]))
    reused = f" ({runs - new:,} of {runs:,} runs were already saved)" * (new < runs)
    terminal.say("", f"Wrote {', '.join(map(str, paths))} and {plot_path}{reused}")
