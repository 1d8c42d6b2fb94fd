"""The fixed-point iteration w ∝ b / Σw of Chaves, Hsu, Li and Shakernia (2012)."""

from typing import Any

import numpy as np

from ..core.jit import COUNT, MATRIX_IN, REAL, VECTOR, VECTOR_IN, kernel
from .kernels.accuracy import carried_error
from .kernels.products import multiply
from .solution import DONE, OUT_OF_ITERATIONS, STALLED


@kernel((MATRIX_IN, VECTOR_IN, VECTOR, REAL, COUNT))
def run(cov: Any, budgets: Any, x: Any, tol: float, max_iter: int) -> tuple[int, int]:
    """Improve ``x`` in place; return the status and the iterations."""
    n = len(x)
    y = np.empty(n)
    for iteration in range(max_iter + 1):
        multiply(cov, x, y)
        if carried_error(x, y, budgets)[0] <= 0.99 * tol:
            return DONE, iteration
        if iteration == max_iter:
            break
        gross = 0.0
        for i in range(n):
            if not y[i] > 0.0:  # the next weight would not be positive
                return STALLED, iteration
            gross += budgets[i] / y[i]
        for i in range(n):
            x[i] = budgets[i] / (y[i] * gross)
    return OUT_OF_ITERATIONS, max_iter
