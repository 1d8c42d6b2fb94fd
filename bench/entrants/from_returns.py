"""Tasks that go from returns to weights: the peers' side of them."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..problems.cases import CLUSTERS, WINDOW, Call, Entrant, Instance, as_requested
from .builds import design_of, extension_in
from .peers import PEERS, UNLIMITED, Conic, conic_settings, skfolio_options

PEER_WINDOWS = 3


def _skfolio(task: str, instance: Instance, setting: Conic | float) -> Call:
    from skfolio import optimization
    from skfolio.cluster import HierarchicalClustering, LinkageMethod
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.seriation import HierarchicalSeriation

    returns, options = instance.history, skfolio_options(setting)
    if task == "constrained":
        rows, limits = instance.limits.rows(returns.shape[1])
        options |= {"left_inequality": rows, "right_inequality": limits} if len(rows) else {}
        model = optimization.RiskBudgeting(max_weights=instance.limits.cap, **options)
    elif task == "hrp":
        single = HierarchicalClustering(linkage_method=LinkageMethod.SINGLE, max_clusters=CLUSTERS)
        order = HierarchicalSeriation(hierarchical_clustering_estimator=single)
        model = optimization.HierarchicalRiskParity(seriation_estimator=order)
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
    windows = [instance.history[t - WINDOW : t].T for t in range(WINDOW, len(instance.history))]
    return lambda: [design(np.cov(past).T, budgets, setting, UNLIMITED, "choi") for past in windows]


def loop_entrant() -> Entrant:
    """Enter the backtest that a user would write: np.cov and the C++ peer, window by window."""
    note = "a plain loop of np.cov and the peer, which only chooses the weights"
    return dataclasses.replace(PEERS["riskparityportfolio-choi"], prepare=_loop, note=note)
