"""`solve_factors`: budgets on factors, alone or beside those on assets (Cetingoz and Guéant)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core import ConvergenceError, InputError, NoSolutionError
from ...core.checks import finite_number
from ...core.labels import labelled
from ...core.types import Array, Labels, MatrixLike, PerAsset, TableLike, Vector
from ...core.warning import warn
from ..api import solve
from ..covariance import Covariance
from ..low_rank import LowRankCovariance
from ..measures import RiskMeasure
from ..problem import Problem, build_problem, normalised_budgets
from ..solution import Solution, Status
from .loadings import Loadings, checked_loadings
from .with_asset_budgets import budget_assets_and_factors


@dataclass(frozen=True, eq=False)
class FactorSolution(Solution):
    """A `Solution` whose ``error`` is the residual of the factor problem's own conditions.

    Attributes
    ----------
    exposures : ndarray or Series
        The loadings' transpose times the weights.
    factor_contributions : ndarray or Series
        Each factor's share of the variance, as in `decompose`.
    """

    exposures: Vector | None = None
    factor_contributions: Vector | None = None


def solve_factors(
    cov: MatrixLike | LowRankCovariance,
    loadings: TableLike,
    budgets: PerAsset | None = None,
    *,
    asset_budgets: PerAsset | None = None,
    asset_importance: float = 0.0,
    tol: float = 1e-8,
    strict: bool = True,
) -> FactorSolution:
    """Find the least risky portfolio whose factors share the variance as the budgets say.

    Its exposures are positive, and it usually has short positions. With ``asset_importance`` it
    is long-only, and a compromise that meets neither set of budgets exactly.

    Parameters
    ----------
    cov : array, DataFrame, FactorCovariance or SampleCovariance
    loadings : array or DataFrame of shape (assets, factors)
    budgets : array, Series or dict, optional
        Relative, per factor; equal by default. A zero leaves that factor's exposure free.
    asset_budgets : array, Series or dict, optional
        Equal by default. They need an ``asset_importance``.
    asset_importance : float
        From 0 to 1. The factors' budgets count for the rest.
    tol, strict
        As in `solve`.

    Returns
    -------
    FactorSolution
        The weights sum to 1. If positive exposures need a net short, the gross exposure is 1.

    Raises
    ------
    InputError
        Among other faults, the loadings are rank-deficient.
    NoSolutionError
        The covariance is singular, or no long-only portfolio has positive exposures.
    """
    if isinstance(cov, RiskMeasure):
        raise InputError(f"factor budgets are for variance, and not for {cov.name}")
    importance = finite_number(asset_importance, "asset_importance")
    if not 0 <= importance <= 1:
        raise InputError(f"asset_importance must be from 0 to 1; got {asset_importance}")
    if asset_budgets is not None and importance == 0:
        raise InputError("asset_budgets have no effect while asset_importance is 0")
    whole = build_problem(cov, tol=tol)
    whole.cov.check()
    whole.cov.check_semidefinite()
    model = checked_loadings(loadings, whole.cov.labels, whole.n_assets)
    try:
        shares = (1 - importance) * normalised_budgets(budgets, model.factors, len(model.gram))
    except InputError as fault:
        raise InputError(str(fault).replace("asset", "factor").split("; to short")[0]) from None
    problem = build_problem(cov, asset_budgets, tol=tol)
    if importance == 0:
        weights, error, steps = _factors_alone(problem, model, shares)
    else:
        weights, error, steps = budget_assets_and_factors(problem, model, shares, importance)
    solution = _solution(
        whole, model, problem.spread(weights), error, steps, problem.spread(problem.budgets)
    )
    if strict and not solution.converged:
        message = f"factor budgeting stopped at error {error:.3g} against tol {tol:.3g}. Loosen tol"
        raise ConvergenceError(message, solution)
    return solution


def _factors_alone(problem: Problem, model: Loadings, shares: Array) -> tuple[Array, float, int]:
    """Budget K = (AᵀΣ⁻¹A)⁻¹ for the exposures y, and take x = Σ⁻¹A K y."""
    cov, used = problem.cov, shares > 0
    table, budgets = model.table if used.all() else model.table[:, used], shares[used]
    inverse = _inverse_of(cov)
    through = inverse(table)
    precision = table.T @ through
    reduced = np.linalg.inv((precision + precision.T) / 2)
    inner = solve(
        (reduced + reduced.T) / 2, budgets, tol=max(1e-3 * problem.tol, 1e-14), strict=False
    )
    exposures = np.asarray(inner.weights) / inner.volatility
    x, best = through @ (budgets / exposures), (problem.budgets, math.inf)
    for _ in range(4):  # Newton steps on Σx = A b/y remove what the inverses rounded
        marginal, exposures = cov.times(x), x @ table
        variance = float(x @ marginal)
        miss = table @ (variance * budgets / exposures) - marginal
        error = np.abs(miss).max() / np.abs(marginal).max()
        error = max(
            error, np.abs(exposures * model.prices(marginal)[used] / (variance * budgets) - 1).max()
        )
        best = min(best, (x, error if exposures.min() > 0 else math.inf), key=lambda one: one[1])
        if error <= 0.1 * problem.tol:
            break
        step = inverse(miss)
        x = (
            x
            + step
            - through
            @ np.linalg.solve(
                precision + np.diag(exposures**2 / (variance * budgets)), step @ table
            )
        )
    x, error = best
    if x.sum() > 1e-9 * np.abs(x).sum():
        return x / x.sum(), error, inner.iterations
    message = "positive exposures need a net short position, so the gross exposure is 1 instead"
    warn(message)
    return x / np.abs(x).sum(), error, inner.iterations


def _inverse_of(cov: Covariance) -> Callable[[Array], Array]:
    try:
        cov.shifted_solver(-1e-12 * cov.variances)  # rounding can let a singular matrix through
        return cov.shifted_solver(0 * cov.variances)
    except np.linalg.LinAlgError:
        raise NoSolutionError(
            "cov is singular, so factor budgets alone have no unique answer. Shrink it, give each "
            "asset a specific variance, or pass an asset_importance"
        ) from None


def _solution(
    whole: Problem, model: Loadings, weights: Array, error: float, steps: int, budgets: Array
) -> FactorSolution:
    marginal, exposures = whole.cov.times(weights), weights @ model.table
    variance, converged = float(weights @ marginal), bool(error <= whole.tol)

    def frozen(values: Array, labels: Labels, name: str) -> Vector:
        values.setflags(write=False)
        return labelled(values, labels, name)

    return FactorSolution(
        weights=frozen(weights, whole.cov.labels, "weight"),
        risk_contributions=frozen(
            weights * marginal / (variance or 1), whole.cov.labels, "risk_share"
        ),
        volatility=math.sqrt(max(variance, 0)),
        error=float(error),
        iterations=steps,
        converged=converged,
        status=Status.CONVERGED if converged else Status.STALLED,
        method="factor-budgeting",
        _budgets=budgets,
        exposures=frozen(exposures, model.factors, "exposure"),
        factor_contributions=frozen(
            exposures * model.prices(marginal) / (variance or 1), model.factors, "risk_share"
        ),
    )
