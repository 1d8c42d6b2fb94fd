"""Every rule by name, with its estimator and options, for the command and the backtest."""

import inspect
from collections.abc import Mapping
from typing import Any

from ..conditioning.estimators import Estimator
from ..core import InputError
from ..core.checks import one_of, whole_number
from ..core.labels import labelled
from ..core.types import TableLike, Vector
from ..solvers.mandate import KINDS
from . import risk_budgeting
from .allocator import ON_COVARIANCE, Allocator
from .clustered import canonical
from .window import Window, estimation

_CLUSTERING = ("clustering", "n_clusters", "long_only", "seed", "recluster_every")
# Names that stand for another rule with some options fixed.
_PRESETS: dict[str, tuple[str, dict[str, object]]] = {
    "min-variance-short": ("min-variance", {"long_only": False}),
    "mivew": ("two-stage", {"between": "min-variance", "within": "equal-weight"}),
    "ewmiv": ("two-stage", {"between": "equal-weight", "within": "min-variance"}),
    "mivmivd": ("two-stage", {"between": "min-variance", "within": "min-variance"}),
}
STRATEGIES = ("erc", *ON_COVARIANCE, "mean-variance", "two-stage", *_PRESETS)


def options_of(name: str) -> set[str]:
    """List the options that a strategy takes."""
    name = one_of(canonical(name), STRATEGIES, "strategy")
    rule, fixed = _PRESETS.get(name, (name, {}))
    if rule == "two-stage":
        return {*_CLUSTERING, "between", "within"} - set(fixed)
    if rule == "mean-variance":
        return {"target_return"}
    if rule == "erc":
        return set(risk_budgeting.OPTIONS)
    return set(inspect.signature(ON_COVARIANCE[rule]).parameters) - {"cov", *fixed}


class Strategy:
    """A named rule with its options, which turns a window of returns into weights.

    Parameters
    ----------
    name : str
        One of `STRATEGIES`.
    estimator : str, function or scikit-learn estimator, optional
        As in `ercbench.conditioning.covariance`. With "kernel", means are conditional too.
    estimator_options : dict, optional
    trim_threshold, trim_size : optional
        Trim the covariance first; dropped assets get weight 0. Assets that have no budget are
        dropped first.
    floor_threshold : float, optional
        Raise the covariance's eigenvalues below this to it. Trimming looks at them before that.
    **options
        The keywords of the rule's function; for "erc", those of `ercbench.solvers.solve`.
        "erc" also takes ``risk`` (such as "cvar") with its ``beta``, and
        ``target_annual_volatility``, for which ``periods_per_year`` is inferred from the dates.
        ``expected_returns="mean"`` stands for the window's mean returns, and ``ignore_unknown``
        passes over names that are in no column.
        In a backtest, a two-stage rule keeps its clusters for ``recluster_every`` rebalancings.

    Examples
    --------
    >>> strategy = Strategy("herc", estimator="ledoit-wolf", n_clusters=5)
    """

    def __init__(
        self,
        name: str,
        *,
        estimator: Estimator | None = None,
        estimator_options: Mapping[str, object] | None = None,
        trim_threshold: float | None = None,
        trim_size: int | None = None,
        floor_threshold: float | None = None,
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
        self.estimation = estimation(
            estimator, estimator_options, trim_threshold, trim_size, floor_threshold
        )
        self.names_estimator = estimator is not None
        self.risk = risk_budgeting.checked_risk(options.get("risk"), options.get("beta"))
        every = options.get("recluster_every")
        self.recluster_every = whole_number(1 if every is None else every, "recluster_every")
        self.limits_turnover = any(options.get(kind.follows_holdings) is not None for kind in KINDS)

    def __repr__(self) -> str:
        return f"Strategy({self.name!r}{''.join(f', {k}={v!r}' for k, v in self.options.items())})"

    @property
    def depends_on_the_past(self) -> bool:
        """Whether a window's weights need the earlier ones, so that they cannot run in parallel."""
        return self.limits_turnover or self.recluster_every > 1

    def __call__(self, returns: TableLike) -> Vector:
        """Return the weights for a table of returns."""
        window = Window.of(returns)
        assets = window.universe.assets
        weights = Allocator(self, assets).weights(window)
        return labelled(weights, assets if window.universe.framed else None, "weight")
