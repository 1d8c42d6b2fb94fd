"""Every rule by name, with its estimator and options, for the command and the backtest."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..conditioning.estimators import check_estimator
from ..core import InputError
from ..core.checks import checked_bounds, one_of, whole_number
from ..core.labels import Array, labelled, per_asset
from ..solvers import SampleCovariance, solve
from . import hierarchical, risk_based
from .clustered import canonical, cluster_assets, two_stage
from .frontier import mean_variance
from .window import Estimation, Window

_ON_COVARIANCE: dict[str, Callable[..., Any]] = {
    "erc": solve,
    "equal-weight": risk_based.equal_weight,
    "inverse-volatility": risk_based.inverse_volatility,
    "min-variance": risk_based.min_variance,
    "max-diversification": risk_based.max_diversification,
    "max-decorrelation": risk_based.max_decorrelation,
    "hrp": hierarchical.hrp,
    "dhrp": hierarchical.dhrp,
    "hcaa": hierarchical.hcaa,
    "herc": hierarchical.herc,
}
_CLUSTERING = ("clustering", "n_clusters", "long_only", "seed")
_REPORTED = (
    "weights",
    "risk_contributions",
    "budget_gaps",
    "binding",
    "volatility",
    "method",
    "iterations",
    "error",
    "converged",
)
# Names that stand for another rule with some options fixed.
_PRESETS: dict[str, tuple[str, dict[str, Any]]] = {
    "min-variance-short": ("min-variance", {"long_only": False}),
    "mivew": ("two-stage", {"between": "min-variance", "within": "equal-weight"}),
    "ewmiv": ("two-stage", {"between": "equal-weight", "within": "min-variance"}),
    "mivmivd": ("two-stage", {"between": "min-variance", "within": "min-variance"}),
}
STRATEGIES = (*_ON_COVARIANCE, "mean-variance", "two-stage", *_PRESETS)


def options_of(name: str) -> set[str]:
    """List the options that a strategy takes."""
    name = one_of(canonical(name), STRATEGIES, "strategy")
    rule, fixed = _PRESETS.get(name, (name, {}))
    if rule == "two-stage":
        return {*_CLUSTERING, "between", "within"} - set(fixed)
    if rule == "mean-variance":
        return {"target_return"}
    return set(inspect.signature(_ON_COVARIANCE[rule]).parameters) - {
        "cov",
        "start",
        "strict",
        *fixed,
    }


class Strategy:
    """A named rule with its options, which turns a window of returns into weights.

    Parameters
    ----------
    name : str
        One of `STRATEGIES`.
    estimator : str, optional
        A covariance estimator. With "kernel", "mean-variance" uses the conditional means too.
    estimator_options : dict, optional
    trim_threshold, trim_size : optional
        Trim the covariance first; dropped assets get weight 0.
    **options
        The keywords of the rule's function; for "erc", those of `ercbench.solvers.solve`.

    Examples
    --------
    >>> strategy = Strategy("herc", estimator="ledoit-wolf", n_clusters=5)
    """

    def __init__(
        self,
        name: str,
        *,
        estimator: str | None = None,
        estimator_options: Mapping[str, Any] | None = None,
        trim_threshold: float | None = None,
        trim_size: int | None = None,
        **options: Any,
    ) -> None:
        self.name, known = canonical(name), options_of(name)
        for option in sorted(set(options) - known):
            takes = f"; it takes {', '.join(sorted(known))}" if known else ""
            raise InputError(f"strategy '{self.name}' has no option '{option}'{takes}")
        self.rule, fixed = _PRESETS.get(self.name, (self.name, {}))
        self.options = options | fixed
        required = {"mean-variance": ["target_return"], "two-stage": ["between", "within"]}
        for option in required.get(self.rule, []):
            if option not in self.options:
                raise InputError(f"strategy '{self.name}' needs the option '{option}'")
        self._own = estimation(estimator, estimator_options, trim_threshold, trim_size)
        self._names_estimator = estimator is not None

    def __repr__(self) -> str:
        return f"Strategy({self.name!r}{''.join(f', {k}={v!r}' for k, v in self.options.items())})"

    def __call__(self, returns: Any) -> Any:
        """Return the weights for a table of returns."""
        import pandas as pd

        weights = self.allocate(Window(pd.DataFrame(returns)), Estimation())
        return labelled(weights, getattr(returns, "columns", None), "weight")

    def allocate(self, window: Window, default: Estimation, previous: Array | None = None) -> Array:
        """Return a weight for each of the window's assets. ERC starts from ``previous``."""
        estimating = self._own if self._names_estimator else default
        trimming = self._own if self._own.trims else default
        how = trimming._replace(estimator=estimating.estimator, options=estimating.options)
        if self.rule == "erc":
            weights = self._equal_risk(window, how, previous).weights
        elif self.rule == "equal-weight" and window.has_returns:
            assets = window.returns(how).columns
            weights = labelled(np.full(len(assets), 1 / len(assets)), assets)
        elif self.rule == "mean-variance":
            weights = mean_variance(window.cov(how), window.mean(how), **self.options)
        elif self.rule == "two-stage":
            weights = self._two_stage(window, how)
        else:
            cov = window.cov(how)
            weights = _ON_COVARIANCE[self.rule](
                cov, **options_for(self.options, cov.columns, window.assets)
            )
        return weights.reindex(window.assets, fill_value=0.0).to_numpy()

    def portfolio(self, window: Window, how: Estimation) -> dict[str, Any]:
        """Describe one window's portfolio. Only risk budgeting has an error to report."""
        found: dict[str, Any] = {"strategy": self.name}
        if self.rule == "erc":
            solution = self._equal_risk(window, how, None)
            found |= {name: getattr(solution, name) for name in _REPORTED}
        else:
            cov = window.cov(how)
            weights = labelled(self.allocate(window, how), window.assets)[cov.columns]
            risks = weights * (cov @ weights)
            variance = risks.sum() if risks.sum() > 1e-15 * (weights**2 @ np.diagonal(cov)) else 0.0
            shares = risks / variance if variance else 0 * weights
            found |= {"weights": weights, "risk_contributions": shares, "volatility": variance**0.5}
            found |= {"method": self.name, "error": None, "converged": True}
        if how.trims:
            found["dropped"] = list(window.assets.difference(found["weights"].index, sort=False))
        if how.estimator == "kernel":
            found |= window.cov(Estimation(how.estimator, how.options)).attrs
        return {
            k: v.reindex(window.assets, fill_value=0.0) if hasattr(v, "reindex") else v
            for k, v in found.items()
        }

    def _equal_risk(self, window: Window, how: Estimation, previous: Array | None) -> Any:
        plain = set(self.options) <= {"budgets", "tol"}
        if plain and how == Estimation() and window.has_returns and len(window.assets) > 100:
            cov, assets = SampleCovariance(window.returns(how)), window.assets
        else:
            assets = (cov := window.cov(how)).columns
        start = (
            None if previous is None or not plain else previous[window.assets.get_indexer(assets)]
        )
        if start is not None and not start.any():
            start = None
        # A matrix that did not come from an estimator may be indefinite.
        options: dict[str, Any] = {"check_psd": not window.has_returns} | options_for(
            self.options, assets, window.assets
        )
        return solve(cov, start=start, **options)

    def _two_stage(self, window: Window, how: Estimation) -> Any:
        options, returns = dict(self.options), window.returns(how)
        clustering = options.pop("clustering", "kmeans")
        if isinstance(clustering, str):
            recipe = (
                canonical(clustering),
                options.pop("n_clusters", None),
                options.pop("seed", 0),
            )
            key = (recipe, how if how.trims else None)
            clustering = window.shared(key, lambda: cluster_assets(returns, *recipe))
        # Another estimator's variances would make the name untrue.
        if self.name == "mivmivd" and how.estimator not in ("sample", "diagonal"):
            raise InputError(f"mivmivd has its own estimator; for '{how.estimator}' use two-stage")
        estimator = "diagonal" if self.name == "mivmivd" else how.estimator
        return two_stage(
            returns, clustering=clustering, estimator=estimator, **options, **dict(how.options)
        )


