"""Flooring: condition a covariance by raising its small eigenvalues, and keep every asset."""

import numpy as np

from ..core import InputError
from ..core.checks import ROUNDING, finite_number, square_matrix
from ..core.labels import labelled_matrix
from ..core.types import Matrix, MatrixLike


def floor_eigenvalues(cov: MatrixLike, threshold: float) -> Matrix:
    """Raise every eigenvalue that is below a threshold to it.

    Parameters
    ----------
    cov : array or DataFrame
        Symmetric. It may be singular, or indefinite as a pairwise estimate can be.
    threshold : float
        Absolute, in the units of ``cov``, as in `trim`.

    Returns
    -------
    ndarray or DataFrame
        With the same eigenvectors. No variance grows by more than the largest rise.

    Examples
    --------
    >>> floor_eigenvalues([[4.0, 0.0], [0.0, 0.5]], 1.0).diagonal()
    array([4., 1.])
    """
    matrix, labels = square_matrix(cov)
    checked_floor(threshold, "threshold")
    if not np.isfinite(matrix).all() or matrix.diagonal().min() < 0:
        raise InputError("cov must be finite, with no negative variance, to be floored")
    volatility = np.sqrt(matrix.diagonal())
    if (np.abs(matrix - matrix.T) > ROUNDING * np.outer(volatility, volatility)).any():
        raise InputError("cov must be symmetric to be floored")
    spectrum, vectors = np.linalg.eigh(matrix)
    if threshold > spectrum[-1]:
        raise InputError(
            f"the floor would replace the whole matrix, whose top eigenvalue is {spectrum[-1]:.3g}"
        )
    low = spectrum < threshold
    lift = vectors[:, low] * np.sqrt(threshold - spectrum[low])
    return labelled_matrix(matrix + lift @ lift.T, labels)


def checked_floor(threshold: object, what: str) -> float:
    """Check a floor for eigenvalues."""
    if (floor := finite_number(threshold, what)) < 0:
        raise InputError(f"{what} must not be negative; for e⁻⁹ pass exp(-9). Got {threshold}")
    return floor
