"""`whole_shares`: the whole lots that come nearest to some weights."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core import InputError
from ..core.checks import positive_number
from ..core.labels import as_floats, labelled, name_of, per_asset, positions_of, require_unique
from ..core.types import Array, Labels, MatrixLike, PerAsset, Positions, Series, Vector
from ..solvers.covariance import Covariance, DenseCovariance
from ..solvers.low_rank import LowRankCovariance
from ..solvers.problem import as_covariance
from .lot_search import nearest_lots

_ROUNDED_WEIGHTS = 1e-3  # by which weights that were typed may add up to more than 1
_MOST_SHARES = 2**52


@dataclass(frozen=True, eq=False)
class WholeShares:
    """The outcome of `whole_shares`. Arrays are Series where there are names.

    Attributes
    ----------
    shares : ndarray or Series of int
    cash : float
        What is left of the capital.
    weights : ndarray or Series
        Of the shares, as fractions of the capital.
    tracking_error : float
        The volatility of the difference from the target weights, in the period of ``cov``.
        Without a covariance it is the length of that difference.
    """

    shares: Vector
    cash: float
    weights: Vector
    tracking_error: float


def whole_shares(
    weights: PerAsset,
    prices: PerAsset,
    capital: float,
    *,
    cov: MatrixLike | None = None,
    lots: PerAsset = 1,
) -> WholeShares:
    """Turn weights into whole lots that cost at most the capital, with the least tracking error.

    Up to about a dozen assets the answer is the best there is. Beyond that, no lot added, dropped
    or swapped for another improves it. No position changes sides, and a weight of 0 gets no shares.

    Parameters
    ----------
    weights : array, Series or dict
        Adding up to at most 1. The proceeds of short positions count as cash.
    prices : array, Series or dict
    capital : float
        In the currency of the prices.
    cov : array, DataFrame or FactorCovariance, optional
        Without it, the squared distance from the weights is minimised.
    lots : int, or one for each asset
        The number of shares that trade together.

    Returns
    -------
    WholeShares

    Examples
    --------
    >>> whole_shares([0.5, 0.5], [300, 70], 1000).shares
    array([2, 5])
    """
    capital, risk = positive_number(capital, "capital"), None if cov is None else as_covariance(cov)
    labels, n = _assets(weights, prices, None if risk is None else risk.labels)
    target = per_asset(weights, labels, n, "weights", fill=0.0)
    if target.sum() > 1 + _ROUNDED_WEIGHTS:
        raise InputError(
            f"the weights add up to {target.sum():.6g}, which the capital cannot buy: whole shares "
            "need weights that add up to at most 1"
        )
    held = np.flatnonzero(target)
    price = _of_the_held(prices, labels, n, held, "prices", math.nan)
    lot = _of_the_held(lots, labels, n, held, "lots", 1.0)
    for k in np.flatnonzero(lot % 1)[:1]:
        raise InputError(f"the lot of asset {name_of(labels, held[k])} is not a whole number")
    if np.abs(target[held] * capital / price).max(initial=0) > _MOST_SHARES:
        raise InputError("the capital buys more shares than can be counted exactly")
    matrix = np.eye(len(held)) if risk is None else _held_part(risk, labels, n, held)

    try:
        counts = nearest_lots(matrix, target[held] * capital, price * lot, capital) * lot
    except np.linalg.LinAlgError:
        raise InputError("cov is not a covariance matrix: it has a negative eigenvalue") from None
    shares, bought = np.zeros(n, dtype=np.int64), np.zeros(n)
    shares[held], bought[held] = counts, counts * price / capital
    gap = (bought - target)[held]
    return WholeShares(
        labelled(shares, labels, "shares"),  # type: ignore[arg-type]
        max(0.0, capital - float(counts @ price)),
        labelled(bought, labels, "weight"),
        math.sqrt(max(0.0, float(gap @ matrix @ gap))),
    )


def _assets(weights: object, prices: object, of_cov: Labels) -> tuple[Labels, int]:
    """Name the assets as the weights do, or else as the covariance or the prices do."""
    import pandas as pd

    def names(given: object) -> Labels:
        if isinstance(given, Mapping):
            return pd.Index(list(given))
        return given.index if isinstance(given, Series) else None

    for labels in (names(weights), of_cov, names(prices)):
        if labels is not None:
            require_unique(labels, "weights")
            return labels, len(labels)
    values = as_floats(weights, "weights")
    if values.ndim != 1 or not len(values):
        raise InputError(f"weights needs a number for each asset; got shape {values.shape}")
    return None, len(values)


def _of_the_held(
    given: PerAsset, labels: Labels, n: int, held: Positions, what: str, default: float
) -> Array:
    """Pick the numbers of the assets that have a weight. The others need none."""
    if isinstance(given, Mapping | Series) and labels is not None:
        named = dict(given.items())
        values = as_floats([named.get(name, default) for name in labels[held]], what)
    else:
        values = as_floats(given, what)
        if values.shape not in ((), (n,)):
            raise InputError(f"{what} needs one number, or one for each of the {n} assets")
        values = np.broadcast_to(values, n)[held]
    for k in np.flatnonzero(~((values > 0) & (values < math.inf)))[:1]:
        raise InputError(f"{what} needs a positive number for asset {name_of(labels, held[k])}")
    return values


def _held_part(risk: Covariance, labels: Labels, n: int, held: Positions) -> Array:
    if not isinstance(risk, DenseCovariance | LowRankCovariance):
        raise InputError(f"cov must be a covariance, and not {type(risk).__name__}")
    if labels is not None and risk.labels is not None:
        held = positions_of(labels[held], risk.labels, len(risk), "weights")
    elif len(risk) != n:
        raise InputError(f"cov has {len(risk)} assets, and weights has {n}")
    risk.check()
    return risk.restricted(held, np.ones(len(held))).dense()
