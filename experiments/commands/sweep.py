"""`lpssim sweep` and `lpssim run`."""

import argparse
import dataclasses
import time
from pathlib import Path
from typing import TYPE_CHECKING

from experiments.commands.arguments import named_output, read_grid
from experiments.grid import Grid
from lpssim import InputError, Scenario

if TYPE_CHECKING:
    from experiments.study import Study

# In plain numbers: units would load their library for every command, refusals too.
DEMONSTRATION = Grid.of(
    Scenario(realisations=4, trajectories=4),
    {
        "method": ["1.1", "2.1"],
        "timing.sample_jitter": [0, 1e-7, 1e-6, 1e-5],
        "timing.sample_delay": [0, 1e-8, 1e-7],
    },
)
#: The trial behind an estimate has about this many cycles over all its runs, and each run between
#: these: enough to outweigh the set-up, and yet over in about a second.
_TRIAL_CYCLES, _FEWEST_CYCLES, _MOST_CYCLES = 20_000, 10, 2000


def _estimate(study: "Study", workers: int) -> float:
    """Return the wall time (s), from the cost of each task and a short trial on this machine."""
    from experiments.running import plan_tasks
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


def _dry_run(study: "Study", workers: int) -> None:
    from experiments.commands.terminal import say

    seconds = _estimate(study, workers)
    scales = ("s", 1), ("min", 60), ("h", 3600), ("days", 86400)
    unit, size = [scale for scale in scales if seconds >= 2 * scale[1] or scale[1] == 1][-1]
    say(
        f"{study.runs:,} runs at {len(study.points):,} points.",
        f"About {float(f'{seconds / size:.2g}'):g} {unit} on {workers} cores like these.",
        f"The file takes about {study.size / 2**20:,.1f} MiB, and unfinished work as much again.",
    )


def run(args: argparse.Namespace) -> None:
    asked = args.command == "run" or args.scenario or args.set or args.vary or args.output
    grid = read_grid(args) if asked else DEMONSTRATION
    named = named_output(args)

    from experiments.commands import files, terminal
    from experiments.destinations import check_room
    from experiments.running import check_output, run_to_file
    from experiments.saved import earlier_result
    from experiments.study import Study
    from experiments.workers import local_cores
    from outputs import open_result, plots, store, table

    def check(path: Path) -> None:
        with earlier_result(path, study, args.overwrite):
            pass  # entering is the check

    def check_size(size: int) -> None:
        if not args.dry_run:
            check_room(named or Path("results", f"{stem}.nc"), size)

    stem = args.command if asked else "demonstration"
    study = Study(grid, check_size)
    if args.dry_run:
        terminal.warn(study.warnings)
        terminal.say(*study.notes)
        _dry_run(study, args.workers or local_cores())
        try:
            check_output(study, files.output_path(named, stem, check), args.overwrite)
        except InputError as refusal:
            terminal.say(f"The run would be refused here. {refusal}")
        return
    path = files.output_path(named, stem, check)
    with terminal.progress_bar("Simulating", study.runs, study.notes, study.warnings) as advance:
        new = run_to_file(
            study, path, args.workers, args.scheduler, advance, args.overwrite, terminal.warn
        )
    with open_result(path) as result:
        terminal.show_table(table.summary_table(result))
        figure = plots.new_figure()
        plots.overview(result, figure)
    store.save_figure(figure, files.plot_path(path))
    reused = f" ({study.runs - new:,} of {study.runs:,} runs were already saved)" * (
        new < study.runs
    )
    terminal.say("", f"Wrote {path} and {files.plot_path(path)}{reused}")
