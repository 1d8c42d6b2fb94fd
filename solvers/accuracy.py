"""The one measure of accuracy, recomputed from final weights and the caller's matrix."""

import math
from typing import Any

from ..core.jit import kernel
from .simd import address, advance, fused_multiply_add

EPSILON = 2.0**-52


@kernel()
def row_products(matrix: Any, rows: int, columns: int, v: Any, out: Any) -> None:
    """Set ``out`` to ``matrix @ v``, four rows at a time."""
    for i in range(0, rows - 3, 4):
        a = advance(matrix, i * columns)
        b, c, d = advance(a, columns), advance(a, 2 * columns), advance(a, 3 * columns)
        sum_a = sum_b = sum_c = sum_d = 0.0
        for j in range(columns):
            sum_a += a[j] * v[j]
            sum_b += b[j] * v[j]
            sum_c += c[j] * v[j]
            sum_d += d[j] * v[j]
        out[i], out[i + 1], out[i + 2], out[i + 3] = sum_a, sum_b, sum_c, sum_d
    for i in range(rows - rows % 4, rows):
        a = advance(matrix, i * columns)
        sum_a = 0.0
        for j in range(columns):
            sum_a += a[j] * v[j]
        out[i] = sum_a


@kernel()
def multiply(cov: Any, v: Any, out: Any) -> None:
    """Set ``out`` to ``cov @ v``, for arrays."""
    row_products(address(cov), len(v), len(v), address(v), address(out))


@kernel(exact=True)
def compensated_products(cov: Any, n: int, v: Any, out: Any) -> None:
    """Set ``out`` to ``cov @ v`` as if in twice the precision (Ogita, Rump and Oishi 2005)."""
    for i in range(n):
        high = low = 0.0
        for j in range(n):
            term = cov[i * n + j] * v[j]
            updated = high + term
            absorbed = updated - high
            low += (high - (updated - absorbed)) + (term - absorbed)
            low += fused_multiply_add(cov[i * n + j], v[j], -term)
            high = updated
        out[i] = high + low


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


@kernel()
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
