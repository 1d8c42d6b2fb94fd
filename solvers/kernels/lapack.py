"""Cholesky factors and solves for kernels: SciPy's LAPACK for large matrices, loops for small.

The routines' addresses travel as arguments, because a global one would defeat Numba's cache.
"""

import functools
import math
import re
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from ...core.jit import kernel
from ...core.types import Array
from .simd import address, advance, as_float32

Routines: TypeAlias = tuple[int, int]
ROUTINES = types.UniTuple(types.intp, 2)
_SMALL = 12  # up to here, calling LAPACK takes longer than the factorisation


@functools.cache
def routines() -> tuple[int, int]:
    """Return the addresses of spotrf and dpotrf; zeros unless they take 32-bit integers."""
    from scipy.linalg import cython_lapack

    names = "spotrf", "dpotrf"
    declared = (repr(cython_lapack.__pyx_capi__.get(name)) for name in names)
    if not all(
        re.search(r"\(char \*, int \*, \w+ \*, int \*, int \*\)", text) for text in declared
    ):
        return 0, 0
    single, double = (get_cython_function_address(cython_lapack.__name__, name) for name in names)
    return single, double


@intrinsic
def _potrf(typing: Any, routine: Any, n: Any, matrix: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integer = ir.IntType(32)
        values = ir.IntType(8)(ord("L")), builder.trunc(args[1], integer), integer(0)
        lower, size, info = (cgutils.alloca_once_value(builder, value) for value in values)
        pointers = lower, size, args[2], size, info
        declared = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(args[0], declared.as_pointer()), pointers)
        return builder.icmp_signed("==", builder.load(info), integer(0))

    return types.boolean(types.intp, types.intp, matrix), emit


@kernel(inline=False)
def _factor(routine: int, n: int, matrix: Any) -> bool:
    """Replace the upper triangle by U, where UᵀU is the matrix, with the diagonal inverted."""
    if routine != 0 and n > _SMALL:
        if not _potrf(routine, n, matrix):
            return False
        for j in range(n):
            matrix[j * (n + 1)] = 1.0 / matrix[j * (n + 1)]
        return True
    for j in range(n):
        row = advance(matrix, j * (n + 1))
        if not row[0] > 0.0:
            return False
        row[0] = 1.0 / math.sqrt(row[0])
        for k in range(1, n - j):
            row[k] *= row[0]
        for i in range(1, n - j):
            below, right, factor = advance(row, i * (n + 1)), advance(row, i), row[i]
            for k in range(n - j - i):
                below[k] -= factor * right[k]
    return True


@kernel(inline=False)
def _substitute(n: int, matrix: Any, v: Any) -> None:
    for j in range(n):
        row, rest = advance(matrix, j * (n + 1) + 1), advance(v, j + 1)
        v[j] *= matrix[j * (n + 1)]
        value = v[j]
        for k in range(n - j - 1):
            rest[k] -= value * row[k]
    for j in range(n - 1, -1, -1):
        row, rest, value = advance(matrix, j * (n + 1) + 1), advance(v, j + 1), v[j]
        for k in range(n - j - 1):
            value -= row[k] * rest[k]
        v[j] = value * matrix[j * (n + 1)]


def _factor_plainly(_: Any, matrix: Array) -> bool:
    try:
        matrix[:] = np.linalg.cholesky(matrix.T).T
    except np.linalg.LinAlgError:
        return False
    return bool(np.isfinite(matrix.diagonal()).all())


def _substitute_plainly(matrix: Array, v: Array) -> None:
    from scipy.linalg.lapack import dpotrs

    if len(v):
        v[:] = dpotrs(matrix.T, v, lower=True)[0]


@kernel(plain=_factor_plainly, borrows=True)
def factor(addresses: Any, matrix: Any) -> bool:
    """Factor a symmetric matrix in place, from its upper triangle. Say whether it is definite."""
    return _factor(addresses[1], len(matrix), address(matrix))


@kernel(plain=_substitute_plainly, borrows=True)
def substitute(matrix: Any, v: Any) -> None:
    """Replace ``v`` by the solution of a factored system."""
    _substitute(len(v), address(matrix), address(v))


def _shift_plainly(cov: Array, shift: Array, out: Array) -> None:
    np.add(cov, np.diag(shift), out=out)


@kernel(plain=_shift_plainly, borrows=True)
def shifted(cov: Any, shift: Any, out: Any) -> None:
    """Set the upper triangle of ``out`` to that of Σ + diag(shift)."""
    n = len(shift)
    for i in range(n):
        source, row = advance(address(cov), i * (n + 1)), advance(address(out), i * (n + 1))
        for j in range(n - i):
            row[j] = source[j]
        row[0] += shift[i]


@kernel(borrows=True)
def _solve_scaled(routine: int, cov: Any, shift: Any, v: Any, scale: Any, hessian: Any) -> bool:
    n = len(v)
    right, size = advance(hessian, n * n), 1e-300
    for i in range(n):
        row, source = advance(hessian, i * (n + 1)), advance(address(cov), i * (n + 1))
        column_scale, row_scale = advance(scale, i), scale[i]
        for j in range(n - i):
            row[j] = source[j] * column_scale[j] * row_scale
        row[0] = 1.0 + shift[i] * row_scale * row_scale
        size = max(size, abs(v[i] * row_scale))
    for i in range(n):
        right[i] = v[i] * scale[i] / size
    if not _factor(routine, n, hessian):
        return False
    _substitute(n, hessian, right)
    for i in range(n):
        v[i] = right[i] * scale[i] * size
    return True


def _solve_shifted_plainly(_: Any, cov: Array, shift: Array, v: Array, memory: Array) -> bool:
    definite = _factor_plainly(None, matrix := cov + np.diag(shift))
    if definite:
        _substitute_plainly(matrix, v)
    return definite


@kernel(plain=_solve_shifted_plainly, borrows=True)
def solve_shifted(addresses: Any, cov: Any, shift: Any, v: Any, memory: Any) -> bool:
    """Replace ``v`` by (Σ + diag(shift))⁻¹ v, well enough for a Newton step, if that exists.

    ``memory`` needs n (n + 2) slots.
    """
    n, scale, flattest = len(v), address(memory), math.inf
    for i in range(n):
        scale[i], flattest = 1.0 / math.sqrt(cov[i, i]), min(flattest, shift[i] / cov[i, i])
    # n / flattest bounds the condition number; below 1e4, float32 costs no extra steps.
    if n < 1e4 * flattest:
        return _solve_scaled(addresses[0], cov, shift, v, scale, as_float32(advance(scale, n)))
    return _solve_scaled(addresses[1], cov, shift, v, scale, advance(scale, n))
