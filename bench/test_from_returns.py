"""Timings from returns to weights against skfolio: constraints, other rules, and a backtest."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pytest

from ercbench import portfolios
from ercbench.bench import from_returns
from ercbench.bench.cases import Case, Entrant, Instance, Problem
from ercbench.bench.from_returns import CLUSTERS, WINDOW, Limits
from ercbench.bench.plan import Plan
from ercbench.bench.problems import market_of, subset
from ercbench.conditioning import covariance
from ercbench.solvers import solve

SECTORS = 10


def cases(plan: Plan) -> Iterator[Case]:
    makers = {"constrained": constrained, "portfolios": rules, "backtest": backtest}
    for name in (name for name in plan.sets if name in makers):
        market = market_of(plan)
        n = min(market.assets, max(plan.sizes, default=market.assets))
        for title, build, judge, call, task in makers[name](subset(market, slice(n))):
            problem = Problem(name, title, n, market.name, build, judge, per_row=name == "backtest")
            if "auto" in plan.solvers:
                yield Case(
                    problem, Entrant("auto", "ours", functools.partial(_bound, call)), 1e-8, True
                )
            if "skfolio" in plan.solvers and task:
                yield Case(problem, from_returns.skfolio_entrant(task), 1e-8)


@pytest.mark.benchmark(min_time=2e-4)
def test_from_returns(timed_case: str, run_case: Callable[[str], None]) -> None:
    run_case(timed_case)


def _bound(call: Callable[[Instance], Any], instance: Instance, _: float) -> Callable[[], Any]:
    return functools.partial(call, instance)


def constrained(whole: Instance) -> Iterator[Any]:
    def call(formulation: str, instance: Instance) -> Any:
        limits = {"bounds": (0, instance.limits.cap), "groups": instance.limits.groups}
        return solve(covariance(instance.returns), formulation=formulation, strict=False, **limits)

    # The data has no sectors, so bands of volatility stand in: the calm ones' limits bind.
    n = len(whole.cov)
    bands = np.array_split(np.argsort(whole.cov.diagonal()), min(n, SECTORS))
    sectors = {
        f"sector {k}": (band.tolist(), None, 1.1 * len(band) / n) for k, band in enumerate(bands)
    }
    for title, groups in (("capped", {}), ("capped-sectors", sectors)):
        build = functools.partial(whole._replace, limits=Limits(1.2 / n, groups))
        for formulation, task in (("homogeneous", "constrained"), ("barrier", None)):
            judge = functools.partial(from_returns.optimality_error, formulation == "homogeneous")
            yield f"{title}-{formulation}", build, judge, functools.partial(call, formulation), task


def rules(whole: Instance) -> Iterator[Any]:
    def call(rule: Callable[..., Any], instance: Instance, **options: Any) -> Any:
        return rule(covariance(instance.returns), **options)

    clusters: dict[str, Any] = {"n_clusters": min(CLUSTERS, len(whole.cov))}
    for name, rule, options in (("hrp", portfolios.hrp, {}), ("herc", portfolios.herc, clusters)):
        judge = functools.partial(from_returns.tree_error, name)
        yield (
            name,
            whole._replace,
            judge,
            functools.partial(call, rule, distance="plain", **options),
            name,
        )
    minimum = functools.partial(call, portfolios.min_variance)
    yield "min-variance", whole._replace, from_returns.duality_gap, minimum, "min-variance"


def backtest(whole: Instance) -> Iterator[Any]:
    from ercbench.backtest import walk_forward

    def call(instance: Instance) -> Any:
        return walk_forward(instance.returns, ["erc"], window=WINDOW).weights["erc"]

    def build() -> Instance:
        assert whole.returns is not None
        return whole._replace(returns=np.expm1(whole.returns))

    yield "daily-erc-per-window", build, from_returns.window_error, call, "backtest"
