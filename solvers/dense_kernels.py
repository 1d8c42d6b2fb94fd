"""Checking and verifying as entry points, for the methods that do not fuse them."""

from typing import Any

import numpy as np
from numba import types

from ..core.jit import MATRIX_IN, VECTOR_IN, kernel
from .accuracy import row_products, verify_dense
from .simd import address, advance
from .symmetry import AGREEMENT, fill_probe, is_symmetric
from .tiles import SUSPECT, invert_volatilities


@kernel()
def _check(cov: Any, n: int, scale: Any, probe: Any, gaps: Any) -> bool:
    """Compare the probe's products with the rows and with the columns, in one reading."""
    fill_probe(probe, n)
    for j in range(n):
        probe[j] *= scale[j]
    beyond = 0
    for first in range(0, n, 4):
        i, k, m, p = first, min(first + 1, n - 1), min(first + 2, n - 1), min(first + 3, n - 1)
        a, b = advance(cov, i * n), advance(cov, k * n)
        c, d = advance(cov, m * n), advance(cov, p * n)
        # A last row that is read again gets no weight.
        za, zb, zc, zd = probe[i], probe[k] * (k > i), probe[m] * (m > k), probe[p] * (p > m)
        sa, sb, sc, sd = scale[i], scale[k], scale[m], scale[p]
        sum_a = sum_b = sum_c = sum_d = 0.0
        for j in range(n):
            sum_a, sum_b = sum_a + a[j] * probe[j], sum_b + b[j] * probe[j]
            sum_c, sum_d = sum_c + c[j] * probe[j], sum_d + d[j] * probe[j]
            peak = max(abs(a[j]) * sa, abs(b[j]) * sb, abs(c[j]) * sc, abs(d[j]) * sd)
            beyond += peak * scale[j] > 1.0 + SUSPECT
            gaps[j] += a[j] * za + b[j] * zb + c[j] * zc + d[j] * zd
        gaps[i] -= sum_a
        gaps[k] -= sum_b * (k > i)
        gaps[m] -= sum_c * (m > k)
        gaps[p] -= sum_d * (p > m)
    agreed = True
    for j in range(n):
        agreed &= abs(gaps[j]) * scale[j] <= AGREEMENT * n
    return beyond == 0 and (agreed or is_symmetric(cov, n, scale))


@kernel()
def _check_in(memory: Any, cov: Any) -> bool:
    n, scale = len(cov), address(memory)
    return invert_volatilities(address(cov), n, scale) and _check(
        address(cov), n, scale, advance(scale, n), advance(scale, 2 * n)
    )


@kernel((MATRIX_IN,))
def passes_checks(cov: Any) -> bool:
    """Say whether the matrix is finite and symmetric, with valid variances and correlations."""
    return _check_in(np.zeros(3 * len(cov)), cov)


@kernel((MATRIX_IN, VECTOR_IN, types.float64, types.float64[:, ::1], types.float64[::1]))
def verify(cov: Any, budgets: Any, tol: float, out: Any, scratch: Any) -> tuple[float, float]:
    """Fill ``out[1]`` with the shares of the weights ``out[0]``; return error and variance."""
    n = len(cov)
    weights, scale = address(out), address(scratch)
    invert_volatilities(address(cov), n, scale)
    marginal, shares = advance(scale, n), advance(weights, n)
    row_products(address(cov), n, n, weights, marginal)
    return verify_dense(address(cov), n, weights, marginal, scale, address(budgets), shares, tol)
