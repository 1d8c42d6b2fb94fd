"""Matrices before and after each of two cures for ill-conditioning: trimming and flooring."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ...conditioning import effective_rank, floor_eigenvalues, trim
from ...core.types import Positions
from ...solvers import solve
from .cases import Instance, Task
from .families import graded_spectrum
from .market import SIMULATED, Market, subset

EXPONENTS = (-10, -9, -8)  # Roizman's thresholds are these powers of e
_CONDITIONS = range(1, 13)  # powers of 10
_GRADED_SIZE = 100


def trimmed_problems(market: Market, set_name: str) -> Iterator[Task]:
    """List the market trimmed at each of Roizman's thresholds that drops some assets."""
    for exponent in EXPONENTS:
        threshold = math.exp(exponent)
        rank = effective_rank(market.cov, threshold)
        if 1 < rank < market.assets:
            build = functools.partial(_trimmed, market, threshold)
            name = f"trimmed-e{exponent}"
            yield Task(set_name, name, rank, market.name, build, threshold=threshold)


def conditioning_problems(market: Market, size: int | None) -> Iterator[Task]:
    """List simulated matrices of rising condition numbers and then the market, with their cures."""
    for power in _CONDITIONS:
        graded = Market(SIMULATED, graded_spectrum(size or _GRADED_SIZE, 10.0**power), None)
        yield from _with_cures(f"1e{power}", graded, {"": math.exp(EXPONENTS[1])})
    market = Market(market.name, subset(market, slice(size)).cov, None)
    thresholds = {f"-e{exponent}": math.exp(exponent) for exponent in EXPONENTS}
    usable = {name: x for name, x in thresholds.items() if effective_rank(market.cov, x) > 1}
    yield from _with_cures("market", market, usable)


def _with_cures(name: str, market: Market, thresholds: dict[str, float]) -> Iterator[Task]:
    task = functools.partial(Task, "conditioning", data=market.name, effort=0.1)
    yield task(name, market.assets, build=functools.partial(subset, market, slice(None)))
    for suffix, threshold in thresholds.items():
        rank = effective_rank(market.cov, threshold)
        for cure, make, n in (("trimmed", _trimmed, rank), ("floored", _floored, market.assets)):
            build = functools.partial(make, market, threshold)
            yield task(f"{name}-{cure}{suffix}", n, build=build, threshold=threshold)


def _trimmed(market: Market, threshold: float) -> Instance:
    kept = np.asarray(trim(market.cov, threshold=threshold).kept)
    return _with_shift(subset(market, kept), market, kept)


def _floored(market: Market, threshold: float) -> Instance:
    floored = Instance(floor_eigenvalues(market.cov, threshold))
    return _with_shift(floored, market, np.arange(market.assets))


def _with_shift(cured: Instance, market: Market, kept: Positions) -> Instance:
    before, after = solve(market.cov, strict=False), solve(cured.cov, strict=False)
    if not (before.converged and after.converged):
        return cured
    common = np.minimum(before.weights[kept], after.weights).sum()
    return cured._replace(weight_shift=max(0.0, 1 - float(common)))
