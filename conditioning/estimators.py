"""Covariance estimators behind one function."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core import InputError
from ..core.checks import check_moving, checked_returns, one_of, positive_number
from ..core.labels import Array, labelled
from .kernel import kernel_estimate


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


_ESTIMATORS: dict[str, Callable[..., Any]] = {
    "sample": _sample,
    "diagonal": _diagonal,
    "ledoit-wolf": _ledoit_wolf,
    "oas": _oas,
    "ewma": _ewma,
    "kernel": kernel_estimate,
}
ESTIMATORS = tuple(_ESTIMATORS)


def check_estimator(estimator: str, options: dict[str, Any]) -> None:
    """Refuse an unknown estimator, or an option that it does not take."""
    function = _ESTIMATORS[one_of(estimator, ESTIMATORS, "estimator")]
    for name in options:
        known = list(inspect.signature(function).parameters)[1:]
        if name not in known:
            takes = f"; it takes {', '.join(known)}" if known else ""
            raise InputError(f"estimator '{estimator}' has no option '{name}'{takes}")


def covariance(returns: Any, estimator: str = "sample", **options: Any) -> Any:
    """Estimate the covariance of one period's returns.

    Parameters
    ----------
    returns : array or DataFrame of shape (periods, assets)
        Oldest first, with nothing missing.
    estimator : {"sample", "diagonal", "ledoit-wolf", "oas", "ewma", "kernel"}
        "sample" and "diagonal" divide by periods − 1. The two shrinkage estimators are
        scikit-learn's. "ewma" is centred and bias-corrected, like pandas' ``ewm().cov()``.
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
    table, labels = checked_returns(returns)
    check_moving(table, labels)
    return labelled(_ESTIMATORS[estimator](table, **options), labels)
