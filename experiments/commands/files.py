"""The output file of a command that keeps no unfinished work."""

import argparse
import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from experiments.commands.arguments import output_path
from experiments.saved import check_writable
from lpssim import InputError
from outputs import store

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def choose_output(args: argparse.Namespace, stem: str, title: str) -> Path:
    """Return where to write. Only a file of the same kind, soon made again, is replaced."""

    def usable(path: Path) -> bool:
        if args.overwrite or not path.is_file() or not path.stat().st_size:
            return True
        with (
            contextlib.suppress(OSError, ValueError),
            xr.open_dataset(path, engine="netcdf4") as old,
        ):
            return old.attrs.get("title") == title
        return False

    path = output_path(args.output, stem, usable)
    check_writable(path)
    if not usable(path):
        raise InputError(f"-o: {path} holds something else; name another file, or add --overwrite")
    return path


def write(dataset: xr.Dataset, figure: "Figure | None", path: Path) -> str:
    """Save a dataset and its plot, and return a line that says so."""
    store.save(dataset, path)
    if figure is None:
        return f"Wrote {path}"
    store.save_figure(figure, path.with_suffix(".png"))
    return f"Wrote {path} and {path.with_suffix('.png')}"
