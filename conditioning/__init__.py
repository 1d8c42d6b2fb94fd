"""Estimating a covariance, and conditioning it by trimming or flooring."""

from .difficulty import erc_condition
from .estimators import ESTIMATORS, covariance
from .floor import floor_eigenvalues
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
    "erc_condition",
    "floor_eigenvalues",
    "kernel_estimate",
    "nearest_correlation",
    "regress_loadings",
    "trim",
]
