"""How variables are cut into chunks, which HDF5 needs in order to keep checksums of them."""

import itertools
import math
from collections.abc import Iterator, Sequence

import netCDF4

#: Chunks are small, so that reading one member or one time reads little else. A few are cached.
_CHUNK_VALUES = 2**14
_CACHE_BYTES = 2**20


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
