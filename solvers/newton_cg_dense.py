"""`newton-cg` on a dense matrix: check, iterate in float32, verify and refine in float64."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..core.jit import MATRIX_IN, VECTOR_IN, kernel
from . import newton_cg as cg
from .accuracy import row_products, verify_dense
from .simd import address, advance, aligned
from .solution import DONE, INVALID, OUT_OF_ITERATIONS, STALLED
from .symmetry import fill_probe, multiply_and_check
from .tiles import Sums, invert_volatilities, pack, packed_product, padded, tile_space


class _Dense(NamedTuple):
    cov: Any
    n: int
    tiles: Any
    rough: bool  # multiply by the float32 tiles


@cg.product_of(_Dense)
@kernel()
def _product(matrix: _Dense, v: cg.Vectors) -> None:
    if matrix.rough:
        packed_product(matrix.tiles, v.size, v.search, v.search_image, v.scratch)
        return
    for i in range(matrix.n):
        v.scratch[i] = v.search[i] * v.scale[i]
    row_products(matrix.cov, matrix.n, matrix.n, v.scratch, v.search_image)
    for i in range(matrix.n):
        v.search_image[i] *= v.scale[i]


@kernel()
def workspace(n: int) -> Any:
    """Allocate what `solve_in` needs, with room to align it to a cache line."""
    return np.empty(cg.vector_space(n) + 2 * padded(n) + tile_space(n) + 8)


@kernel()
def solve_in(
    memory: Any,
    cov: Any,
    n: int,
    budgets: Any,
    start: Any,
    tol: float,
    max_iter: int,
    patient: bool,
    weights: Any,
    shares: Any,
) -> tuple[int, int, float, float]:
    """Fill ``weights`` and ``shares``; return status, iterations, error and variance.

    Unless ``patient``, it gives up once dense Newton would have been cheaper.
    """
    space = aligned(memory)
    v = cg.lay_out(space, n, budgets)
    probe = advance(space, cg.vector_space(n))
    sums, tiles = Sums(v.scale, v.x, v.y, probe, advance(probe, v.size)), advance(probe, 2 * v.size)
    if not invert_volatilities(cov, n, v.scale):
        return INVALID, 0, math.inf, 0.0
    cg.place_start(v, n, start)
    for i in range(2 * v.size):
        probe[i] = 0.0
    fill_probe(probe, n)
    if not pack(cov, n, sums, tiles):
        return INVALID, 0, math.inf, 0.0

    allowance = 20_000 + 40 * n if patient else 600 + 2 * n
    rough, checked, iterations, best, setbacks = True, False, 0, math.inf, 0
    while True:
        # Aim below the tolerance: the carried error omits the rounding of the products.
        goal = max(0.8 * tol, 2e-15)
        price = 1 if rough else 3
        status, steps, products = cg.descend(
            _Dense(cov, n, tiles, rough), v, goal, max_iter - iterations, allowance // price
        )
        iterations += steps
        allowance -= price * products
        gross = cg.write_weights(v, n, weights)
        if checked:
            row_products(cov, n, n, weights, v.y)
        elif not multiply_and_check(cov, n, sums, weights, v.y):
            return INVALID, 0, math.inf, 0.0
        checked = True
        error, variance = verify_dense(cov, n, weights, v.y, v.scale, v.b, shares, tol)
        if error <= tol:
            return DONE, iterations, error, variance
        if iterations >= max_iter:
            return OUT_OF_ITERATIONS, iterations, error, variance
        if status != DONE or not error < 0.1 * best:
            setbacks += 1
        if setbacks > 2 or allowance <= 0 or error == math.inf:
            return STALLED, iterations, error, variance
        rough = setbacks == 0 and error < 1e-2
        best = min(best, error)
        for i in range(n):
            v.y[i] *= gross * v.scale[i]


@kernel(
    (
        MATRIX_IN,
        VECTOR_IN,
        VECTOR_IN,
        types.float64,
        types.intp,
        types.boolean,
        types.float64[:, ::1],
    )
)
def run(
    cov: Any, budgets: Any, start: Any, tol: float, max_iter: int, patient: bool, out: Any
) -> tuple[int, int, float, float]:
    """Solve one problem into ``out``: weights in its first row, shares in its second."""
    n = len(cov)
    weights = address(out)
    shares = advance(weights, n)
    return solve_in(
        workspace(n), address(cov), n, budgets, start, tol, max_iter, patient, weights, shares
    )
