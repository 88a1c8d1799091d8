"""A number type for numba that holds one float64 for each of `WIDTH` grid points.

A point's matrices are too small for LAPACK or for the compiler's vectoriser to pay. With this
type a kernel is written for one point, and each operation is a vector instruction on many.
The lanes never mix, nothing is reordered, and only `fma` is fused, so all get the same arithmetic.
"""

import math
import operator
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from da_letkf.arrays import Floats

WIDTH = 16

# numba's cache watches only a kernel's own file. A kernel takes this as a default argument, which
# is part of the cache's key, so that it is compiled again when this file changes.
EDITION = zlib.crc32(Path(__file__).read_bytes())

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)

# The caller makes all arrays, so numba need not count references. That is quicker to compile.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
kernel: _Decorator = njit(cache=True, nogil=True, **_OPTIONS)
# For the parts of a kernel. Python cannot call them, which spares compiling a wrapper for each.
part: _Decorator = register_jitable(**_OPTIONS)


def aligned(*shape: int) -> Floats:
    """Return zeros for a kernel to work in, placed so that no load straddles cache lines."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(shape)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _VECTOR))


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Apply numba's `intrinsic`, without its type hint that callers pass the first argument."""
    return intrinsic(definition)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Return `value` as a vector. A plain number is copied into every lane."""
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _lanewise(emit: Callable[..., Any], result: Any, *kinds: Any) -> Any:
    """The signature and code of an intrinsic whose arguments are all lanes or numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return result(*kinds), generate


def _item(context: Any, builder: Any, kind: Any, value: Any, index: list[Any]) -> Any:
    array = context.make_array(kind)(context, builder, value)
    return cgutils.get_item_pointer(context, builder, kind, array, index)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = [values[1], values[2], context.get_constant(types.intp, 0)][: signature.args[0].ndim]
    first = _item(context, builder, signature.args[0], values[0], index)
    return builder.bitcast(first, _VECTOR.as_pointer())


@_intrinsic
def load(_: Any, array: Any, i: Any, j: Any) -> Any:
    """load(array, i, j) is array[i, j, :], or of a matrix array[i, j : j + WIDTH]. C order only."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _LANES(array, types.intp, types.intp), generate


@_intrinsic
def store(_: Any, array: Any, i: Any, j: Any, value: Any) -> Any:
    """store(array, i, j, value) sets what `load` reads."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, signature, values), align=8)

    return types.none(array, types.intp, types.intp, _LANES), generate


@_intrinsic
def take(_: Any, array: Any, offsets: Any, shift: Any) -> Any:
    """take(array, offsets, shift) is array.flat[offsets + shift], for `WIDTH` offsets."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(array)(context, builder, values[0]).data
        start = builder.gep(start, [values[2]])
        vector = _VECTOR(ir.Undefined)
        for lane in range(WIDTH):
            at = context.get_constant(types.intp, lane)
            offset = builder.load(_item(context, builder, offsets, values[1], [at]))
            number = builder.load(builder.gep(start, [offset]))
            vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
        return vector

    return _LANES(array, offsets, types.intp), generate


@_intrinsic
def zero(_: Any) -> Any:
    """zero() is 0.0 in every lane."""
    return _lanewise(lambda builder: _VECTOR([0.0] * WIDTH), _LANES)


def _call(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind, full = ir.FunctionType(_VECTOR, [_VECTOR] * len(values)), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), values)

    return emit


@_intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _lanewise(_call("sqrt"), _LANES, x)


@_intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """fma(a, b, c) is a * b + c, in one instruction where the processor has it."""
    return _lanewise(_call("fmuladd"), _LANES, a, b, c)


@_intrinsic
def if_greater(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """if_greater(a, b, then, otherwise) is np.where(a > b, then, otherwise)."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)

    return _lanewise(emit, _LANES, a, b, then, otherwise)


@_intrinsic
def any_greater(_: Any, a: Any, b: Any) -> Any:
    """any_greater(a, b) is np.any(a > b)."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return _lanewise(emit, types.boolean, a, b)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Let a Python operator work on lanes, by this LLVM instruction."""

    def typed(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b), _LANES, a, b)

    apply = _intrinsic(typed)
    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
