"""The `measures` set: from returns to the budgets of CVaR and the other measures."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...solvers import CDaR, CVaR, EVaR, MeanAbsoluteDeviation, SemiDeviation, solve
from ..entrants.peers import Conic, conic_settings, set_accuracy, skfolio_options
from ..plan import Plan
from ..timing.measure_judges import JUDGES
from .cases import Case, Entrant, Instance, Task
from .dense import market_of, sizes_of
from .market import subset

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
        return instance._replace(returns=np.expm1(instance.history))

    for n in sizes_of(plan):
        for name in MEASURES:
            maker, judge = functools.partial(build, n), JUDGES[name]
            problem = Task("measures", f"{name}-{n}", n, market.name, maker, judge, family=name)
            ours = Entrant("auto", "ours", functools.partial(_ours, name))
            yield Case(problem, ours, 1e-8, True)
            if name == "cvar" or n <= _PEERS_SIZE or plan.sizes:
                yield from (Case(problem, peer, 1e-8) for peer in peers_for(name))


def peers_for(name: str) -> list[Entrant]:
    """Enter the two conic libraries: at their defaults, which are quickest, and then tighter."""

    def settings(tol: float, assets: int) -> list[Conic | None]:
        return [None, *conic_settings(tol, assets)[1 : 3 if assets <= _PEERS_SIZE else 2]]

    return [
        Entrant(library, "peer", functools.partial(prepare, name), settings, library)
        for library, prepare in (("skfolio", _skfolio), ("riskfolio", _riskfolio))
    ]


def _ours(name: str, instance: Instance, tol: float) -> Callable[[], Any]:
    measure, returns = MEASURES[name][0], instance.returns
    return lambda: solve(measure(returns), tol=tol, strict=False)


def _skfolio(name: str, instance: Instance, setting: Conic | None) -> Callable[[], Any]:
    from skfolio import RiskMeasure
    from skfolio.optimization import RiskBudgeting

    model = RiskBudgeting(risk_measure=RiskMeasure[MEASURES[name][1]], **skfolio_options(setting))
    return lambda: model.fit(instance.returns).weights_


def _riskfolio(name: str, instance: Instance, setting: Conic | None) -> Callable[[], Any]:
    import pandas as pd
    import riskfolio

    scale = 1.0 if setting is None else setting.scale**0.5  # the scale is one for a variance
    returns = pd.DataFrame(scale * instance.history).rename(columns=str)

    def call() -> Any:
        model = riskfolio.Portfolio(returns=returns)
        model.assets_stats(method_mu="hist", method_cov="hist")
        set_accuracy(model, setting)
        weights = model.rp_optimization(model="Classic", rm=MEASURES[name][2])
        return None if weights is None else weights.to_numpy().ravel()

    return call
