"""The named, seeded sets of dense risk budgeting problems."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ..conditioning import covariance, effective_rank, trim
from ..solvers import solve
from .cases import Case, Instance, Problem
from .entrants import solver_entrants
from .families import HARD_FAMILIES, davies_higham, graded_spectrum, hard_problem
from .market import SIMULATED, Market, simulated_market, subset
from .plan import DENSE_SETS, STUDY_SIZES, Plan

EXPONENTS = (-10, -9, -8)  # Roizman's thresholds are these powers of e
_LADDER = (10, 50, 200, 500, 1000, 2000, 5000)
_WINDOWS, _WINDOW_ROWS = 24, 504
_CONDITIONS = range(1, 13)  # powers of 10
_CROWDED = ("windows", "conditioning")
_RELIABLE = {"study": ("auto", "newton-cg", "newton", "ccd", "slsqp")}


def market_of(plan: Plan) -> Market:
    """Return the user's market, or else the simulated one."""
    return plan.market or simulated_market(max((490, *plan.sizes)) if "study" in plan.sets else 490)


def sizes_of(plan: Plan, usual: tuple[int, ...] = STUDY_SIZES) -> list[int]:
    """Return the sizes asked for, or the usual ones and the whole market, within its size."""
    assets = market_of(plan).assets
    return sorted({min(n, assets) for n in plan.sizes or (*usual, assets)})


def solver_cases(plan: Plan) -> Iterator[Case]:
    """List every solver on every problem of the chosen sets."""
    entrants = solver_entrants(plan.entered, plan.plugins, plan.other_build)
    makers = {
        "study": _study,
        "scaling": _scaling,
        "hard": _hard,
        "spectrum": _spectrum,
        "files": _files,
        "windows": _windows,
        "conditioning": _conditioning,
    }
    for name in (name for name in plan.sets if name in DENSE_SETS):
        for problem in makers[name](plan):
            for tol in plan.tolerances_of(name):
                for entrant in entrants:
                    if name in _CROWDED and entrant.name in plan.slow_peers:
                        continue
                    required = tol >= 1e-8 and entrant.name in _RELIABLE.get(name, ("auto",))
                    yield Case(problem, entrant, tol, required)
            if name == "study" and problem.threshold is None:
                yield from (Case(problem, one, None) for one in entrants if one.kind == "peer")


def _trimmed(market: Market, threshold: float) -> Instance:
    kept = trim(market.cov, threshold=threshold).kept
    instance, before = subset(market, kept), solve(market.cov, strict=False)
    after = solve(instance.cov, strict=False)
    if not (before.converged and after.converged):
        return instance
    common = np.minimum(before.weights[kept], after.weights).sum()
    return instance._replace(weight_shift=max(0.0, 1 - float(common)))


def trimmed_problems(market: Market, set_name: str) -> Iterator[Problem]:
    """List the market trimmed at each of Roizman's thresholds that drops some assets."""

    for exponent in EXPONENTS:
        threshold = math.exp(exponent)
        rank = effective_rank(market.cov, threshold)
        if 1 < rank < market.assets:
            maker = functools.partial(_trimmed, market, threshold)
            yield Problem(
                set_name, f"trimmed-e{exponent}", rank, market.name, maker, threshold=threshold
            )


def _study(plan: Plan) -> Iterator[Problem]:
    market = market_of(plan)
    sizes = sizes_of(plan)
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


def _windows(plan: Plan) -> Iterator[Problem]:
    market = market_of(plan)
    assert market.returns is not None
    returns, rows = market.returns, min(_WINDOW_ROWS, max(2, len(market.returns) // 2))

    def build(n: int, first: int) -> Instance:
        window = np.ascontiguousarray(returns[first : first + rows, :n])
        return Instance(covariance(window), returns=window)

    firsts = np.unique(np.linspace(0, len(returns) - rows, _WINDOWS).astype(int)).tolist()
    for n in sizes_of(plan):
        for first in firsts:
            maker = functools.partial(build, n, first)
            name = f"market-{n}-from-row-{first}"
            yield Problem("windows", name, n, market.name, maker, family="window", effort=0.05)


def _conditioning(plan: Plan) -> Iterator[Problem]:
    n, threshold = max(plan.sizes, default=100), math.exp(EXPONENTS[1])
    for power in _CONDITIONS:
        market, name = Market(SIMULATED, graded_spectrum(n, 10.0**power), None), f"1e{power}"
        whole = functools.partial(subset, market, slice(None))
        yield Problem("conditioning", name, n, SIMULATED, whole, effort=0.1)
        rank, build = (
            effective_rank(market.cov, threshold),
            functools.partial(_trimmed, market, threshold),
        )
        yield Problem(
            "conditioning",
            f"{name}-trimmed",
            rank,
            SIMULATED,
            build,
            threshold=threshold,
            effort=0.1,
        )
