"""Sixteen numbers as one value, for kernels that treat sixteen columns alike.

Left to itself the compiler keeps such a row in memory, lest it overlap the array being read.
These stay in registers, which makes a sparse product several times faster. Lanes add and
multiply, with each other or with a scalar on the left.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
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


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        scalar = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(scalar, LANES))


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


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        for half in (8, 4, 2, 1):
            vector = builder.fadd(vector, _shuffled(builder, vector, np.arange(LANES) ^ half))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return lanes.dtype(lanes), build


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


def _define(function: Any, instruction: str) -> None:
    @type_callable(function)
    def result_type(context: Any) -> Any:
        return lambda left, right: right if isinstance(right, _Lanes) else None

    @lower_builtin(function, _Lanes, _Lanes)
    @lower_builtin(function, types.Float, _Lanes)
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = values
        if not isinstance(signature.args[0], _Lanes):
            scalar = context.cast(builder, left, signature.args[0], signature.args[1].dtype)
            left = builder.insert_element(right, scalar, ir.IntType(32)(0))
            left = _shuffled(builder, left, [0] * LANES)
        return getattr(builder, instruction)(left, right, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
