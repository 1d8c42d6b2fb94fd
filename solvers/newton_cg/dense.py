"""The tuned methods on a dense matrix: check, iterate in float32, verify and refine in float64.

The kernel takes the caller's own arrays, with zero budgets and short positions, so that the usual
calls need no work in Python. Whatever it cannot take, it refuses with `INVALID`.
"""

import math
from typing import NamedTuple

from numba import types

from ...core.jit import COUNT, MATRIX, REAL, kernel
from ...core.types import Array
from ..kernels.accuracy import Portfolio, measure, verify_dense
from ..kernels.checks import fill_probe, is_symmetric
from ..kernels.products import row_products
from ..kernels.simd import (
    TILE,
    WIDTH,
    Pointer,
    address,
    advance,
    aligned,
    allocate,
    as_float32,
    is_allocated,
    load,
    maximum,
    narrow,
    release,
    splat,
    splat_row,
    square_root,
    store,
    where_positive,
    widen,
)
from ..solution import DONE, INVALID, OUT_OF_ITERATIONS, STALLED
from . import anderson
from . import iteration as cg
from .guess import guess_from_market
from .symmetry import multiply_if_symmetric
from .tiles import Sums, pack, packed_product, padded, tile_space

# The method, and as a result the one that took the last step. `AUTO` may begin with Anderson
# steps, which `IMPATIENT` never does. Both give up once exact Newton steps would have been cheaper.
NEWTON_CG, ANDERSON, AUTO, IMPATIENT = range(4)
Outcome = tuple[int, int, float, float, int]  # status, iterations, error, variance and method
REFUSED = (INVALID, 0, math.nan, 0.0, NEWTON_CG)
_ANDERSON_ASSETS = 64  # it saves one product in six, which outweighs its bookkeeping from here on
_UNSEEN_ASYMMETRY = 200.0  # the most that the probe lets through, in roundings of a product


class _Dense(NamedTuple):
    cov: Pointer
    n: int
    tiles: Pointer
    volatility: Pointer
    rough: bool  # multiply by the float32 tiles


@cg.product_of(_Dense)
@kernel()
def _product(matrix: _Dense, v: cg.Vectors, vector: Pointer, image: Pointer, count: int) -> None:
    if matrix.rough:
        short = as_float32(v.scratch)
        for j in range(0, padded(matrix.n), WIDTH):  # it becomes what float32 holds of it
            rounded = narrow(load(vector, j) * load(v.scale, j))
            store(short, j, rounded)
            store(vector, j, widen(rounded) * load(matrix.volatility, j))
        packed_product(matrix.tiles, matrix.n, short, image, count)
    else:
        for j in range(0, v.size, WIDTH):
            store(v.scratch, j, load(vector, j) * load(v.scale, j))
        row_products(matrix.cov, matrix.n, matrix.n, v.scratch, image)
    for j in range(0, v.size, WIDTH):
        store(image, j, load(image, j) * load(v.scale, j))


@kernel(borrows=True)
def _read_volatilities(
    cov: Pointer, n: int, signs: Array, v: cg.Vectors, volatility: Pointer, unit: Pointer
) -> bool:
    """Fill σ and ``v.scale`` with their signs, and ``unit`` with 1/σ. Say if all are in range."""
    store(volatility, padded(n) - TILE, splat_row(0.0))
    store(unit, padded(n) - TILE, splat_row(0.0))
    valid = True
    for i in range(n):
        volatility[i] = variance = cov[i * (n + 1)]
        valid &= (variance > 1e-24) & (variance < 1e24)
    for i in range(0, v.size, WIDTH):
        variances = load(volatility, i)
        inverse = square_root(variances) / maximum(variances, splat(1e-24))
        store(volatility, i, square_root(variances))
        store(unit, i, inverse)
        store(v.scale, i, where_positive(load(v.b, i), inverse, splat(0.0)))
    for i in range(len(signs)):
        valid &= abs(signs[i]) == 1.0
        volatility[i] *= signs[i]
        v.scale[i] *= signs[i]
    return valid


@kernel()
def workspace_size(n: int) -> int:
    """Count the float64 slots that `solve_in` needs, with room to align them to a cache line."""
    return cg.vector_space(n) + anderson.space(padded(n)) + 6 * padded(n) + tile_space(n) + 8


