"""Matrix-vector products for the judge, as good as exact on every platform.

Only IEEE float64 additions and multiplications are used: no long double, no fused
multiply-add, no BLAS, and none of the solvers' code.
"""

import numpy as np

from ...core.types import Array

_ENTRIES_AT_ONCE = 2**15


def exact_products(matrices: Array, vectors: Array) -> Array:
    """Return each matrix times its vector, in about twice the precision and rounded once."""
    n = vectors.shape[-1]
    rows, stack = matrices.reshape(-1, n), vectors.reshape(-1, n)
    result, step = np.empty(len(rows)), max(1, _ENTRIES_AT_ONCE // n)
    for first in range(0, len(rows), step):
        picks = np.arange(first, min(first + step, len(rows)))
        result[picks] = _row_sums(*_two_product(rows[picks], stack[picks // n]))
    return result.reshape(vectors.shape)


def _halves(values: Array) -> tuple[Array, Array]:
    scaled = values * (2.0**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high


def _two_product(a: Array, b: Array) -> tuple[Array, Array]:
    """Return the rounded products and what rounding took from them (Dekker 1971)."""
    (a_high, a_low), (b_high, b_low), product = _halves(a), _halves(b), a * b
    return product, a_low * b_low - (product - a_high * b_high - a_low * b_high - a_high * b_low)


def _row_sums(terms: Array, errors: Array) -> Array:
    """Round each row's terms to a grid on which they add exactly, and add the crumbs apart."""
    _, exponents = np.frexp(np.abs(terms).max(axis=1, keepdims=True))
    anchor = np.ldexp(1.0, exponents + terms.shape[1].bit_length() + 1)
    coarse = (anchor + terms) - anchor
    return coarse.sum(axis=1) + ((terms - coarse) + errors).sum(axis=1)
