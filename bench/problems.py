"""The named, seeded sets of dense risk budgeting problems."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ..conditioning import effective_rank, trim
from .cases import Case, Instance, Problem
from .entrants import solver_entrants
from .families import HARD_FAMILIES, davies_higham, hard_problem
from .market import SIMULATED, Market, simulated_market
from .plan import SOLVER_SETS, STUDY_SIZES, Plan

EXPONENTS = (-10, -9, -8)  # Roizman's thresholds are these powers of e
_LADDER = (10, 50, 200, 500, 1000, 2000, 5000)
_RELIABLE = {"study": ("auto", "newton-cg", "newton", "ccd", "slsqp")}


def market_of(plan: Plan) -> Market:
    """Return the user's market, or else the simulated one."""
    return plan.market or simulated_market(max((490, *plan.sizes)) if "study" in plan.sets else 490)


def solver_cases(plan: Plan) -> Iterator[Case]:
    """List every solver on every problem of the chosen sets."""
    entrants = solver_entrants(plan)
    makers = {
        "study": _study,
        "scaling": _scaling,
        "hard": _hard,
        "spectrum": _spectrum,
        "files": _files,
    }
    for name in (name for name in plan.sets if name in SOLVER_SETS):
        for problem in makers[name](plan):
            for tol in plan.tolerances_of(name):
                for entrant in entrants:
                    required = tol >= 1e-8 and entrant.name in _RELIABLE.get(name, ("auto",))
                    yield Case(problem, entrant, tol, required)
            if name == "study" and problem.threshold is None:
                yield from (Case(problem, one, None) for one in entrants if one.kind == "peer")


def subset(market: Market, assets: slice | np.ndarray) -> Instance:
    """Return some of a market's assets."""
    returns = None if market.returns is None else np.ascontiguousarray(market.returns[:, assets])
    return Instance(np.ascontiguousarray(market.cov[assets][:, assets]), returns=returns)


def trimmed_problems(market: Market, set_name: str) -> Iterator[Problem]:
    """List the market trimmed at each of Roizman's thresholds that drops some assets."""

    def build(threshold: float) -> Instance:
        return subset(market, trim(market.cov, threshold=threshold).kept)

    for exponent in EXPONENTS:
        threshold = math.exp(exponent)
        rank = effective_rank(market.cov, threshold)
        if 1 < rank < market.assets:
            maker = functools.partial(build, threshold)
            yield Problem(
                set_name, f"trimmed-e{exponent}", rank, market.name, maker, threshold=threshold
            )


def _study(plan: Plan) -> Iterator[Problem]:
    market = market_of(plan)
    sizes = plan.sizes or sorted({min(n, market.assets) for n in (*STUDY_SIZES, market.assets)})
    for n in sizes:
        build = functools.partial(subset, market, slice(n))
        yield Problem(
            "study", f"market-{n}", n, market.name, build, family="market", traced=n == sizes[-1]
        )
    if not plan.sizes:
        yield from trimmed_problems(market, "study")


def _scaling(plan: Plan) -> Iterator[Problem]:
    def build(n: int) -> Instance:
        return subset(simulated_market.__wrapped__(n), slice(n))

    for n in plan.sizes or _LADDER:
        yield Problem(
            "scaling", f"ladder-{n}", n, SIMULATED, functools.partial(build, n), family="ladder"
        )


def _hard(plan: Plan) -> Iterator[Problem]:
    def build(family: str, n: int) -> Instance:
        return Instance(*hard_problem(family, n))

    def flipped(n: int) -> Instance:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], n)
        return Instance(market.cov[:n, :n] * np.outer(signs, signs))

    for family in HARD_FAMILIES:
        for n in plan.sizes or (20, 200):
            yield Problem(
                "hard",
                f"{family}-{n}",
                n,
                SIMULATED,
                functools.partial(build, family, n),
                family=family,
            )
    market = market_of(plan)
    n = min(market.assets, max(plan.sizes, default=market.assets))
    yield Problem("hard", f"flipped-market-{n}", n, market.name, functools.partial(flipped, n))


def _spectrum(plan: Plan) -> Iterator[Problem]:
    def build(n: int, zero_share: float) -> Instance:
        return Instance(davies_higham(n, zero_share))

    for family, zero_share in (("full-rank", 0.0), ("fifth-zero", 0.2)):
        for n in plan.sizes or (50, 400):
            maker = functools.partial(build, n, zero_share)
            yield Problem("spectrum", f"{family}-{n}", n, SIMULATED, maker, family=family)


def _files(plan: Plan) -> Iterator[Problem]:
    names = [market.name for market in plan.files]
    for k, market in enumerate(plan.files):
        name = market.name if names.count(market.name) == 1 else f"{market.name} ({k + 1})"
        yield Problem(
            "files",
            name,
            market.assets,
            market.name,
            functools.partial(subset, market, slice(None)),
        )
