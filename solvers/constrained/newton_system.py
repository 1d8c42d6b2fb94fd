"""The linear algebra of one interior point step.

Bounds and the turnover's kinks enter the Hessian's diagonal, and rows a small Schur complement.
So a step costs one factorisation of Σ, or of a stand-in for it, plus a diagonal.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.jit import kernel
from ...core.types import Array
from ..kernels import lapack
from ..kernels.products import add_row, multiply
from . import hessian
from .hessian import Hessian


class Pairs(NamedTuple):
    """The complementary pairs, and the limits that they come from.

    They lie in this order: the n weights; a slack for each bound; with a turnover, for each asset
    t − (w − current), and then t + (w − current); a slack for each row that is an inequality.
    ``dual`` goes on with the prices of the equalities. The rows begin with the turnover, Σ t, and
    the tangents of the ellipsoids, all of which change from step to step.
    """

    primal: Array
    dual: Array
    inverse: Array  # of primal
    excess: Array  # how far each slack and equality is from its definition
    asset: NDArray[np.uint32]  # of each bound
    side: Array  # −1 for a floor, 1 for a cap
    rows: Array
    n: int
    first_kink: int
    kinks: int  # n with a turnover, and else 0
    first_row: int


class Step(NamedTuple):
    """A change in every pair."""

    primal: Array
    dual: Array


class Factored(NamedTuple):
    """The factored Newton system."""

    hessian: Hessian
    solved_rows: Array  # the inverse Hessian times each row
    schur: Array
    pinned: Array  # 1e30 for an asset whose bounds are equal, and else 0
    by_row: Array  # scratch space


@kernel(borrows=True, inline=False)
def _kink(pairs: Pairs, i: int) -> tuple[float, float, float]:
    """Return the curvature of the two sides of asset i's kink, and the inverse of their sum."""
    k, other = pairs.first_kink + i, pairs.first_kink + pairs.kinks + i
    above, below = pairs.dual[k] * pairs.inverse[k], pairs.dual[other] * pairs.inverse[other]
    return above, below, 1.0 / (above + below)


@kernel(borrows=True, inline=False)
def factorise(pairs: Pairs, system: Factored, cov: Array, variances: Array) -> bool:
    """Factor the Newton system at the current point, and say whether that was possible."""
    n, shift, turnover_softness = pairs.n, system.hessian.diagonal, 0.0
    for k in range(len(pairs.primal)):
        pairs.inverse[k] = 1.0 / pairs.primal[k]
    for i in range(n):
        shift[i] = pairs.dual[i] * pairs.inverse[i]
        shift[i] += system.pinned[i] * (shift[i] + variances[i])
    for k in range(len(pairs.asset)):
        shift[pairs.asset[k]] += pairs.dual[n + k] * pairs.inverse[n + k]
    for i in range(pairs.kinks):  # each t is eliminated, which leaves these terms behind
        above, below, soft = _kink(pairs, i)
        shift[i] += 4.0 * above * below * soft
        pairs.rows[0, i] = (above - below) * soft
        turnover_softness += soft
    if not hessian.factor(system.hessian, cov):
        return False
    for j in range(len(pairs.rows)):
        for i in range(n):
            system.solved_rows[j, i] = pairs.rows[j, i]
        hessian.solve(system.hessian, system.solved_rows[j])
        # The factorisation reads only the upper triangle.
        multiply(pairs.rows[j:], system.solved_rows[j], system.schur[j, j:])
        # Rows may depend on each other, so the diagonal gets a little more.
        system.schur[j, j] += 1e-13 * abs(system.schur[j, j]) + 1e-300
        system.schur[j, j] += turnover_softness * (j == 0)
        slack = pairs.first_row + j
        if slack < len(pairs.primal):
            system.schur[j, j] += pairs.primal[slack] / pairs.dual[slack]
    return lapack.factor(system.hessian.routines, system.schur)


@kernel(borrows=True, inline=False)
def direction(
    pairs: Pairs, system: Factored, wanted: Array, gradient: Array, settle: float, step: Step
) -> None:
    """Fill the step that changes the products by ``wanted`` and removes ``gradient`` and excess.

    ``settle`` is 1 to also make each kink's two prices add up to the turnover's, and else 0.
    """
    n, (primal, dual), prices = pairs.n, step, system.by_row
    weights, turnover_excess = primal[:n], 0.0

    # Eliminate the slacks and their prices, which leaves a right-hand side for the weights.
    for k in range(len(pairs.primal)):
        dual[k] = wanted[k] * pairs.inverse[k]
    for i in range(n):
        weights[i] = dual[i] - gradient[i]
    for k in range(n, pairs.first_kink):
        push = dual[k] + pairs.dual[k] * pairs.inverse[k] * pairs.excess[k]
        weights[pairs.asset[k - n]] -= pairs.side[k - n] * push
    for i in range(pairs.kinks):
        k, other = pairs.first_kink + i, pairs.first_kink + n + i
        above, below, soft = _kink(pairs, i)
        unsettled = settle * (pairs.dual[pairs.first_row] - pairs.dual[k] - pairs.dual[other])
        push = 2.0 * (below * dual[k] - above * dual[other]) + (above - below) * unsettled
        weights[i] -= push * soft
        primal[k] = dual[k] + dual[other] - unsettled
        turnover_excess += primal[k] * soft

    # Solve for the rows' prices, and then for the weights.
    hessian.solve(system.hessian, weights)
    multiply(pairs.rows, weights, prices)
    for j in range(len(pairs.rows)):
        k = pairs.first_row + j
        prices[j] += pairs.excess[k] + turnover_excess * (j == 0)
        if k < len(pairs.primal):
            prices[j] += wanted[k] / pairs.dual[k]
    lapack.substitute(system.schur, prices)
    for j in range(len(pairs.rows)):
        add_row(weights, -prices[j], system.solved_rows, j)

    # Recover what was eliminated.
    for k in range(n, pairs.first_kink):
        primal[k] = -pairs.excess[k] - pairs.side[k - n] * weights[pairs.asset[k - n]]
    for i in range(pairs.kinks):
        k = pairs.first_kink + i
        above, below, soft = _kink(pairs, i)
        common = primal[k] - prices[0]
        primal[k] = (common - 2.0 * below * weights[i]) * soft
        primal[k + n] = (common + 2.0 * above * weights[i]) * soft
    for k in range(pairs.first_row):
        dual[k] -= pairs.dual[k] * pairs.inverse[k] * primal[k]
    for j in range(len(pairs.rows)):
        k = pairs.first_row + j
        dual[k] = prices[j]
        if k < len(pairs.primal):
            primal[k] = (wanted[k] - pairs.primal[k] * prices[j]) / pairs.dual[k]
