"""Naming the points of a sweep, in tables and plots."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import xarray as xr

from lpssim.scenario import KEYS, as_text
from outputs.schema import dimension_of

Point = dict[str, int]
#: A dimension that a user has made, by joining results, has only its name to tell its key.
_KEY_OF_DIMENSION = {dimension_of(key): key for key in KEYS}


def key_of(dataset: xr.Dataset, dim: str) -> str:
    """Return the scenario key behind a dimension."""
    return str(dataset[dim].attrs.get("key", _KEY_OF_DIMENSION.get(dim, dim)))


def show_value(key: str, value: object) -> str:
    """Return a key's value for people to read."""
    return as_text.show_value(value, KEYS[key].unit if key in KEYS else None)


def value_label(dataset: xr.Dataset, dim: str, index: int) -> str:
    return show_value(key_of(dataset, dim), dataset[dim].values.tolist()[index])


def point_label(dataset: xr.Dataset, point: Mapping[str, int]) -> str:
    """Return a label like "method 1.1, sample_jitter 1 µs"."""
    names = {dim: key_of(dataset, dim).removeprefix("timing.") for dim in point}
    return ", ".join(f"{names[dim]} {value_label(dataset, dim, i)}" for dim, i in point.items())


def points(dataset: xr.Dataset, dims: Sequence[str]) -> Iterator[Point]:
    """Yield every combination of indices along `dims`."""
    for indices in itertools.product(*(range(dataset.sizes[dim]) for dim in dims)):
        yield dict(zip(dims, indices, strict=True))
