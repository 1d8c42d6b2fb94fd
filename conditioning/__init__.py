"""Estimating a covariance, and trimming it to its effective rank."""

from .estimators import ESTIMATORS, covariance
from .kernel import KernelEstimate, kernel_estimate
from .rank import Trimmed, effective_rank, trim

__all__ = [
    "ESTIMATORS",
    "KernelEstimate",
    "Trimmed",
    "covariance",
    "effective_rank",
    "kernel_estimate",
    "trim",
]
