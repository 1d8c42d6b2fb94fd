"""Cyclical coordinate descent: `ccd` (Choi and Chen 2022) rescales after each sweep."""

import math
from typing import Any

import numpy as np
from numba import types

from ..core.jit import MATRIX_IN, VECTOR_IN, kernel
from .accuracy import carried_error, multiply
from .simd import address, advance
from .solution import DONE, OUT_OF_ITERATIONS, STALLED


@kernel()
def _move(x: Any, i: int, variance: float, marginal: float, budget: float) -> float:
    """Set ``x[i]`` to the positive root of its quadratic, and return the change."""
    a = 0.5 * (marginal - variance * x[i])
    r = math.sqrt(a * a + variance * budget)
    root = budget / (r + a) if a > 0.0 else (r - a) / variance
    change, x[i] = root - x[i], root
    return change


@kernel()
def _sweep(cov: Any, n: int, budgets: Any, x: Any, y: Any) -> None:
    # The same updates as one row at a time, but y is read and written once for four rows.
    for i in range(0, n - 3, 4):
        a = advance(cov, i * n)
        b, c, d = advance(a, n), advance(a, 2 * n), advance(a, 3 * n)
        j, k, m = i + 1, i + 2, i + 3
        da = _move(x, i, a[i], y[i], budgets[i])
        db = _move(x, j, b[j], y[j] + da * a[j], budgets[j])
        dc = _move(x, k, c[k], y[k] + da * a[k] + db * b[k], budgets[k])
        dd = _move(x, m, d[m], y[m] + da * a[m] + db * b[m] + dc * c[m], budgets[m])
        for t in range(n):
            y[t] += da * a[t] + db * b[t] + dc * c[t] + dd * d[t]
    for i in range(n - n % 4, n):
        a = advance(cov, i * n)
        da = _move(x, i, a[i], y[i], budgets[i])
        for t in range(n):
            y[t] += da * a[t]


@kernel((MATRIX_IN, VECTOR_IN, types.float64[::1], types.float64, types.intp, types.boolean))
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
        _sweep(address(cov), n, address(budgets), address(x), address(y))
    return OUT_OF_ITERATIONS, max_iter
