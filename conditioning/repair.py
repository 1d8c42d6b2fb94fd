"""The nearest valid correlation matrix (Higham 2002), as an explicit repair."""

from dataclasses import dataclass

import numpy as np

from ..core import InputError
from ..core.checks import ROUNDING, check_variances, correlation_of, square_matrix
from ..core.labels import labelled_matrix
from ..core.types import Array, Matrix, MatrixLike


@dataclass(frozen=True, eq=False)
class Repaired:
    """The outcome of `nearest_correlation`.

    Attributes
    ----------
    cov : ndarray or DataFrame
        With the same variances.
    distance : float
        Between the two correlation matrices, in the Frobenius norm. It is 0 for a valid input.
    largest_change : float
        In any one correlation.
    """

    cov: Matrix
    distance: float
    largest_change: float

    def __str__(self) -> str:
        return (
            f"the repair moved the correlations by {self.distance:.3g} in all, "
            f"and none by more than {self.largest_change:.3g}"
        )


def nearest_correlation(cov: MatrixLike) -> Repaired:
    """Replace the correlations by the nearest positive semidefinite ones, and keep the variances.

    Parameters
    ----------
    cov : array or DataFrame
        Symmetric: a covariance or a correlation matrix.

    Returns
    -------
    Repaired
    """
    matrix, labels = square_matrix(cov)
    check_variances(matrix.diagonal(), labels)
    given = correlation_of(matrix)
    if not np.abs(given - given.T).max() <= ROUNDING:
        raise InputError("cov must be finite and symmetric to be repaired")
    if np.linalg.eigvalsh(given)[0] >= -1e-13 * len(given):
        return Repaired(labelled_matrix(matrix.copy(), labels), 0.0, 0.0)
    nearest, volatility = _nearest(given), np.sqrt(matrix.diagonal())
    repaired = nearest * np.outer(volatility, volatility)
    np.fill_diagonal(repaired, matrix.diagonal())
    change = nearest - given
    return Repaired(
        labelled_matrix(repaired, labels),
        float(np.linalg.norm(change)),
        float(np.abs(change).max()),
    )


def _nearest(given: Array) -> Array:
    """Higham's projections are gradient steps on a dual in the diagonal (Malick 2004).

    L-BFGS takes most of the way in far fewer of them.
    """
    from scipy.optimize import minimize

    def root(shift: Array) -> Array:
        spectrum, vectors = np.linalg.eigh(given + np.diag(shift))
        return vectors * np.sqrt(spectrum.clip(min=0))

    def dual(shift: Array) -> tuple[float, Array]:
        squares = root(shift) ** 2
        return 0.5 * (squares.sum(axis=0) ** 2).sum() - shift.sum(), squares.sum(axis=1) - 1

    options = {"ftol": 0, "gtol": 1e-10}
    shift = minimize(dual, np.zeros(len(given)), jac=True, method="L-BFGS-B", options=options).x
    for _ in range(20):
        shift = shift - (gradient := dual(shift)[1])
        if np.abs(gradient).max() < 1e-10:
            break
    factor = root(shift)
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return factor @ factor.T
