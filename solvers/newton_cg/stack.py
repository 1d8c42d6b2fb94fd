"""A stack of matrices in one workspace: small ones side by side, and the rest by `newton-cg`."""

from typing import Any

import numpy as np
from numba import types

from ...core.jit import COUNT, MATRIX, MATRIX_IN, REAL, VECTOR, kernel
from ..kernels.simd import WIDTH, address, advance, aligned
from . import lanes
from .dense import solve_in, workspace_size

_STACK = types.Array(types.float64, 3, "C", readonly=True)


@kernel((_STACK, MATRIX_IN, REAL, COUNT, MATRIX, VECTOR, types.int64[::1]))
def run(
    covs: Any, budgets: Any, tol: float, max_iter: int, weights: Any, errors: Any, iterations: Any
) -> None:
    """Fill the last three arguments. Rows of ``budgets`` may be empty, for equal budgets."""
    n = covs.shape[1]
    spare = np.empty(lanes.space(n) + WIDTH if n <= lanes.LARGEST else 0)
    memory, scratch = np.empty(workspace_size(n)), np.full(2 * n, 1.0 / n)
    _run_in(memory, spare, scratch, covs, budgets, tol, max_iter, weights, errors, iterations)


@kernel(borrows=True)
def _run_in(
    memory: Any,
    spare: Any,
    scratch: Any,
    covs: Any,
    budgets: Any,
    tol: float,
    max_iter: int,
    weights: Any,
    errors: Any,
    iterations: Any,
) -> None:
    count, n, stride = len(covs), covs.shape[1], budgets.shape[1]
    rows, shares = address(budgets), advance(address(scratch), n)
    if stride == 0:
        rows = address(scratch)
    for k in range(count):
        cov, row = advance(address(covs), k * n * n), advance(rows, k * stride)
        out = advance(address(weights), k * n)
        if k % WIDTH == 0:
            for lane in range(k, min(k + WIDTH, count)):
                errors[lane] = np.inf
            if n <= lanes.LARGEST and k + WIDTH <= count:
                results = advance(address(errors), k), advance(address(iterations), k)
                lanes.solve_side_by_side(
                    aligned(address(spare)), cov, n, row, stride, tol, out, results
                )
        if not errors[k] <= tol:
            _, iterations[k], errors[k], _ = solve_in(
                address(memory), cov, n, row, scratch[:0], tol, max_iter, False, out, shares
            )
