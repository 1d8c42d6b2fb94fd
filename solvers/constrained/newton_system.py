"""The linear algebra of one interior point step.

Bounds and the turnover's kinks enter the Hessian's diagonal, and rows a small Schur complement.
So a step costs one factorisation of Σ plus a diagonal, or of a stand-in for Σ of low rank, which
changes the path but never the answer.
"""

from typing import Any, NamedTuple

from ...core.jit import kernel
from ..kernels import lapack
from ..kernels.products import add_row, multiply, multiply_transposed


class Pairs(NamedTuple):
    """The complementary pairs, and the limits that they come from.

    They lie in this order: the n weights; a slack for each bound; with a turnover, for each asset
    t − (w − current), and then t + (w − current); a slack for each row that is an inequality.
    ``dual`` goes on with the prices of the equalities. The turnover, Σ t, is the first row.
    """

    primal: Any
    dual: Any
    inverse: Any  # of primal
    excess: Any  # how far each slack and equality is from its definition
    asset: Any  # of each bound
    side: Any  # −1 for a floor, 1 for a cap
    rows: Any
    n: int
    first_kink: int
    kinks: int  # n with a turnover, and else 0
    first_row: int


class Factored(NamedTuple):
    """Room for the factors. Without ``factors``, ``core`` is Σ plus the diagonal."""

    routines: Any
    factors: Any  # k × n
    specific: Any
    core: Any
    diagonal: Any  # with factors, inverted
    through: Any  # the solve applied to each row
    schur: Any
    pinned: Any  # 1e30 for an asset whose bounds are equal, and else 0
    spare: Any
    exposures: Any
    miss: Any


@kernel(borrows=True, inline=False)
def _solve(f: Factored, v: Any) -> None:
    if len(f.factors) == 0:
        lapack.substitute(f.core, v)
        return
    for i in range(len(v)):  # Woodbury's identity
        v[i] *= f.diagonal[i]
    multiply(f.factors, v, f.exposures)
    lapack.substitute(f.core, f.exposures)
    multiply_transposed(f.exposures, f.factors, f.spare)
    for i in range(len(v)):
        v[i] -= f.diagonal[i] * f.spare[i]


@kernel(borrows=True, inline=False)
def _kink(p: Pairs, i: int) -> tuple[float, float, float]:
    """Return the stiffness of asset i's two sides, and the inverse of their sum."""
    k = p.first_kink + i
    above, below = p.dual[k] * p.inverse[k], p.dual[k + p.kinks] * p.inverse[k + p.kinks]
    return above, below, 1.0 / (above + below)


@kernel(borrows=True, inline=False)
def factorise(p: Pairs, f: Factored, cov: Any, variances: Any) -> bool:
    """Factor the Newton system at the current point, and say whether that was possible."""
    shift, give = f.diagonal, 0.0
    for k in range(len(p.primal)):
        p.inverse[k] = 1.0 / p.primal[k]
    for i in range(p.n):
        shift[i] = p.dual[i] * p.inverse[i]
        shift[i] += f.pinned[i] * (shift[i] + variances[i])
    for k in range(len(p.asset)):
        shift[p.asset[k]] += p.dual[p.n + k] * p.inverse[p.n + k]
    for i in range(p.kinks):
        above, below, soft = _kink(p, i)
        shift[i] += 4.0 * above * below * soft
        p.rows[0, i] = (above - below) * soft
        give += soft
    if len(f.factors) == 0:
        lapack.shifted(cov, shift, f.core)
    else:
        for i in range(p.n):
            shift[i] = 1.0 / (shift[i] + f.specific[i])
        for j in range(len(f.factors)):
            for i in range(p.n):
                f.spare[i] = f.factors[j, i] * shift[i]
            multiply(f.factors, f.spare, f.core[j])
            f.core[j, j] += 1.0
    if not lapack.factor(f.routines, f.core):
        return False
    for j in range(len(p.rows)):
        for i in range(p.n):
            f.through[j, i] = p.rows[j, i]
        _solve(f, f.through[j])
        multiply(p.rows, f.through[j], f.schur[j])
        f.schur[j, j] += (
            1e-13 * abs(f.schur[j, j]) + 1e-300 + give * (j == 0)
        )  # rows may be dependent
        if p.first_row + j < len(p.primal):
            f.schur[j, j] += p.primal[p.first_row + j] / p.dual[p.first_row + j]
    return lapack.factor(f.routines, f.schur)


@kernel(borrows=True, inline=False)
def direction(
    p: Pairs, f: Factored, wanted: Any, gradient: Any, settle: float, primal: Any, dual: Any
) -> None:
    """Fill the step that changes the products by ``wanted`` and removes ``gradient`` and excess.

    ``settle`` is 1 to also make each kink's two prices add up to the turnover's, and else 0.
    """
    n, dw, pull = p.n, primal[: p.n], 0.0
    for k in range(len(p.primal)):
        dual[k] = wanted[k] * p.inverse[k]
    for i in range(n):
        dw[i] = dual[i] - gradient[i]
    for k in range(n, p.first_kink):
        dw[p.asset[k - n]] -= p.side[k - n] * (dual[k] + p.dual[k] * p.inverse[k] * p.excess[k])
    for i in range(p.kinks):
        k, m = p.first_kink + i, p.first_kink + n + i
        above, below, soft = _kink(p, i)
        unsettled = settle * (p.dual[p.first_row] - p.dual[k] - p.dual[m])
        dw[i] -= (2.0 * (below * dual[k] - above * dual[m]) + (above - below) * unsettled) * soft
        primal[k] = dual[k] + dual[m] - unsettled
        pull += primal[k] * soft
    _solve(f, dw)
    multiply(p.rows, dw, f.miss)
    for j in range(len(p.rows)):
        k = p.first_row + j
        f.miss[j] += p.excess[k] + pull * (j == 0)
        if k < len(p.primal):
            f.miss[j] += wanted[k] / p.dual[k]
    lapack.substitute(f.schur, f.miss)
    for j in range(len(p.rows)):
        add_row(dw, -f.miss[j], f.through, j)
    for k in range(n, p.first_kink):
        primal[k] = -p.excess[k] - p.side[k - n] * dw[p.asset[k - n]]
    for i in range(p.kinks):
        k = p.first_kink + i
        above, below, soft = _kink(p, i)
        common = primal[k] - f.miss[0]
        primal[k] = (common - 2.0 * below * dw[i]) * soft
        primal[k + n] = (common + 2.0 * above * dw[i]) * soft
    for k in range(p.first_row):
        dual[k] -= p.dual[k] * p.inverse[k] * primal[k]
    for j in range(len(p.rows)):
        k = p.first_row + j
        dual[k] = f.miss[j]
        if k < len(p.primal):
            primal[k] = (wanted[k] - p.primal[k] * f.miss[j]) / p.dual[k]
