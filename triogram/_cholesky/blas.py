"""SciPy's BLAS and LAPACK, for kernels to call on parts of arrays.

The routines take their Fortran arguments: a matrix is `at(array, offset)` followed by the
distance between its columns. They are linked by name, since a kernel that held their
addresses could not be cached.
"""

from __future__ import annotations

from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic

PLAIN, TRANSPOSED = ord("N"), ord("T")
LEFT, RIGHT = ord("L"), ord("R")
LOWER, NOT_UNIT = ord("L"), ord("N")

_POINTER = ir.IntType(8).as_pointer()


def _at(typing_context: Any, array: Any, offset: Any) -> Any:
    """Return the address of an element of an array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = context.make_array(array)(context, builder, arguments[0])
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, arguments[1], parts.nitems)
        return builder.bitcast(builder.gep(parts.data, [arguments[1]]), _POINTER)

    return types.voidptr(array, types.int64), generate


def _routine(library: str, name: str) -> Any:
    """Return a routine that takes numbers by value. LAPACK's return their `info`."""
    symbol = f"triogram_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Letters and integers all get 64 bits. The low bytes come first, so any width reads them.
        pointers = [
            value if value.type == _POINTER else cgutils.alloca_once_value(builder, value)
            for value in cgutils.unpack_tuple(builder, arguments[0])
        ]
        info = cgutils.alloca_once_value(builder, ir.IntType(64)(0))
        if library == "lapack":
            pointers.append(info)
        kind = ir.FunctionType(ir.VoidType(), [_POINTER] * len(pointers))
        function = cgutils.get_or_insert_function(builder.module, kind, symbol)
        builder.call(function, [builder.bitcast(pointer, _POINTER) for pointer in pointers])
        return builder.load(info)

    def call(typing_context: Any, *arguments: Any) -> Any:
        return types.int64(types.StarArgTuple.from_types(arguments)), generate

    return intrinsic(call)


at: Any = intrinsic(_at)
gemm = _routine("blas", "dgemm")
gemv = _routine("blas", "dgemv")
syrk = _routine("blas", "dsyrk")
trsm = _routine("blas", "dtrsm")
trsv = _routine("blas", "dtrsv")
potrf = _routine("lapack", "dpotrf")
