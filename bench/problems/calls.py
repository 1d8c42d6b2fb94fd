"""The `calls` set: `solve` as people call it, beside the plain call and the C++ peer."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...conditioning import covariance
from ...core.types import Array
from ...solvers import decompose, solve
from ..entrants.builds import design_of, extension_in
from ..entrants.peers import PEERS, UNLIMITED, builds_of
from ..plan import STUDY_SIZES, Plan
from ..timing.exact import exact_products
from ..timing.judges import optimality_error
from .cases import Call, Case, Entrant, Instance, Limits, Task, share_error
from .dense import market_of, sizes_of
from .market import subset

_CAP, _SECTOR_CAP, _SECTORS = 1.2, 1.1, 10  # the caps are multiples of the equal weight


class _Kind(NamedTuple):
    """A way to call, the peer's counterpart of it, and what is special about its problem."""

    prepare: Callable[[Instance, float], Call]
    rival: Callable[..., Call] | None = None
    judge: Callable[[Instance, Array], float] = share_error
    adapt: Callable[[Instance], Instance] = Instance._make


def call_cases(plan: Plan) -> Iterator[Case]:
    """List each kind of call at each size."""
    market = market_of(plan)

    def build(kind: _Kind, n: int) -> Instance:
        return kind.adapt(subset(market, slice(n)))

    plain = Entrant(
        "plain call", "ours", _plain, note="solve on an array", chosen_as="auto", is_baseline=True
    )
    for n in sizes_of(plan, (10, *STUDY_SIZES)):
        for name, kind in _KINDS.items():
            maker = functools.partial(build, kind, n)
            problem = Task("calls", f"{name}-{n}", n, market.name, maker, kind.judge, effort=0.5)
            yield Case(problem, Entrant("auto", "ours", kind.prepare), 1e-8, True)
            if name != "plain":
                yield Case(problem, plain, None)
            if kind.rival is not None:
                peer = dataclasses.replace(PEERS["riskparityportfolio-choi"], prepare=kind.rival)
                yield from (Case(problem, one, 1e-8) for one in builds_of(peer, plan.other_build))


def with_cap(instance: Instance) -> Instance:
    """Cap every asset a little above the equal weight."""
    return instance._replace(limits=Limits(_CAP / len(instance.cov), {}))


def with_sectors(instance: Instance) -> Instance:
    """Add ten sector limits. The data has no sectors, so bands of volatility stand in."""
    n = len(instance.cov)
    bands = np.array_split(np.argsort(instance.cov.diagonal()), min(n, _SECTORS))
    sectors = {
        f"sector {k}": (band.tolist(), None, _SECTOR_CAP * len(band) / n)
        for k, band in enumerate(bands)
    }
    return instance._replace(limits=Limits(_CAP / n, sectors))


def _with_budgets(instance: Instance) -> Instance:
    budgets = np.linspace(1, 2, len(instance.cov))
    return instance._replace(budgets=budgets / budgets.sum())


def _plain(instance: Instance, _: float | None) -> Call:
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
    cov, start = instance.cov, solve(covariance(instance.history[:-1])).weights
    return lambda: solve(cov, start=start)


def _limited(instance: Instance, _: float) -> Call:
    cov, bounds, groups = instance.cov, (0, instance.limits.cap), instance.limits.groups or None
    return lambda: solve(cov, bounds=bounds, groups=groups)


def _zero_budget(instance: Instance, _: float) -> Call:
    cov, budgets = instance.cov, np.append(0.0, np.ones(len(instance.cov) - 1))
    return lambda: solve(cov, budgets)


def _zero_budget_error(instance: Instance, weights: Array) -> float:
    return max(abs(weights[0]), share_error(Instance(instance.cov[1:, 1:]), weights[1:]))


def _signs(instance: Instance) -> Array:
    return np.append(-1.0, np.ones(len(instance.cov) - 1))


def _one_short(instance: Instance, _: float) -> Call:
    cov, signs = instance.cov, _signs(instance)
    return lambda: solve(cov, signs=signs)


def _one_short_error(instance: Instance, weights: Array) -> float:
    signs = _signs(instance)
    return share_error(Instance(instance.cov * np.outer(signs, signs)), signs * weights)


def _decompose(instance: Instance, _: float) -> Call:
    cov, weights = instance.cov, instance.shares
    return lambda: decompose(cov, weights).assets


def _decompose_error(instance: Instance, shares: Array) -> float:
    risks = instance.shares * exact_products(instance.cov, instance.shares)
    return float(np.abs(shares - risks / risks.sum()).max() * len(shares))


def _from_returns(instance: Instance, _: float) -> Call:
    returns = instance.history
    return lambda: solve(covariance(returns))


def _from_returns_peer(instance: Instance, setting: float, extension: Path | None = None) -> Call:
    design, series, budgets = (
        design_of(extension or extension_in()),
        instance.history.T,
        instance.shares,
    )
    return lambda: design(np.cov(series).T, budgets, setting, UNLIMITED, "choi")


_COLD_PEER = PEERS["riskparityportfolio-choi"].prepare  # it takes no start
_OPTIMALITY = functools.partial(optimality_error, False)
_KINDS = {
    "plain": _Kind(_plain, _COLD_PEER),
    "labelled": _Kind(_labelled, _labelled_peer, adapt=_with_budgets),
    "fortran-order": _Kind(_fortran, _COLD_PEER),
    "warm-start": _Kind(_warm, _COLD_PEER),
    "zero-budget": _Kind(_zero_budget, judge=_zero_budget_error),
    "one-short": _Kind(_one_short, judge=_one_short_error),
    "capped": _Kind(_limited, judge=_OPTIMALITY, adapt=with_cap),
    "capped-sectors": _Kind(_limited, judge=_OPTIMALITY, adapt=with_sectors),
    "decompose": _Kind(_decompose, judge=_decompose_error),
    "returns-to-weights": _Kind(_from_returns, _from_returns_peer),
}
