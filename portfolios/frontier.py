"""Long-only mean-variance portfolios (Markowitz 1952), as used by Jantsch (2017)."""

import numpy as np

from ..core import InputError, NoSolutionError
from ..core.checks import finite_number, semidefinite_covariance, whole_number
from ..core.labels import labelled, per_asset
from ..core.types import Array, DataFrame, Labels, MatrixLike, PerAsset, Series, Vector
from .quadratic import least_variance
from .risk_based import long_only_minimum


def mean_variance(cov: MatrixLike, mean: PerAsset, target_return: float) -> Vector:
    """Find the long-only portfolio of least variance whose mean return equals a target.

    Parameters
    ----------
    cov : array or DataFrame
    mean : array, Series or dict
        Each asset's expected return, over the same period as ``cov``.
    target_return : float

    Returns
    -------
    ndarray or Series

    Raises
    ------
    NoSolutionError
        The target is outside the range of the means.
    """
    matrix, means, labels = _moments(cov, mean)
    target = finite_number(target_return, "target_return")
    rounding = 1e-14 * np.abs(means).max()
    if not means.min() - rounding <= target <= means.max() + rounding:
        raise NoSolutionError(
            f"the target return {target:.6g} is out of reach: long-only portfolios "
            f"return from {means.min():.6g} to {means.max():.6g}"
        )
    return labelled(_at_target(matrix, means, target), labels, "weight")


def efficient_frontier(cov: MatrixLike, mean: PerAsset, points: int = 50) -> DataFrame:
    """Tabulate long-only portfolios from the least variance to the highest return.

    Parameters
    ----------
    cov : array or DataFrame
    mean : array, Series or dict
    points : int
        How many portfolios, at evenly spaced returns.

    Returns
    -------
    DataFrame
        A row per portfolio: its "return" and "volatility", then a weight for each asset.
    """
    import pandas as pd

    matrix, means, labels = _moments(cov, mean)
    assets = list(range(len(means)) if labels is None else labels)
    for name in {"return", "volatility"} & set(assets):
        raise InputError(f"rename asset '{name}': the frontier's table has a column of that name")
    lowest = long_only_minimum(matrix) @ means
    targets = np.linspace(lowest, means.max(), whole_number(points, "points", least=2))
    weights = np.array([_at_target(matrix, means, target) for target in targets])
    volatility = np.sqrt(((weights @ matrix) * weights).sum(axis=1).clip(min=0))
    table = np.column_stack([weights @ means, volatility, weights])
    return pd.DataFrame(table, columns=["return", "volatility", *assets])


def _moments(cov: MatrixLike, mean: PerAsset) -> tuple[Array, Array, Labels]:
    matrix, labels = semidefinite_covariance(cov)
    if labels is None and isinstance(mean, Series) and list(mean.index) != list(range(len(mean))):
        raise InputError("mean has labels but cov has none: label both, or neither")
    return matrix, per_asset(mean, labels, len(matrix), "mean"), labels


def _at_target(matrix: Array, means: Array, target: float) -> Array:
    n, gaps = len(means), means - target
    rounding = 1e-12 * np.abs(gaps).max() + 1e-14 * abs(target)
    if min(gaps.max(), -gaps.min()) <= rounding:  # at an end only the extreme assets can be held
        held = np.abs(gaps) <= 2 * rounding
        weights = np.zeros(n)
        weights[held] = long_only_minimum(matrix[np.ix_(held, held)])
        return weights
    rows = np.array([np.ones(n), gaps / np.abs(gaps).max()])
    ends = (gaps.argmin(), gaps.argmax())
    return least_variance(matrix, rows, np.array([1.0, 0.0]), np.zeros(n), np.full(n, np.inf), ends)
