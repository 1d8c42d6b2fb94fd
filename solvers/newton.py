"""Dense Newton on the log barrier: `newton` (Roizman 2023) and `newton-spinu` (Spinu 2013)."""

import math
from typing import Any

import numpy as np
from numba import types

from ..core.jit import MATRIX_IN, VECTOR_IN, kernel
from . import lapack
from .accuracy import carried_error, multiply
from .simd import address, advance, as_float32
from .solution import DONE, OUT_OF_ITERATIONS, STALLED

_SPINU_QUADRATIC_REGION = 0.95 * (3 - math.sqrt(5)) / 2


@kernel()
def _solve_scaled(
    routines: Any, cov: Any, scale: Any, curvature: Any, step: Any, hessian: Any
) -> bool:
    """Replace ``step`` by H⁻¹ step, working on correlations in the precision of ``hessian``."""
    n = len(cov)
    right, size = advance(hessian, n * n), 1e-300
    for i in range(n):
        row, source = advance(hessian, i * n + i), advance(address(cov), i * n + i)
        column_scale, row_scale = advance(address(scale), i), scale[i]
        for j in range(n - i):
            row[j] = source[j] * column_scale[j] * row_scale
        row[0] = 1.0 + curvature[i]
        size = max(size, abs(step[i] * scale[i]))
    for i in range(n):
        right[i] = step[i] * scale[i] / size
    if not lapack.cholesky_solve(routines, n, hessian, right):
        return False
    for i in range(n):
        step[i] = right[i] * scale[i] * size
    return True


@kernel()
def _armijo_length(
    x: Any, step: Any, pull: Any, slope: float, bend: float, fall: float, noise: float
) -> float:
    length = 0.95 / max(0.95, fall)
    for _ in range(40):
        change = 0.99 * length * slope + 0.5 * length**2 * bend
        for i in range(len(x)):
            u = length * step[i] / x[i]
            change += pull[i] * u * u / (2.0 + u + min(u, 0.0))  # at least u − ln(1 + u)
        if change <= noise:
            return length
        length *= 0.5
    return 0.0


@kernel()
def _iterate(
    memory: Any,
    cov: Any,
    budgets: Any,
    x: Any,
    tol: float,
    max_iter: int,
    spinu: bool,
    gradient_rule: bool,
    single: Any,
    double: Any,
) -> tuple[int, int]:
    n = len(x)
    y, scale, pull, curvature = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    step = np.empty(n)
    multiply(cov, x, y)
    error, variance = carried_error(x, y, budgets)
    if error == math.inf:
        return STALLED, 0
    smallest = 1.0
    for i in range(n):
        smallest = min(smallest, budgets[i])
    # λ: the start's variance, or for Spinu what makes the smallest budget 1.
    multiplier = 1.0 / smallest if spinu else variance
    for i in range(n):
        scale[i], pull[i] = 1.0 / math.sqrt(cov[i, i]), multiplier * budgets[i]
        x[i] *= math.sqrt(multiplier / variance)

    best, best_iteration = math.inf, 0
    for iteration in range(max_iter + 1):
        multiply(cov, x, y)
        error = carried_error(x, y, budgets)[0]
        steepest, flattest = 0.0, math.inf
        for i in range(n):
            step[i] = pull[i] / x[i] - y[i]
            curvature[i] = pull[i] * (scale[i] / x[i]) ** 2
            steepest, flattest = max(steepest, abs(step[i])), min(flattest, curvature[i])
        if steepest < tol if gradient_rule else error <= 0.99 * tol:
            return DONE, iteration
        if error < best:
            best, best_iteration = error, iteration
        if error == math.inf or (best < 1e-3 and iteration > best_iteration + 3):
            return STALLED, iteration
        if iteration == max_iter:
            break

        # n / flattest bounds the condition number; below 1e4, float32 costs no extra steps.
        if n < 1e4 * flattest:
            solved = _solve_scaled(single, cov, scale, curvature, step, as_float32(address(memory)))
        else:
            solved = _solve_scaled(double, cov, scale, curvature, step, address(memory))
        if not solved:
            return STALLED, iteration
        slope = barrier = fall = reach = 0.0
        for i in range(n):
            relative = step[i] / x[i]
            slope += step[i] * y[i] - pull[i] * relative
            barrier += pull[i] * relative**2
            fall, reach = max(fall, -relative), max(reach, abs(relative))
        if spinu:
            length = 1.0 / (1.0 + reach) if -slope > _SPINU_QUADRATIC_REGION**2 else 1.0
        else:
            # H step = −gradient gives stepᵀΣ step without another product.
            length = _armijo_length(
                x, step, pull, slope, -slope - barrier, fall, 1e-26 * multiplier
            )
        if not (length > 0.0 and length * fall < 1.0 and math.isfinite(slope)):
            return STALLED, iteration
        for i in range(n):
            x[i] += length * step[i]
    return OUT_OF_ITERATIONS, max_iter


@kernel(
    (
        *(MATRIX_IN, VECTOR_IN, types.float64[::1], types.float64, types.intp),
        *(types.boolean, types.boolean, lapack.ROUTINES, lapack.ROUTINES),
    )
)
def _run(
    cov: Any,
    budgets: Any,
    x: Any,
    tol: float,
    max_iter: int,
    spinu: bool,
    gradient_rule: bool,
    single: Any,
    double: Any,
) -> tuple[int, int]:
    memory = np.empty(cov.size + len(x))
    return _iterate(memory, cov, budgets, x, tol, max_iter, spinu, gradient_rule, single, double)


def run(
    cov: Any,
    budgets: Any,
    x: Any,
    tol: float,
    max_iter: int,
    spinu: bool,
    gradient_rule: bool = False,
) -> tuple[int, int]:
    """Improve ``x`` in place; return the status and the steps.

    With ``gradient_rule``, ``tol`` bounds the gradient's entries, as in Roizman's study.
    """
    return _run(cov, budgets, x, tol, max_iter, spinu, gradient_rule, lapack.SINGLE, lapack.DOUBLE)
