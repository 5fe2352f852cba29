"""Sixteen numbers as one value, for kernels that treat sixteen columns alike.

Left to itself the compiler keeps such a row in memory, lest it overlap the array being read.
These stay in registers, which makes a sparse product several times faster. Lanes do arithmetic
with each other, or with a scalar on the left. `as_lanes` gives them another width.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from graphbayes.support.arrays import Floats

LANES = 16
_CACHE_LINE = 64


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Floats:
    """Zeros whose rows of lanes straddle no more cache lines than they must."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def as_lanes(rows: Floats) -> Any:
    """A view from which `load` takes whole rows. Their length must be a power of two."""
    return rows.view([("lanes", rows.dtype, rows.shape[1:])])


class _Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.dtype, self.width = element, LANES
        if isinstance(element, types.Record):
            row = element.typeof("lanes")
            self.dtype, self.width = row.dtype, row.nitems
        super().__init__(f"Lanes({self.dtype}, {self.width})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        scalar = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(scalar, lanes.width))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = signature.args[0]
    start = context.make_array(array)(context, builder, values[0]).data
    start = builder.bitcast(start, context.get_value_type(_Lanes(array.dtype)).as_pointer())
    return builder.gep(start, [context.cast(builder, values[1], signature.args[1], types.intp)])


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """The `row`th group of lanes of a C-contiguous array. Bounds are not checked."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _Lanes(array.dtype)(array, row), build


@intrinsic
def store(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return types.void(array, row, lanes), build


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def reduce(typing: Any, lanes: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector, half = values[0], lanes.width
            while half := half // 2:
                other = _shuffled(builder, vector, np.arange(lanes.width) ^ half)
                vector = combine(builder, vector, other)
            return builder.extract_element(vector, ir.IntType(32)(0))

        return lanes.dtype(lanes), build

    return reduce


total, product = _reduction(ir.IRBuilder.fadd), _reduction(ir.IRBuilder.fmul)
least = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@intrinsic
def root(typing: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = values[0].type, f"llvm.sqrt.v{lanes.width}f{lanes.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind]), name
        )
        return builder.call(function, values)

    return lanes(lanes), build


@intrinsic
def where_positive(typing: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane. `otherwise` may be a scalar."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        positive = builder.fcmp_ordered(">", values[0], values[0].type(None))
        rest = _spread(context, builder, values[2], otherwise, test)
        return builder.select(positive, values[1], rest)

    return test(test, then, otherwise), build


@intrinsic
def either_negative(typing: Any, left: Any, right: Any) -> Any:
    """An integer whose bit j says whether either has a minus sign in lane j, as -0.0 does too."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words, whole = ir.VectorType(ir.IntType(left.dtype.bitwidth), LANES), ir.IntType(64)
        merged = builder.or_(*(builder.bitcast(value, words) for value in values))
        bits = whole(0)
        # Without AVX-512, gathering the signs of more than one register at once is slow.
        for first in range(0, LANES, 4):
            some = _shuffled(builder, merged, range(first, first + 4))
            signs = builder.bitcast(builder.icmp_signed("<", some, some.type(None)), ir.IntType(4))
            bits = builder.or_(bits, builder.shl(builder.zext(signs, whole), whole(first)))
        return bits

    return types.int64(left, right), build


def _shuffled(builder: Any, vector: Any, places: Any) -> Any:
    mask = ir.VectorType(ir.IntType(32), len(places))([int(place) for place in places])
    return builder.shuffle_vector(vector, vector, mask)


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    """A scalar in every lane; lanes stay as they are."""
    if isinstance(kind, _Lanes):
        return value
    scalar, empty = context.cast(builder, value, kind, lanes.dtype), context.get_value_type(lanes)
    first = builder.insert_element(empty(None), scalar, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * lanes.width)


def _define(function: Any, instruction: str) -> None:
    @type_callable(function)
    def result_type(context: Any) -> Any:
        return lambda left, right: right if isinstance(right, _Lanes) else None

    @lower_builtin(function, _Lanes, _Lanes)
    @lower_builtin(function, types.Float, _Lanes)
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left = _spread(context, builder, values[0], *signature.args)
        return getattr(builder, instruction)(left, values[1], flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
