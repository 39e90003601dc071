"""A vector of 16 float32 lanes for use inside kernels, on any processor.

Each operation is one portable LLVM instruction, which LLVM maps to the registers at hand: one
register of AVX-512, two of AVX2, or four of NEON. Vectors support `+ - * /`, with each other and
with plain numbers. Nothing here checks bounds.

A loop that keeps many vectors at once would run out of registers, and can use narrow vectors
instead. Every operation accepts those, except `total`, `minimum`, `evens` and `odds`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rrvqm.jit import has_avx512, kernel
from rrvqm.model.kernels.memory import Floats

LANES = 16
NARROW = 16 if has_avx512() else 8
"""The number of lanes in a narrow vector."""
Vector: TypeAlias = Any
Vectors: TypeAlias = tuple[Vector, ...]

# Without Numba's runtime (`_nrt`) a kernel cannot allocate, but is spared counting references.
routine = kernel(_nrt=False)
"""Decorates a kernel that Python calls, and that works in the arrays it is given."""
inline = kernel(_nrt=False, no_cpython_wrapper=True, forceinline=True)
"""Decorates a helper of such a kernel, which is inlined into each caller."""
shared = kernel(_nrt=False, no_cpython_wrapper=True)
"""Decorates a helper that is too long to be inlined into each caller."""

_LN2 = math.log(2)
_MANTISSA = 2.0**23
_EXPONENT_BIAS = 127
_MAX_POWER = 30.0
"""No real picture comes near this power of e, and with the limit no payload can overflow."""
_MAX_CODE = 32767.0


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, lanes: int) -> None:
        super().__init__(f"Vector{lanes}")
        self.lanes = lanes


_vector, narrow_type = _VectorType(LANES), _VectorType(NARROW)
register_model(_VectorType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _floats(kind.lanes))
)


def _floats(lanes: int) -> Any:
    return ir.VectorType(ir.FloatType(), lanes)


def _integers(lanes: int) -> Any:
    return ir.VectorType(ir.IntType(32), lanes)


def _vector_among(*kinds: Any) -> Any:
    """The vector type among `kinds`. None if there is none, or if there are two widths."""
    vectors = {kind for kind in kinds if isinstance(kind, _VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    mask = ir.Constant(_integers(first.type.count), list(lanes))
    return builder.shuffle_vector(first, second, mask)


def _as_vector(context: Any, builder: Any, lanes: int, kind: Any, value: Any) -> Any:
    if isinstance(kind, _VectorType):
        return value
    number = context.cast(builder, value, kind, types.float32)
    single = builder.insert_element(ir.Constant(_floats(lanes), None), number, ir.IntType(32)(0))
    return shuffle(builder, single, single, [0] * lanes)


def _call(builder: Any, name: str, *values: Any) -> Any:
    vector = values[0].type
    kind, name = ir.FunctionType(vector, [vector] * len(values)), f"llvm.{name}.v{vector.count}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _vector_among(signature.return_type, *signature.args).lanes
        pairs = zip(signature.args, values, strict=True)
        return build(builder, *(_as_vector(context, builder, lanes, *pair) for pair in pairs))

    return lower


def _lanewise(build: Callable[..., Any], result: Any = None) -> Any:
    """Make a function for kernels out of one that builds LLVM code from vectors."""

    def typed(*kinds: Any) -> Any:
        kind = result or _vector_among(*kinds)
        return kind and (kind(*kinds), _lowering(build))

    typers = {
        2: lambda _, a: typed(a),
        3: lambda _, a, b: typed(a, b),
        5: lambda _, a, b, c, d: typed(a, b, c, d),
    }
    return intrinsic(typers[build.__code__.co_argcount])


def _define_operator(function: Any, instruction: str) -> None:
    # If the sign of a zero sum does not matter ("nsz"), adding 0 in some lanes is one masked add.
    flags = ["contract", "nsz"] if instruction == "fadd" else ["contract"]

    def build(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=flags)

    type_callable(function)(lambda _: lambda a, b: _vector_among(a, b))
    for kinds in (_VectorType,) * 2, (_VectorType, types.Number), (types.Number, _VectorType):
        lower_builtin(function, *kinds)(_lowering(build))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


def _across_lanes(combine: Callable[..., Any]) -> Any:
    def build(builder: Any, a: Any) -> Any:
        for distance in 8, 4, 2, 1:
            a = combine(builder, a, shuffle(builder, a, a, (i ^ distance for i in range(LANES))))
        return builder.extract_element(a, ir.IntType(32)(0))

    return _lanewise(build, types.float32)


def _where_above(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


splat = _lanewise(lambda _, a: a, _vector)
"""A number in every lane."""
splat_narrow = _lanewise(lambda _, a: a, narrow_type)
total = _across_lanes(lambda ll, a, b: ll.fadd(a, b))
"""The sum of the lanes."""
minimum = _across_lanes(lambda ll, a, b: _where_above(ll, b, a, a, b))
"""The least of the lanes."""
sqrt = _lanewise(lambda ll, a: _call(ll, "sqrt", a))
add_square = _lanewise(lambda ll, a, b: _call(ll, "fmuladd", b, b, a))
"""`add_square(a, b)` is `a + b * b`. If `a` is a product too, it is the one that is rounded."""
absolute = _lanewise(lambda ll, a: _call(ll, "fabs", a))
rounded = _lanewise(lambda ll, a: _call(ll, "rint", a))
larger = _lanewise(lambda ll, a, b: _where_above(ll, a, b, a, b))
smaller = _lanewise(lambda ll, a, b: _where_above(ll, b, a, a, b))
where_above = _lanewise(_where_above)
"""`where_above(a, b, c, d)` is `c` in the lanes where `a > b`, and `d` in the others."""
evens = _lanewise(lambda ll, a, b: shuffle(ll, a, b, range(0, 2 * LANES, 2)))
"""The even lanes of `a`, then those of `b`."""
odds = _lanewise(lambda ll, a, b: shuffle(ll, a, b, range(1, 2 * LANES, 2)))
bits_to_number = _lanewise(lambda ll, a: ll.sitofp(ll.bitcast(a, _integers(a.type.count)), a.type))
number_to_bits = _lanewise(lambda ll, a: ll.bitcast(ll.fptosi(a, _integers(a.type.count)), a.type))


def lanes_at(context: Any, builder: Any, count: int, kind: Any, array: Any, index: Any) -> Any:
    """A pointer to `count` elements at a flat index of a contiguous array, and their LLVM type."""
    lanes = ir.VectorType(context.get_data_type(kind.dtype), count)
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), lanes.as_pointer()), lanes


def _load(vector: _VectorType, array: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, lanes = lanes_at(context, builder, vector.lanes, array, *values)
        loaded = builder.load(pointer, align=1, typ=lanes)
        if array.dtype == types.float32:
            return loaded
        convert = builder.sitofp if array.dtype.signed else builder.uitofp
        return convert(loaded, _floats(vector.lanes))

    return (vector(array, types.intp), lower) if array.layout == "C" else None


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, lanes = lanes_at(context, builder, vector.lanes, array, *values[:2])
        value = values[2]
        if array.dtype != types.float32:
            value = builder.trunc(builder.fptosi(value, _integers(vector.lanes)), lanes)
        builder.store(value, pointer, align=1)

    return (types.void(array, types.intp, vector), lower) if array.layout == "C" else None


load = intrinsic(lambda _, array, index: _load(_vector, array))
"""`load(array, index)` is `array.flat[index : index + 16]`, converted to float32."""
load_narrow = intrinsic(lambda _, array, index: _load(narrow_type, array))
store = intrinsic(_store)
"""`store(array, index, vector)` is the reverse. For an integer array, the lanes must hold whole
numbers within its range."""


@inline
def _power_of_two(exponent: Vector) -> Vector:
    return number_to_bits((exponent + _EXPONENT_BIAS) * _MANTISSA)


@inline
def log(x: Vector) -> Vector:
    """The natural logarithm of positive numbers, to about 1e-7."""
    exponent = rounded(bits_to_number(x) * (1 / _MANTISSA) - _EXPONENT_BIAS)
    near_one = x * _power_of_two(0.0 - exponent)
    z = (near_one - 1.0) / (near_one + 1.0)
    z2 = z * z
    return exponent * _LN2 + z * (2.0 + z2 * (2 / 3 + z2 * (2 / 5 + z2 * (2 / 7))))


@inline
def exp(x: Vector) -> Vector:
    """e to the power `x`, to about 1e-6 of the result, and exactly 1 at 0. `x` is clipped first."""
    x = smaller(larger(x, -_MAX_POWER), _MAX_POWER)
    exponent = rounded(x * (1 / _LN2))
    z = x - exponent * _LN2
    series = 1.0 + z * (1.0 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z / 720)))))
    return series * _power_of_two(exponent)


@inline
def to_code(steps: Vector) -> Vector:
    """The nearest whole number that an int16 holds."""
    return rounded(smaller(larger(steps, -_MAX_CODE), _MAX_CODE))


@inline
def add_pairs(values: Floats, count: int) -> None:
    """Add up `count` values in adjacent pairs, and write the sums from index 0.

    `count` is first rounded up to a multiple of 32.
    """
    for at in range(0, count // 2, LANES):
        first, second = load(values, 2 * at), load(values, 2 * at + LANES)
        store(values, at, evens(first, second) + odds(first, second))
