"""Two-stage portfolios (Lessa 2021): weight the assets within clusters, then the clusters."""

import math
from typing import Any

import numpy as np

from ..conditioning import covariance
from ..conditioning.estimators import Estimator, check_estimator
from ..core import ErcError, InputError
from ..core.checks import check_moving, checked_returns, one_of, whole_number
from ..core.labels import labelled, per_asset
from ..core.types import Array, Index, PerAsset, Positions, TableLike, Vector
from .risk_based import equal_risk, min_variance
from .similarity import autocorrelations
from .trees import row_distances
from .u_clustering import uhclust

CLUSTERINGS = ("kmeans", "uhclust")
STAGES = ("equal-weight", "min-variance", "erc")
ALIASES = {"ew": "equal-weight", "equal": "equal-weight", "miv": "min-variance"} | {
    "equal-risk": "erc",
    "k-means": "kmeans",
}


def canonical(name: str) -> str:
    """Accept a rule's name in either case, with underscores, or by its short form."""
    if not isinstance(name, str):  # the caller's check names the fault
        return name
    name = name.lower().replace("_", "-")
    return ALIASES.get(name, name)


def two_stage(
    returns: TableLike,
    *,
    clustering: str | PerAsset,
    between: str,
    within: str,
    estimator: Estimator = "sample",
    n_clusters: int | None = None,
    long_only: bool = False,
    seed: int = 0,
    **estimator_options: Any,
) -> Vector:
    """Cluster the assets by their autocorrelations, and allocate in two stages.

    Lessa's MIVEW is ``between="min-variance", within="equal-weight"``, and EWMIV the reverse.
    MIVMIVD is "min-variance" for both, with ``estimator="diagonal"``.

    Parameters
    ----------
    returns : array or DataFrame of shape (periods, assets)
    clustering : {"kmeans", "uhclust"}, or a cluster number for each asset
    between, within : {"equal-weight", "min-variance", "erc"}
        Between clusters, each one counts as an asset: the portfolio chosen within it.
    estimator : str, function or scikit-learn estimator
        The covariance estimator for both stages.
    n_clusters : int, optional
        For k-means only. By default √(assets / 2), rounded.
    long_only : bool
        Forbid the short sales that Lessa's minimum variance allows.
    seed : int
    **estimator_options
        Passed to `ercbench.conditioning.covariance`.

    Returns
    -------
    ndarray or Series
    """
    import pandas as pd

    between, within = (one_of(canonical(rule), STAGES, "stage rule") for rule in (between, within))
    check_estimator(estimator, estimator_options)
    table, labels = checked_returns(returns)
    check_moving(table, labels)
    if isinstance(clustering, str):
        clusters = cluster_assets(returns, clustering, n_clusters, seed)
    else:
        clusters = per_asset(clustering, labels, table.shape[1], "clustering")

    def allocate(
        rule: str, series: Array, names: Index | Positions | list[str], stage: str
    ) -> Array:
        if rule == "equal-weight" or len(names) == 1:
            return np.full(len(names), 1 / len(names))
        try:
            table = pd.DataFrame(series, columns=names) if labels is not None else series
            cov = covariance(table, estimator, **estimator_options)
            weights = equal_risk(cov) if rule == "erc" else min_variance(cov, long_only=long_only)
        except ErcError as fault:
            raise type(fault)(f"{stage}: {fault}") from None
        return np.asarray(weights)

    assets = np.arange(table.shape[1]) if labels is None else labels
    numbers = np.unique(clusters)
    holdings = np.zeros((len(assets), len(numbers)))
    for k, number in enumerate(numbers):
        members = clusters == number
        stage = f"within cluster {number:g}"
        holdings[members, k] = allocate(within, table[:, members], assets[members], stage)
    shares = allocate(
        between, table @ holdings, [f"cluster {k:g}" for k in numbers], "between clusters"
    )
    return labelled(holdings @ shares, labels, "weight")


def cluster_assets(returns: TableLike, clustering: str, n_clusters: int | None, seed: int) -> Array:
    """Return a cluster number for each asset, from its autocorrelations."""
    clustering = one_of(canonical(clustering), CLUSTERINGS, "clustering")
    features, seed = autocorrelations(returns), whole_number(seed, "seed", 0, 2**32 - 1)
    if clustering == "uhclust":
        if n_clusters is not None:
            raise InputError("uhclust chooses the number of clusters itself: leave out n_clusters")
        return np.asarray(uhclust(row_distances(features), seed=seed))
    from sklearn.cluster import KMeans

    if n_clusters is None:
        n_clusters = round(math.sqrt(len(features) / 2))
    count = whole_number(n_clusters, "n_clusters", most=len(features))
    count = min(count, len(np.unique(features, axis=0)))  # duplicate assets cannot be told apart
    return KMeans(count, n_init=3, random_state=seed).fit_predict(features)
