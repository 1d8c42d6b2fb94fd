"""Other libraries' constrained solvers, from returns to weights, and a judge for least squares."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.types import Array
from .cases import Entrant, Instance
from .peers import UNLIMITED


def _all_rows(instance: Instance) -> tuple[Array, Array]:
    """Return the bounds and the groups as A and c of A w <= c."""
    n = len(instance.cov)
    rows, limits = instance.limits.rows(n)
    sides = [np.zeros(n), np.full(n, instance.limits.cap), limits]
    return np.vstack([-np.eye(n), np.eye(n), rows]), np.concatenate(sides)


def _gaps(cov: Array, weights: Array) -> tuple[Array, Array]:
    """Return the centred contributions to volatility, over the budgets, and their Jacobian."""
    marginal = cov @ weights
    variance, risks = weights @ marginal, weights * marginal
    jacobian = np.diag(marginal) + weights[:, None] * cov - np.outer(risks, marginal) / variance
    scale = len(weights) / np.sqrt(variance)
    return scale * (risks - risks.mean()), scale * (jacobian - jacobian.mean(axis=0))


def least_squares_error(instance: Instance, weights: Array) -> float:
    """Return the part of the scaled gradient that no multipliers of the limits account for."""
    from scipy.optimize import nnls

    n, (rows, limits) = len(weights), _all_rows(instance)
    gaps, jacobian = _gaps(instance.cov, weights)
    gradient = gaps @ jacobian / (n * weights @ instance.cov @ weights)
    slack, sums = limits - rows @ weights, np.outer(np.ones(n), [1, -1])
    system = np.block([[rows.T, sums], [np.diag(n * slack), np.zeros((len(slack), 2))]])
    target = np.append(-gradient, np.zeros(len(slack)))
    residual = system @ nnls(system, target, maxiter=100 * n)[0] - target
    optimality = np.abs(residual).max() / max(1.0, np.abs(gradient).max())
    return float(max(optimality, -n * slack.min(), abs(weights.sum() - 1)))


def _sca(instance: Instance, setting: float) -> Callable[[], Any]:
    import riskparityportfolio as peer

    class Ours(peer.RiskConcentrationFunction):
        """Our objective through its hook for one, which also spares it JAX's tracing."""

        def evaluate(self) -> float:
            return float(np.square(self.risk_concentration_vector(self.portfolio.weights)).sum())

        def risk_concentration_vector(self, weights: Array) -> Array:
            risks = weights * (self.portfolio.covariance @ weights)
            return len(weights) * (risks - risks.mean()) / np.sqrt(risks.sum())

        def jacobian_risk_concentration_vector(self) -> Callable[[Array], Array]:
            return lambda weights: _gaps(self.portfolio.covariance, weights)[1]

    rows, limits = _all_rows(instance)
    stopping = {"wtol": setting, "funtol": 0.0, "maxiter": UNLIMITED}

    def call() -> Any:
        cov = np.cov(instance.returns, rowvar=False)  # type: ignore[arg-type]
        model = peer.RiskParityPortfolio(cov / cov.mean(), risk_concentration=Ours)
        model.design(verbose=False, Dmat=rows, dvec=limits, gamma=0.999, **stopping)
        return model.weights

    return call


def _optimal_portfolios(instance: Instance, _: float) -> Callable[[], Any]:
    from optimalportfolios.optimization.risk_allocation.risk_budgeting_solver import (
        solve_constrained_risk_budgeting as solve,
    )

    n = len(instance.cov)
    rows, limits = instance.limits.rows(n)
    options = {"bounds": np.tile([0, instance.limits.cap], (n, 1))}
    options |= {"c_rows": rows, "c_lhs": limits} if len(rows) else {}
    return lambda: solve(np.cov(instance.returns, rowvar=False), **options)[0]  # type: ignore[arg-type]


def _step_sizes(tol: float, assets: int) -> list[float]:
    return [tol * 10.0**k for k in range(3, -3, -1)]


SCA = Entrant(
    *("riskparityportfolio-sca", "peer", _sca, _step_sizes, "riskparityportfolio"),
    note="given our objective, with its Jacobian in NumPy",
)
OPTIMAL_PORTFOLIOS = Entrant(
    "optimalportfolios", "peer", _optimal_portfolios, requires="optimalportfolios"
)
