"""Telling the user why a first run is slow, whichever process does the compiling.

A task that makes numba compile leaves a file, for which the runner looks once a second.
"""

import contextlib
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from numba.core import event

NOTICE = (
    "Compiling the code that this run needs. That can take a minute, and is done once after an "
    "installation."
)
_PERIOD = 1.0  # s


class _Flagger(event.Listener):
    def __init__(self, flag: Path) -> None:
        self._flag = flag

    def on_start(self, _: event.Event) -> None:
        with contextlib.suppress(OSError):  # a cluster's worker may have no such folder
            self._flag.touch()

    def on_end(self, _: event.Event) -> None:
        pass


@contextlib.contextmanager
def flagging(flag: Path) -> Iterator[None]:
    """Make the file `flag` if anything is compiled within this context."""
    with event.install_listener("numba:compile", _Flagger(flag)):
        yield


@contextlib.contextmanager
def watching(tell: Callable[[str], None]) -> Iterator[Path]:
    """Yield a name for that file. If it appears, `tell` is given the NOTICE, in another thread."""
    flag, is_over = Path(tempfile.gettempdir(), f"lpssim-{uuid.uuid4().hex}"), threading.Event()

    def watch() -> None:
        while not is_over.wait(_PERIOD):
            if flag.exists():
                tell(NOTICE)
                return

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield flag
    finally:
        is_over.set()
        watcher.join()
        flag.unlink(missing_ok=True)
