"""How a kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])


class _DistinctArrays(Compiler):
    """Promises LLVM that an array which a kernel writes is not also another of its arguments.

    Without that, loops that read many neighbours need too many overlap checks to be vectorised.
    """

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()  # type: ignore[no-untyped-call]


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options.setdefault("pipeline_class", _DistinctArrays)
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function)


def fused_kernel(function: Function) -> Function:
    """Let a × b + c be one instruction, with one rounding."""
    return _compile(function, fastmath={"contract"})


def summing_kernel(function: Function) -> Function:
    """Let sums along a row be vectorised. Their order depends on the row's length alone."""
    return _compile(function, fastmath={"reassoc", "contract"})


def waiting_kernel(function: Function) -> Function:
    """Compile a kernel whose array another thread writes to, so that it reads the array anew."""
    return _compile(function, pipeline_class=Compiler)


def formula(function: Function) -> Function:
    """Compile a few lines of arithmetic, to be inlined into the kernels that call them."""
    options: dict[str, Any] = {
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return cast(Function, numba.njit(error_model="numpy", **options)(function))
