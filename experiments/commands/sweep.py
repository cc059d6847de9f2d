"""`lpssim sweep` and `lpssim run`."""

import argparse
import dataclasses
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from experiments.commands import files, terminal
from experiments.commands.arguments import named_output
from experiments.engine.jobs import Wanted
from experiments.engine.runner import Runner
from experiments.engine.workers import local_cores
from experiments.files.destinations import check_room
from experiments.sweeps.earlier_results import earlier_result
from experiments.sweeps.grid import Grid
from experiments.sweeps.running import check_output, run_to_file
from experiments.sweeps.study import Point, Study
from lpssim import InputError, Scenario
from outputs import open_result, plots, schema
from outputs.files import store
from outputs.plots import calibration, paper, results
from outputs.reports import footnotes, tables

_METHODS = {"method": ["1.1", "2.1"]}
_TIMELINES = Scenario(realisations=64)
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
#: The trial behind an estimate has about this many cycles over all its runs, or a second's work.
_TRIAL_CYCLES = 20_000
#: Each of its runs has between so many, which outweigh the set-up.
_FEWEST_CYCLES, _MOST_CYCLES = 10, 2000


def _estimate(study: Study, workers: int) -> float:
    """Return the wall time (s), from the cost of each task and a short trial on this machine."""
    with Runner() as runner:
        tasks = runner.tasks([Wanted(p, range(p.realisations)) for p in study.points], workers)
    point, first = study.points[0], tasks[0]

    def cut_to(cycles: int) -> Point:
        plan = dataclasses.replace(point.plan, epochs=cycles)
        return dataclasses.replace(point, plan=plan, epochs=point.epochs[point.epochs <= cycles])

    cut_to(1).run(first.numbers, first.batch)  # compiles
    trial = cut_to(
        min(point.plan.epochs, _TRIAL_CYCLES // first.runs + _FEWEST_CYCLES, _MOST_CYCLES)
    )
    start = time.perf_counter()
    trial.run(first.numbers, first.batch)
    per_event = (time.perf_counter() - start) / trial.cost(first.numbers, first.batch)
    costs = [task.cost for task in tasks]
    return per_event * max(sum(costs) / workers, *costs)


def _dry_run(studies: Sequence[Study], workers: int) -> None:
    seconds = sum(_estimate(study, workers) for study in studies)
    scales = ("s", 1), ("min", 60), ("h", 3600), ("days", 86400)
    unit, size = [scale for scale in scales if seconds >= 2 * scale[1] or scale[1] == 1][-1]
    runs, points = sum(s.runs for s in studies), sum(len(s.points) for s in studies)
    mebibytes = sum(study.size for study in studies) / 2**20
    terminal.say(
        f"{runs:,} runs at {points:,} points.",
        f"About {float(f'{seconds / size:.2g}'):g} {unit} on {workers} cores like these.",
        f"The file takes about {mebibytes:,.1f} MiB, and unfinished work as much again.",
    )
    if precision := studies[0].precision:
        terminal.say(
            f"That is the first round, of {studies[0].extent.realisations:,} realisations. "
            f"--precision may raise them to {precision.most_realisations:,} at each point."
        )


def _studies(args: argparse.Namespace, grids: dict[str, Grid]) -> dict[str, Study]:
    """Return the study of each grid, or refuse one whose result the disk cannot hold."""
    place = named_output(args) or Path("results", f"{next(iter(grids))}.nc")

    def check_size(size: int) -> None:
        if not args.dry_run:
            check_room(place, size)

    return {stem: Study(grid, check_size, args.precision) for stem, grid in grids.items()}


def _output_path(args: argparse.Namespace, stem: str, study: Study, runner: Runner) -> Path:
    def check(path: Path) -> None:
        with earlier_result(path, study, args.overwrite, runner):
            pass  # entering is the check

    return files.output_path(named_output(args), stem, check)


def _show_sweep(path: Path, *, target: float | None) -> Figure:
    with open_result(path) as result:
        terminal.show_table(tables.summary_table(result))
        terminal.say(footnotes.effects_off(result))
        if schema.ESTIMATE in result:
            terminal.show_table(tables.final_estimates(result))
            calibration.with_overview(result, figure := plots.new_figure(), target)
        else:
            results.overview(result, figure := plots.new_figure(), target)
    return figure


def _show_demonstration(of_timing: Path, of_latency: Path, *, target: float | None) -> Figure:
    from experiments.sweeps.demonstration import Findings  # the budget is slow to load

    with open_result(of_timing) as first, open_result(of_latency) as second, Runner(1) as runner:
        findings = Findings(DEMONSTRATION["demonstration"].base, first, second, runner)
        for each in findings.tables():
            terminal.show_table(each)
        terminal.say_wrapped(footnotes.effects_off(first, second))
        paper.demonstration(findings.panels(), figure := plots.new_figure(), target)
    return figure


def run(args: argparse.Namespace) -> None:
    asked = args.command == "run" or args.scenario or args.set or args.vary or args.output
    if args.dry_run:  # whose cluster need not be there yet
        args.scheduler = None
    with terminal.command_runner(args) as runner:
        studies = _studies(args, {args.command: args.grid} if asked else DEMONSTRATION)

        def remarks() -> None:
            terminal.say(*(note for study in studies.values() for note in study.notes))
            terminal.warn(text for study in studies.values() for text in study.warnings)

        if args.dry_run:
            remarks()
            _dry_run(list(studies.values()), args.workers or local_cores())
            try:
                for stem, study in studies.items():
                    check_output(study, _output_path(args, stem, study, runner), args.overwrite)
            except InputError as refusal:
                terminal.say(f"The run would be refused here. {refusal}")
            return

        paths = {_output_path(args, stem, study, runner): study for stem, study in studies.items()}
        runner.progress.on_start = remarks
        runner.progress.stage("Simulating", sum(study.runs for study in studies.values()))
        new = sum(run_to_file(study, path, runner, args.overwrite) for path, study in paths.items())
    show: Callable[..., Figure] = _show_sweep if asked else _show_demonstration
    plot_path = files.plot_path(next(iter(paths)))
    store.save_figure(show(*paths, target=args.target), plot_path)
    runs = runner.progress.ready
    reused = f" ({runs - new:,} of {runs:,} runs were already saved)" if new < runs else ""
    terminal.say("", f"Wrote {', '.join(map(str, paths))} and {plot_path}{reused}")
