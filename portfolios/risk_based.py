"""The rules that need only a covariance and no clustering (Trucíos 2024)."""

import numpy as np

from ..core import NoSolutionError
from ..core.assets import Assets
from ..core.checks import (
    check_bounds_feasible,
    checked_bounds,
    checked_covariance,
    correlation_of,
    semidefinite_covariance,
)
from ..core.labels import labelled, listing, name_of
from ..core.types import Array, BoundsLike, GroupLimits, MatrixLike, Vector
from ..solvers import solve
from ..solvers.api import RiskModel
from ..solvers.mandate.groups import Groups
from .quadratic import least_variance, least_variance_within


def equal_weight(cov: MatrixLike) -> Vector:
    """Give every asset the same weight.

    Parameters
    ----------
    cov : array or DataFrame

    Returns
    -------
    ndarray or Series
    """
    matrix, labels = checked_covariance(cov)
    return labelled(np.full(len(matrix), 1 / len(matrix)), labels, "weight")


def inverse_volatility(cov: MatrixLike) -> Vector:
    """Weight each asset by the inverse of its volatility.

    Parameters
    ----------
    cov : array or DataFrame

    Returns
    -------
    ndarray or Series
    """
    matrix, labels = checked_covariance(cov)
    weights = 1 / np.sqrt(matrix.diagonal())
    return labelled(weights / weights.sum(), labels, "weight")


def equal_risk(cov: RiskModel) -> Vector:
    """Give every asset the same share of the risk. `ercbench.solvers.solve` has the options.

    Parameters
    ----------
    cov : array, DataFrame, FactorCovariance or SampleCovariance

    Returns
    -------
    ndarray or Series
    """
    return solve(cov).weights.copy()


def min_variance(
    cov: MatrixLike,
    *,
    long_only: bool = True,
    bounds: BoundsLike | None = None,
    groups: GroupLimits | None = None,
) -> Vector:
    """Find the fully invested portfolio of least variance.

    Parameters
    ----------
    cov : array or DataFrame
    long_only : bool
        If true, no weight is negative, whatever the bounds allow.
    bounds : (lower, upper), optional
        Each a number, None, or per asset.
    groups : dict, optional
        ``{name: (assets, lower, upper)}`` limits each group's total weight.

    Returns
    -------
    ndarray or Series

    Raises
    ------
    NoSolutionError
        The limits conflict, or unlimited short sales could remove all the variance.
    """
    matrix, labels = semidefinite_covariance(cov)
    lower, upper = checked_bounds(bounds, assets := Assets(labels, len(matrix)))
    if long_only:
        lower = lower.clip(min=0)
    check_bounds_feasible(lower, upper, labels)
    if groups is not None and (rows := Groups.read({"groups": groups}, assets).rows).names:
        return labelled(least_variance_within(matrix, rows, lower, upper), labels, "weight")
    if np.isinf(lower).all() and np.isinf(upper).all():
        return labelled(_unconstrained(matrix), labels, "weight")
    weights = least_variance(matrix, np.ones((1, len(matrix))), np.ones(1), lower, upper)
    return labelled(weights, labels, "weight")


def max_decorrelation(cov: MatrixLike) -> Vector:
    """Find the long-only portfolio of least variance, were all volatilities equal.

    Parameters
    ----------
    cov : array or DataFrame

    Returns
    -------
    ndarray or Series
    """
    matrix, labels = semidefinite_covariance(cov)
    return labelled(long_only_minimum(correlation_of(matrix)), labels, "weight")


def max_diversification(cov: MatrixLike) -> Vector:
    """Maximise the weighted mean volatility over the portfolio's, long-only.

    Parameters
    ----------
    cov : array or DataFrame

    Returns
    -------
    ndarray or Series

    Raises
    ------
    NoSolutionError
        A long-only portfolio has zero variance, so the ratio has no maximum.
    """
    matrix, labels = semidefinite_covariance(cov)
    correlation = correlation_of(matrix)
    risks = long_only_minimum(correlation)
    if risks @ correlation @ risks < 1e-14:
        assets = listing(name_of(labels, i) for i in np.flatnonzero(risks))
        raise NoSolutionError(
            f"diversification has no maximum: a long-only portfolio of assets {assets} "
            "has zero variance"
        )
    weights = risks / np.sqrt(matrix.diagonal())
    return labelled(weights / weights.sum(), labels, "weight")


def long_only_minimum(matrix: Array) -> Array:
    """Return the long-only minimum variance weights of a checked matrix."""
    n = len(matrix)
    return least_variance(matrix, np.ones((1, n)), np.ones(1), np.zeros(n), np.full(n, np.inf))


def _unconstrained(matrix: Array) -> Array:
    from scipy.linalg import lapack

    correlation, scale = correlation_of(matrix), 1 / np.sqrt(matrix.diagonal())
    factor, risks, failed = lapack.dposv(correlation, scale)
    if failed or lapack.dpocon(factor, np.abs(correlation).sum(axis=0).max())[0] < 1e-13:
        # Duplicates still have an answer, which shares their weight evenly.
        risks = np.linalg.pinv(correlation, 1e-13 * len(matrix), hermitian=True) @ scale
        if np.abs(correlation @ risks / scale - 1).max() > 1e-7:
            raise NoSolutionError(
                "cov is singular, so with unlimited short sales the variance can be made zero. "
                "Use more rows than assets, a shrinkage estimator, bounds or long_only"
            )
    return risks * scale / (risks @ scale)
