"""The condition number that predicts a risk budgeting solver's work."""

import numpy as np

from ..core import InputError
from ..core.checks import check_entries, square_matrix
from ..core.labels import name_of, per_asset
from ..core.types import MatrixLike, PerAsset


def erc_condition(cov: MatrixLike, weights: PerAsset) -> float:
    """Return κ, the condition number of a risk budgeting problem at its answer.

    It is that of the objective's scaled Hessian, without the direction that only rescales the
    portfolio. It does not change with the assets' scale, and is at most 2 when no correlation is
    negative. Hedges make it large.

    Parameters
    ----------
    cov : array or DataFrame
    weights : array, Series or dict
        The answer, at any scale. Its risk shares stand for the budgets, and assets that it does
        not hold are left out.

    Returns
    -------
    float

    Examples
    --------
    >>> round(erc_condition([[1.0, 0.5], [0.5, 1.0]], [0.5, 0.5]), 6)
    1.0
    """
    matrix, labels = square_matrix(cov)
    check_entries(matrix + np.diag(~matrix.any(axis=0)), labels)
    given = per_asset(weights, labels, len(matrix), "weights", fill=0.0)
    if not given.any():
        raise InputError("the weights are all zero")
    held = np.flatnonzero(given)
    w, matrix = given[held] / np.abs(given).max(), matrix[np.ix_(held, held)]
    risks = w * (matrix @ w)
    for i in held[~(risks > 0)][:1]:
        raise InputError(
            f"asset {name_of(labels, i)} has no positive share of the risk, so these weights "
            "are not the answer to a risk budgeting problem"
        )
    if len(w) < 3:  # at most one direction is left
        return 1.0
    scale = w / np.sqrt(risks)
    spectrum = np.linalg.eigvalsh(matrix * np.outer(scale, scale))
    if spectrum[0] < -1e-6 * spectrum[-1]:
        raise InputError("cov is not a covariance matrix: it has a negative eigenvalue")
    # The root of the shares is an eigenvector, with the eigenvalue 1.
    others = np.delete(spectrum, np.abs(spectrum - 1).argmin()).clip(min=0)
    return float((1 + others[-1]) / (1 + others[0]))
