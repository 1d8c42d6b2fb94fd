"""Covariance estimators behind one function."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core import DataWarning, InputError
from ..core.checks import check_moving, check_semidefinite, checked_returns, one_of, positive_number
from ..core.labels import Array, Labels, labelled, name_of
from .kernel import kernel_estimate
from .repair import nearest_correlation


def _sample(table: Array) -> Array:
    centred = table - table.mean(axis=0)
    matrix = centred.T @ centred
    matrix /= len(table) - 1
    return matrix


def _diagonal(table: Array) -> Array:
    return np.diag(table.var(axis=0, ddof=1))


def _ledoit_wolf(table: Array) -> Array:
    from sklearn.covariance import LedoitWolf

    return LedoitWolf(store_precision=False).fit(table).covariance_


def _oas(table: Array) -> Array:
    from sklearn.covariance import OAS

    return OAS(store_precision=False).fit(table).covariance_


def _ewma(table: Array, decay: float | None = None, halflife: float | None = None) -> Array:
    if halflife is not None:
        if decay is not None:
            raise InputError("estimator 'ewma' takes decay or halflife, not both")
        decay = 0.5 ** (1 / positive_number(halflife, "halflife"))
    decay = 0.94 if decay is None else decay
    if not isinstance(decay, float | int | np.floating) or not 1e-6 < decay <= 1:
        raise InputError(f"decay must be above 1e-6 and at most 1; got {decay!r}")
    weights = float(decay) ** np.arange(len(table))[::-1]
    weights /= weights.sum()
    scaled = (table - weights @ table) * np.sqrt(weights / (1 - weights @ weights))[:, None]
    return scaled.T @ scaled


def _pairwise(table: Array, labels: Labels) -> Array:
    present = ~np.isnan(table)
    counts = present.T.astype(float) @ present
    for i, j in sorted(np.argwhere(counts < 2).tolist(), key=lambda pair: pair[0] != pair[1])[:1]:
        who = (
            f"asset {name_of(labels, i)} has"
            if i == j
            else f"assets {name_of(labels, i)} and {name_of(labels, j)} share"
        )
        raise InputError(f"{who} {counts[i, j]:.0f} rows of returns, and 2 are needed")
    check_moving(np.array([np.nanmin(table, axis=0), np.nanmax(table, axis=0)]), labels)
    centred = np.where(present, table - np.nanmean(table, axis=0), 0.0)
    sums = centred.T @ present  # of each asset, over its overlap with each other
    return (centred.T @ centred - sums * sums.T / counts) / (counts - 1)


_ESTIMATORS: dict[str, Callable[..., Any]] = {
    "sample": _sample,
    "diagonal": _diagonal,
    "ledoit-wolf": _ledoit_wolf,
    "oas": _oas,
    "ewma": _ewma,
    "kernel": kernel_estimate,
    "pairwise": _pairwise,
}
ESTIMATORS = tuple(_ESTIMATORS)


def check_estimator(estimator: str, options: dict[str, Any]) -> None:
    """Refuse an unknown estimator, or an option that it does not take."""
    function = _ESTIMATORS[one_of(estimator, ESTIMATORS, "estimator")]
    for name in options:
        known = [k for k in list(inspect.signature(function).parameters)[1:] if k != "labels"]
        if name not in known:
            takes = f"; it takes {', '.join(known)}" if known else ""
            raise InputError(f"estimator '{estimator}' has no option '{name}'{takes}")


def covariance(
    returns: Any, estimator: str = "sample", *, repair: bool = False, **options: Any
) -> Any:
    """Estimate the covariance of one period's returns.

    Parameters
    ----------
    returns : array or table of shape (periods, assets)
        A pandas, Polars or Arrow table with dates is sorted by them. Others are oldest first.
    estimator : {"sample", "diagonal", "ledoit-wolf", "oas", "ewma", "kernel", "pairwise"}
        "sample" and "diagonal" divide by periods − 1. The two shrinkage estimators are
        scikit-learn's. "ewma" is centred and bias-corrected, like pandas' ``ewm().cov()``.
        Only "pairwise" allows missing returns: it uses every row that each pair shares, as
        pandas' ``cov()`` does, and warns if the result is not positive semidefinite.
    repair : bool
        Pass a "pairwise" estimate through `nearest_correlation`, and warn how far it moved.
    **options
        "ewma" takes ``decay`` (0.94 by default) or ``halflife``, in periods.
        "kernel" takes those of `kernel_estimate`, which also gives the conditional means.

    Returns
    -------
    ndarray or DataFrame
        A "kernel" DataFrame has the ``bandwidth_factor`` in its ``attrs``.
    """
    check_estimator(estimator, options)
    if estimator == "kernel":
        return kernel_estimate(returns, **options).cov
    table, labels = checked_returns(returns, gaps=estimator == "pairwise")
    if estimator == "pairwise":
        return _valid_or_said(labelled(_pairwise(table, labels), labels), repair)
    check_moving(table, labels)
    return labelled(_ESTIMATORS[estimator](table, **options), labels)


def _valid_or_said(cov: Any, repair: bool) -> Any:
    if repair:
        repaired = nearest_correlation(cov)
        if repaired.distance:
            warnings.warn(str(repaired), DataWarning, stacklevel=3)
        return repaired.cov
    try:
        check_semidefinite(np.asarray(cov))
    except InputError:
        message = (
            "the pairwise covariance is not positive semidefinite: pass repair=True (--repair)"
        )
        warnings.warn(message, DataWarning, stacklevel=3)
    return cov
