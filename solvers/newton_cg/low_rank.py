"""`newton-cg` on B Bᵀ + diag(d): each product reads B twice."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.jit import COUNT, FLAG, MATRIX_IN, REAL, VECTOR, VECTOR_IN, kernel
from ..kernels.products import column_products, row_products
from ..kernels.simd import Pointer, address, advance, aligned
from ..solution import DONE
from . import iteration as cg


class _LowRank(NamedTuple):
    root: Any
    specific: Any
    n: int
    k: int
    exposures: Any  # scratch for Bᵀw


@kernel()
def _times(matrix: _LowRank, weights: Any, out: Any) -> None:
    root, specific, n, k, exposures = matrix
    column_products(root, n, k, weights, exposures)
    row_products(root, n, k, exposures, out)
    for i in range(n):
        out[i] += specific[i] * weights[i]


@cg.product_of(_LowRank)
@kernel(inline=False)
def _product(matrix: _LowRank, v: cg.Vectors, vector: Pointer, image: Pointer, count: int) -> None:
    for i in range(matrix.n):
        v.scratch[i] = vector[i] * v.scale[i]
    _times(matrix, v.scratch, image)
    for i in range(matrix.n):
        image[i] *= v.scale[i]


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
    v = cg.lay_out(aligned(address(memory)), n, address(budgets))
    exposures = advance(aligned(address(memory)), cg.vector_space(n))
    matrix = _LowRank(address(root), address(specific), n, k, exposures)
    for i in range(n):
        v.scale[i] = 1.0 / math.sqrt(variances[i])
    cg.place_start(v, n, start)
    cg.park_unheld(v)
    # Unless patient, stop about where exact steps by Woodbury's identity become cheaper.
    allowance = 5000 + 40 * min(n, k) if patient else 20 + min(n, k) // 4
    status = iterations = 0
    for _ in range(2):  # the second round removes the drift in the carried product
        cg.product(matrix, v, v.x, v.y, 0)
        goal = max(0.8 * tol, 2e-15)
        status, steps, products = cg.descend(matrix, v, goal, max_iter - iterations, allowance)
        iterations += steps
        allowance -= products
        if status != DONE or (products < 30 and tol >= 1e-11):
            break
    cg.write_weights(v, v.step)
    for i in range(n):
        weights[i] = v.step[i]
    return status, iterations


@kernel(
    (
        *(MATRIX_IN, VECTOR_IN, VECTOR_IN, VECTOR_IN, VECTOR_IN),
        *(REAL, COUNT, FLAG, VECTOR),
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
