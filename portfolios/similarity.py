"""How alike two assets' dynamics are, by their autocorrelations (Lessa 2021)."""

import numpy as np

from ..core import InputError
from ..core.checks import check_moving, checked_returns
from ..core.intake import in_time_order
from ..core.labels import labelled_matrix, labels_of, name_of
from ..core.types import Array, Matrix, TableLike
from .trees import row_distances


def autocorrelations(returns: TableLike) -> Array:
    """Centre, scale and detrend each asset; return its autocorrelations at every lag, as a row."""
    from scipy import fft

    table, labels = checked_returns(returns, fewest_rows=4)
    check_moving(table, labels)
    series = np.ascontiguousarray(((table - table.mean(axis=0)) / table.std(axis=0, ddof=1)).T)
    time = np.arange(len(table)) - (len(table) - 1) / 2
    series -= np.outer(series @ time / (time @ time), time)
    for i in np.flatnonzero(np.abs(series).max(axis=1) < 1e-10):
        raise InputError(f"the returns of asset {name_of(labels, i)} are a straight line in time")
    length = fft.next_fast_len(2 * len(table), real=True)
    products = fft.irfft(np.abs(fft.rfft(series, length)) ** 2, length)
    return products[:, 1 : len(table)] / products[:, :1]


def autocorrelation_distance(returns: TableLike) -> Matrix:
    """Measure the Euclidean distance between assets' autocorrelation functions.

    Each series is centred, scaled and detrended first, and all lags are used.

    Parameters
    ----------
    returns : array or DataFrame of shape (periods, assets)

    Returns
    -------
    ndarray or DataFrame of shape (assets, assets)
    """
    ordered = in_time_order(returns, "returns", repeats=True).table
    return labelled_matrix(row_distances(autocorrelations(returns)), labels_of(ordered))
