"""Eight float32 lanes as a Numba type, for kernels that the compiler cannot vectorise well.

LLVM maps the type to AVX, or to pairs of SSE or NEON registers. Loads and stores take a flat
float32 array and an index, and honour NUMBA_BOUNDSCHECK.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_FUSED = ("contract",)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int) -> Any:
    # `context.make_array` would copy the array's struct to the stack, which is slow to compile.
    model = context.data_model_manager[kind]
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(count - 1))):
            cgutils.do_boundscheck(context, builder, end, model.get(builder, array, "nitems"), 0)
    return builder.gep(model.get(builder, array, "data"), [index], inbounds=True)


def _lanes_at(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    pointer = _pointer(context, builder, kind, array, index, LANES)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(_INTEGERS, order))


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    one = builder.insert_element(empty, value, ir.IntType(32)(0))
    return _shuffle(builder, one, one, [0] * LANES)


def _combined(builder: Any, lanes: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """All lanes combined, in every lane."""
    for shift in (4, 2, 1):
        lanes = combine(lanes, _shuffle(builder, lanes, lanes, [i ^ shift for i in range(LANES)]))
    return lanes


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_lanes_at(context, builder, array, *args), align=4)

    return _lanes(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _lanes_at(context, builder, array, *args[:2]), align=4)

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A number in every lane."""
    return _lanes(types.float32), lambda context, builder, _, args: _repeat(builder, args[0])


@intrinsic
def splat_at(_: Any, array: Any, index: Any) -> Any:
    """``splat(array[index])``, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeat(
            builder, builder.load(_pointer(context, builder, array, args[0], args[1], 1))
        )

    return _lanes(array, types.intp), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(_combined(builder, args[0], builder.fadd), ir.IntType(32)(0))

    return types.float32(_lanes), generate


@intrinsic
def greatest(_: Any, value: Any) -> Any:
    """The largest lane, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def larger(left: Any, right: Any) -> Any:
            return builder.select(builder.fcmp_ordered("<", left, right), right, left)

        return _combined(builder, args[0], larger)

    return _lanes(_lanes), generate


@intrinsic
def pick(_: Any, left: Any, right: Any, less: Any, otherwise: Any) -> Any:
    """In each lane, ``less if left < right else otherwise``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args[:2]), *args[2:])

    return _lanes(_lanes, _lanes, _lanes, _lanes), generate


@intrinsic
def lanes_below(_: Any, left: Any, right: Any) -> Any:
    """An integer with a bit set for each lane in which ``left < right``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(LANES))
        return builder.zext(bits, context.get_value_type(types.intp))

    return types.intp(_lanes, _lanes), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.intp(types.intp), generate


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return types.intp(types.intp), lambda context, builder, _, args: builder.ctpop(args[0])


@intrinsic
def numbered(_: Any, value: Any, first: Any, mask: Any) -> Any:
    """The value with its low bits, `mask`, replaced by first, first + 1, …: so none are equal."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = builder.add(_repeat(builder, args[1]), ir.Constant(_INTEGERS, list(range(8))))
        high = builder.and_(
            builder.bitcast(args[0], _INTEGERS), _repeat(builder, builder.not_(args[2]))
        )
        return builder.bitcast(builder.or_(high, numbers), _FLOATS)

    return _lanes(_lanes, types.int32, types.int32), generate


@intrinsic
def transpose(_: Any, source: Any, at: Any, stride: Any, target: Any, to: Any, pitch: Any) -> Any:
    """Copy an 8 × 8 block, transposed. Rows lie `stride` apart in the source, `pitch` after."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def row(kind: Any, array: Any, start: Any, step: Any, i: int) -> Any:
            index = builder.add(start, builder.mul(step, step.type(i)))
            return _lanes_at(context, builder, kind, array, index)

        rows = [builder.load(row(source, args[0], args[1], args[2], i), align=4) for i in range(8)]
        for size in (1, 2, 4):  # swap the off-diagonal blocks of each size
            upper = [8 + j - size if j & size else j for j in range(8)]
            lower = [8 + j if j & size else j + size for j in range(8)]
            rows = [
                _shuffle(builder, rows[i & ~size], rows[i | size], lower if i & size else upper)
                for i in range(8)
            ]
        for i, values in enumerate(rows):
            builder.store(values, row(target, args[3], args[4], args[5], i), align=4)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate


def tile_product(vectors: int) -> Any:
    """The innermost step of `matrices.multiply`: four rows of C, this many vectors wide.

    The sums stay in registers. Of AVX's sixteen, three vectors use every one.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        a, a_at, a_row, a_column, b, b_at, c, c_at, pitch, inner, add = args
        kind, cells = signature.args[0], list(itertools.product(range(4), range(vectors)))

        def past(start: Any, step: Any, count: Any) -> Any:
            return builder.add(start, builder.mul(step, count))

        def vector(array: Any, start: Any, j: int) -> Any:
            return _lanes_at(
                context, builder, kind, array, builder.add(start, a_at.type(j * LANES))
            )

        sums = {cell: cgutils.alloca_once(builder, _FLOATS, zfill=True) for cell in cells}
        with cgutils.for_range(builder, inner) as loop:
            start, below = past(a_at, a_column, loop.index), past(b_at, pitch, loop.index)
            row = [builder.load(vector(b, below, j), align=4) for j in range(vectors)]
            for i, j in cells:
                entry = _pointer(context, builder, kind, a, past(start, a_row, a_at.type(i)), 1)
                term = builder.fmul(_repeat(builder, builder.load(entry)), row[j], flags=_FUSED)
                builder.store(
                    builder.fadd(builder.load(sums[i, j]), term, flags=_FUSED), sums[i, j]
                )
        targets = {(i, j): vector(c, past(c_at, pitch, a_at.type(i)), j) for i, j in cells}
        with builder.if_then(add):
            for cell in cells:
                before = builder.load(targets[cell], align=4)
                builder.store(builder.fadd(builder.load(sums[cell]), before), sums[cell])
        for cell in cells:
            builder.store(builder.load(sums[cell]), targets[cell], align=4)

    def tile(
        _: Any,
        a: Any,
        a_at: Any,
        a_row: Any,
        a_column: Any,
        b: Any,
        b_at: Any,
        c: Any,
        c_at: Any,
        pitch: Any,
        inner: Any,
        add: Any,
    ) -> Any:
        index = types.intp
        signature = types.void(
            a, index, index, index, a, index, a, index, index, index, types.bool_
        )
        return signature, generate

    return intrinsic(tile)


def _define(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def typer(context: Any) -> Any:
        return lambda left, right: _lanes if left == right == _lanes else None

    @lower_builtin(function, _Lanes, _Lanes)
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=_FUSED)


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), "f" + _name.removeprefix("true"))
