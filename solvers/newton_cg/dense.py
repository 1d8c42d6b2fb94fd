"""`newton-cg` on a dense matrix: check, iterate in float32, verify and refine in float64."""

import math
from typing import Any, NamedTuple

from ...core.jit import COUNT, FLAG, MATRIX, MATRIX_IN, REAL, VECTOR_IN, kernel
from ..kernels.accuracy import EPSILON, verify_dense
from ..kernels.checks import fill_probe, is_symmetric
from ..kernels.products import row_products
from ..kernels.simd import (
    TILE,
    WIDTH,
    address,
    advance,
    aligned,
    allocate,
    as_float32,
    is_allocated,
    largest,
    load,
    magnitude,
    maximum,
    narrow,
    release,
    splat,
    splat_row,
    square_root,
    store,
    total,
    widen,
)
from ..solution import DONE, INVALID, OUT_OF_ITERATIONS, STALLED
from . import iteration as cg
from .guess import guess_from_market
from .symmetry import multiply_if_symmetric
from .tiles import Sums, pack, packed_product, padded, tile_space

_UNSEEN_ASYMMETRY = 200.0  # the most that the probe lets through, in roundings of a product


class _Dense(NamedTuple):
    cov: Any
    n: int
    tiles: Any
    volatility: Any
    rough: bool  # multiply by the float32 tiles


@cg.product_of(_Dense)
@kernel()
def _product(matrix: _Dense, v: cg.Vectors, count: int) -> None:
    if matrix.rough:
        short = as_float32(v.scratch)
        for j in range(0, padded(matrix.n), WIDTH):  # it becomes what float32 holds of it
            rounded = narrow(load(v.search, j) * load(v.scale, j))
            store(short, j, rounded)
            store(v.search, j, widen(rounded) * load(matrix.volatility, j))
        packed_product(matrix.tiles, matrix.n, short, v.search_image, count)
        for j in range(0, v.size, WIDTH):
            store(v.search_image, j, load(v.search_image, j) * load(v.scale, j))
        return
    for i in range(matrix.n):
        v.scratch[i] = v.search[i] * v.scale[i]
    row_products(matrix.cov, matrix.n, matrix.n, v.scratch, v.search_image)
    for i in range(matrix.n):
        v.search_image[i] *= v.scale[i]


@kernel()
def _read_volatilities(cov: Any, n: int, v: cg.Vectors, volatility: Any) -> bool:
    """Fill ``volatility`` and ``v.scale``, and say whether float32 can hold the variances."""
    store(volatility, padded(n) - TILE, splat_row(0.0))
    in_range = True
    for i in range(n):
        volatility[i] = variance = cov[i * (n + 1)]
        in_range &= (variance > 1e-24) & (variance < 1e24)
    for i in range(0, v.size, WIDTH):
        variances = load(volatility, i)
        store(volatility, i, square_root(variances))
        store(v.scale, i, square_root(variances) / maximum(variances, splat(1e-24)))
    return in_range


@kernel()
def _measure(v: cg.Vectors, weights: Any, volatility: Any) -> tuple[float, float, float]:
    """Do as `accuracy.measure` does, on padded vectors. The shares go to ``v.step``."""
    variances = undiversified = worst = leverage = splat(0.0)
    for i in range(0, v.size, WIDTH):
        variances += load(weights, i) * load(v.y, i)
        alone = load(weights, i) * load(volatility, i)
        undiversified += alone
        leverage = maximum(alone * load(v.inverse_b, i), leverage)
    variance, alone = total(variances), total(undiversified)
    for i in range(0, v.size, WIDTH):
        shares = load(weights, i) * load(v.y, i) * splat(1.0 / variance)
        store(v.step, i, shares)
        worst = maximum(magnitude(shares - load(v.b, i)) * load(v.inverse_b, i), worst)
    return largest(worst), variance, EPSILON * largest(leverage) * alone / variance


@kernel()
def workspace_size(n: int) -> int:
    """Count the float64 slots that `solve_in` needs, with room to align them to a cache line."""
    return cg.vector_space(n) + 5 * padded(n) + tile_space(n) + 8


@kernel(borrows=True)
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

    Unless ``patient``, it gives up once dense Newton would have been cheaper. `INVALID` stands
    for a fault in the matrix, or for variances beyond the range of float32.
    """
    space = aligned(memory)
    v = cg.lay_out(space, n, budgets)
    probe, size = advance(space, cg.vector_space(n)), padded(n)
    echo, padded_weights = advance(probe, size), advance(probe, 2 * size)
    volatility, short_scale = advance(probe, 3 * size), as_float32(advance(probe, 4 * size))
    tiles = advance(probe, 5 * size)
    sums = Sums(v.scale, short_scale, padded_weights, v.y, probe, echo)
    if not _read_volatilities(cov, n, v, volatility):
        return INVALID, 0, math.inf, 0.0
    if start.size or not guess_from_market(cov, n, v):
        cg.place_start(v, n, start)
    fill_probe(probe, size)
    for i in range(0, size, WIDTH):
        scale = load(v.scale, i)
        store(probe, i, load(probe, i) * scale)
        store(echo, i, splat(0.0))
        store(padded_weights, i, load(v.x, i) * scale)
        store(short_scale, i, narrow(scale))
    if not pack(cov, n, sums, tiles):
        return INVALID, 0, math.inf, 0.0
    for i in range(0, v.size, WIDTH):
        store(v.y, i, load(v.y, i) * load(v.scale, i))

    allowance = 20_000 + 40 * n if patient else 600 + 2 * n
    rough, checked, mirrored = True, False, True  # mirrored: one triangle can verify
    iterations, best, setbacks = 0, math.inf, 0
    while True:
        # Aim below the tolerance: the carried error omits the rounding of the products.
        goal = max(0.8 * tol, 2e-15)
        price = 1 if rough else 3
        status, steps, products = cg.descend(
            _Dense(cov, n, tiles, volatility, rough),
            v,
            goal,
            max_iter - iterations,
            allowance // price,
        )
        iterations += steps
        allowance -= price * products
        gross = cg.write_weights(v, padded_weights)
        for i in range(n):
            weights[i] = padded_weights[i]
        if mirrored:
            agreed = multiply_if_symmetric(cov, n, sums, tiles)
            if not checked:
                checked, mirrored = True, agreed
                if not (agreed or is_symmetric(cov, n, v.scale)):
                    return INVALID, 0, math.inf, 0.0
            error, variance, noise = _measure(v, padded_weights, volatility)
            doubt = _UNSEEN_ASYMMETRY * noise
            mirrored = mirrored and 0.0 < doubt < min(0.1 * tol, 1e-3, abs(error - tol))
            for i in range(n):
                shares[i] = v.step[i]
        if not mirrored:
            row_products(cov, n, n, weights, v.y)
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
        for i in range(v.size):
            v.y[i] *= gross * v.scale[i]


@kernel((MATRIX_IN, VECTOR_IN, VECTOR_IN, REAL, COUNT, FLAG, MATRIX), borrows=True)
def run(
    cov: Any, budgets: Any, start: Any, tol: float, max_iter: int, patient: bool, out: Any
) -> tuple[int, int, float, float]:
    """Solve one problem into ``out``: weights in its first row, shares in its second."""
    n = len(cov)
    weights = address(out)
    shares = advance(weights, n)
    memory = allocate(workspace_size(n))
    if not is_allocated(memory):
        raise MemoryError
    result = solve_in(
        memory, address(cov), n, address(budgets), start, tol, max_iter, patient, weights, shares
    )
    release(memory)
    return result
