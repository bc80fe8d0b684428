"""A small dense product in vector registers, which Numba would not keep there by itself.

BLAS would do as well on large panels, but most are small, and it brings threads of its own.
Numba's cache does not notice a change to this file: delete `__pycache__` after one.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _has_wide_registers() -> bool:
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:
        return False


HEIGHT, WIDTH = 16 if _has_wide_registers() else 8, 4
_VECTOR, _LANE = ir.VectorType(ir.DoubleType(), HEIGHT), ir.IntType(32)


@intrinsic
def tile(_: Any, a: Any, at: Any, stride: Any, b: Any, start: Any, depth: Any, out: Any) -> Any:
    """out[HEIGHT j + i] = the sum over k < depth of a[at + stride k + i] b[start + WIDTH k + j]."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        left, right, result = (
            context.make_array(signature.args[k])(context, builder, arguments[k]).data
            for k in (0, 3, 6)
        )
        at, stride, start, depth = (arguments[k] for k in (1, 2, 4, 5))

        def vector(data: Any, place: Any) -> Any:
            return builder.bitcast(builder.gep(data, [place]), _VECTOR.as_pointer())

        zero = ir.Constant(_VECTOR, [0.0] * HEIGHT)
        everywhere = ir.Constant(ir.VectorType(_LANE, HEIGHT), [0] * HEIGHT)
        sums = [cgutils.alloca_once_value(builder, zero) for _ in range(WIDTH)]
        with cgutils.for_range(builder, depth) as loop:
            place = builder.add(at, builder.mul(stride, loop.index))
            column = builder.load(vector(left, place), align=8)
            row = builder.add(start, builder.mul(at.type(WIDTH), loop.index))
            for j, total in enumerate(sums):
                factor = builder.load(builder.gep(right, [builder.add(row, at.type(j))]))
                factor = builder.insert_element(zero, factor, _LANE(0))
                factor = builder.shuffle_vector(factor, zero, everywhere)
                product = builder.fmul(column, factor, flags=("contract",))
                builder.store(
                    builder.fadd(builder.load(total), product, flags=("contract",)), total
                )
        for j, total in enumerate(sums):
            builder.store(builder.load(total), vector(result, at.type(HEIGHT * j)), align=8)

    whole = types.int64
    return types.void(a, whole, whole, b, whole, whole, out), write
