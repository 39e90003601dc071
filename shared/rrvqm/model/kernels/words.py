"""A vector of 16-bit integers ("words") for use inside kernels, and tuples of vectors as rows.

A word vector is as large as a narrow vector of `simd`, and so has twice the lanes. It supports `+`
and `-`, which wrap round. Each run of 8 words is one row of a block, and no operation moves a value
out of its block's 128 bits, since that is slow on x86. Nothing here checks bounds.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rrvqm.model.kernels.simd import NARROW, lanes_at, narrow_type, shuffle

WORDS = 2 * NARROW
"""The number of lanes in a word vector."""
Words: TypeAlias = Any
_BIAS = 2.0**23
"""Words become floats with this added, which takes one instruction: a float of this size holds a
whole number in its low bits. It cancels in a difference."""
_BIAS_HIGH_WORD = 0x4B00
"""The upper 16 bits of that float."""

_WORDS_IR = ir.VectorType(ir.IntType(16), WORDS)
_INTEGERS_IR = ir.VectorType(ir.IntType(32), NARROW)
_FLOATS_IR = ir.VectorType(ir.FloatType(), NARROW)


class _WordsType(types.Type):  # type: ignore[misc]
    pass


_words = _WordsType(f"Words{WORDS}")
register_model(_WordsType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WORDS_IR))


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, values: build(builder, *values)


for _function, _build in (operator.add, ir.IRBuilder.add), (operator.sub, ir.IRBuilder.sub):
    type_callable(_function)(lambda _: lambda a, b: _words if a == b == _words else None)
    lower_builtin(_function, _WordsType, _WordsType)(_lowering(_build))


def _distance(builder: Any, a: Any, b: Any) -> Any:
    is_above = builder.icmp_unsigned(">", a, b)
    return builder.sub(builder.select(is_above, a, b), builder.select(is_above, b, a))


def _pairs(builder: Any, a: Any) -> tuple[Any, Any]:
    """The first and the second of each two words, as 32-bit integers."""
    pairs = builder.bitcast(a, _INTEGERS_IR)
    first = builder.and_(pairs, _INTEGERS_IR([0xFFFF] * NARROW))
    return first, builder.lshr(pairs, _INTEGERS_IR([16] * NARROW))


def _pair_sums(builder: Any, a: Any) -> Any:
    return builder.sitofp(builder.add(*_pairs(builder, a)), _FLOATS_IR)


def _pair_squares(builder: Any, a: Any) -> Any:
    first, second = (builder.sitofp(part, _FLOATS_IR) for part in _pairs(builder, a))
    return builder.fadd(builder.fmul(first, first), builder.fmul(second, second))


def _total_pair_squares(builder: Any, rows: Any) -> Any:
    # LLVM makes one instruction of the steps for a row, if they are written in just this way.
    totals = []
    for row in cgutils.unpack_tuple(builder, rows):
        wide = builder.sext(row, ir.VectorType(ir.IntType(32), WORDS))
        squares = builder.mul(wide, wide)
        masks = (_INTEGERS_IR(list(range(start, WORDS, 2))) for start in (0, 1))
        totals.append(builder.add(*(builder.shuffle_vector(squares, squares, m) for m in masks)))
    return builder.sitofp(functools.reduce(builder.add, totals), _FLOATS_IR)


distance = intrinsic(lambda _, a, b: (_words(_words, _words), _lowering(_distance)))
"""`abs(a - b)`, which does not wrap round."""
pair_sums = intrinsic(lambda _, a: (narrow_type(_words), _lowering(_pair_sums)))
"""The sum of each two adjacent words, as a narrow vector."""
pair_squares = intrinsic(lambda _, a: (narrow_type(_words), _lowering(_pair_squares)))
"""The same for their squares."""
total_pair_squares = intrinsic(
    lambda _, rows: (narrow_type(types.UniTuple(_words, 4)), _lowering(_total_pair_squares))
)
"""The sum of `pair_squares` over 4 word vectors. It is faster, but needs words below 2 ** 14."""


_LANES_OF = {types.uint16: WORDS, types.float32: NARROW}
_VECTOR_OF = {types.uint16: _words, types.float32: narrow_type}


def _vector_in(array: Any) -> Any:
    """The vector that an array holds without conversion, or None if there is none."""
    return _VECTOR_OF.get(array.dtype) if array.layout == "C" else None


def _row_at(context: Any, builder: Any, array: Any, values: Any, row: int) -> Any:
    """A pointer to a row and its LLVM type. `values` begin with the array, index and pitch."""
    data, first, pitch = values[:3]
    at = builder.add(first, builder.mul(pitch, pitch.type(row)))
    return lanes_at(context, builder, _LANES_OF[array.dtype], array, data, at)


def _load_rows(_: Any, array: Any, index: Any, pitch: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [_row_at(context, builder, array, values, row) for row in range(4)]
        rows = [builder.load(pointer, align=1, typ=lanes) for pointer, lanes in places]
        return context.make_tuple(builder, signature.return_type, rows)

    kind = _vector_in(array)
    return kind and (types.UniTuple(kind, 4)(array, types.intp, types.intp), lower)


def _load_words(_: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, lanes = lanes_at(context, builder, WORDS, array, *values)
        return builder.load(pointer, align=1, typ=lanes)

    return (_words(array, types.intp), lower) if _vector_in(array) == _words else None


def _store_rows(_: Any, array: Any, index: Any, pitch: Any, rows: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for row, value in enumerate(cgutils.unpack_tuple(builder, values[3])):
            builder.store(value, _row_at(context, builder, array, values, row)[0], align=1)

    kind = _vector_in(array)
    return kind and (
        types.void(array, types.intp, types.intp, types.UniTuple(kind, len(rows))),
        lower,
    )


load_words = intrinsic(_load_words)
"""`load_words(array, index)` is the word vector at a flat index of a uint16 array."""
load_rows = intrinsic(_load_rows)
"""`load_rows(array, index, pitch)` is a tuple of the 4 vectors that start at a flat `index` and lie
`pitch` apart. They are word vectors from a uint16 array, and narrow vectors from a float32 one."""
store_rows = intrinsic(_store_rows)
"""`store_rows(array, index, pitch, rows)` is the reverse, for a tuple of any length."""


def _on_rows(source: Any, build: Callable[[Any, list[Any]], list[Any]]) -> Any:
    """Make a function from a tuple of `source` vectors to a tuple of as many narrow vectors."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = build(builder, cgutils.unpack_tuple(builder, values[0]))
        return context.make_tuple(builder, signature.return_type, rows)

    def typed(_: Any, rows: Any) -> Any:
        return types.UniTuple(narrow_type, len(rows))(types.UniTuple(source, len(rows))), lower

    return intrinsic(typed)


