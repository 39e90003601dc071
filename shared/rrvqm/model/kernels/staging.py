"""The one place where the model's kernels touch a picture's memory.

A plane is described by five integers, and pieces of it are copied ("staged") to a small uint16
buffer. So one compiled kernel serves every depth and row padding, and never reads outside a plane.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from rrvqm.model.kernels.memory import CACHE_LINE
from rrvqm.model.kernels.simd import inline, shared
from rrvqm.picture import Plane

Layouts = NDArray[np.int64]
Staged = NDArray[np.uint16]

RUN = 32
"""How many samples are copied at once."""
_ADDRESS, _STRIDE, _HEIGHT, _WIDTH, _SAMPLE_BYTES = range(5)


def readable(plane: Plane) -> Plane:
    """The plane itself, or a copy if a row is not made of adjacent, native samples."""
    if plane.dtype in (np.uint8, np.uint16) and plane.strides[1] == plane.itemsize:
        return plane
    return np.ascontiguousarray(plane, np.uint16)


def describe(planes: Sequence[Plane]) -> Layouts:
    """A row of (address, stride, height, width, bytes per sample) for each plane.

    The planes must be `readable`. The result holds no reference to them, so the caller must keep
    them alive while it is in use.
    """
    rows = [(p.ctypes.data, p.strides[0], *p.shape, p.itemsize) for p in planes]
    return np.array(rows, np.int64)


def _copier(bits: int, count: int) -> Any:
    """A function of (address, buffer, index) that copies `count` samples of `bits` each."""
    source, target = ir.VectorType(ir.IntType(bits), count), ir.VectorType(ir.IntType(16), count)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, buffer, index = values
        samples = builder.load(builder.inttoptr(address, source.as_pointer()), align=1)
        if source != target:
            samples = builder.zext(samples, target)
        data = context.make_array(signature.args[1])(context, builder, buffer).data
        pointer = builder.bitcast(builder.gep(data, [index]), target.as_pointer())
        builder.store(samples, pointer, align=1)

    return intrinsic(lambda _, a, buffer, i: (types.void(types.int64, buffer, types.intp), lower))


def _lower_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> None:
    pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for_reading, into_level_two, as_data = flag(0), flag(2), flag(1)
    builder.call(
        function, [builder.inttoptr(values[0], pointer), for_reading, into_level_two, as_data]
    )


_copy_byte, _copy_bytes = _copier(8, 1), _copier(8, RUN)
_copy_word, _copy_words = _copier(16, 1), _copier(16, RUN)
_prefetch = intrinsic(lambda _, address: (types.void(types.int64), _lower_prefetch))


@inline
def _clamp(value: int, low: int, high: int) -> int:
    return low if value < low else high if value > high else value


@inline
def _copy_runs(address: int, size: int, count: int, buffer: Staged, at: int) -> None:
    """Copy `count` samples of `size` bytes, which must be at least `RUN`. Runs may overlap."""
    column, last = 0, count - RUN
    # LLVM cannot count the turns of a loop in this form, so it does not unroll so short a one.
    while True:
        if size == 1:
            _copy_bytes(address + column, buffer, at + column)
        else:
            _copy_words(address + 2 * column, buffer, at + column)
        if column == last:
            return
        column = column + RUN if column + RUN < last else last


@shared
def _stage_at_edge(
    plane: Layouts, top: int, left: int, rows: int, columns: int, buffer: Staged, at: int
) -> None:
    size, width = plane[_SAMPLE_BYTES], plane[_WIDTH]
    start, stop = _clamp(-left, 0, columns), _clamp(width - left, 0, columns)
    for row in range(rows):
        line = plane[_ADDRESS] + _clamp(top + row, 0, plane[_HEIGHT] - 1) * plane[_STRIDE]
        column, target = 0, at + row * buffer.shape[1]
        while column < columns:
            address = line + size * _clamp(left + column, 0, width - 1)
            if column == start and stop - start >= RUN:
                _copy_runs(address, size, stop - start, buffer, target + column)
                column = stop - 1
            elif size == 1:
                _copy_byte(address, buffer, target + column)
            else:
                _copy_word(address, buffer, target + column)
            column += 1


@inline
def is_inside(plane: Layouts, top: int, left: int, rows: int, columns: int) -> bool:
    fits = left + columns <= plane[_WIDTH] and top + rows <= plane[_HEIGHT]
    return bool(left >= 0 and top >= 0 and fits)


@inline
def stage_run(plane: Layouts, top: int, left: int, rows: int, buffer: Staged, at: int) -> None:
    """`stage` for `RUN` columns, which must be inside the plane."""
    stride, size, pitch = plane[_STRIDE], plane[_SAMPLE_BYTES], buffer.shape[1]
    first = plane[_ADDRESS] + top * stride + left * size
    if size == 1:
        for row in range(rows):
            _copy_bytes(first + row * stride, buffer, at + row * pitch)
    else:
        for row in range(rows):
            _copy_words(first + row * stride, buffer, at + row * pitch)


@inline
def stage(
    plane: Layouts, top: int, left: int, rows: int, columns: int, buffer: Staged, at: int
) -> None:
    """Copy a rectangle to `buffer[:rows, at : at + columns]`, repeating the plane's edges.

    It copies no fewer than `RUN` columns.
    """
    columns = columns if columns > RUN else RUN
    if not is_inside(plane, top, left, rows, columns):
        _stage_at_edge(plane, top, left, rows, columns, buffer, at)
        return
    stride, size = plane[_STRIDE], plane[_SAMPLE_BYTES]
    first = plane[_ADDRESS] + top * stride + left * size
    for row in range(rows):
        _copy_runs(first + row * stride, size, columns, buffer, at + row * buffer.shape[1])


@inline
def prefetch(plane: Layouts, top: int, left: int, rows: int, columns: int) -> None:
    """Start to bring a rectangle into the cache. This is only a hint, so any address is safe."""
    size = plane[_SAMPLE_BYTES]
    for row in range(top, top + rows):
        first = plane[_ADDRESS] + row * plane[_STRIDE] + left * size
        address = first & -CACHE_LINE
        while address < first + columns * size:
            _prefetch(address)
            address += CACHE_LINE
