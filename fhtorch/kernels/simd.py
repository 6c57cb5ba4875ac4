"""A vector of ``LANES`` real numbers that Numba's kernels can keep in registers.

Numba vectorizes only an innermost loop, whose sums then pass through memory on every turn of the
loop around it. With this type a kernel states its vectors itself, and LLVM fits them to the CPU.
Vectors add, subtract and multiply lane by lane, and a number on the left stands for all lanes.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16


class _Vector(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(_Vector)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, LANES))


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """``array[row]`` of a contiguous ``[rows, LANES]``, without a check of the bounds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return _Vector(array.dtype)(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, row: Any, vector: Any) -> Any:
    """The inverse of ``load``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, _Vector(array.dtype)), emit


@intrinsic
def zeros_like(typing: Any, array: Any) -> Any:
    """A vector of zeros in the array's precision."""
    vector = _Vector(array.dtype)
    return vector(array), lambda context, *_: context.get_constant_null(vector)


def _address(context: Any, builder: Any, kind: types.Array, array: Any, row: Any) -> Any:
    if (kind.ndim, kind.layout) != (2, "C"):
        raise TypeError(f"vectors are the rows of a contiguous matrix, got {kind}")
    first = cgutils.create_struct_proxy(kind)(context, builder, array).data
    vector = context.get_value_type(_Vector(kind.dtype))
    return builder.gep(builder.bitcast(first, vector.as_pointer()), [row])


def _in_every_lane(builder: Any, number: Any) -> Any:
    empty, index = ir.VectorType(number.type, LANES)(None), ir.IntType(32)
    first = builder.insert_element(empty, number, index(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(index, LANES)(None))


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def by_lane(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first = values[0] if left == right else _in_every_lane(builder, values[0])
            # "contract" lets a product and a sum become one instruction.
            return getattr(builder, instruction)(first, values[1], flags=("contract",))

        return right(left, right), emit

    @overload(operation, strict=False)
    def choose(left: Any, right: Any) -> Any:
        if isinstance(right, _Vector) and left in (right, right.dtype):
            return lambda left, right: by_lane(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
