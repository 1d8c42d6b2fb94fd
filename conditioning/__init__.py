"""Estimating a covariance, and trimming it to its effective rank."""

from .estimators import ESTIMATORS, covariance
from .kernel_regression import KernelEstimate, kernel_estimate
from .rank import Trimmed, effective_rank, trim
from .regression import regress_loadings
from .repair import Repaired, nearest_correlation

__all__ = [
    "ESTIMATORS",
    "KernelEstimate",
    "Repaired",
    "Trimmed",
    "covariance",
    "effective_rank",
    "kernel_estimate",
    "nearest_correlation",
    "regress_loadings",
    "trim",
]
