"""The `gradients` set: a batch through a PyTorch layer, forward and backward."""

import functools
from collections.abc import Iterator

import numpy as np

from ...core.types import Array
from ..entrants.layers import CVXPYLAYERS, OURS, loss_gradient
from ..plan import Plan
from .cases import Case, Instance, Task, share_error
from .dense import market_of

BATCH = 32
_SIZES = (7, 20, 100)
_TOLERANCE = 1e-4  # the peer's gradients reach no more


def gradient_cases(plan: Plan) -> Iterator[Case]:
    """List each size: random subsets of the market, each with its own budgets."""
    market = market_of(plan)

    def build(n: int) -> Instance:
        rng = np.random.default_rng(n)
        picks = rng.random((BATCH, market.assets)).argsort(axis=1)[:, :n]
        budgets = rng.uniform(1, 3, (BATCH, n))
        budgets /= budgets.sum(axis=1, keepdims=True)
        return Instance(market.cov[picks[:, :, None], picks[:, None, :]], budgets)

    for n in sorted({min(n, market.assets) for n in plan.sizes or _SIZES}):
        name, maker = f"{BATCH}-of-{n}", functools.partial(build, n)
        problem = Task("gradients", name, n, market.name, maker, _error, "layer", per_row=True)
        for tol in plan.tolerances or (_TOLERANCE,):
            yield Case(problem, OURS, tol, tol >= 1e-8)
            yield Case(problem, CVXPYLAYERS, tol)


def _error(instance: Instance, answer: Array) -> float:
    """Judge the weights and both gradients, which come side by side in one row for each problem.

    The right gradients are from the implicit function theorem, by a dense solve in NumPy.
    """
    covs, budgets, n = instance.cov, instance.shares, instance.cov.shape[-1]
    weights, in_budgets, in_cov = np.split(answer, [n, 2 * n], axis=1)
    errors, g = [share_error(instance, weights)], loss_gradient(n)
    for cov, b, w, *given in zip(covs, budgets, weights, in_budgets, in_cov, strict=True):
        x = w / np.sqrt(w @ cov @ w)
        u = np.linalg.solve(cov + np.diag(b / x**2), (g - g @ w) / x.sum())
        matrix = given[1].reshape(n, n)
        pairs = (given[0], u / x), (matrix + matrix.T, -np.outer(u, x) - np.outer(x, u))
        errors += [np.abs(found - right).max() / np.abs(right).max() for found, right in pairs]
    return float(np.max(errors))