@kernel(borrows=True)
def solve_in(
    memory: Pointer,
    cov: Pointer,
    n: int,
    budgets: Pointer,
    start: Array,
    signs: Array,
    tol: float,
    max_iter: int,
    method: int,
    weights: Pointer,
    shares: Pointer,
) -> Outcome:
    """Fill ``weights`` and ``shares``, for budgets that sum to 1. Start and signs may be empty."""
    space, size = aligned(memory), padded(n)
    v, history = cg.lay_out(space, n, budgets), advance(space, cg.vector_space(n))
    unit = advance(history, anderson.space(size))
    volatility, tiles = advance(unit, size), advance(unit, 6 * size)
    sums = Sums(
        scale=unit,
        short_scale=as_float32(advance(unit, 2 * size)),
        weights=advance(unit, 3 * size),
        marginal=v.y,
        probe=advance(unit, 4 * size),
        echo=advance(unit, 5 * size),
    )
    portfolio = Portfolio(v.size, sums.weights, v.y, volatility, v.b, v.inverse_b, v.step)
    if not _read_volatilities(cov, n, signs, v, volatility, unit):
        return REFUSED
    guessed = len(start) == 0 and guess_from_market(cov, n, v)
    if not (guessed or cg.place_start(v, n, start)):
        return REFUSED
    cg.park_unheld(v)
    fill_probe(sums.probe, size)
    for i in range(0, size, WIDTH):
        store(sums.probe, i, load(sums.probe, i) * load(unit, i))
        store(sums.echo, i, splat(0.0))
        store(sums.marginal, i, splat(0.0))
        store(sums.weights, i, load(v.x, i) * load(v.scale, i))
        store(sums.short_scale, i, narrow(load(unit, i)))
    if not pack(cov, n, sums, tiles):
        return REFUSED
    for i in range(0, v.size, WIDTH):
        store(v.y, i, load(v.y, i) * load(v.scale, i))

    allowance = 20_000 + 40 * n if method == NEWTON_CG else 600 + 2 * n  # in rough products
    rough, checked, mirrored = True, False, True  # mirrored: one triangle can verify
    iterations, best, setbacks = 0, math.inf, 0
    goal = max(0.8 * tol, 2e-15)  # the carried error omits the rounding of the products
    while True:
        matrix, price = _Dense(cov, n, tiles, volatility, rough), 1 if rough else 3
        status, last = STALLED, ANDERSON
        if method == ANDERSON or (method == AUTO and iterations == 0 and n >= _ANDERSON_ASSETS):
            most = max_iter - iterations
            status, steps = anderson.descend(matrix, v, history, goal, most, method == ANDERSON)
            iterations += steps
        if status == STALLED and method != ANDERSON:
            most = max_iter - iterations
            status, steps, products = cg.descend(matrix, v, goal, most, allowance // price)
            iterations, allowance, last = (
                iterations + steps,
                allowance - price * products,
                NEWTON_CG,
            )
        gross = cg.write_weights(v, sums.weights)
        if mirrored:
            agreed = multiply_if_symmetric(cov, n, sums, tiles)
            if not checked:
                checked, mirrored = True, agreed
                if not (agreed or is_symmetric(cov, n, unit)):
                    return REFUSED
            error, variance, noise = measure(portfolio)
            doubt = _UNSEEN_ASYMMETRY * noise
            mirrored = mirrored and 0.0 < doubt < min(0.1 * tol, 1e-3, abs(error - tol))
        if not mirrored:
            error, variance = verify_dense(cov, n, portfolio, tol)
        setbacks += status != DONE or not error < 0.1 * best
        if error <= tol or iterations >= max_iter:
            status = DONE if error <= tol else OUT_OF_ITERATIONS
            break
        if setbacks > 2 or allowance <= 0 or error == math.inf:
            status = STALLED
            break
        rough, best = setbacks == 0 and error < 1e-2, min(best, error)
        for i in range(v.size):
            v.y[i] *= gross * v.scale[i]
    for i in range(0, v.size, WIDTH):  # this turns −0 into 0
        store(v.search, i, where_positive(load(v.b, i), load(sums.weights, i), splat(0.0)))
        store(v.step, i, where_positive(load(v.b, i), load(v.step, i), splat(0.0)))
    for i in range(n):
        weights[i], shares[i] = v.search[i], v.step[i]
    return status, iterations, error, variance, last


@kernel(borrows=True)
def _normalise(budgets: Array, n: int, out: Pointer) -> bool:
    """Write budgets that sum to 1, equal ones if none are given. Say whether they are usable."""
    gross, valid = float(n) * (len(budgets) == 0), True
    for i in range(n):
        out[i] = 1.0
    for i in range(len(budgets)):
        out[i] = budgets[i]
        gross += budgets[i]
        valid &= budgets[i] >= 0.0
    for i in range(n):
        out[i] /= gross
    return valid and 1e-100 < gross < 1e100


_MATRIX = types.Array(types.float64, 2, "A", readonly=True, aligned=False)
_VECTOR = types.Array(types.float64, 1, "A", readonly=True, aligned=False)


@kernel(
    (_MATRIX, _VECTOR, _VECTOR, _VECTOR, COUNT, REAL, COUNT, COUNT, MATRIX),
    plain=lambda *arguments: REFUSED,
    borrows=True,
)
def run(
    cov: Array,
    budgets: Array,
    start: Array,
    signs: Array,
    given: int,
    tol: float,
    max_iter: int,
    method: int,
    out: Array,
) -> Outcome:
    """Solve one problem into the rows of ``out``: weights, shares and normalised budgets.

    ``given`` counts those of the budgets, start and signs that were given. The rest are empty.
    """
    n, (rows, columns) = len(cov), cov.strides
    contiguous = (
        min(rows, columns) == 8 and max(rows, columns) == 8 * n and cov.ctypes.data % 8 == 0
    )
    whole = (len(budgets) == n) + (len(start) == n) + (len(signs) == n)
    if not (contiguous and cov.shape[1] == n > 0 and whole == given and 0.0 < tol < math.inf):
        return REFUSED
    for i in range(len(start)):
        if not (math.isfinite(start[i]) and (start[i] >= 0.0 or len(signs) > 0)):
            return REFUSED
    weights = address(out)
    shares, normalised = advance(weights, n), advance(weights, 2 * n)
    if not _normalise(budgets, n, normalised):
        return REFUSED
    memory = allocate(workspace_size(n))
    if not is_allocated(memory):
        raise MemoryError
    # A matrix in Fortran's order is read as its transpose, which the check of symmetry allows.
    outcome = solve_in(
        memory, address(cov), n, normalised, start, signs, tol, max_iter, method, weights, shares
    )
    release(memory)
    return outcome
