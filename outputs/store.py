"""NetCDF files. Each is written beside its place and renamed, so no reader sees half of one."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from lpssim.errors import InputError
from outputs.schema import FORMAT_VERSION, dims_of, variables

#: Where a block of members goes, and its variables.
Piece = tuple[tuple[int | slice, ...], Mapping[str, Any]]


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes `path` if all goes well."""
    partial = path.with_name(f".{path.stem}.partial{path.suffix}")
    try:
        yield partial
        with open(partial, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(partial, path)
    except RuntimeError as error:  # how the NetCDF library reports a full disk
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(f"cannot write {path} ({error}); is the disk full?") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _write(dataset: xr.Dataset, path: Path) -> None:
    encoding: dict[Any, Any] = {}
    for name, coordinate in dataset.coords.items():
        # CF wants a coordinate variable numeric; as characters, labels are not one.
        encoding[name] = {"dtype": "S1"} if coordinate.dtype.kind in "OU" else {"_FillValue": None}
    dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)


def save(dataset: xr.Dataset, path: Path) -> None:
    """Write a dataset that is in memory."""
    with replacing(path) as partial:
        _write(dataset, partial)


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as partial:
        figure.savefig(partial, dpi=100)


def save_pieces(outline: xr.Dataset, predicted: bool, pieces: Iterable[Piece], path: Path) -> None:
    """Write a result piece by piece, so that it need not fit in memory."""
    with replacing(path) as partial:
        _write(outline, partial)
        with netCDF4.Dataset(partial, "a") as file:
            for name, about in variables(predicted).items():
                real = about.dtype == "f8"
                variable = file.createVariable(
                    name,
                    about.dtype,
                    dims_of(outline, about),
                    fill_value=about.blank if real else None,
                )
                variable.setncatts(about.attrs)
                if not real:
                    variable[:] = about.blank
            file.set_auto_maskandscale(False)
            for place, values in pieces:
                for name, array in values.items():
                    file[name][place] = array


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a result lazily, as `xarray.open_dataset` does, and check that it is one."""
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}; check the path")
    try:
        dataset = xr.open_dataset(Path(path).resolve(), engine="netcdf4")
    except (OSError, ValueError, RuntimeError):
        raise InputError(f"{path} cannot be read as NetCDF; name a result of lpssim") from None
    version = dataset.attrs.get("format_version")
    if version is None or "status" not in dataset or "lpssim_version" not in dataset.attrs:
        dataset.close()
        raise InputError(f"{path} is not the result of a run or sweep; name one that is")
    if version > FORMAT_VERSION:
        dataset.close()
        raise InputError(f"{path} has format {version}, from a later lpssim; upgrade to read it")
    return dataset
