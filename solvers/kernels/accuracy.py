"""The one measure of accuracy, recomputed from final weights and the caller's matrix."""

import math
from typing import Any

import numpy as np

from ...core.jit import MATRIX, MATRIX_IN, REAL, VECTOR_IN, kernel
from ...core.types import Array
from .products import compensated_products, row_products
from .simd import address, advance

EPSILON = 2.0**-52


@kernel()
def measure(
    n: int, weights: Any, marginal: Any, scale: Any, budgets: Any, shares: Any
) -> tuple[float, float, float]:
    """Fill ``shares``. Return the error, the variance, and how far rounding may move the error."""
    variance = undiversified = 0.0
    for i in range(n):
        variance += weights[i] * marginal[i]
        undiversified += weights[i] / scale[i]
    # A variance lost in rounding gives shares that are noise, however equal they look.
    if not 4.0 * EPSILON * undiversified**2 < variance < math.inf:
        for i in range(n):
            shares[i] = 0.0
        return math.inf, 0.0, 0.0
    error = leverage = 0.0
    for i in range(n):
        shares[i] = weights[i] * marginal[i] / variance
        error = max(error, abs(shares[i] / budgets[i] - 1.0))
        leverage = max(leverage, weights[i] / (scale[i] * budgets[i]))
    return error, variance, EPSILON * leverage * undiversified / variance


@kernel(borrows=True)
def carried_error(x: Any, y: Any, budgets: Any) -> tuple[float, float]:
    """Return the error and the variance of ``x``, given a method's own running ``y = Σx``."""
    variance = 0.0
    for i in range(len(x)):
        variance += x[i] * y[i]
    if not 0.0 < variance < math.inf:
        return math.inf, variance
    error = 0.0
    for i in range(len(x)):
        error = max(error, abs(x[i] * y[i] / (variance * budgets[i]) - 1.0))
    return error, variance


@kernel()
def verify_dense(
    cov: Any, n: int, weights: Any, marginal: Any, scale: Any, budgets: Any, shares: Any, tol: float
) -> tuple[float, float]:
    """Given Σw in ``marginal``, fill ``shares``; return the error and the variance."""
    error, variance, noise = measure(n, weights, marginal, scale, budgets, shares)
    if abs(error - tol) < 4.0 * noise:  # cancellation could decide the verdict
        compensated_products(cov, n, weights, marginal)
        error, variance, noise = measure(n, weights, marginal, scale, budgets, shares)
    return error, variance


def measure_plainly(
    weights: Array, marginal: Array, variances: Array, budgets: Array, shares: Array
) -> tuple[float, float, float]:
    """Do as `measure` does, in NumPy."""
    risks, volatility = weights * marginal, weights * np.sqrt(variances)
    variance, undiversified = float(risks.sum()), float(volatility.sum())
    if not 4.0 * EPSILON * undiversified * undiversified < variance < math.inf:
        shares[:] = 0
        return math.inf, 0.0, 0.0
    np.divide(risks, variance, out=shares)
    with np.errstate(over="ignore"):
        noise = EPSILON * float((volatility / budgets).max()) * undiversified / variance
        return float(np.abs(shares / budgets - 1).max()), variance, noise


def _verify_plainly(cov: Array, budgets: Array, tol: float, out: Array) -> tuple[float, float]:
    weights = out[0]
    if not (weights.min() >= 0 and 0 < weights.sum() < math.inf):
        return -1.0, 0.0
    weights /= weights.sum()
    error, variance, noise = measure_plainly(
        weights, cov @ weights, cov.diagonal(), budgets, out[1]
    )
    return error + 4 * noise * (abs(error - tol) < 4 * noise), variance  # in doubt, it fails


@kernel((MATRIX_IN, VECTOR_IN, REAL, MATRIX), plain=_verify_plainly)
def verify(cov: Any, budgets: Any, tol: float, out: Any) -> tuple[float, float]:
    """Normalise the weights ``out[0]`` and put their shares in ``out[1]``.

    Returns the error and the variance. The error is -1 if the weights are not long and finite.
    """
    return _verify_in(np.empty(2 * len(cov)), cov, budgets, tol, address(out))


@kernel(borrows=True)
def _verify_in(
    memory: Any, cov: Any, budgets: Any, tol: float, weights: Any
) -> tuple[float, float]:
    n, scale, gross, long = len(cov), address(memory), 0.0, True
    for i in range(n):
        gross += weights[i]
        long &= weights[i] >= 0.0
        scale[i] = cov[i, i]
    if not (long and 0.0 < gross < math.inf):
        return -1.0, 0.0
    for i in range(n):
        weights[i] /= gross
        scale[i] = 1.0 / math.sqrt(scale[i])
    marginal, shares = advance(scale, n), advance(weights, n)
    row_products(address(cov), n, n, weights, marginal)
    return verify_dense(address(cov), n, weights, marginal, scale, address(budgets), shares, tol)
