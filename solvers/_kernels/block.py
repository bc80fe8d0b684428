"""A 2 by 2 block as one vector register, which Numba would not make of four numbers by itself.

Its entries lie column by column. `+`, `-` and `*` work entry by entry, and `@` is the
matrix product. An array of blocks is a flat array of floats. Numba's cache does not notice a
change to this file: delete `__pycache__` after one.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

_VECTOR, _LANE = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)
_FUSED = ("contract",)


class _BlockType(types.Type):
    pass


_BLOCK = _BlockType("Block2x2")


@register_model(_BlockType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    place = context.cast(builder, arguments[1], signature.args[1], types.uintp)
    first = builder.gep(data, [builder.shl(place, place.type(2))])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _lanes(builder: Any, a: Any, *order: int) -> Any:
    return builder.shuffle_vector(a, a, ir.Constant(ir.VectorType(_LANE, 4), order))


@intrinsic
def get(_: Any, array: Any, place: Any) -> Any:
    def write(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=8)

    return _BLOCK(array, place), write


@intrinsic
def put(_: Any, array: Any, place: Any, value: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, place, value), write


@intrinsic
def block(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The block with the columns (a, b) and (c, d)."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out = ir.Constant(_VECTOR, ir.Undefined)
        for lane, value in enumerate(arguments):
            out = builder.insert_element(out, value, _LANE(lane))
        return out

    return _BLOCK(*[types.float64] * 4), write


@intrinsic
def entries(_: Any, a: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [builder.extract_element(arguments[0], _LANE(lane)) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(types.float64, 4)(a), write


@intrinsic
def transposed(_: Any, a: Any) -> Any:
    return _BLOCK(a), lambda _, builder, __, arguments: _lanes(builder, arguments[0], 0, 2, 1, 3)


def _define(operation: Any, write: Callable[[Any, Any, Any], Any]) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _BLOCK(a, b), lambda _, builder, __, arguments: write(builder, *arguments)

    @overload(operation)
    def _(a, b):  # type: ignore[no-untyped-def]  # Numba compares these with the lambda's
        return (lambda a, b: apply(a, b)) if a == b == _BLOCK else None


def _product(builder: Any, a: Any, b: Any) -> Any:
    first, second = (
        builder.fmul(_lanes(builder, a, *mine), _lanes(builder, b, *theirs), flags=_FUSED)
        for mine, theirs in (((0, 1, 0, 1), (0, 0, 2, 2)), ((2, 3, 2, 3), (1, 1, 3, 3)))
    )
    return builder.fadd(first, second, flags=(*_FUSED, "reassoc"))


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=(*_FUSED, "reassoc")))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define(operator.matmul, _product)