def _interleaved(builder: Any, a: Any, b: Any, half: int, run: int = 1) -> Any:
    """In each 128 bits, the lower (0) or upper (1) half of `a` and of `b`, `run` lanes in turn."""
    count = a.type.count
    group = count * 4 // NARROW
    lanes = [
        side + first + half * group // 2 + start + lane
        for first in range(0, count, group)
        for start in range(0, group // 2, run)
        for side in (0, count)
        for lane in range(run)
    ]
    return shuffle(builder, a, b, lanes)


def _halves(half: int) -> Any:
    def build(builder: Any, rows: list[Any]) -> list[Any]:
        high = _WORDS_IR([_BIAS_HIGH_WORD] * WORDS)
        return [builder.bitcast(_interleaved(builder, row, high, half), _FLOATS_IR) for row in rows]

    return _on_rows(_words, build)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    a, b, c, d = rows
    pairs = [
        (_interleaved(builder, a, b, half), _interleaved(builder, c, d, half)) for half in (0, 1)
    ]
    return [_interleaved(builder, *pair, half, run=2) for pair in pairs for half in (0, 1)]


left_halves = _halves(0)
"""For each of a tuple of word vectors, the first 4 words of every 8, as floats with a bias."""
right_halves = _halves(1)
unbiased = _on_rows(
    narrow_type, lambda ll, rows: [ll.fsub(row, _FLOATS_IR([_BIAS] * NARROW)) for row in rows]
)
"""A tuple of such floats, without the bias."""
transposed = _on_rows(narrow_type, _transposed)
"""A tuple of 4 narrow vectors, with each of its 4x4 squares transposed."""
