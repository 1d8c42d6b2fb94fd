"""The Nadaraya–Watson conditional covariance of Jantsch (2017), equations 1.8 to 2.4."""

from dataclasses import dataclass

import numpy as np

from ..core import NoSolutionError
from ..core.checks import (
    check_moving,
    checked_returns,
    correlation_of,
    positive_number,
    whole_number,
)
from ..core.labels import labelled, labelled_matrix
from ..core.types import Array, DataFrame, Matrix, TableLike, Vector

WIDENING = 1.3


@dataclass(frozen=True, eq=False)
class KernelEstimate:
    """Next period's moments, given the last return.

    Attributes
    ----------
    cov : ndarray or DataFrame
    mean : ndarray or Series
    bandwidth_factor : float
        The power of 1.3 by which the bandwidths were widened to make ``cov`` positive definite.
    """

    cov: Matrix
    mean: Vector
    bandwidth_factor: float


def kernel_estimate(
    returns: TableLike, bandwidth: float = 1.06, max_widenings: int = 50
) -> KernelEstimate:
    """Estimate the mean and covariance of the next returns, conditional on the last ones.

    Parameters
    ----------
    returns : array or DataFrame of shape (periods, assets)
        Oldest first.
    bandwidth : float
        Each asset's Gaussian kernel has the width ``bandwidth * sd * periods ** -0.2``.
    max_widenings : int
        How often the covariance's bandwidths may be multiplied by 1.3. The means, and the
        residuals from them, keep the first bandwidths.

    Returns
    -------
    KernelEstimate

    Raises
    ------
    NoSolutionError
        No bandwidth up to the cap gives a positive definite matrix.
    """
    from .smoothing import fitted_means

    table, labels = checked_returns(returns, fewest_rows=3)
    check_moving(table, labels)
    max_widenings = whole_number(max_widenings, "max_widenings", least=0, most=500)
    widths = (
        positive_number(bandwidth, "bandwidth") * table.std(axis=0, ddof=1) * len(table) ** -0.2
    )
    states, outcomes = np.ascontiguousarray((table / widths).T), np.ascontiguousarray(table[1:].T)
    residuals = outcomes - fitted_means(states, outcomes)
    # Only ratios of weights matter, so the nearest past state gets weight 1, however far it is.
    log_weights = -0.5 * (states[:, :-1] - states[:, -1:]) ** 2
    log_weights -= log_weights.max(axis=1, keepdims=True)
    mean = np.average(outcomes, axis=1, weights=np.exp(log_weights))
    for widenings in range(max_widenings + 1):
        factor = WIDENING**widenings
        matrix = _weighted_moments(residuals, log_weights / factor**2)
        if _positive_definite(matrix, widths):
            cov = labelled_matrix(matrix, labels)
            if isinstance(cov, DataFrame):
                cov.attrs["bandwidth_factor"] = factor
            return KernelEstimate(cov, labelled(mean, labels, "mean"), factor)
    raise NoSolutionError(
        f"the kernel covariance is not positive definite at any bandwidth factor up to "
        f"{factor:.3g}. With {table.shape[1]} assets and {len(table)} rows, look for duplicate "
        "assets, use more rows, or use estimator 'ledoit-wolf'"
    )


def _weighted_moments(residuals: Array, log_weights: Array) -> Array:
    # The floor keeps products clear of denormal numbers, which are slow.
    weights = np.exp(np.maximum(log_weights, -300))
    weighted = weights * residuals
    overlap = weights @ weights.T
    matrix = weighted @ weighted.T / overlap
    # Two assets in extreme states may share no past period of any weight: rescale pair by pair.
    for i in np.flatnonzero(overlap.min(axis=1) < 1e-100):
        others = np.flatnonzero(overlap[i] < 1e-100)
        joint = log_weights[i] + log_weights[others]
        joint = np.exp(joint - joint.max(axis=1, keepdims=True))
        matrix[i, others] = np.average(residuals[i] * residuals[others], axis=1, weights=joint)
    np.fill_diagonal(matrix, np.average(residuals**2, axis=1, weights=weights))
    return matrix


def _positive_definite(matrix: Array, widths: Array) -> bool:
    """Ask for a margin, since rounding alone can make a singular matrix pass."""
    if not (matrix.diagonal() > 1e-24 * widths**2).all():
        return False
    try:
        np.linalg.cholesky(correlation_of(matrix) - 1e-11 * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True