def estimation(
    estimator: str | None,
    options: Mapping[str, Any] | None,
    trim_threshold: float | None,
    trim_size: int | None,
) -> Estimation:
    """Check and bundle the arguments that say how to estimate."""
    check_estimator(estimator or "sample", dict(options or {}))
    if trim_size is not None and trim_threshold is not None:
        raise InputError("trim by a threshold or to a size, not both")
    size = None if trim_size is None else whole_number(trim_size, "trim_size")
    return Estimation(
        estimator or "sample", tuple(sorted((options or {}).items())), trim_threshold, size
    )


def options_for(options: Mapping[str, Any], kept: Any, assets: Any) -> dict[str, Any]:
    """Restate per-asset options for the assets that trimming kept."""
    if len(kept) == len(assets):
        return dict(options)
    import pandas as pd

    def narrowed(values: Any, what: str, fill: float | None = None) -> Any:
        return pd.Series(per_asset(values, assets, len(assets), what, fill), assets)[kept]

    restated = dict(options)
    for name in {"budgets", "signs"} & set(options):
        restated[name] = narrowed(options[name], name)
    if options.get("bounds") is not None:
        lower, upper = (
            pd.Series(side, assets)
            for side in checked_bounds(options["bounds"], assets, len(assets))
        )
        if not np.isscalar(options["bounds"][0]):
            for name in lower.index[lower > 0].difference(kept):
                raise InputError(f"trimming dropped asset '{name}', which has a lower bound")
        restated["bounds"] = lower[kept], upper[kept]
    if options.get("groups") is not None:
        dropped = set(assets) - set(kept)
        restated["groups"] = {
            name: ([asset for asset in members if asset not in dropped], *limits)
            for name, (members, *limits) in options["groups"].items()
        }
        for name in (name for name, group in restated["groups"].items() if not group[0]):
            raise InputError(f"trimming dropped every asset of group '{name}'")
    if options.get("linear") is not None:
        rows, limits = options["linear"]
        table = (
            pd.DataFrame(rows)
            if not isinstance(rows, np.ndarray)
            else pd.DataFrame(rows, columns=assets)
        )
        restated["linear"] = (
            table.fillna(0).drop(columns=assets.difference(kept), errors="ignore"),
            limits,
        )
    return restated
