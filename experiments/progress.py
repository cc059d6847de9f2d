"""A bar that shows how many runs are ready, in a terminal or in a notebook."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from rich import progress
from rich.console import Console

#: Called with the number of runs that have just become ready, and of any that a round has added.
Progress = Callable[[int, int], None]
#: A notebook's bar is drawn at most this often (s).
_REDRAWN = 0.2


@contextlib.contextmanager
def terminal_bar(title: str, total: int, of: str = "runs", ready: int = 0) -> Iterator[Progress]:
    """Show a bar on the error stream, for a `total` of things of which some may be `ready`."""
    bar = progress.Progress(
        progress.TextColumn(title, markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn(of),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, force_jupyter=False),
        speed_estimate_period=600,
    )
    task = bar.add_task("", total=total, completed=ready)

    def advance(count: int, added: int) -> None:
        nonlocal total
        total += added
        bar.update(task, total=total, advance=count)

    with bar:
        yield advance


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class _NotebookBar:
    """Plain HTML that is updated in place, so it needs no widgets."""

    def __init__(self, runs: int) -> None:
        from IPython.display import DisplayHandle

        self._runs, self._ready, self._start, self._drawn = runs, 0, time.monotonic(), 0.0
        self._handle = DisplayHandle()
        self._handle.display(self._shown(), raw=True)

    def _shown(self) -> dict[str, str]:
        elapsed = time.monotonic() - self._start
        text = f"{self._ready:,} of {self._runs:,} runs, {elapsed:.0f} s"
        bar = f'<progress value="{self._ready}" max="{self._runs}"></progress>'
        return {"text/plain": text, "text/html": f"{bar} {text}"}

    def advance(self, ready: int, added: int) -> None:
        self._ready, self._runs = self._ready + ready, self._runs + added
        if self._ready == self._runs or time.monotonic() > self._drawn + _REDRAWN:
            self._handle.update(self._shown(), raw=True)
            self._drawn = time.monotonic()


def showing(runs: int, wanted: bool | None) -> contextlib.AbstractContextManager[Progress]:
    """Return a bar for so many runs. Unless it is `wanted` or not, it shows if someone watches."""
    if wanted is not False and _in_notebook():
        return contextlib.nullcontext(_NotebookBar(runs).advance)
    if wanted or (wanted is None and sys.stderr is not None and sys.stderr.isatty()):
        return terminal_bar("Simulating", runs)
    return contextlib.nullcontext(lambda ready, added: None)
