"""The `calls` set: `solve` as people call it, beside the plain call and the C++ peer."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..conditioning import covariance
from ..solvers import solve
from .builds import design_of, extension_in
from .cases import Case, Entrant, Instance, Problem, share_error
from .from_returns import Limits, optimality_error
from .market import subset
from .peers import PEERS, UNLIMITED, builds_of
from .plan import Plan
from .problems import market_of, sizes_of

Call = Callable[[], Any]
_CAP = 1.2


def call_cases(plan: Plan) -> Iterator[Case]:
    """List each kind of call at each size."""
    market = market_of(plan)

    def build(kind: str, n: int) -> Instance:
        instance = subset(market, slice(n))._replace(limits=Limits(_CAP / n, {}))
        budgets = np.linspace(1, 2, n)
        return (
            instance._replace(budgets=budgets / budgets.sum()) if kind == "labelled" else instance
        )

    plain = Entrant("plain call", "ours", _plain, note="solve on an array", chosen_as="auto")
    for n in sizes_of(plan):
        for kind, (prepare, rival) in _KINDS.items():
            judge = functools.partial(optimality_error, False) if kind == "capped" else share_error
            maker = functools.partial(build, kind, n)
            problem = Problem("calls", f"{kind}-{n}", n, market.name, maker, judge, effort=0.5)
            yield Case(problem, Entrant("auto", "ours", prepare), 1e-8, True)
            yield Case(problem, plain, None)
            if rival is not None:
                peer = dataclasses.replace(PEERS["riskparityportfolio-choi"], prepare=rival)
                yield from (Case(problem, one, 1e-8) for one in builds_of(peer, plan.other_build))


def _plain(instance: Instance, _: None) -> Call:
    cov, budgets = instance.cov, instance.budgets
    return lambda: solve(cov, budgets)


def _with_labels(instance: Instance) -> tuple[Any, Any]:
    import pandas as pd

    names = [f"asset {k}" for k in range(len(instance.cov))]
    return pd.DataFrame(instance.cov, names, names), pd.Series(instance.budgets, names)


def _labelled(instance: Instance, _: float) -> Call:
    cov, budgets = _with_labels(instance)
    return lambda: solve(cov, budgets)


def _labelled_peer(instance: Instance, setting: float, extension: Path | None = None) -> Call:
    import pandas as pd

    design, (cov, budgets) = design_of(extension or extension_in()), _with_labels(instance)

    def call() -> Any:
        matrix = cov.to_numpy()
        matrix = matrix if matrix.flags.f_contiguous else matrix.T
        return pd.Series(design(matrix, budgets.to_numpy(), setting, UNLIMITED, "choi"), cov.index)

    return call


def _fortran(instance: Instance, _: float) -> Call:
    cov = np.asfortranarray(instance.cov)
    return lambda: solve(cov)


def _warm(instance: Instance, _: float) -> Call:
    assert instance.returns is not None
    cov, start = instance.cov, solve(covariance(instance.returns[:-1])).weights
    return lambda: solve(cov, start=start)


def _capped(instance: Instance, _: float) -> Call:
    cov, bounds = instance.cov, (0, instance.limits.cap)
    return lambda: solve(cov, bounds=bounds)


def _from_returns(instance: Instance, _: float) -> Call:
    returns = instance.returns
    return lambda: solve(covariance(returns))


def _from_returns_peer(instance: Instance, setting: float, extension: Path | None = None) -> Call:
    assert instance.returns is not None
    design, series, budgets = (
        design_of(extension or extension_in()),
        instance.returns.T,
        instance.shares,
    )
    return lambda: design(np.cov(series).T, budgets, setting, UNLIMITED, "choi")


_COLD_PEER = PEERS["riskparityportfolio-choi"].prepare  # it takes no start
_KINDS: dict[str, tuple[Callable[..., Call], Callable[..., Call] | None]] = {
    "labelled": (_labelled, _labelled_peer),
    "fortran-order": (_fortran, _COLD_PEER),
    "warm-start": (_warm, _COLD_PEER),
    "capped": (_capped, None),
    "returns-to-weights": (_from_returns, _from_returns_peer),
}
