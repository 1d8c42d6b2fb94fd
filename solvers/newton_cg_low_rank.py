"""`newton-cg` on B Bᵀ + diag(d): each product reads B twice."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..core.jit import MATRIX_IN, VECTOR_IN, kernel
from . import newton_cg as cg
from .accuracy import measure, row_products
from .simd import address, advance, aligned
from .solution import DONE


class _LowRank(NamedTuple):
    root: Any
    specific: Any
    n: int
    k: int
    exposures: Any  # scratch for Bᵀw


@kernel()
def _times(matrix: _LowRank, weights: Any, out: Any) -> None:
    root, specific, n, k, exposures = matrix
    for j in range(k):
        exposures[j] = 0.0
    for i in range(0, n - 1, 2):
        a, b = advance(root, i * k), advance(root, (i + 1) * k)
        weight_a, weight_b = weights[i], weights[i + 1]
        for j in range(k):
            exposures[j] += weight_a * a[j] + weight_b * b[j]
    if n % 2:
        for j in range(k):
            exposures[j] += weights[n - 1] * root[(n - 1) * k + j]
    row_products(root, n, k, exposures, out)
    for i in range(n):
        out[i] += specific[i] * weights[i]


@kernel()
def _correlation_times(matrix: _LowRank, v: cg.Vectors, x: Any, out: Any) -> None:
    for i in range(matrix.n):
        v.scratch[i] = x[i] * v.scale[i]
    _times(matrix, v.scratch, out)
    for i in range(matrix.n):
        out[i] *= v.scale[i]


@cg.product_of(_LowRank)
@kernel()
def _product(matrix: _LowRank, v: cg.Vectors) -> None:
    _correlation_times(matrix, v, v.search, v.search_image)


@kernel()
def _solve_in(
    memory: Any,
    root: Any,
    specific: Any,
    variances: Any,
    budgets: Any,
    start: Any,
    tol: float,
    max_iter: int,
    patient: bool,
    weights: Any,
) -> tuple[int, int]:
    n, k = root.shape
    v = cg.lay_out(aligned(memory), n, budgets)
    exposures = advance(aligned(memory), cg.vector_space(n))
    matrix = _LowRank(address(root), address(specific), n, k, exposures)
    for i in range(n):
        v.scale[i] = 1.0 / math.sqrt(variances[i])
    cg.place_start(v, n, start)
    # Unless patient, stop about where exact steps by Woodbury's identity become cheaper.
    allowance = 5000 + 40 * min(n, k) if patient else 20 + min(n, k) // 4
    status = iterations = 0
    for _ in range(2):  # the second round removes the drift in the carried product
        _correlation_times(matrix, v, v.x, v.y)
        goal = max(0.8 * tol, 2e-15)
        status, steps, products = cg.descend(matrix, v, goal, max_iter - iterations, allowance)
        iterations += steps
        allowance -= products
        if status != DONE or (products < 30 and tol >= 1e-11):
            break
    cg.write_weights(v, n, weights)
    return status, iterations


@kernel(
    (
        *(MATRIX_IN, VECTOR_IN, VECTOR_IN, VECTOR_IN, VECTOR_IN),
        *(types.float64, types.intp, types.boolean, types.float64[::1]),
    )
)
def run(
    root: Any,
    specific: Any,
    variances: Any,
    budgets: Any,
    start: Any,
    tol: float,
    max_iter: int,
    patient: bool,
    weights: Any,
) -> tuple[int, int]:
    """Fill ``weights``; return the status and the iterations."""
    memory = np.empty(cg.vector_space(len(root)) + root.shape[1] + 8)
    return _solve_in(
        memory, root, specific, variances, budgets, start, tol, max_iter, patient, address(weights)
    )


@kernel()
def _verify_in(
    memory: Any, root: Any, specific: Any, variances: Any, budgets: Any, weights: Any
) -> tuple[float, float]:
    n, k = root.shape
    scale = address(memory)
    marginal, exposures = advance(scale, n), advance(scale, 2 * n)
    for i in range(n):
        scale[i] = 1.0 / math.sqrt(variances[i])
    _times(_LowRank(address(root), address(specific), n, k, exposures), weights, marginal)
    return measure(n, weights, marginal, scale, address(budgets), advance(weights, n))[:2]


@kernel((MATRIX_IN, VECTOR_IN, VECTOR_IN, VECTOR_IN, types.float64[:, ::1]))
def verify(root: Any, specific: Any, variances: Any, budgets: Any, out: Any) -> tuple[float, float]:
    """Fill ``out[1]`` with the shares of the weights ``out[0]``; return error and variance."""
    memory = np.empty(2 * len(root) + root.shape[1])
    return _verify_in(memory, root, specific, variances, budgets, address(out))
