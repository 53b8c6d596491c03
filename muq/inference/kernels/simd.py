"""A short vector of doubles as a Numba type, with the usual arithmetic.

Loops over a few lanes leave LLVM's auto-vectoriser checking for overlap and remainders longer
than it computes. These values map straight to LLVM vectors, which it splits into whatever
registers the CPU has: AVX-512, AVX2, SSE or NEON.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32  # draws that go through the subset tree together
BLOCK = 8  # rows whose missing cells are drawn together
STRETCH = 16  # matrix rows are padded to a multiple of this

_INDEX = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        self.llvm = ir.VectorType(ir.DoubleType(), width)
        super().__init__(name=f"Vector({width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _broadcast(builder: Any, value: Any, vector: Vector) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(vector.llvm(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, vector.width)(None))


def _define(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Give `function` a lane-by-lane meaning for two vectors, or a vector and a float."""

    @type_callable(function)
    def _type(context: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            if isinstance(a, Vector) and b in (a, types.float64):
                return a
            return b if isinstance(b, Vector) and a == types.float64 else None

        return result

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Float)
    @lower_builtin(function, types.Float, Vector)
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_broadcast(builder, v, signature.return_type) for v in values))


def at_least(value: Any, floor: Any) -> Any:
    """The larger of the two in each lane; compiled code only."""
    raise TypeError("at_least works on vectors in compiled code")


def reaches(value: Any, level: Any) -> Any:
    """1 in each lane where the first is at least the second, and else 0; compiled code only."""
    raise TypeError("reaches works on vectors in compiled code")


_define(reaches, lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">=", a, b), a.type))
_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(at_least, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    """Where element `row * width` of a C-contiguous array lies."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    if signature.args[0].layout != "C":
        raise TypeError("vectors need a C-contiguous array")
    if context.enable_boundscheck:  # by NUMBA_BOUNDSCHECK=1
        rows = builder.sdiv(array.nitems, row.type(vector.width))
        cgutils.do_boundscheck(context, builder, row, rows)
    start = builder.gep(array.data, [builder.mul(row, row.type(vector.width))])
    return builder.bitcast(start, vector.llvm.as_pointer())


def _loader(width: int) -> Any:
    vector = Vector(width)

    @intrinsic
    def load(typing: Any, array: Any, row: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = _address(context, builder, signature, values, vector)
            return builder.load(address, align=8, typ=vector.llvm)

        return vector(array, row), emit

    return load


lanes = _loader(LANES)  # lanes(array, i): the i-th run of LANES elements
block = _loader(BLOCK)  # block(array, i): the i-th run of BLOCK elements
stretch = _loader(STRETCH)  # stretch(array, i): the i-th run of STRETCH elements


@intrinsic
def _store(typing: Any, array: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, vector), align=8)

    return types.void(array, row, vector), emit


@intrinsic
def _prefetch(typing: Any, array: Any, position: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, Vector(1))
        address = builder.bitcast(address, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # to read, soon, data

    return types.void(array, position), emit


@intrinsic
def _sqrt(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(vector.llvm, [vector.llvm])
        name = f"llvm.sqrt.v{vector.width}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return vector(vector), emit


@intrinsic
def _total(typing: Any, vector: Any) -> Any:
    # Halving fixes the order of the additions, whatever the CPU's registers.
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, width = values[0], vector.width
        while width > 1:
            width //= 2
            halves = [ir.VectorType(_INDEX, width)(list(range(s, s + width))) for s in (0, width)]
            value = builder.fadd(*(builder.shuffle_vector(value, value, h) for h in halves))
        return builder.extract_element(value, _INDEX(0))

    return types.float64(vector), emit


@intrinsic
def _count_reached(typing: Any, value: Any, levels: Any) -> Any:
    # Counting the bits of the comparison's mask is several times faster than adding up its lanes.
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        reached = builder.fcmp_ordered(">=", _broadcast(builder, values[0], levels), values[1])
        mask = builder.bitcast(reached, ir.IntType(levels.width))
        return builder.ctpop(builder.zext(mask, ir.IntType(64)))

    return types.int64(types.float64, levels), emit


@intrinsic
def _split(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = ir.VectorType(ir.IntType(64), vector.width)
        bits, one = builder.bitcast(values[0], whole), 1023 << 52

        def each(number: int) -> Any:
            return whole([number] * vector.width)

        fraction = builder.or_(builder.and_(bits, each((1 << 52) - 1)), each(one))
        # The exponent's bits become the last digits of 2^52, since AVX2 converts no such integers.
        raised = builder.or_(builder.lshr(bits, each(52)), each(one + (52 << 52)))
        power = builder.fsub(
            builder.bitcast(raised, vector.llvm), vector.llvm([2.0**52 + 1023] * vector.width)
        )
        parts = builder.bitcast(fraction, vector.llvm), power
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(vector, 2)(vector), emit


count_reached: Any = _count_reached  # count_reached(x, vector): how many lanes are at most x
split: Any = _split  # of each positive lane: f from 1 to 2, and e, such that it is f × 2^e
store: Any = _store  # store(array, i, vector): the inverse of those three
prefetch: Any = _prefetch  # prefetch(array, i): start to bring the i-th element into the cache
sqrt: Any = _sqrt  # the square root of each lane
total: Any = _total  # the sum of the lanes
