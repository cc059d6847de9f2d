"""`lpssim paper`."""

import argparse
import contextlib
from pathlib import Path

from experiments import paper
from experiments.commands import terminal
from experiments.running import run_to_file
from experiments.study import Study
from outputs import paper_plots, store
from outputs.table import markdown

_FLIGHT_SHOWN = 19  # the paper draws its twentieth


def run(args: argparse.Namespace) -> None:
    folder = Path(args.output or ("results/paper-quick" if args.quick else "results/paper"))
    grids = paper.studies(args.quick)
    studies = {name: Study(grid) for name, grid in grids.items()}
    paths = {name: folder / f"{name}.nc" for name in grids}
    with terminal.progress_bar("Simulating", sum(s.runs for s in studies.values())) as advance:
        for name, study in studies.items():
            run_to_file(study, paths[name], args.workers, args.scheduler, advance, args.overwrite)
    with contextlib.ExitStack() as stack:
        results = {name: stack.enter_context(store.open_result(p)) for name, p in paths.items()}
        flights = results["methods"].sel(
            {"method": "1.3", "ranging_per_semiaxis": 1, "realisation": 0}
        )
        shown = flights.sel(trajectory=_FLIGHT_SHOWN, method="nearest")
        figures = {
            "f2-ideal": paper_plots.ideal_figure(results["ideal"]),
            "f4-flights": paper_plots.flights_figure(results["ideal"]),
            "f5-methods": paper_plots.methods_figure(results["methods"]),
            "f6-states": paper_plots.states_figure(shown),
        }
        table = paper.claims(results, grids)
    for name, figure in figures.items():
        store.save_figure(figure, folder / f"{name}.png")
    with store.replacing(folder / "claims.md") as partial:
        partial.write_text(markdown(table), encoding="utf-8")
    terminal.say(f"Wrote the results, four figures and claims.md to {folder}")
    terminal.show_table(table)
