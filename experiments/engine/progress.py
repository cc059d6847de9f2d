"""How far a command has got, as a bar in a terminal or in a notebook."""

import contextlib
import html
import sys
import time
from collections.abc import Callable

from rich import progress
from rich.console import Console

#: A notebook's bar is drawn at most this often (s).
_REDRAWN = 0.2


class Progress:
    """Counts the runs that are ready, stage by stage, against any known total. It shows nothing."""

    def __init__(self) -> None:
        self.title, self.ready, self.words = "", 0, ""
        self.total: int | None = None
        #: Is called once, before anything shows. So a refusal until then stays one line.
        self.on_start: Callable[[], None] = lambda: None

    def stage(self, title: str, total: int | None = None) -> None:
        """End any stage, and begin one. Nothing shows until it first advances."""
        self.close()
        self.title, self.ready, self.total, self.words = title, 0, total, ""

    def lengthen(self, runs: int) -> None:
        if self.total is not None:
            self.total += runs

    def expect(self, runs: int) -> None:
        """Give up the total if so many more runs would pass it."""
        if self.total is not None and self.ready + runs > self.total:
            self.total = None

    def advance(self, runs: int, were_saved: bool = False) -> None:
        """Count runs as ready. Those that `were_saved` say nothing of the time that is left."""
        self.ready += runs
        if self.title:
            on_start, self.on_start = self.on_start, lambda: None
            on_start()
            self._draw(anew=were_saved and runs > 0)

    def remark(self, words: str) -> None:
        """Show some words beside the count, from the next advance on."""
        self.words = words

    def note(self, sentence: str) -> None:
        """Show a sentence at once. Any thread may call this."""

    def close(self) -> None:
        """End the present stage."""

    def _draw(self, anew: bool) -> None:
        """Show the present stage, if need be with its clock started `anew`."""


class TerminalBar(Progress):
    """A bar on the error stream."""

    _bar: progress.Progress | None = None

    def _draw(self, anew: bool) -> None:
        if self._bar is None:
            anew = True
            self._bar = progress.Progress(
                progress.TextColumn(self.title, markup=False),
                progress.BarColumn(bar_width=24),
                progress.TextColumn("{task.description}", markup=False),
                progress.TimeElapsedColumn(),
                progress.TimeRemainingColumn(),
                console=Console(stderr=True, force_jupyter=False),
                speed_estimate_period=600,
            )
            self._bar.add_task("")
            self._bar.start()
        (task,) = self._bar.tasks
        if anew:
            self._bar.reset(task.id, completed=self.ready)
        task.total = self.total  # which `update` cannot take away
        count = f"{self.ready} runs" if self.total is None else f"{self.ready}/{self.total} runs"
        words = ", ".join(filter(None, [count, self.words]))
        self._bar.update(task.id, completed=self.ready, description=words)

    def note(self, sentence: str) -> None:
        console = bar.console if (bar := self._bar) else Console(stderr=True, force_jupyter=False)
        console.print(sentence, markup=False, highlight=False, soft_wrap=True)

    def close(self) -> None:
        if self._bar is not None:
            self._draw(anew=False)
            self._bar.stop()
            self._bar = None


class _NotebookBar(Progress):
    """Plain HTML that is updated in place, so it needs no widgets."""

    def __init__(self) -> None:
        from IPython.display import DisplayHandle

        super().__init__()
        self._handle, self._start, self._drawn = DisplayHandle(), time.monotonic(), 0.0

    def note(self, sentence: str) -> None:
        print(sentence)

    def _draw(self, anew: bool) -> None:
        if self.ready != self.total and time.monotonic() < self._drawn + _REDRAWN:
            return
        of_total = "" if self.total is None else f" of {self.total:,}"
        parts = (
            f"{self.ready:,}{of_total} runs",
            self.words,
            f"{time.monotonic() - self._start:.0f} s",
        )
        text = f"{self.title}: {', '.join(filter(None, parts))}"
        filled = "" if self.total is None else f' value="{self.ready}" max="{self.total}"'
        shown = {
            "text/plain": text,
            "text/html": f"<progress{filled}></progress> {html.escape(text)}",
        }
        (self._handle.update if self._drawn else self._handle.display)(shown, raw=True)
        self._drawn = time.monotonic()


def showing(wanted: bool | None) -> contextlib.closing[Progress]:
    """Return a bar for a `with`. Unless it is `wanted` or not, it shows if someone watches."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if wanted is not False and hasattr(shell, "kernel"):
        return contextlib.closing(_NotebookBar())
    if wanted or (wanted is None and sys.stderr is not None and sys.stderr.isatty()):
        return contextlib.closing(TerminalBar())
    return contextlib.closing(Progress())
