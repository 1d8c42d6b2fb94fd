"""`newton-cg` over a stack of matrices, in one workspace."""

from typing import Any

import numpy as np
from numba import types

from ..core.jit import MATRIX_IN, kernel
from .newton_cg_dense import solve_in, workspace
from .simd import address, advance, prefetch

_STACK = types.Array(types.float64, 3, "C", readonly=True)


@kernel(
    (
        *(_STACK, MATRIX_IN, types.float64, types.intp),
        *(types.float64[:, ::1], types.float64[::1], types.int64[::1]),
    )
)
def run(
    covs: Any, budgets: Any, tol: float, max_iter: int, weights: Any, errors: Any, iterations: Any
) -> None:
    """Fill the last three arguments. A row of ``budgets`` may be empty, for equal budgets."""
    n = covs.shape[1]
    memory, shares = workspace(n), np.empty(n)
    for k in range(len(covs)):
        cov, out = advance(address(covs), k * n * n), advance(address(weights), k * n)
        for i in range(0, min(n * n, 2048), 8):
            prefetch(cov, n * n + i)
        row = budgets[k]
        _, iterations[k], errors[k], _ = solve_in(
            memory, cov, n, row, row[:0], tol, max_iter, False, out, address(shares)
        )
