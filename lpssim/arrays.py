"""The type of NumPy arrays in annotations, whose shapes docstrings give, and arrays in blocks."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Rows:
    """A long array that comes in blocks, and is taken any number of rows at a time."""

    def __init__(self, blocks: Iterator[Array]) -> None:
        self._blocks = blocks
        self._left: Array | None = None

    @classmethod
    def side_by_side(cls, arrays: Iterable[Iterator[Array]]) -> "Rows":
        """Return several such arrays, whose blocks match in length, along a new last axis."""
        return cls(np.stack(blocks, axis=-1) for blocks in zip(*arrays, strict=True))

    def take(self, count: int) -> Array:
        """Return the next rows."""
        rows = next(self._blocks) if self._left is None else self._left
        while len(rows) < count:
            block = next(self._blocks)
            rows = np.concatenate([rows, block]) if len(rows) else block
        self._left = rows[count:]
        return rows[:count]
