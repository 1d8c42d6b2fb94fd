"""Every rule by name, with its estimator and options, for the command and the backtest."""

import contextlib
import inspect
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core import InputError
from ..core.checks import checked_returns, one_of, whole_number
from ..core.intake import in_time_order, periods_per_year
from ..core.labels import Array, labelled, per_asset
from ..solvers import SampleCovariance, solve
from ..solvers.methods import REGISTERED
from . import hierarchical, risk_based, risk_budgeting
from .clustered import canonical, cluster_assets, two_stage
from .frontier import mean_variance
from .restating import restated, spread_over
from .window import SAMPLE, Estimation, Universe, Window, estimation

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
_CLUSTERING = ("clustering", "n_clusters", "long_only", "seed", "recluster_every")
_REPORTED = (
    *("weights", "risk_contributions", "budget_gaps", "binding", "volatility", "method"),
    *("iterations", "error", "converged"),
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
    own = risk_budgeting.OWN_OPTIONS if rule == "erc" else ()
    return {*inspect.signature(_ON_COVARIANCE[rule]).parameters, *own} - {
        "cov",
        "start",
        "strict",
        *fixed,
    }


def portable_solvers() -> dict[str, bytes]:
    """Pack the registered solvers for another process, as far as they can be."""
    import cloudpickle

    packed = {}
    for name, solver in REGISTERED.items():
        with contextlib.suppress(Exception):  # one that is used and missing is named by `solve`
            packed[name] = cloudpickle.dumps(solver)
    return packed


def restore_solvers(packed: Mapping[str, bytes] | None) -> None:
    """Register what `portable_solvers` packed, unless this is the process that packed it."""
    if packed and packed != portable_solvers():
        REGISTERED.update({name: pickle.loads(solver) for name, solver in packed.items()})


@dataclass
class Memory:
    """What a strategy carries from one window to the next."""

    walking: bool = False  # through a backtest
    previous: Array | None = None  # its last weights
    current: Array | None = None  # and what they have drifted to
    clusters: Any = None
    age: int = 0  # of the clusters, in rebalancings
    key: Any = None  # the assets that the clusters and options are for
    options: dict[str, Any] = field(default_factory=dict)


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
        "erc" also takes ``risk`` (such as "cvar") with its ``beta``, and
        ``target_annual_volatility``, for which ``periods_per_year`` is inferred from the dates.
        In a backtest, a two-stage rule keeps its clusters for ``recluster_every`` rebalancings.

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
        self.risk = risk_budgeting.checked_risk(options.get("risk"), options.get("beta"))
        every = options.get("recluster_every")
        self._recluster = whole_number(1 if every is None else every, "recluster_every")
        self.limits_turnover = options.get("max_turnover") is not None

    def __repr__(self) -> str:
        return f"Strategy({self.name!r}{''.join(f', {k}={v!r}' for k, v in self.options.items())})"

    @property
    def depends_on_the_past(self) -> bool:
        """Whether a window's weights need the earlier ones, so that they cannot run in parallel."""
        return self.limits_turnover or self._recluster > 1

    def __call__(self, returns: Any) -> Any:
        """Return the weights for a table of returns."""
        import pandas as pd

        returns = in_time_order(returns, "returns", repeats=True).table
        table, labels = checked_returns(returns, 1, gaps=True)
        periods = periods_per_year(getattr(returns, "index", None))
        window = Window.of(pd.DataFrame(table, columns=labels, copy=False), None, periods)
        return labelled(self.allocate(window, SAMPLE), labels, "weight")

    def estimating(self, default: Estimation) -> Estimation:
        """Return its own way to estimate and to trim, and the default where it has none."""
        if not (self._names_estimator or self._own.trims):
            return default
        estimating = self._own if self._names_estimator else default
        trimming = self._own if self._own.trims else default
        return trimming._replace(estimator=estimating.estimator, options=estimating.options)

    def allocate(self, window: Window, default: Estimation, memory: Memory | None = None) -> Array:
        """Return a weight for each asset of the window's universe."""
        how, memory = self.estimating(default), memory or Memory()
        kept = window.kept(how)
        options = self._options(window, kept, memory)
        if self.rule == "erc":
            chosen = self._solve(window, how, options, memory).weights
        elif self.rule == "equal-weight" and window.has_returns:
            chosen = 1 / len(kept)
        elif self.rule == "mean-variance":
            chosen = mean_variance(window.cov(how), window.mean(how), **options)
        elif self.rule == "two-stage":
            chosen = self._two_stage(window, how, options, memory)
        else:
            chosen = _ON_COVARIANCE[self.rule](window.cov(how), **options)
        memory.previous = np.zeros(len(window.universe.assets))
        memory.previous[kept] = chosen
        return memory.previous

    def allocate_many(
        self, covs: Callable[[], Array], universe: Universe, default: Estimation
    ) -> Any:
        """Return the weights for a stack of sample covariances; NaN where `allocate` must do it."""
        if self.rule != "erc" or not risk_budgeting.is_plain(
            self.options, self.estimating(default)
        ):
            return np.nan
        try:
            options = restated(self.options, universe, universe.present, named=False)
            solved = risk_budgeting.solve_windows(covs(), options)
        except InputError:
            return np.nan
        weights = np.zeros((len(solved), len(universe.assets)))
        weights[:, universe.present] = solved
        return weights

    def solution(self, window: Window, default: Estimation) -> Any:
        """Return the `Solution` of "erc" on the assets that trimming keeps."""
        how, memory = self.estimating(default), Memory()
        return self._solve(window, how, self._options(window, window.kept(how), memory), memory)

    def portfolio(self, window: Window, how: Estimation) -> dict[str, Any]:
        """Describe a named window's portfolio. Only risk budgeting has an error to report."""
        found, assets, kept = (
            dict[str, Any](strategy=self.name),
            window.universe.assets,
            window.kept(how),
        )
        if self.rule == "erc":
            solution = self.solution(window, how)
            found |= {name: getattr(solution, name) for name in _REPORTED}
            if self.risk[0] != "variance":
                found |= {"risk_measure": self.risk[0], "risk": solution.risk}
            if solution.trades is not None:  # what trimming dropped is sold too
                current = per_asset(self.options["current"], assets, len(assets), "current", 0.0)
                found["trades"] = solution.weights.reindex(assets, fill_value=0.0) - current
        else:
            cov = window.cov(how)
            weights = labelled(self.allocate(window, how)[kept], cov.columns)
            risks = weights * (cov @ weights)
            variance = risks.sum() if risks.sum() > 1e-15 * (weights**2 @ np.diagonal(cov)) else 0.0
            shares = risks / variance if variance else 0 * weights
            found |= {"weights": weights, "risk_contributions": shares, "volatility": variance**0.5}
            found |= {"method": self.name, "error": None, "converged": True}
        if how.trims:
            found["dropped"] = list(assets.delete(kept))
        if how.estimator == "kernel":
            found |= window.cov(how.untrimmed).attrs
        return {
            k: v.reindex(assets, fill_value=0.0) if hasattr(v, "reindex") else v
            for k, v in found.items()
        }

    def _options(self, window: Window, kept: Any, memory: Memory) -> dict[str, Any]:
        if memory.key != (key := (kept.tobytes(), window.named)):
            memory.options = restated(self.options, window.universe, kept, window.named)
            memory.key, memory.clusters = key, None
        return memory.options

    def _solve(
        self, window: Window, how: Estimation, options: dict[str, Any], memory: Memory
    ) -> Any:
        keywords, kept = risk_budgeting.solve_keywords(options, window, how), window.kept(how)
        plain = risk_budgeting.is_plain(options, how)
        if plain and window.has_returns and len(kept) > 100 and not window.rolls:
            measure = SampleCovariance(window.returns(how))
        else:
            measure = risk_budgeting.measure_of(window, how, *self.risk)
        if plain and memory.previous is not None and (start := memory.previous[kept]).any():
            keywords["start"] = start
        if memory.current is not None and memory.current[kept].any():
            keywords["current"] = spread_over(memory.current, kept)
        elif memory.walking and (memory.current is not None or "current" not in keywords):
            keywords.pop("current", None)  # nothing is held, and the first purchase is free
            keywords.pop("max_turnover", None)
        return solve(measure, **keywords)

    def _two_stage(
        self, window: Window, how: Estimation, options: dict[str, Any], memory: Memory
    ) -> Any:
        options = {name: value for name, value in options.items() if name != "recluster_every"}
        returns, clustering = window.returns(how), options.pop("clustering", "kmeans")
        if isinstance(clustering, str):
            recipe = canonical(clustering), options.pop("n_clusters", None), options.pop("seed", 0)
            if memory.clusters is None or memory.age >= self._recluster:
                key = (recipe, how if how.trims else None)
                memory.clusters, memory.age = (
                    window.shared(key, lambda: cluster_assets(returns, *recipe)),
                    0,
                )
            clustering, memory.age = memory.clusters, memory.age + 1
        else:
            assets = window.universe.assets
            clustering = per_asset(clustering, assets, len(assets), "clustering")[window.kept(how)]
        # Another estimator's variances would make the name untrue.
        if self.name == "mivmivd" and how.estimator not in ("sample", "diagonal"):
            raise InputError(f"mivmivd has its own estimator; for '{how.estimator}' use two-stage")
        estimator = "diagonal" if self.name == "mivmivd" else how.estimator
        return two_stage(
            returns, clustering=clustering, estimator=estimator, **options, **dict(how.options)
        )
