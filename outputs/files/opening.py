"""Opening NetCDF files, with a reason if one cannot be read, and the chunks that they are in."""

import itertools
import math
import numbers
import os
import sys
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, Self

import netCDF4
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from lpssim import Scenario
from lpssim.errors import InputError
from lpssim.scenario import KEYS
from outputs.schema import FORMAT_VERSION
from outputs.selections import attribute

#: Chunks are small, so that reading one member or one time reads little else. A few are cached.
_CHUNK_VALUES = 2**14
_CACHE_BYTES = 2**20
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: A variable is read through in blocks of this size, which bounds memory.
_BLOCK_VALUES = 2**20
#: How netCDF4 passes on a failure of the library below it.
_LIBRARY_ERRORS = OSError, RuntimeError, AttributeError
#: What holds the files of the datasets that `open_netcdf` has returned, with each one's path.
_MANAGERS: "weakref.WeakKeyDictionary[CachingFileManager[Any], str]" = weakref.WeakKeyDictionary()


def chunk_shape(shape: Sequence[int], most_values: int = _CHUNK_VALUES) -> tuple[int, ...]:
    """Return a block of up to `most_values`: whole in the last dimensions, single in the first."""
    sizes: list[int] = []
    for length in reversed(shape):
        most = most_values // math.prod(sizes)
        if length > most:
            # The last chunk takes its full room on disk, so choose a size that leaves little over.
            sizes.append(min(range(most, most // 4, -1), key=lambda size: -length % size))
            break
        sizes.append(length)
    return (1,) * (len(shape) - len(sizes)) + tuple(reversed(sizes))


def blocks(shape: Sequence[int], most_values: int) -> Iterator[tuple[slice, ...]]:
    """Yield blocks of up to `most_values` that cover an array."""
    cuts = (
        [slice(start, start + size) for start in range(0, length, size)]
        for length, size in zip(shape, chunk_shape(shape, most_values), strict=True)
    )
    return itertools.product(*cuts)


def limit_caches(file: netCDF4.Dataset) -> None:
    """Keep few chunks in memory. The library would keep 16 MiB or more for every variable."""
    if file.data_model.startswith("NETCDF4"):
        for variable in file.variables.values():
            variable.set_var_chunk_cache(size=_CACHE_BYTES)


class InaccessibleFile(InputError):
    """A file that may well be sound, but is locked or forbidden to us."""


class DamagedFile(InputError):
    """A file that begins as NetCDF and cannot be read."""

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> Self:
        return cls(
            f"{path} is damaged or cut short; restore it from a copy, or remove it and run again"
        )


def _stamp(path: str) -> tuple[int, int, int]:
    """Return what tells a file from its replacement. The device differs between machines."""
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


def _open_unchanged(path: str, stamp: tuple[int, int, int], mode: Literal["r"]) -> Any:
    """Open the file, the first time and whenever xarray needs it again."""
    if _stamp(path) != stamp:
        raise InputError(
            f"{path} has changed since this dataset was opened; open it again. "
            "To keep a result while its file is replaced, call load() on it first"
        )
    file = netCDF4.Dataset(path, mode)
    limit_caches(file)
    return file


def _why_unreadable(path: str | os.PathLike[str]) -> InputError:
    """Return the cause, which HDF5 does not give: it has one error for a lock and for damage."""
    try:
        with open(path, "rb") as file:
            if sys.platform != "win32":
                import fcntl

                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)  # the lock that HDF5 asks for
            head = file.read(len(_HDF5_SIGNATURE))
    except BlockingIOError:
        return InaccessibleFile(
            f"{path} is locked by a program that has it open for writing; close it there"
        )
    except OSError as error:
        return InaccessibleFile(f"cannot read {path} ({error.strerror}); check your access to it")
    if head and _HDF5_SIGNATURE.startswith(head):
        return DamagedFile.at(path)
    return InputError(f"{path} cannot be read as NetCDF; name a result of lpssim")


def release(path: str | os.PathLike[str]) -> None:
    """Close every handle that this process's lazy datasets have on a file."""
    source = str(Path(path).resolve())
    for manager in [manager for manager, own in _MANAGERS.items() if own == source]:
        manager.close()


def open_netcdf(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a file lazily, as a dataset that is bound to that file and not to its name.

    `xarray.open_dataset` goes by the name alone. It may share the handle of a dataset that was
    opened before the file was replaced, and it reopens the name whenever it has closed a handle.
    Either way one study's numbers appear in place of another's.
    """
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}; check the path")
    source = str(Path(path).resolve())
    manager = CachingFileManager(_open_unchanged, source, _stamp(source), mode="r")
    _MANAGERS[manager] = source
    try:
        dataset = xr.open_dataset(NetCDF4DataStore(manager, mode="r"), engine="store")
    except _LIBRARY_ERRORS:
        manager.close()
        raise _why_unreadable(path) from None
    except ValueError:  # a sound file, in conventions that xarray does not know
        manager.close()
        raise InputError(f"{path} cannot be decoded; name a result of lpssim") from None
    dataset.encoding["source"] = source
    return dataset


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a result lazily, and check that it is one.

    If the file is replaced later, the dataset gives its own numbers or raises `InputError`.

    Parameters
    ----------
    path
        A NetCDF file of ``lpssim run``, ``lpssim sweep`` or `experiments.run_sweep`.

    Examples
    --------
    >>> from experiments import run_sweep
    >>> from lpssim import Scenario
    >>> run_sweep(Scenario(duration="3 s"), output="short.nc").close()
    >>> with open_result("short.nc") as result:
    ...     result["position_error"].attrs["units"]
    'm'
    """
    dataset = open_netcdf(path)
    version = dataset.attrs.get("format_version")
    if (
        not isinstance(version, numbers.Integral)
        or "status" not in dataset
        or "lpssim_version" not in dataset.attrs
    ):
        dataset.close()
        raise InputError(f"{path} is not the result of a run or sweep; name one that is")
    if int(version) > FORMAT_VERSION:
        dataset.close()
        raise InputError(f"{path} has format {version}, from a later lpssim; upgrade to read it")
    return dataset


def check_attributes(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Refuse a result unless the attributes that describe its study can be used."""
    try:
        for name in ("vary", "scenario_by_point", "versions", "input_files"):
            attribute(result, name)
        for name in ("scenario", "scenario_given"):
            Scenario(**{key: v for key, v in attribute(result, name).items() if key in KEYS})
        if "input_places" in result.attrs:
            attribute(result, "input_places")
        if "precision" in result.attrs:
            asked = attribute(result, "precision")
            if not all(
                isinstance(asked.get(n), int | float) for n in ("share", "most_realisations")
            ):
                raise InputError(
                    "the result's attribute precision is damaged; use the original file"
                )
        if not isinstance(result.attrs.get("notes"), str):
            raise InputError("the result's attribute notes is missing; use the original file")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def check_numbers(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Read all of a lazy dataset, a block at a time, so that HDF5 tests its checksums."""
    try:
        for variable in dataset.variables.values():
            for block in blocks(variable.shape, _BLOCK_VALUES):
                variable[block].load()
    except _LIBRARY_ERRORS:
        raise DamagedFile.at(path) from None
