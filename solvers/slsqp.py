"""Least squares on the risk shares (Maillard, Roncalli and Teiletche 2010), by SciPy's SLSQP."""

import math
import warnings
from typing import Any

import numpy as np
from numba import types
from scipy.optimize import Bounds, minimize

from ..core.jit import MATRIX_IN, VECTOR_IN, kernel
from ..core.labels import Array
from .accuracy import multiply
from .solution import DONE, OUT_OF_ITERATIONS, STALLED

_STARTS = 6


@kernel((MATRIX_IN, VECTOR_IN, VECTOR_IN, VECTOR_IN, types.float64[::1]))
def objective(cov: Any, budgets: Any, scale: Any, z: Any, gradient: Any) -> tuple[float, float]:
    """Fill the gradient of ½Σ (share/budget − 1)² at weights ``z * scale``; return value, error."""
    n = len(z)
    w, y, pulled, image = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        w[i], gradient[i] = z[i] * scale[i], 0.0
    multiply(cov, w, y)
    variance = 0.0
    for i in range(n):
        variance += w[i] * y[i]
    if not variance > 0.0:
        return 1e100, math.inf
    value = error = common = 0.0
    for i in range(n):
        residual = w[i] * y[i] / (variance * budgets[i]) - 1.0
        value += 0.5 * residual**2
        error = max(error, abs(residual))
        common += residual * (residual + 1.0)
        gradient[i] = residual / budgets[i]
        pulled[i] = gradient[i] * w[i]
    multiply(cov, pulled, image)
    for i in range(n):
        gradient[i] = scale[i] * ((gradient[i] - 2.0 * common) * y[i] + image[i]) / variance
    return value, error


class _ReachedError(Exception):
    """Leaves SciPy's driver, which has no stopping rule on our error."""


def run(cov: Array, budgets: Array, x: Array, tol: float, max_iter: int) -> tuple[int, int]:
    """Improve ``x`` in place; return the status and the iterations."""
    n = len(x)
    # Unscaled, SLSQP returns its start and claims success: use wσ/√b, with mean 1.
    scale = np.sqrt(budgets / cov.diagonal())
    best, iterations = math.inf, 0

    def evaluate(z: Array) -> tuple[float, Array]:
        nonlocal best
        gradient = np.empty(n)
        value, error = objective(cov, budgets, scale, np.ascontiguousarray(z), gradient)
        if error < best:
            best, x[:] = error, z * scale
        if error <= 0.99 * tol:
            raise _ReachedError
        return value, gradient

    def count(z: Array) -> None:
        nonlocal iterations
        iterations += 1

    start = x / scale
    for _ in range(_STARTS):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Values in x were outside bounds")
                end = minimize(
                    evaluate,
                    start / start.mean(),
                    jac=True,
                    method="SLSQP",
                    bounds=Bounds(1e-14, np.inf),
                    constraints={"type": "eq", "fun": lambda z: z.sum() - n, "jac": np.ones_like},
                    options={"ftol": 1e-30, "maxiter": max_iter - iterations},
                    callback=count,
                ).x
        except _ReachedError:
            return DONE, iterations
        if iterations >= max_iter:
            return OUT_OF_ITERATIONS, iterations
        # The local minima hold a hedge near zero weight: lift it until it adds risk, and go on.
        lift = -(cov @ (end * scale)) / (cov.diagonal() * scale)
        if not lift.max() > 0:
            break
        start = end + np.where(lift > 0, lift + 1, 0)
    return STALLED, iterations
