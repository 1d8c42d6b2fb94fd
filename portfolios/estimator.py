"""`RiskParity`: risk budgeting as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from ..core.intake import in_time_order, indexed_by_date, periods_per_year
from ..core.labels import labelled
from .risk_budgeting import has_beta
from .strategies import Strategy
from .window import SAMPLE, Window


class RiskParity(BaseEstimator):
    """The risk budgeting portfolio of a table of returns.

    Parameters
    ----------
    risk : str
        variance, cvar, evar, cdar, mad, semi-deviation, gaussian-var or gaussian-es.
    estimator : str
        Of the covariance, as in `ercbench.conditioning.covariance`.
    beta : float
        The tail's confidence level, for the risks that have one.
    estimator_options : dict, optional
    budgets, group_budgets, signs, bounds, groups, linear, current, max_turnover
        As in `ercbench.solvers.solve`.
    formulation, target_volatility, max_leverage, tol
        Likewise, but the formulation is "homogeneous" by default, which always has an answer.

    Attributes
    ----------
    weights_ : ndarray or Series
    solution_ : Solution
    n_features_in_, feature_names_in_
    """

    def __init__(
        self,
        risk: str = "variance",
        estimator: str = "sample",
        *,
        beta: float = 0.95,
        estimator_options: Any = None,
        budgets: Any = None,
        group_budgets: Any = None,
        signs: Any = None,
        bounds: Any = None,
        groups: Any = None,
        linear: Any = None,
        formulation: str = "homogeneous",
        current: Any = None,
        max_turnover: float | None = None,
        target_volatility: float | None = None,
        max_leverage: float | None = None,
        tol: float = 1e-8,
    ) -> None:
        self.risk, self.estimator, self.beta = risk, estimator, beta
        self.estimator_options, self.budgets, self.group_budgets = (
            estimator_options,
            budgets,
            group_budgets,
        )
        self.signs, self.bounds, self.groups, self.linear = signs, bounds, groups, linear
        self.formulation, self.current, self.max_turnover = formulation, current, max_turnover
        self.target_volatility, self.max_leverage, self.tol = target_volatility, max_leverage, tol

    def fit(self, X: Any, y: Any = None) -> Self:
        """Solve for the weights.

        Parameters
        ----------
        X : array or table of shape (periods, assets)
            Returns.
        y : ignored

        Returns
        -------
        RiskParity
        """
        X = in_time_order(X, "X", repeats=True).table
        values = validate_data(self, X, ensure_min_samples=2, **self._checks())
        options = self.get_params(deep=False)
        if not has_beta(self.risk):
            del options["beta"]
        frame = pd.DataFrame(values, columns=X.columns if isinstance(X, pd.DataFrame) else None)
        window = Window.of(frame, None, periods_per_year(getattr(X, "index", None)))
        self.solution_ = Strategy("erc", **options).solution(window, SAMPLE)
        weights = self.solution_.weights.copy()
        self.weights_ = weights if isinstance(X, pd.DataFrame) else np.array(weights)
        return self

    def predict(self, X: Any) -> Any:
        """Return the portfolio's return in each period, at constant weights.

        Parameters
        ----------
        X : array or table of shape (periods, assets)

        Returns
        -------
        ndarray or Series
        """
        check_is_fitted(self)
        X = indexed_by_date(X)
        returns = validate_data(self, X, reset=False, **self._checks()) @ np.asarray(self.weights_)
        return labelled(returns, X.index if isinstance(X, pd.DataFrame) else None, "return")

    def score(self, X: Any, y: Any = None) -> float:
        """Return the portfolio's Sharpe ratio per period, with no risk-free rate.

        Parameters
        ----------
        X : array or table of shape (periods, assets)
        y : ignored

        Returns
        -------
        float
        """
        returns = np.asarray(self.predict(X))
        return float(np.nanmean(returns) / np.nanstd(returns, ddof=1))

    def _checks(self) -> dict[str, Any]:
        gaps = self.estimator == "pairwise"
        return {"dtype": np.float64, "ensure_all_finite": "allow-nan" if gaps else True}
