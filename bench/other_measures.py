"""The `measures` set: from returns to the budgets of CVaR and the other measures."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..core.types import Array
from ..solvers import CDaR, CVaR, EVaR, MeanAbsoluteDeviation, SemiDeviation, solve
from .cases import Case, Entrant, Instance, Problem
from .market import subset
from .plan import Plan
from .problems import market_of, sizes_of

# Our measure, skfolio's name for it, and Riskfolio-Lib's.
MEASURES: dict[str, tuple[Callable[[Any], Any], str, str]] = {
    "cvar": (CVaR, "CVAR", "CVaR"),
    "mad": (MeanAbsoluteDeviation, "MEAN_ABSOLUTE_DEVIATION", "MAD"),
    "semi-deviation": (SemiDeviation, "SEMI_VARIANCE", "MSV"),
    "evar": (EVaR, "EVAR", "EVaR"),
    "cdar": (CDaR, "CDAR", "CDaR"),
}
_PEERS_SIZE = 100  # beyond it a peer takes 10 s or more a call, so it enters for CVaR alone


def measure_cases(plan: Plan) -> Iterator[Case]:
    """List each measure at each size."""
    market = market_of(plan)

    def build(n: int) -> Instance:
        instance = subset(market, slice(n))
        return instance._replace(returns=np.expm1(instance.returns))  # type: ignore[arg-type]

    for n in sizes_of(plan):
        for name in MEASURES:
            maker, judge = functools.partial(build, n), functools.partial(distance, name)
            problem = Problem("measures", f"{name}-{n}", n, market.name, maker, judge, family=name)
            ours = Entrant("auto", "ours", functools.partial(_ours, name), _tighter)
            yield Case(problem, ours, 1e-8, True)
            if name == "cvar" or n <= _PEERS_SIZE or plan.sizes:
                yield from (Case(problem, peer, 1e-8) for peer in peers_for(name))


def distance(name: str, instance: Instance, weights: Array) -> float:
    """Return the largest relative distance from weights that are certified to 1e-10."""
    certified = solve(MEASURES[name][0](instance.returns), tol=1e-10).weights
    return float(np.abs(weights / certified - 1).max())


def peers_for(name: str) -> list[Entrant]:
    """Enter the two conic libraries at their defaults, which are quicker than tighter settings."""
    note = "at its own defaults, and judged by its distance from the certified weights"
    return [
        Entrant(library, "peer", functools.partial(prepare, name), _defaults, library, note)
        for library, prepare in (("skfolio", _skfolio), ("riskfolio", _riskfolio))
    ]


def _tighter(tol: float, assets: int) -> list[float]:
    """Our tolerance is on the shares, and the weights can be a little further out than they."""
    return [tol, tol / 10]


def _defaults(tol: float, assets: int) -> list[None]:
    return [None]


def _ours(name: str, instance: Instance, tol: float) -> Callable[[], Any]:
    measure, returns = MEASURES[name][0], instance.returns
    return lambda: solve(measure(returns), tol=tol, strict=False)


def _skfolio(name: str, instance: Instance, _: None) -> Callable[[], Any]:
    from skfolio import RiskMeasure
    from skfolio.optimization import RiskBudgeting

    model = RiskBudgeting(risk_measure=RiskMeasure[MEASURES[name][1]])
    return lambda: model.fit(instance.returns).weights_


def _riskfolio(name: str, instance: Instance, _: None) -> Callable[[], Any]:
    import pandas as pd
    import riskfolio

    returns = pd.DataFrame(instance.returns).rename(columns=str)

    def call() -> Any:
        model = riskfolio.Portfolio(returns=returns)
        model.assets_stats(method_mu="hist", method_cov="hist")
        weights = model.rp_optimization(model="Classic", rm=MEASURES[name][2])
        return None if weights is None else weights.to_numpy().ravel()

    return call
