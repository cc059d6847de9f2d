"""What commands print. Users' text goes through here as text, never as markup."""

import argparse
import contextlib
import json
import math
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from lpssim import Scenario
from lpssim.readers.text import printable
from lpssim.scenario.active_effects import idealisations

if TYPE_CHECKING:
    from experiments.engine.runner import Runner
    from outputs.reports.tables import TextTable

_TEXT_WIDTH = 100


def say(*lines: object) -> None:
    for line in lines:
        print(printable(line))


def say_wrapped(*paragraphs: str) -> None:
    for paragraph in paragraphs:
        say(*textwrap.wrap(paragraph, _TEXT_WIDTH) or [""])


def warn(texts: Iterable[str]) -> None:
    for text in texts:
        print(f"Warning: {printable(text)}", file=sys.stderr)


def say_what_is_off(*scenarios: Scenario, also_on: Iterable[str] = ()) -> None:
    """Print the kinds of effect that are off in all of some plans' scenarios, but for some keys."""
    say(idealisations(lambda key: [scenario[key] for scenario in scenarios], also_on))


def show_table(content: "TextTable") -> None:
    """Print a table whole. A narrow terminal wraps it rather than cutting digits off."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for n, name in enumerate(content.header):
        table.add_column(Text(name), justify="left" if n in content.words else "right")
    for row in content.rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    say("", content.title)
    Console(width=1000, highlight=False).print(table)
    say_wrapped(*content.footnotes)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show_json(value: Any) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_finite(value), indent=2))


@contextlib.contextmanager
def command_runner(args: argparse.Namespace) -> Iterator["Runner"]:
    """Yield the runner that `--workers` and `--scheduler` ask for, with a bar."""
    from experiments.engine.progress import TerminalBar
    from experiments.engine.runner import Runner

    with (
        contextlib.closing(TerminalBar()) as bar,
        Runner(args.workers, args.scheduler, bar, warn=warn) as runner,
    ):
        yield runner


def answer(
    args: argparse.Namespace, write: Callable[[], str], as_json: Any, show: Callable[[], None]
) -> None:
    """`write` a command's files, which returns a line about them, and `show` its answer.

    That may have taken long to find, so it is shown even if the files cannot be written.
    """
    try:
        written = write()
    finally:
        if args.json:
            show_json(as_json)
        else:
            show()
    if not args.json:
        say("", written)
