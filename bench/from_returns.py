"""Tasks that go from returns to weights: the peers' side of them, and independent judges."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.types import Array
from .builds import design_of, extension_in
from .cases import Entrant, Instance, as_requested
from .peers import PEERS, UNLIMITED, conic_settings, skfolio_options

CLUSTERS = 5
WINDOW = 252
PEER_WINDOWS = 3


class Limits(NamedTuple):
    """A cap on every asset, and on each of some groups."""

    cap: float
    groups: dict[str, tuple[list[int], None, float]]

    def rows(self, n: int) -> tuple[Array, Array]:
        """Return the groups as A and c of A w <= c."""
        matrix = np.array(
            [np.isin(np.arange(n), group[0]) for group in self.groups.values()], float
        )
        return matrix.reshape(-1, n), np.array([group[2] for group in self.groups.values()])


def _skfolio(task: str, instance: Instance, setting: float) -> Callable[[], Any]:
    from skfolio import optimization
    from skfolio.cluster import HierarchicalClustering, LinkageMethod
    from skfolio.model_selection import WalkForward, cross_val_predict

    returns, options = instance.returns, skfolio_options(setting)
    assert returns is not None
    if task == "constrained":
        rows, limits = instance.limits.rows(returns.shape[1])
        options |= {"left_inequality": rows, "right_inequality": limits} if len(rows) else {}
        model = optimization.RiskBudgeting(max_weights=instance.limits.cap, **options)
    elif task == "hrp":
        single = HierarchicalClustering(linkage_method=LinkageMethod.SINGLE, max_clusters=CLUSTERS)
        model = optimization.HierarchicalRiskParity(hierarchical_clustering_estimator=single)
    elif task == "herc":
        ward = HierarchicalClustering(max_clusters=CLUSTERS)
        model = optimization.HierarchicalEqualRiskContribution(
            hierarchical_clustering_estimator=ward
        )
    elif task == "min-variance":
        model = optimization.MeanRisk(**options)
    else:
        model, days = (
            optimization.RiskBudgeting(**options),
            WalkForward(train_size=WINDOW, test_size=1),
        )
        first = returns[: WINDOW + PEER_WINDOWS]
        return lambda: [held.weights for held in cross_val_predict(model, first, cv=days)]
    return lambda: model.fit(returns).weights_


def skfolio_entrant(task: str) -> Entrant:
    """Enter skfolio for one task."""
    note = "estimates the covariance inside the timed call, as ours does"
    note += f"; timed on the first {PEER_WINDOWS} windows only" * (task == "backtest")
    settings = as_requested if task in ("hrp", "herc") else conic_settings
    return Entrant("skfolio", "peer", functools.partial(_skfolio, task), settings, "skfolio", note)


def _loop(instance: Instance, setting: float, extension: Path | None = None) -> Callable[[], Any]:
    design, budgets = design_of(extension or extension_in()), instance.shares
    assert instance.returns is not None
    windows = [instance.returns[t - WINDOW : t].T for t in range(WINDOW, len(instance.returns))]
    return lambda: [design(np.cov(past).T, budgets, setting, UNLIMITED, "choi") for past in windows]


def loop_entrant() -> Entrant:
    """Enter the backtest that a user would write: np.cov and the C++ peer, window by window."""
    note = "a plain loop of np.cov and the peer, which only chooses the weights"
    return dataclasses.replace(PEERS["riskparityportfolio-choi"], prepare=_loop, note=note)


def optimality_error(homogeneous: bool, instance: Instance, weights: Array) -> float:
    """Return the smallest residual of the optimality conditions that any multipliers give."""
    from scipy.optimize import nnls

    n = len(weights)
    rows, limits = instance.limits.rows(n)
    rows, limits = np.vstack([np.eye(n), rows]), np.append(np.full(n, instance.limits.cap), limits)
    slack = limits - rows @ weights
    risks = n * weights * (instance.cov @ weights) / (weights @ instance.cov @ weights)
    prices = (n * weights * (rows - homogeneous * limits[:, None])).T
    # Stationarity for each asset, then complementary slackness for each limit.
    system = np.block([[risks[:, None], prices], [np.zeros((len(slack), 1)), np.diag(n * slack)]])
    target = np.append(np.ones(n), np.zeros(len(slack)))
    residual = system @ nnls(system, target, maxiter=30 * n)[0] - target
    return float(max(np.abs(residual).max(), (-slack / limits).max(), abs(weights.sum() - 1)))


def duality_gap(instance: Instance, weights: Array) -> float:
    """Bound how far the variance is above the long-only minimum, relative to itself."""
    marginal = instance.cov @ weights
    gap = 2 * (1 - marginal.min() / (weights @ marginal))
    return float(max(gap, -weights.min(), abs(weights.sum() - 1)))


def window_error(instance: Instance, weights: Array) -> float:
    """Return the largest error in risk shares over the windows."""
    assert instance.returns is not None
    errors = []
    for first, held in enumerate(weights):
        past = instance.returns[first : first + WINDOW]
        centred = past - past.mean(axis=0)
        risks = held * (centred @ held @ centred)
        errors.append(np.abs(risks / risks.mean() - 1).max())
    return float(np.max(errors))


def tree_error(rule: str, instance: Instance, weights: Array) -> float:
    """Compare with the rule written plainly. For HRP either usual leaf order is accepted."""
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    cov, n = instance.cov, len(weights)
    distances = squareform(np.sqrt((1 - np.corrcoef(instance.returns.T)).clip(0) / 2), checks=False)  # type: ignore[union-attr]

    def inverse_variance(assets: Any) -> Array:
        held = np.isin(np.arange(n), assets) / cov.diagonal()
        return held / held.sum()

    def mixed(left: tuple[Array, float], right: tuple[Array, float]) -> Array:
        return (left[0] * right[1] + right[0] * left[1]) / (left[1] + right[1])

    def bisected(assets: Any) -> tuple[Array, float]:
        held, half = inverse_variance(assets), len(assets) // 2
        inner = mixed(bisected(assets[:half]), bisected(assets[half:])) if half else held
        return inner, held @ cov @ held

    def descended(node: Any) -> tuple[Array, float]:
        if node.id < 2 * n - min(n, CLUSTERS):
            held = inverse_variance(node.pre_order())
            return held, held @ cov @ held
        left, right = descended(node.left), descended(node.right)
        return mixed(left, right), left[1] + right[1]

    if rule == "herc":
        answers = [descended(hierarchy.to_tree(hierarchy.linkage(distances, "ward")))[0]]
    else:
        trees = (hierarchy.linkage(distances, "single", optimal_ordering=k) for k in (False, True))
        answers = [bisected(hierarchy.leaves_list(tree))[0] for tree in trees]
    return float(min(np.abs(weights / answer - 1).max() for answer in answers))
