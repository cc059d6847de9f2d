"""Writing files, and knowing ours from a user's own of the same name.

Each is written beside its place and renamed, so no reader sees half of one.
"""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from outputs.files.opening import chunk_shape, limit_caches, release
from outputs.schema import Contents, Piece, dims_of

#: Goes into the metadata of every picture, where Matplotlib writes it as plain text.
PICTURE_MARK = "Drawn by lpssim"
_HEAD_BYTES = _TAIL_BYTES = 2**16  # a PDF has its metadata at the end
#: How a report and the paper's table begin, in every release.
_OPENINGS = (
    re.compile(rb"<!doctype html>.*?<body>\s*<h1>LPS result: ", re.DOTALL),
    re.compile(rb"The paper's claims, from \d+ flights"),
)


def partial_path(path: Path) -> Path:
    """Return the name that a file has while it is being written."""
    return path.with_name(f".{path.stem}.partial{path.suffix}")


def _replace(partial: Path, path: Path) -> None:
    """Rename a file. Windows replaces none that is open, so there our datasets must let go."""
    try:
        os.replace(partial, path)
    except PermissionError:
        release(path)
        try:
            os.replace(partial, path)
        except PermissionError as error:
            raise PermissionError(
                f"cannot replace {path} ({error.strerror}); close it wherever it is open"
            ) from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes `path` if all goes well."""
    partial = partial_path(path)
    try:
        yield partial
        with open(partial, "rb+") as file:
            os.fsync(file.fileno())
        _replace(partial, path)
    except RuntimeError as error:  # how the NetCDF library reports a full disk
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(f"cannot write {path} ({error}); is the disk full?") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _write(dataset: xr.Dataset, path: Path) -> None:
    # With Fletcher's checksum, every reader fails on damaged numbers rather than returning them.
    encoding: dict[Any, Any] = {
        name: {"fletcher32": True} for name in dataset if dataset[name].dtype.kind not in "OU"
    }
    for name, coordinate in dataset.coords.items():
        # CF wants a coordinate variable numeric; as characters, labels are not one.
        kind = {"dtype": "S1"} if coordinate.dtype.kind in "OU" else {"_FillValue": None}
        encoding[name] = {"fletcher32": True, **kind}
    # `to_netcdf` would ask Dask for a lock, and take a third of a second to import its scheduler.
    with netCDF4.Dataset(path, "w") as file:
        dataset.dump_to_store(xr.backends.NetCDF4DataStore(file), encoding=encoding)


def save(dataset: xr.Dataset, path: Path) -> None:
    """Write a dataset that is in memory."""
    with replacing(path) as partial:
        _write(dataset, partial)


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as partial:
        figure.savefig(partial, dpi=100, metadata={"Creator": PICTURE_MARK})


def save_pieces(
    outline: xr.Dataset, contents: Contents, pieces: Iterable[Piece], path: Path
) -> None:
    """Write a result piece by piece, so that it need not fit in memory."""
    with replacing(path) as partial:
        _write(outline, partial)
        with netCDF4.Dataset(partial, "a") as file:
            for name, about in contents.variables.items():
                real, dims = about.dtype == "f8", dims_of(outline, about)
                variable = file.createVariable(
                    name,
                    about.dtype,
                    dims,
                    fill_value=about.blank if real else None,
                    fletcher32=True,
                    chunksizes=chunk_shape([outline.sizes[dim] for dim in dims]),
                )
                variable.setncatts(about.attrs)
                if not real:
                    variable[:] = about.blank
            limit_caches(file)
            file.set_auto_maskandscale(False)
            for place, values in pieces:
                for name, array in values.items():
                    file[name][place] = array


def _ends(path: Path) -> bytes:
    """Return the head of a file, followed by its tail."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
        file.seek(max(len(head), path.stat().st_size - _TAIL_BYTES))
        return head + file.read()


def is_ours(path: Path) -> bool:
    """Return whether lpssim wrote this picture or page."""
    content = _ends(path)
    if path.suffix.lower() in (".png", ".svg", ".pdf"):
        return PICTURE_MARK.encode() in content
    return any(opening.match(content) for opening in _OPENINGS)
