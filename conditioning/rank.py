"""Effective rank by SVD, and the choice of that many assets (Roizman 2023)."""

from dataclasses import dataclass

import numpy as np

from ..core import InputError
from ..core.checks import check_entries, finite_number, square_matrix, whole_number
from ..core.labels import labelled_matrix
from ..core.types import Array, DataFrame, Index, Labels, Matrix, MatrixLike, Positions


@dataclass(frozen=True, eq=False)
class Trimmed:
    """A covariance cut down to its most independent assets.

    Attributes
    ----------
    cov : ndarray or DataFrame
        Of the kept assets, in their original order.
    kept, dropped : ndarray or Index
        Labels if the input had them, and else positions.
    condition_before, condition_after : float
        The largest singular value over the smallest.
    singular_values : ndarray
        Of the whole matrix, largest first.
    """

    cov: Matrix
    kept: Positions | Index
    dropped: Positions | Index
    condition_before: float
    condition_after: float
    singular_values: Array


def effective_rank(cov: MatrixLike, threshold: float | None = None) -> int:
    """Count the singular values above a threshold.

    Parameters
    ----------
    cov : array or DataFrame
    threshold : float, optional
        Absolute, in the units of ``cov``: Roizman uses e⁻¹⁰, e⁻⁹ and e⁻⁸ on daily returns.
        The default is scale-free: n × machine epsilon × the largest singular value.

    Returns
    -------
    int
    """
    return _count_above(_spectrum(_checked(cov)[0]), threshold)


def trim(cov: MatrixLike, *, threshold: float | None = None, size: int | None = None) -> Trimmed:
    """Keep as many assets as the effective rank, or a given number.

    Singular values do not belong to assets, so the assets are chosen by column-pivoted QR of the
    leading right singular vectors (Golub, Klema and Stewart 1976).

    Parameters
    ----------
    cov : array or DataFrame
    threshold : float, optional
        As in `effective_rank`.
    size : int, optional
        The number of assets to keep, instead of a threshold.

    Returns
    -------
    Trimmed
    """
    from scipy.linalg import qr

    matrix, labels = _checked(cov)
    if size is not None and threshold is not None:
        raise InputError("trim takes a threshold or a size, not both")
    _, spectrum, vectors = np.linalg.svd(matrix, hermitian=True)
    if size is not None:
        size = whole_number(size, "size", most=len(matrix))
    elif (size := _count_above(spectrum, threshold)) == 0:
        raise InputError(
            f"the threshold would drop every asset: the largest singular value is {spectrum[0]:.3g}"
        )
    order = qr(vectors[:size], mode="r", pivoting=True)[1].astype(np.intp)
    kept, dropped = np.sort(order[:size]), np.sort(order[size:])
    smaller = matrix[np.ix_(kept, kept)]
    return Trimmed(
        cov=labelled_matrix(smaller, None if labels is None else labels[kept]),
        kept=kept if labels is None else labels[kept],
        dropped=dropped if labels is None else labels[dropped],
        condition_before=_condition(spectrum),
        condition_after=condition_number(smaller),
        singular_values=spectrum,
    )


def condition_number(matrix: Array) -> float:
    """Return the condition number of a symmetric matrix."""
    return _condition(_spectrum(matrix))


def redundancy(cov: DataFrame, trimmed: Trimmed) -> DataFrame:
    """Tabulate why each dropped asset of a labelled covariance adds little."""
    import pandas as pd

    cross = cov.loc[trimmed.kept, trimmed.dropped].to_numpy()
    variances = pd.Series(np.diagonal(cov), index=cov.columns)
    own = variances[trimmed.dropped].to_numpy()
    hedges = np.linalg.lstsq(np.asarray(trimmed.cov), cross, rcond=None)[0]
    explained = (hedges * cross).sum(axis=0).clip(0, own)
    correlation = cross / np.sqrt(np.outer(variances[trimmed.kept], own))
    nearest = np.abs(correlation).argmax(axis=0)
    columns = {
        "explained": explained / own,
        "residual_variance": own - explained,
        "nearest": trimmed.kept[nearest],
        "correlation": correlation[nearest, np.arange(len(own))],
    }
    return pd.DataFrame(columns, index=trimmed.dropped).sort_values("explained", ascending=False)


def _checked(cov: MatrixLike) -> tuple[Array, Labels]:
    matrix, labels = square_matrix(cov)
    # A riskless asset is just what trimming should drop, so it passes here.
    check_entries(matrix + np.diag(~matrix.any(axis=0)), labels)
    return matrix, labels


def _spectrum(matrix: Array) -> Array:
    return np.asarray(np.linalg.svd(matrix, compute_uv=False, hermitian=True))


def _count_above(spectrum: Array, threshold: float | None) -> int:
    if threshold is None:
        threshold = len(spectrum) * float(np.finfo(float).eps) * spectrum[0]
    elif finite_number(threshold, "threshold") < 0:
        raise InputError(f"threshold must not be negative; for e⁻⁹ pass exp(-9). Got {threshold}")
    return int((spectrum > threshold).sum())


def _condition(spectrum: Array) -> float:
    return float(spectrum[0]) / float(spectrum[-1]) if spectrum[-1] > 0 else np.inf
