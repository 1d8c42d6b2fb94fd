"""The strategy "erc" on a window: which risk to budget, and what to pass to `solve`."""

import math
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from .. import solvers
from ..core import InputError
from ..core.checks import fraction, one_of, positive_number
from .window import SAMPLE, Estimation, Window

# Each takes the returns, and the tail's confidence level if it is in `_WITH_BETA`.
_ON_RETURNS: dict[str, Callable[..., Any]] = {
    "cvar": solvers.CVaR,
    "evar": solvers.EVaR,
    "cdar": solvers.CDaR,
    "mad": solvers.MeanAbsoluteDeviation,
    "semi-deviation": solvers.SemiDeviation,
}
RISKS = ("variance", *_ON_RETURNS, "gaussian-var", "gaussian-es")
_WITH_BETA = ("cvar", "evar", "cdar", "gaussian-var", "gaussian-es")
_SPELLINGS = {"mean-absolute-deviation": "mad", "semideviation": "semi-deviation"}
OWN_OPTIONS = ("risk", "beta", "target_annual_volatility", "periods_per_year")


def _risk_name(risk: Any) -> str:
    name = "variance" if risk is None else risk
    name = name.lower().replace("_", "-") if isinstance(name, str) else name
    return one_of(_SPELLINGS.get(str(name), name), RISKS, "risk")


def has_beta(risk: Any) -> bool:
    """Say whether a risk measure has a confidence level."""
    return _risk_name(risk) in _WITH_BETA


def checked_risk(risk: Any, beta: Any) -> tuple[str, float | None]:
    """Return a risk measure's name, and its confidence level if it has one."""
    name = _risk_name(risk)
    if name in _WITH_BETA:
        return name, 0.95 if beta is None else fraction(beta, "beta")
    if beta is not None:
        raise InputError(f"beta does not apply to risk '{name}'")
    return name, None


def measure_of(window: Window, how: Estimation, risk: str, beta: float | None) -> Any:
    """Return what `solve` takes as ``cov``."""
    if risk == "variance":
        return window.cov(how)
    if risk in _ON_RETURNS:
        if how.estimator != "sample":
            raise InputError(f"risk '{risk}' uses the returns themselves, so it takes no estimator")
        return _ON_RETURNS[risk](window.returns(how), *[beta] * (beta is not None))
    assert beta is not None
    quantile = NormalDist().inv_cdf(beta)
    multiple = quantile if risk == "gaussian-var" else NormalDist().pdf(quantile) / (1 - beta)
    return solvers.GaussianRisk(window.cov(how), window.mean(how), multiple)


def solve_keywords(options: Mapping[str, Any], window: Window, how: Estimation) -> dict[str, Any]:
    """Turn a strategy's restated options into keywords of `solve`."""
    keywords = {name: value for name, value in options.items() if name not in OWN_OPTIONS}
    if "target_annual_volatility" in options:
        if "target_volatility" in options:
            raise InputError("give a target volatility per period or per year, not both")
        periods = options.get("periods_per_year", window.universe.periods_per_year)
        if periods is None:
            raise InputError(
                "a target volatility per year needs dates, or periods_per_year (--periods-per-year)"
            )
        target = positive_number(options["target_annual_volatility"], "target_annual_volatility")
        keywords["target_volatility"] = target / math.sqrt(
            positive_number(periods, "periods_per_year")
        )
    if not window.has_returns or how.estimator == "pairwise":  # the matrix may be indefinite
        keywords.setdefault("check_psd", True)
    return keywords


def is_plain(options: Mapping[str, Any], how: Estimation) -> bool:
    """Say whether the options ask only for budgets on the sample covariance."""
    return how == SAMPLE and set(options) <= {"budgets", "tol"}


def solve_windows(covs: Any, options: Mapping[str, Any]) -> Any:
    """Solve a stack of plain problems. A window that fails gets NaN."""
    batch = solvers.solve_many(covs, strict=False, workers=1, **options)
    return np.where(batch.converged[:, None], batch.weights, np.nan)
