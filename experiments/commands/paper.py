"""`lpssim paper`."""

import argparse
import contextlib
from pathlib import Path

from experiments.commands import terminal
from experiments.files.destinations import check_ours
from experiments.sweeps import paper_claims
from experiments.sweeps.running import check_output, run_to_file
from experiments.sweeps.study import Study
from outputs import open_result
from outputs.files import store
from outputs.plots import paper
from outputs.reports.tables import markdown

_FLIGHT_SHOWN = 19  # the paper draws its twentieth
_FIGURES = "f2-ideal.png", "f4-flights.png", "f5-methods.png", "f6-states.png"
_CLAIMS = "claims.md"


def run(args: argparse.Namespace) -> None:
    folder = Path(args.output or ("results/paper-quick" if args.quick else "results/paper"))
    grids = paper_claims.studies(args.quick)
    studies = {name: Study(grid) for name, grid in grids.items()}
    paths = {name: folder / f"{name}.nc" for name in grids}
    for name in (*_FIGURES, _CLAIMS):
        check_ours(folder / name)
    for name, study in studies.items():
        check_output(study, paths[name], args.overwrite)
    with terminal.command_runner(args) as runner:
        runner.progress.stage("Simulating", sum(study.runs for study in studies.values()))
        for name, study in studies.items():
            run_to_file(study, paths[name], runner, args.overwrite)
    with contextlib.ExitStack() as stack:
        results = {name: stack.enter_context(open_result(p)) for name, p in paths.items()}
        flights = results["methods"].sel(
            {"method": "1.3", "ranging_per_semiaxis": 1, "realisation": 0}
        )
        shown = flights.sel(trajectory=_FLIGHT_SHOWN, method="nearest")
        figures = (
            paper.ideal_figure(results["ideal"]),
            paper.flights_figure(results["ideal"]),
            paper.methods_figure(results["methods"]),
            paper.states_figure(shown),
        )
        table = paper_claims.claims(results, grids)
    for name, figure in zip(_FIGURES, figures, strict=True):
        store.save_figure(figure, folder / name)
    with store.replacing(folder / _CLAIMS) as partial:
        partial.write_text(markdown(table), encoding="utf-8")
    terminal.say(f"Wrote the results, four figures and {_CLAIMS} to {folder}")
    terminal.show_table(table)
