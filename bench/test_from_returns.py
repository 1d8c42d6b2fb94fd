"""Timings from returns to weights against peers: constraints, other rules, and a backtest."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ercbench import portfolios
from ercbench.bench import constrained_peers, from_returns
from ercbench.bench.cases import Case, Entrant, Instance, Problem
from ercbench.bench.from_returns import CLUSTERS, WINDOW, Limits, loop_entrant, skfolio_entrant
from ercbench.bench.peers import builds_of
from ercbench.bench.plan import Plan
from ercbench.bench.problems import market_of, sizes_of, subset
from ercbench.conditioning import covariance
from ercbench.solvers import solve

SECTORS = 10
LEAST_SQUARES_SIZE = 100  # beyond it both sides take minutes


def cases(plan: Plan) -> Iterator[Case]:
    makers = {
        "constrained": (constrained, (20, 100)),
        "portfolios": (rules, ()),
        "backtest": (backtest, (30,)),
    }
    for name in (name for name in plan.sets if name in makers):
        market, (make, smaller) = market_of(plan), makers[name]
        sizes = sizes_of(plan, smaller)
        for n in sizes:
            for title, build, judge, call, peers in make(subset(market, slice(n))):
                title += f"-{n}" * (n < sizes[-1])
                problem = Problem(
                    name, title, n, market.name, build, judge, per_row=name == "backtest"
                )
                entrants = [Entrant("auto", "ours", functools.partial(_bound, call))]
                entrants += [one for peer in peers for one in builds_of(peer, plan.other_build)]
                for entrant in (one for one in entrants if one.is_among(plan.entered)):
                    yield Case(problem, entrant, 1e-8, entrant.kind == "ours")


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
        peers = {
            "homogeneous": [skfolio_entrant("constrained"), constrained_peers.OPTIMAL_PORTFOLIOS],
            "barrier": [],
        }
        if n <= LEAST_SQUARES_SIZE:
            peers["least-squares"] = [constrained_peers.SCA]
        for formulation, rivals in peers.items():
            judge: Any = functools.partial(
                from_returns.optimality_error, formulation == "homogeneous"
            )
            if formulation == "least-squares":
                judge = constrained_peers.least_squares_error
            yield (
                f"{title}-{formulation}",
                build,
                judge,
                functools.partial(call, formulation),
                rivals,
            )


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
            [skfolio_entrant(name)],
        )
    minimum = functools.partial(call, portfolios.min_variance)
    yield (
        "min-variance",
        whole._replace,
        from_returns.duality_gap,
        minimum,
        [skfolio_entrant("min-variance")],
    )


def backtest(whole: Instance) -> Iterator[Any]:
    from ercbench.backtest import walk_forward

    def call(instance: Instance) -> Any:
        return walk_forward(instance.returns, ["erc"], window=WINDOW).weights["erc"]

    def build() -> Instance:
        assert whole.returns is not None
        return whole._replace(returns=np.expm1(whole.returns))

    peers = [loop_entrant(), skfolio_entrant("backtest")]
    yield "daily-erc-per-window", build, from_returns.window_error, call, peers
