"""`decompose`: where the risk of any portfolio is, by asset, group and factor."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..core import InputError, NoSolutionError
from ..core.assets import Assets
from ..core.checks import check_entries, check_semidefinite, correlation_of, square_matrix
from ..core.labels import labelled, per_asset
from ..core.types import Array, Members, Name, PerAsset, Series, TableLike, Vector
from .api import RiskModel
from .covariance import DenseCovariance, Prepared
from .factors.loadings import checked_loadings
from .kernels.checks import passes_checks
from .low_rank import FactorCovariance, LowRankCovariance

_COVARIANCES = (DenseCovariance, LowRankCovariance)
_ABOVE_ONE = 1 + 1e-6
_MOST_BETS = 3000  # assets; each step of the minimum torsion decomposes their matrix


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The outcome of `decompose`. Shares are arrays, or Series where there are names.

    Attributes
    ----------
    volatility, risk : float
        ``risk`` is the value of the measure, which for a covariance is the volatility.
    assets : ndarray or Series
        Each asset's share of the risk. They sum to 1.
    groups : Series or None
        The total share of each group's assets.
    factors : ndarray, Series or None
    residual : float or None
        The share that the factors leave. With theirs it sums to 1.
    weights, exposures : ndarray, Series or None
    specific : float or None
        For a `FactorCovariance`, the share of the variance that its specific variances make up.
    """

    volatility: float
    risk: float
    assets: Vector
    groups: Series | None
    factors: Vector | None
    residual: float | None
    weights: Vector
    exposures: Vector | None
    _matrix: Callable[[], Array] = field(repr=False)
    specific: float | None = None

    @functools.cached_property
    def bets(self) -> Vector:
        """The shares of variance of the uncorrelated bets nearest to the assets.

        They come from the minimum torsion (Meucci, Santangelo and Deguest 2015), when first asked
        for. Beyond 3,000 assets they are NaN.
        """
        weights = np.asarray(self.weights)
        shares = _bets(self._matrix(), weights) if len(weights) <= _MOST_BETS else np.nan * weights
        return labelled(shares, getattr(self.weights, "index", None), "bet_share")

    @property
    def effective_bets(self) -> float:
        """The exponential of the entropy of `bets`: from 1 to the number of assets."""
        shares = np.asarray(self.bets)
        return math.exp(-(shares[shares != 0] @ np.log(shares[shares != 0])))


def decompose(
    cov: RiskModel,
    weights: PerAsset,
    *,
    groups: Mapping[Name, Members] | None = None,
    loadings: TableLike | None = None,
) -> Decomposition:
    """Split a portfolio's risk among its assets, groups and factors.

    Where scenarios tie, as they do at the answers for CVaR, MAD and CDaR, many splits are valid.
    This one follows the sorted scenarios, so it need not be the one that `solve` certifies.

    Parameters
    ----------
    cov : anything that `solve` takes
    weights : array, Series or dict
        With shorts, and of any sum: the rest is cash. An asset that is not named is not held.
    groups : dict, optional
        ``{name: assets}``. Groups may overlap.
    loadings : array or DataFrame of shape (assets, factors), optional
        For the shares of Roncalli and Weisang (2016).

    Returns
    -------
    Decomposition

    Raises
    ------
    NoSolutionError
        The portfolio has no risk, so it has no shares of it.
    InputError
        ``cov`` is not a covariance matrix. Its eigenvalues are tested only if the result looks
        wrong, and before the bets are worked out.
    """
    model = cov if isinstance(cov, Prepared) else _checked(cov)
    labels, variances = model.labels, model.variances
    if type(weights) is not np.ndarray and np.isscalar(weights):
        raise InputError("weights needs a number for each asset")
    held = per_asset(weights, labels, len(variances), "weights", fill=0.0)
    volatilities = np.sqrt(variances)
    undiversified = float(np.abs(held).dot(volatilities))
    if isinstance(model, _COVARIANCES):
        marginal, matrix, least = model.times(held), model.dense, 3e-8
        risk = volatility = math.sqrt(max(0.0, float(held.dot(marginal))))
        # No asset can be more than perfectly correlated with a portfolio, unless cov is indefinite.
        beyond = np.count_nonzero(np.abs(marginal) > (_ABOVE_ONE * risk) * volatilities)
        if beyond or not risk > 1e-4 * undiversified:
            _check_semidefinite(model)
        unit = risk  # Σw is the gradient of the volatility, times the volatility
    else:
        risk, marginal, volatility = model.risk(held), model.marginal(held), model.volatility(held)
        matrix, least, unit = model.covariance, 1e-12, 1.0
    if not abs(risk) > least * undiversified:
        raise NoSolutionError("the portfolio has no risk, so there are no shares of it")
    marginal = marginal * (1 / (unit * risk))

    shares, totals, factors, residual, exposures = held * marginal, None, None, None, None
    if groups is not None:
        import pandas as pd

        members = Assets(labels, len(held)).groups(groups, "groups")
        totals = pd.Series(
            {k: shares[group[0]].sum() for k, group in members.items()},
            name="risk_share",
            dtype=float,
        )
    if loadings is not None:
        known = checked_loadings(loadings, labels, len(held))
        parts = (exposure := held @ known.table) * known.prices(marginal)
        factors, residual = labelled(parts, known.factors, "risk_share"), 1 - float(parts.sum())
        exposures = labelled(exposure, known.factors, "exposure")
    specific = (
        float(cov.specific @ held**2) / risk**2 if isinstance(cov, FactorCovariance) else None
    )
    assets, named = labelled(shares, labels, "risk_share"), labelled(held, labels, "weight")
    return Decomposition(
        volatility, risk, assets, totals, factors, residual, named, exposures, matrix, specific
    )


def _checked(cov: object) -> DenseCovariance:
    """Check the entries, and keep a copy for the bets, which are worked out later."""
    matrix, labels = square_matrix(cov)
    if not passes_checks.direct(matrix, np.empty(len(matrix))):
        check_entries(_without_cash(matrix), labels)
    return DenseCovariance(matrix.copy(), labels)


def _without_cash(matrix: Array) -> Array:
    """Give a variance to each asset whose row is all zeros, so that it passes the checks."""
    return matrix + np.diag(~matrix.any(axis=0))


def _check_semidefinite(cov: DenseCovariance | LowRankCovariance) -> None:
    if isinstance(cov, DenseCovariance):
        check_semidefinite(_without_cash(cov.matrix))


def _bets(matrix: Array, weights: Array) -> Array:
    check_semidefinite(_without_cash(matrix))
    risky = matrix.diagonal() > 1e-24 * matrix.diagonal().max()
    matrix, shares = matrix[np.ix_(risky, risky)], np.zeros(len(weights))
    correlation, tracking = correlation_of(matrix), np.ones(len(matrix))
    for _ in range(500):  # each bet's correlation with its asset
        spectrum, vectors = np.linalg.eigh(correlation * np.outer(tracking, tracking))
        roots = np.sqrt(spectrum.clip(min=0))
        used, tracking = tracking, vectors**2 @ roots / tracking
        if np.abs(tracking - used).max() < 1e-9:
            break
    holdings = weights[risky] * np.sqrt(matrix.diagonal()) / used
    shares[risky] = (vectors @ (roots * (holdings @ vectors))) ** 2
    return shares / (shares.sum() or np.nan)
