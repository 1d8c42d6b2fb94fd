"""Dense Newton on the log barrier: `newton` (Roizman 2023) and `newton-spinu` (Spinu 2013).

Both minimise ½ xᵀΣx − λ Σ b ln x. The gradient is Σx − λb/x, and the Hessian Σ + λ diag(b/x²).
"""

import math
from typing import Any

import numpy as np

from ..core.jit import COUNT, FLAG, MATRIX_IN, REAL, VECTOR, VECTOR_IN, kernel
from .kernels import lapack
from .kernels.accuracy import carried_error
from .kernels.products import multiply
from .solution import DONE, OUT_OF_ITERATIONS, STALLED

_SPINU_QUADRATIC_REGION = 0.95 * (3 - math.sqrt(5)) / 2


@kernel(borrows=True)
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


@kernel((MATRIX_IN, VECTOR_IN, VECTOR, REAL, COUNT, FLAG, FLAG, lapack.ROUTINES))
def _iterate(
    cov: Any,
    budgets: Any,
    x: Any,
    tol: float,
    max_iter: int,
    spinu: bool,
    gradient_rule: bool,
    routines: Any,
) -> tuple[int, int]:
    n = len(x)
    y, pull, curvature, step = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    memory = np.empty(n * (n + 2))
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
        pull[i] = multiplier * budgets[i]
        x[i] *= math.sqrt(multiplier / variance)

    best, best_iteration = math.inf, 0
    for iteration in range(max_iter + 1):
        multiply(cov, x, y)
        error = carried_error(x, y, budgets)[0]
        steepest = 0.0
        for i in range(n):
            step[i] = pull[i] / x[i] - y[i]
            curvature[i] = pull[i] / (x[i] * x[i])
            steepest = max(steepest, abs(step[i]))
        if steepest < tol if gradient_rule else error <= 0.99 * tol:
            return DONE, iteration
        if error < best:
            best, best_iteration = error, iteration
        if error == math.inf or (best < 1e-3 and iteration > best_iteration + 3):
            return STALLED, iteration
        if iteration == max_iter:
            break

        if not lapack.solve_shifted(routines, cov, curvature, step, memory):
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
    return _iterate(cov, budgets, x, tol, max_iter, spinu, gradient_rule, lapack.routines())
