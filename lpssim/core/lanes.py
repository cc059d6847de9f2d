"""Arithmetic on several neighbouring floats at once, in the processor's vector registers.

numba vectorises a plain loop by itself, but only behind tests and remainder loops that cost more
than a short row's arithmetic. Here the rows are padded to whole `LANES`, and a kernel says which
values go together. The count does not depend on the processor, so neither does the order of a sum.

Each function's body says what it does, and runs if numba is switched off. In a kernel, the LLVM
instructions above it take its place. Nothing checks bounds.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, register_model

from lpssim.arrays import Array
from lpssim.core.jit import emitted_by

#: So many floats fill a line of the cache, and the widest registers.
LANES = 8
#: An addition takes about four cycles, so a running sum goes fastest in four registers at once.
WIDE = 4 * LANES
#: In annotations: a few neighbouring floats, and an integer of any kind.
Lanes = Any
Index = Any


def padded(count: int) -> int:
    """Return the least multiple of LANES that holds so many values."""
    return -(-count // LANES) * LANES


def aligned_zeros(*shape: int) -> Array:
    """Return zeros that begin at a line of the cache. Across two, a load takes twice as long."""
    count = math.prod(shape)
    room = np.zeros(count + LANES)
    skipped = -(room.ctypes.data // room.itemsize) % LANES
    return room[skipped : skipped + count].reshape(shape)


class _LanesType(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes({count})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.count))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    """Return a pointer to a `vector` at the first three arguments: a matrix, a row and a column."""
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, arguments[0])
    place = [context.cast(builder, arguments[n], signature.args[n], types.intp) for n in (1, 2)]
    pointer = cgutils.get_item_pointer(context, builder, kind, matrix, place)
    return builder.bitcast(pointer, vector.as_pointer())


def _is_matrix(kind: Any) -> bool:
    return kind.copy(readonly=False) == types.float64[:, ::1]


def _picked(builder: Any, values: Any, lanes: Sequence[int]) -> Any:
    """Return the values that are in these lanes."""
    numbers = ir.VectorType(cgutils.int32_t, len(lanes))([*map(cgutils.int32_t, lanes)])
    return builder.shuffle_vector(values, values, numbers)


def _repeated(builder: Any, value: Any, vector: Any) -> Any:
    """Return lanes as they are, and a float in each lane of a `vector`."""
    if value.type == vector:
        return value
    first = builder.insert_element(vector(ir.Undefined), value, cgutils.int32_t(0))
    return _picked(builder, first, [0] * vector.count)


def _loading(count: int) -> Any:
    def typed(_: Any, matrix: Any, row: Any, column: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vector = context.get_value_type(signature.return_type)
            return builder.load(_address(context, builder, signature, arguments, vector), align=8)

        return (_LanesType(count)(matrix, row, column), emit) if _is_matrix(matrix) else None

    return typed


@emitted_by(_loading(LANES))
def load(matrix: Array, row: Index, column: Index) -> Lanes:
    """Return LANES values of a contiguous matrix, from a row and a column on."""
    return matrix[row, column : column + LANES].copy()


@emitted_by(_loading(WIDE))
def load_wide(matrix: Array, row: Index, column: Index) -> Lanes:
    """Return WIDE values, likewise."""
    return matrix[row, column : column + WIDE].copy()


def _store(_: Any, matrix: Any, row: Any, column: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, arguments[3].type)
        builder.store(arguments[3], address, align=8)
        return context.get_dummy_value()

    return (types.none(matrix, row, column, values), emit) if _is_matrix(matrix) else None


@emitted_by(_store)
def store(matrix: Array, row: Index, column: Index, values: Lanes) -> None:
    """Put values into a contiguous matrix, from a row and a column on."""
    matrix[row, column : column + len(values)] = values


def _scale(_: Any, factor: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(_repeated(builder, arguments[0], arguments[1].type), arguments[1])

    return values(factor, values), emit


@emitted_by(_scale)
def scale(factor: float | Lanes, values: Lanes) -> Lanes:
    """Return factor × values."""
    return factor * values


def _add_scaled(_: Any, start: Any, factor: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[2].type
        name, form = f"llvm.fmuladd.v{vector.count}f64", ir.FunctionType(vector, [vector] * 3)
        function = cgutils.get_or_insert_function(builder.module, form, name)
        return builder.call(function, [_repeated(builder, arguments[n], vector) for n in (1, 2, 0)])

    return values(start, factor, values), emit


@emitted_by(_add_scaled)
def add_scaled(start: Lanes, factor: float | Lanes, values: Lanes) -> Lanes:
    """Return start + factor × values, with one rounding if the processor can."""
    return start + factor * values


def _total(_: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = arguments[0]
        while half := terms.type.count // 2:
            low, high = (_picked(builder, terms, range(n, n + half)) for n in (0, half))
            terms = builder.fadd(low, high)
        return builder.extract_element(terms, cgutils.int32_t(0))

    return types.float64(values), emit


@emitted_by(_total)
def total(values: Lanes) -> float:
    """Return the sum of some values, whose count is a power of two."""
    return float(np.sum(values))
