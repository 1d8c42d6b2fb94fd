"""Turning a caller's arguments into a checked long-only problem, and back."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import InputError
from ..core.checks import positive_number, square_matrix, whole_number
from ..core.labels import Array, Labels, name_of, per_asset
from .covariance import Covariance, DenseCovariance, Prepared
from .kernels.checks import normalise_if_ordinary
from .solution import DONE, OUT_OF_ITERATIONS, STALLED

NOTHING = np.empty(0)  # stands for "no start" and the like in a kernel's arguments
_FLOAT64 = np.dtype(np.float64)


# These are not frozen, nor named tuples: either is slower to make, which shows at 20 assets.
@dataclass(slots=True, eq=False)
class Problem:
    """Long-only risk budgeting on the assets that have a budget, with shorts flipped."""

    cov: Covariance
    budgets: Array  # positive, summing to 1
    start: Array | None
    tol: float
    max_iter: int | None
    n_assets: int  # of the caller's problem
    held: Any = None  # positions in the caller's problem; None when they are the same
    signs: Array | None = None  # of the held assets

    def asset_name(self, position: int) -> str:
        """Name a held asset as the caller knows it."""
        return name_of(self.cov.labels, position if self.held is None else self.held[position])

    def default_start(self) -> Array:
        """Return the caller's start, or inverse-volatility weights, as a new array."""
        start = 1 / np.sqrt(self.cov.variances) if self.start is None else self.start
        return start / start.sum()

    def spread(self, values: Array) -> Array:
        """Put per-asset values back among the caller's assets, with zeros between."""
        if self.held is None:
            return values
        full = np.zeros((*values.shape[:-1], self.n_assets))
        full[..., self.held] = values
        return full


@dataclass(slots=True, eq=False)
class Attempt:
    """What one method achieved on a `Problem`, verified."""

    out: Array  # weights, then shares
    stop: int
    iterations: int
    error: float
    variance: float
    method: str
    binding: tuple[str, ...] = ()


def verified(problem: Problem, weights: Array, stop: int, iterations: int, method: str) -> Attempt:
    """Normalise a method's weights and measure them."""
    out = np.empty((2, len(weights)))
    out[0] = weights
    error, variance = problem.cov.verify(out, problem.budgets, problem.tol)
    if error < 0:
        return unusable(problem, weights, stop, iterations, method)
    return Attempt(out, stop, iterations, error, variance, method)


def unusable(problem: Problem, weights: Array, stop: int, iterations: int, method: str) -> Attempt:
    """Record weights that are not long and finite. Other signs can meet the budgets too."""
    gross = np.abs(weights).sum()
    weights = weights / gross if 0 < gross < np.inf else problem.default_start()
    risks = weights * problem.cov.times(weights)
    variance = max(float(risks.sum()), 0.0)
    out = np.array([weights, risks / variance if variance else 0 * weights])
    return Attempt(out, stop, iterations, math.inf, variance, method)


def best_of(attempts: Iterable[Attempt], tol: float, limit: int, patience: int) -> Attempt:
    """Follow a method's iterates until one passes or progress ends, and return the best."""
    best, stop, last_gain, step = None, STALLED, 0, 0
    for step, current in enumerate(attempts):
        if best is None or current.error < 0.9 * best.error:
            last_gain = step
        if best is None or current.error <= best.error:
            best = current
        if current.error <= tol or step >= limit:
            stop = DONE if current.error <= tol else OUT_OF_ITERATIONS
            break
        if step - last_gain > (6 if best.error < 1e-4 else patience):
            break
    assert best is not None
    return replace(best, stop=stop, iterations=step)


@functools.lru_cache(maxsize=8)
def _equal_budgets(n: int) -> Array:
    budgets = np.full(n, 1 / n)
    budgets.setflags(write=False)
    return budgets


def _ordinary(values: Any, labels: Labels, n: int, what: str) -> Array | None:
    """Normalise positive numbers of a like size, the usual case, in one compiled pass."""
    run, out = normalise_if_ordinary.unchecked or normalise_if_ordinary, np.empty(n)
    usable = type(values) is np.ndarray and values.dtype == _FLOAT64 and values.shape == (n,)
    if not (usable and values.strides == (8,) and values.flags.aligned):
        values = per_asset(values, labels, n, what)
    return out if run(values, out) else None


def normalised_budgets(budgets: Any, labels: Labels, n: int) -> Array:
    """Return non-negative budgets that sum to 1."""
    if budgets is None:
        return _equal_budgets(n)
    values = per_asset(budgets, labels, n, "budgets")
    if values.min() < 0:
        asset = name_of(labels, int(values.argmin()))
        raise InputError(f"the budget of asset {asset} is negative; to short it, use signs")
    if values.max() == 0:
        raise InputError("budgets are all zero")
    values /= values.max()
    return values / values.sum()


def build_problem(
    cov: Any, budgets: Any, start: Any, signs: Any, tol: Any, max_iter: Any
) -> Problem:
    """Check the arguments. The matrix's entries are left to the method, which reads them anyway."""
    whole: Any = cov
    if type(cov) is np.ndarray or not isinstance(cov, Prepared):
        matrix, labels = square_matrix(cov)
        whole, n = DenseCovariance(matrix, labels), len(matrix)
    else:
        labels, n = cov.labels, len(cov.variances)
    if not (type(tol) is float and 0.0 < tol < math.inf):
        tol = positive_number(tol, "tol")
    if max_iter is not None:
        max_iter = min(whole_number(max_iter, "max_iter", least=0), 2**31 - 1)
    shares = _equal_budgets(n) if budgets is None else _ordinary(budgets, labels, n, "budgets")
    first = None if start is None else _ordinary(start, labels, n, "start")
    if shares is not None and signs is None and (start is None or first is not None):
        return Problem(whole, shares, first, tol, max_iter, n, None, None)

    problem = Problem(whole, normalised_budgets(budgets, labels, n), None, tol, max_iter, n)
    if signs is not None or problem.budgets.min() == 0:
        problem = _held_and_flipped(problem, signs)
    if start is None:
        return problem
    start = per_asset(start, labels, n, "start")
    start = start if signs is None else np.abs(start)
    return replace(
        problem, start=_interior(start if problem.held is None else start[problem.held], problem)
    )


def _held_and_flipped(problem: Problem, signs: Any) -> Problem:
    labels, n = problem.cov.labels, problem.n_assets
    sides = np.ones(n) if signs is None else per_asset(signs, labels, n, "signs")
    for i in np.flatnonzero(np.abs(sides) != 1):
        raise InputError(f"the sign of asset {name_of(labels, i)} must be 1 or -1")
    problem.cov.check()
    held = np.flatnonzero(problem.budgets)
    cov = problem.cov.restricted(held, sides[held])
    return replace(problem, cov=cov, budgets=problem.budgets[held], held=held, signs=sides[held])


def _interior(start: Array, problem: Problem) -> Array:
    if start.min() < 0:
        raise InputError(f"start is negative for asset {problem.asset_name(int(start.argmin()))}")
    if start.max() == 0:
        raise InputError("start is all zero")
    start = start / start.max()
    if start.min() < 1e-12:
        # An asset that was not held before begins with a typical amount of risk.
        problem.cov.check()
        volatility = np.sqrt(problem.cov.variances)
        start = np.where(start < 1e-12, (start * volatility).mean() / volatility, start)
    return start / start.sum()
