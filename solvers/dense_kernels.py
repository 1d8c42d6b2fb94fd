"""Checking and verifying as entry points, for the methods that do not fuse them."""

from typing import Any

import numpy as np
from numba import types

from ..core.jit import MATRIX_IN, VECTOR_IN, kernel
from .accuracy import verify_dense
from .simd import address, advance, aligned
from .tiles import invert_volatilities, pack, padded, tile_space


@kernel()
def _check_in(memory: Any, cov: Any) -> bool:
    n, size, scale = len(cov), padded(len(cov)), aligned(memory)
    x, y, tiles = advance(scale, size), advance(scale, 2 * size), advance(scale, 3 * size)
    for i in range(size):
        scale[i], x[i], y[i] = 0.0, 1.0, 0.0
    return invert_volatilities(address(cov), n, scale) and pack(address(cov), n, scale, x, y, tiles)


@kernel((MATRIX_IN,))
def passes_checks(cov: Any) -> bool:
    """Say whether the matrix is finite and symmetric, with valid variances and correlations."""
    return _check_in(np.empty(3 * padded(len(cov)) + tile_space(len(cov)) + 8), cov)


@kernel((MATRIX_IN, VECTOR_IN, types.float64, types.float64[:, ::1], types.float64[::1]))
def verify(cov: Any, budgets: Any, tol: float, out: Any, scratch: Any) -> tuple[float, float]:
    """Fill ``out[1]`` with the shares of the weights ``out[0]``; return error and variance."""
    n = len(cov)
    weights, scale = address(out), address(scratch)
    invert_volatilities(address(cov), n, scale)
    marginal, shares = advance(scale, n), advance(weights, n)
    return verify_dense(address(cov), n, weights, marginal, scale, address(budgets), shares, tol)
