"""In-place Cholesky solves from kernels, through SciPy's LAPACK.

The routines' addresses travel as arguments, because a global one would defeat Numba's cache.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

SINGLE, DOUBLE = (
    tuple(
        get_cython_function_address("scipy.linalg.cython_lapack", precision + routine)
        for routine in ("potrf", "potrs")
    )
    for precision in "sd"
)
ROUTINES = types.UniTuple(types.intp, 2)


@intrinsic
def cholesky_solve(typing: Any, routines: Any, n: Any, matrix: Any, right: Any) -> Any:
    """Overwrite ``right`` with the solution; return whether the matrix was positive definite.

    Only the upper triangle of the row-major ``matrix`` is read, and its factor replaces it.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integer = ir.IntType(32)
        lower, size, one, info = (
            cgutils.alloca_once_value(builder, value)
            for value in (
                ir.IntType(8)(ord("L")),
                builder.trunc(args[1], integer),
                integer(1),
                integer(0),
            )
        )

        def call(which: int, *pointers: Any) -> Any:
            declared = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
            routine = builder.extract_value(args[0], which)
            builder.call(builder.inttoptr(routine, declared.as_pointer()), pointers)
            return builder.icmp_signed("==", builder.load(info), integer(0))

        factored = call(0, lower, size, args[2], size, info)
        with builder.if_then(factored):
            call(1, lower, size, one, args[2], size, args[3], size, info)
        return factored

    return types.boolean(ROUTINES, types.intp, matrix, right), emit
