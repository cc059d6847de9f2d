"""The NetCDF file that a command writes, and the plot beside it."""

import argparse
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from experiments.commands import terminal
from experiments.commands.arguments import named_output
from experiments.files.destinations import check_ours, check_writable, is_vacant
from lpssim import InputError
from outputs.files import store
from outputs.files.opening import DamagedFile, InaccessibleFile, open_netcdf

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_path(path: Path) -> Path:
    return path.with_suffix(".png")


def check_plot(path: Path, flag: str = "--plot") -> None:
    """Refuse a name that is no picture's, or would replace a user's file."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{flag}: {path} is no picture; end it in .png, .svg or .pdf")
    check_writable(path, flag)
    check_ours(path, flag)


def output_path(
    named: Path | None,
    stem: str,
    check: Callable[[Path], None],
    with_plot: bool = True,
    suffix: str = ".nc",
) -> Path:
    """Return `named`, or the first of results/STEM.nc, results/STEM-2.nc, ... that may be written.

    `check` raises `InputError` for a file that must not be replaced.
    """

    def check_with_plot(path: Path) -> None:
        check(path)
        if with_plot:
            check_ours(plot_path(path))

    if named is not None:
        check_with_plot(named)
        return named
    numbers = itertools.count(2)
    path = Path("results", stem + suffix)
    while True:
        try:
            check_with_plot(path)
            return path
        except (DamagedFile, InaccessibleFile) as error:
            terminal.warn([f"{error}. Another name is taken for now"])
        except InputError:
            pass
        path = path.with_stem(f"{stem}-{next(numbers)}")


def choose_output(args: argparse.Namespace, stem: str, title: str) -> Path:
    """Return where a command other than a sweep writes.

    Only a file of the same kind is replaced without `--overwrite`.
    """

    def check(path: Path) -> None:
        if is_vacant(path) or path.is_dir():  # check_writable names a folder
            return
        try:
            with open_netcdf(path) as old:
                same_kind = old.attrs.get("title") == title
        except InaccessibleFile:
            raise
        except DamagedFile:
            if args.overwrite:
                return
            raise
        except InputError:
            same_kind = False
        if not same_kind and not args.overwrite:
            raise InputError(
                f"-o: {path} holds something else; name another file, or add --overwrite"
            )

    path = output_path(named_output(args), stem, check, args.draws_plot)
    check_writable(path)
    return path


def write(dataset: xr.Dataset, figure: "Figure | None", path: Path) -> str:
    """Save a dataset and its plot, and return a line that says so."""
    store.save(dataset, path)
    if figure is None:
        return f"Wrote {path}"
    store.save_figure(figure, plot_path(path))
    return f"Wrote {path} and {plot_path(path)}"
