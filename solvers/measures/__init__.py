"""Risk measures other than variance. Each is one file, on one of two solvers."""

from .base import RiskMeasure
from .cdar import CDaR
from .cvar import CVaR
from .evar import EVaR
from .gaussian import GaussianRisk
from .mad import MeanAbsoluteDeviation
from .semi_deviation import SemiDeviation

__all__ = [
    "CDaR",
    "CVaR",
    "EVaR",
    "GaussianRisk",
    "MeanAbsoluteDeviation",
    "RiskMeasure",
    "SemiDeviation",
]
