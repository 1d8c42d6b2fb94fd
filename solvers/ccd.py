"""Cyclical coordinate descent: `ccd` (Choi and Chen 2022) rescales after each sweep."""

import math
from typing import Any

import numpy as np

from ..core.jit import COUNT, FLAG, MATRIX_IN, REAL, VECTOR, VECTOR_IN, kernel
from .kernels.accuracy import carried_error
from .kernels.products import add_row, multiply
from .solution import DONE, OUT_OF_ITERATIONS, STALLED


@kernel(borrows=True)
def _sweep(cov: Any, budgets: Any, x: Any, y: Any) -> None:
    """Set each x_i in turn to the positive root of σ_i² x_i² + 2 a x_i = b_i, keeping y = Σx."""
    for i in range(len(x)):
        variance = cov[i, i]
        a = 0.5 * (y[i] - variance * x[i])
        r = math.sqrt(a * a + variance * budgets[i])
        root = budgets[i] / (r + a) if a > 0.0 else (r - a) / variance  # neither cancels
        add_row(y, root - x[i], cov, i)
        x[i] = root


@kernel((MATRIX_IN, VECTOR_IN, VECTOR, REAL, COUNT, FLAG))
def run(
    cov: Any, budgets: Any, x: Any, tol: float, max_iter: int, rescale: bool
) -> tuple[int, int]:
    """Improve ``x`` in place; return the status and the sweeps."""
    n = len(x)
    y = np.empty(n)
    best, best_sweep = math.inf, 0
    for sweep in range(max_iter + 1):
        if sweep % 64 == 0:  # clear the rounding that the running product collects
            multiply(cov, x, y)
        error, variance = carried_error(x, y, budgets)
        if error <= 0.99 * tol:
            return DONE, sweep
        if error < best:
            best, best_sweep = error, sweep
        if error == math.inf or (best < 1e-10 and sweep > best_sweep + 128):
            return STALLED, sweep
        if sweep == max_iter:
            break
        if rescale or sweep == 0:
            factor = 1.0 / math.sqrt(variance)
            for i in range(n):
                x[i] *= factor
                y[i] *= factor
        _sweep(cov, budgets, x, y)
    return OUT_OF_ITERATIONS, max_iter
