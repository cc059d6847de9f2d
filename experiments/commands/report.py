"""`lpssim report`."""

import argparse
from pathlib import Path

from experiments.budgets.limiting_sources import limiting_sources
from experiments.commands.terminal import say
from experiments.files.destinations import check_ours, check_writable
from lpssim import InputError
from outputs.files import store
from outputs.files.opening import check_attributes, check_numbers, open_result
from outputs.reports import report
from outputs.selections import check_variables


def run(args: argparse.Namespace) -> None:
    with open_result(args.file) as result:
        path = Path(args.output or Path(args.file).with_suffix(".html"))
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"-o: {path} does not end in .html; name a page")
        check_writable(path)
        check_ours(path)
        check_attributes(result, args.file)
        check_variables(result, *report.NEEDED)
        check_numbers(result, args.file)
        limits = limiting_sources(result, Path(args.file))
        page = report.render(result, args.file, args.target, limits)
    with store.replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="backslashreplace")
    say(f"Wrote {path}")
