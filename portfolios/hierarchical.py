"""HRP, DHRP, HCAA and HERC. docs/portfolios.md gives the conventions."""

import math
from collections.abc import Callable

import numpy as np

from ..core import InputError
from ..core.assets import Assets
from ..core.checks import (
    check_bounds_feasible,
    checked_bounds,
    finite_number,
    one_of,
    semidefinite_covariance,
    whole_number,
)
from ..core.labels import labelled
from ..core.types import Array, BoundsLike, Labels, MatrixLike, Positions, Vector
from .trees import Tree, agglomerate, asset_distances, divide, gap_clusters


def hrp(
    cov: MatrixLike,
    *,
    linkage: str = "single",
    distance: str = "second-order",
    leaf_order: str = "merge",
    bounds: BoundsLike | None = None,
) -> Vector:
    """Allocate by hierarchical risk parity (López de Prado 2016).

    Parameters
    ----------
    cov : array or DataFrame
    linkage : {"single", "complete", "average", "ward"}
    distance : {"second-order", "plain"}
        "plain" clusters on √((1 − ρ)/2), as most libraries do. The default clusters on the
        distances between the rows of that matrix.
    leaf_order : {"merge", "optimal"}
        "optimal" turns the branches so that neighbouring leaves are closest, as skfolio and
        Riskfolio-Lib do.
    bounds : (lower, upper), optional
        Each a number, None, or per asset. Each split moves as little as keeps them in reach.

    Returns
    -------
    ndarray or Series
    """
    matrix, labels = semidefinite_covariance(cov)
    optimal = one_of(leaf_order, ("merge", "optimal"), "leaf order") == "optimal"
    order = agglomerate(asset_distances(matrix, distance), linkage, optimal).order
    lower, upper = _long_bounds(bounds, labels, len(matrix))
    limits = None if bounds is None else (lower[order], upper[order])
    weights = _bisect(matrix, order, lambda first, end: (first + end) // 2, limits)
    return labelled(weights.clip(lower, upper), labels, "weight")


def dhrp(
    cov: MatrixLike,
    *,
    tau: float = 1.0,
    bounds: BoundsLike | None = None,
    distance: str = "second-order",
) -> Vector:
    """Allocate by divisive hierarchical risk parity (Pfitzinger and Katzke 2019).

    Parameters
    ----------
    cov : array or DataFrame
    tau : float
        How far a cut may move from the middle of a segment: 0 halves it, 1 follows the tree.
    bounds : (lower, upper), optional
        Each a number, None, or per asset.
    distance : {"second-order", "plain"}
        As in `hrp`.

    Returns
    -------
    ndarray or Series
    """
    matrix, labels = semidefinite_covariance(cov)
    if not 0 <= finite_number(tau, "tau") <= 1:
        raise InputError(f"tau must be from 0 to 1; got {tau}")
    lower, upper = _long_bounds(bounds, labels, len(matrix))
    order, heights = divide(asset_distances(matrix, distance))

    def highest_gap(first: int, end: int) -> int:
        half = (end - first) / 2
        least, most = (first + math.floor(half + way * (half - 1) * tau) for way in (-1, 1))
        return least + int(heights[least - 1 : most].argmax())

    weights = _bisect(matrix, order, highest_gap, (lower[order], upper[order]))
    return labelled(weights.clip(lower, upper), labels, "weight")


def hcaa(
    cov: MatrixLike,
    *,
    n_clusters: int | None = None,
    linkage: str = "ward",
    distance: str = "second-order",
    seed: int = 0,
) -> Vector:
    """Halve the capital at each split, and weight each cluster equally within (Raffinot 2017).

    Parameters
    ----------
    cov : array or DataFrame
    n_clusters : int, optional
        By default the gap statistic chooses.
    linkage, distance : str
        As in `hrp`.
    seed : int
        For the gap statistic's reference samples.

    Returns
    -------
    ndarray or Series
    """
    matrix, labels = semidefinite_covariance(cov)
    tree, count = cut_tree(matrix, n_clusters, linkage, distance, seed)
    weights = np.empty(len(matrix))
    for node, capital in _capital(tree, count, lambda left, right: 0.5).items():
        weights[tree.members(node)] = capital / tree.sizes[node]
    return labelled(weights, labels, "weight")


def herc(
    cov: MatrixLike,
    *,
    n_clusters: int | None = None,
    linkage: str = "ward",
    distance: str = "second-order",
    seed: int = 0,
    bounds: BoundsLike | None = None,
) -> Vector:
    """Allocate by hierarchical equal risk contribution (Raffinot 2018).

    The safer branch of each split gets more, and clusters are weighted by inverse variance
    within. Despite the name, the risk contributions are not equal.

    Parameters
    ----------
    cov : array or DataFrame
    n_clusters, linkage, distance, seed
        As in `hcaa`.
    bounds : (lower, upper), optional
        As in `hrp`. Within a cluster, the assets that no bound holds keep their proportions.

    Returns
    -------
    ndarray or Series
    """
    matrix, labels = semidefinite_covariance(cov)
    tree, count = cut_tree(matrix, n_clusters, linkage, distance, seed)
    precision, risk = 1 / matrix.diagonal(), {}
    for node in _capital(tree, count, lambda left, right: 0.5):
        members = tree.members(node)
        risk[node] = _cluster_variance(matrix[np.ix_(members, members)], precision[members])
    for node, left, right in reversed(tree.splits(count)):
        risk[node] = risk[left] + risk[right]
    weights, limits = np.empty(len(matrix)), _long_bounds(bounds, labels, len(matrix))
    for node, capital in _capital(
        tree, count, lambda a, b: _share(risk[a], risk[b]), None if bounds is None else limits
    ).items():
        members = tree.members(node)
        weights[members] = _fill(capital, precision[members], *(side[members] for side in limits))
    return labelled(weights, labels, "weight")


def cut_tree(
    matrix: Array, n_clusters: int | None, linkage: str, distance: str, seed: int
) -> tuple[Tree, int]:
    """Return the tree of a checked covariance, and the number of clusters to cut it into."""
    distances = asset_distances(matrix, distance)
    tree = agglomerate(distances, linkage)
    if n_clusters is None:
        return tree, gap_clusters(distances, tree, linkage, whole_number(seed, "seed", least=0))
    return tree, whole_number(n_clusters, "n_clusters", most=len(matrix))


def _capital(
    tree: Tree,
    count: int,
    left_share: Callable[[int, int], float],
    bounds: tuple[Array, Array] | None = None,
) -> dict[int, float]:
    """Pass the capital down to the final clusters."""
    capital = {len(tree.sizes) - 1: 1.0}
    for node, left, right in tree.splits(count):
        whole = capital.pop(node)
        given = whole * left_share(left, right)
        if bounds is not None:
            given = _within_reach(given, whole, bounds, tree.members(left), tree.members(right))
        capital[left], capital[right] = given, whole - given
    return capital


def _long_bounds(bounds: BoundsLike | None, labels: Labels, n: int) -> tuple[Array, Array]:
    lower, upper = checked_bounds(bounds, Assets(labels, n))
    lower = lower.clip(min=0)
    if bounds is not None:
        check_bounds_feasible(lower, upper, labels)
    return lower, upper


def _within_reach(
    given: float,
    capital: float,
    bounds: tuple[Array, Array],
    left: Positions | slice,
    right: Positions | slice,
) -> float:
    """Move the left side's capital as little as lets both sides meet their bounds."""
    lower, upper = bounds
    given = max(given, lower[left].sum(), capital - upper[right].sum())
    return min(given, upper[left].sum(), capital - lower[right].sum())


def _fill(capital: float, shares: Array, lower: Array, upper: Array) -> Array:
    """Return the multiple of the shares that, clipped to the bounds, sums to the capital."""
    weights = capital * shares / shares.sum()
    if ((lower <= weights) & (weights <= upper)).all():
        return weights
    kinks = np.unique(np.concatenate([lower, upper.clip(max=1)]) / np.tile(shares, 2))
    totals = np.outer(kinks, shares).clip(lower, upper).sum(axis=1)
    return (np.interp(capital, totals, kinks) * shares).clip(lower, upper)


def _cluster_variance(block: Array, precision: Array) -> float:
    return max(0.0, float(precision @ block @ precision) / float(precision.sum()) ** 2)


def _share(own_risk: float, other_risk: float) -> float:
    return other_risk / (own_risk + other_risk) if own_risk + other_risk > 0 else 0.5


def _bisect(
    matrix: Array,
    order: Positions,
    cut_of: Callable[[int, int], int],
    bounds: tuple[Array, Array] | None = None,
) -> Array:
    """Split the leaf order again and again, sharing capital by inverse cluster variance."""
    ordered = matrix[np.ix_(order, order)]
    precision, weights = 1 / ordered.diagonal(), np.empty(len(order))
    pending = [(0, len(order), 1.0)]
    while pending:
        first, end, capital = pending.pop()
        if end - first == 1:
            weights[order[first]] = capital
            continue
        cut = cut_of(first, end)
        left, right = slice(first, cut), slice(cut, end)
        risks = (_cluster_variance(ordered[side, side], precision[side]) for side in (left, right))
        given = capital * _share(*risks)
        if bounds is not None:
            given = _within_reach(given, capital, bounds, left, right)
        pending += [(first, cut, given), (cut, end, capital - given)]
    return weights
