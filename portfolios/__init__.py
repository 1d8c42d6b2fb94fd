"""Allocation rules to set beside ERC, and the clustering that some of them use."""

from typing import TYPE_CHECKING

from .clustered import two_stage
from .frontier import efficient_frontier, mean_variance
from .hierarchical import dhrp, hcaa, herc, hrp
from .risk_based import (
    equal_risk,
    equal_weight,
    inverse_volatility,
    max_decorrelation,
    max_diversification,
    min_variance,
)
from .shares import whole_shares
from .similarity import autocorrelation_distance
from .strategies import STRATEGIES, Strategy
from .u_clustering import uhclust

if TYPE_CHECKING:
    from .estimator import RiskParity

__all__ = [
    "STRATEGIES",
    "RiskParity",
    "Strategy",
    "autocorrelation_distance",
    "dhrp",
    "efficient_frontier",
    "equal_risk",
    "equal_weight",
    "hcaa",
    "herc",
    "hrp",
    "inverse_volatility",
    "max_decorrelation",
    "max_diversification",
    "mean_variance",
    "min_variance",
    "two_stage",
    "uhclust",
    "whole_shares",
]


def __getattr__(name: str) -> object:
    if name != "RiskParity":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .estimator import RiskParity  # scikit-learn takes a second to import

    return RiskParity
