"""Risk budgeting under constraints: choosing the route, and the two convex formulations."""

import functools
import math
from typing import Any

import numpy as np

from ..core import InputError, NoSolutionError
from ..core.labels import Array
from . import methods
from .constraints import FEASIBLE, Constraints, build_constraints, require_feasible, state_limits
from .covariance import DenseCovariance, kernels
from .interior_point import NAME, CentralPath, Iterate
from .low_rank import sketch
from .problem import Attempt, Problem, best_of
from .solution import DONE, OUT_OF_ITERATIONS, STALLED

_DIRECT_STEPS = 50
_SKETCHED_ASSETS, _SKETCH_RANK = 200, 24


def solve_constrained(
    problem: Problem, limits: tuple[Any, Any, Any], method: str, formulation: str
) -> Attempt:
    """Return the unconstrained answer if it is feasible, and else the formulation's."""
    own = "slsqp" if formulation == "least-squares" else "newton"
    if method not in ("auto", own):
        raise InputError(
            f"method {method!r} does not support constraints; "
            f"with formulation '{formulation}' use 'auto' or '{own}'"
        )
    stated = state_limits(problem, *limits)
    free = methods.attempt(problem._replace(max_iter=None), "auto")
    if free.error <= problem.tol and stated.all_slack(problem, free.out[0]):
        return free
    system = build_constraints(problem, stated)
    if free.error <= problem.tol and system.violation(free.out[0]) <= FEASIBLE:
        return free._replace(binding=system.binding_names(free.out[0], problem))

    start = _into_bounds(free.out[0] if free.error < 1 else problem.default_start(), system)
    only = next((s for s in (system.lower, system.upper) if abs(s.sum() - 1) <= FEASIBLE), None)
    if only is not None:  # the bounds leave one portfolio
        require_feasible(problem, system)
        attempt = judged(problem, system, only, problem.cov.times(only), 0.0, NAME)
    elif formulation == "least-squares":
        convex = _solve_convex(problem._replace(max_iter=None), system, start, homogeneous=True)
        attempt = kernels("least_squares").solve(problem, system, [convex.out[0], start])
    else:
        homogeneous = formulation == "homogeneous" or _fixes_the_sum(system)
        attempt = _solve_convex(problem, system, start, homogeneous)
    return attempt._replace(binding=system.binding_names(attempt.out[0], problem))


def judged(
    problem: Problem,
    system: Constraints,
    weights: Array,
    marginal: Array,
    residual: float,
    method: str,
) -> Attempt:
    """Attach the shares to constrained weights. Infeasible weights get an infinite error."""
    out = np.array([weights, weights * marginal])
    variance = float(out[1].sum())
    risky = variance > 1e-15 * (weights @ np.sqrt(problem.cov.variances)) ** 2
    out[1] = out[1] / variance if risky else 0
    valid = risky and system.violation(weights) <= FEASIBLE and math.isfinite(residual)
    return Attempt(out, DONE, 0, residual if valid else math.inf, max(variance, 0.0), method)


def _into_bounds(weights: Array, system: Constraints) -> Array:
    """Scale the weights so that, once clipped to the bounds, they sum to about 1."""
    low, high = -40.0, 40.0
    for _ in range(24):
        middle = (low + high) / 2
        clipped = (weights * math.exp(middle)).clip(system.lower, system.upper)
        low, high = (middle, high) if clipped.sum() < 1 else (low, middle)
    return clipped


def _fixes_the_sum(system: Constraints) -> bool:
    """Say whether equalities alone make the weights sum to 1, leaving the barrier's λ open."""
    rows = system.rows[system.equal][:, system.lower < system.upper]
    if rows.size == 0:
        return False
    mix = np.linalg.lstsq(rows.T, np.ones(rows.shape[1]), rcond=None)[0]
    return bool(np.abs(mix @ rows - 1).max() < 1e-9)


def _stationarity(problem: Problem, system: Constraints, at: Iterate, marginal: Array) -> float:
    """Return max |share / budget − 1|, with the binding constraints' prices added to each risk."""
    weights = at.weights
    prices = np.where(system.binding_rows(weights), at.row_multipliers, 0)
    gaps = weights * (marginal + prices @ system.rows) / (at.multiplier * problem.budgets) - 1
    # A cap may hold an asset below its budget, and a floor above it.
    gaps[(weights >= system.upper) & (gaps < 0)] = 0
    gaps[(weights <= system.lower) & (gaps > 0)] = 0
    return float(np.abs(gaps).max())


def _solve_convex(
    problem: Problem, limits: Constraints, start: Array, homogeneous: bool
) -> Attempt:
    """Solve `barrier`, where λ makes the weights sum to 1, or `homogeneous`.

    The latter is the same system with the sum as one more row, and λ equal to the variance.
    """
    system, ones = limits, np.ones(len(start))
    if homogeneous:
        system = limits._replace(
            rows=np.vstack([limits.rows, ones]),
            limits=np.append(limits.limits, 1),
            equal=np.append(limits.equal, True),
        )

    def rule(weights: Array, marginal: Array, multiplier: float) -> tuple[float, Array, float]:
        if homogeneous:
            return multiplier - float(weights @ marginal), -2 * marginal, 1.0
        return weights.sum() - 1, ones, 0.0

    def judge(at: Iterate) -> Attempt:
        weights = system.snapped(at.weights, min(1e-9, 0.1 * problem.tol))
        marginal = problem.cov.times(weights)
        at = Iterate(
            weights, at.row_multipliers, float(weights @ marginal) if homogeneous else at.multiplier
        )
        with np.errstate(all="ignore"):
            residual = _stationarity(problem, system, at, marginal)
        return judged(problem, system, weights, marginal, residual, NAME)

    floor = 1e-6 * float(start**2 @ problem.cov.variances)
    guess = max(float(start @ problem.cov.times(start)), floor)
    limit = _DIRECT_STEPS if problem.max_iter is None else problem.max_iter
    if isinstance(problem.cov, DenseCovariance) and len(start) >= _SKETCHED_ASSETS:
        # A market's few factors carry nearly all the curvature, so most steps need no Cholesky.
        factors = sketch(problem.cov.matrix, start / np.sqrt(problem.budgets), _SKETCH_RANK)
        path = CentralPath(problem, system, start, guess, rule, factors)
        quick = best_of(map(judge, path), problem.tol, limit, patience=15)
        if quick.error <= problem.tol:
            return quick
    path = CentralPath(problem, system, start, guess, rule)
    direct = best_of(map(judge, path), problem.tol, limit, patience=30)
    if direct.error <= problem.tol:
        return direct
    require_feasible(problem, limits)
    if problem.max_iter is not None and direct.stop == OUT_OF_ITERATIONS:
        return direct
    problem.cov.check_semidefinite()
    search = _MultiplierSearch(problem, system, start, guess, homogeneous)
    found = search.root()
    if found is None and not homogeneous and direct.error > 1e-5:
        raise NoSolutionError(
            "the constraints are feasible, but formulation 'barrier' has no multiplier λ that "
            f"makes the weights sum to 1 (the nearest sum is {1 + search.nearest:.6g}). "
            "Use formulation 'homogeneous'"
        )
    best = direct if found is None else min(judge(found), direct, key=lambda one: one.error)
    stop = DONE if best.error <= problem.tol else STALLED
    return best._replace(stop=stop, iterations=direct.iterations + search.steps)


class _MultiplierSearch:
    """The safe way to λ: bracket it and bisect, with one convex solve for each trial value."""

    def __init__(
        self, problem: Problem, system: Constraints, start: Array, guess: float, homogeneous: bool
    ) -> None:
        self.problem, self.system, self.start = problem, system, start
        self.guess, self.homogeneous = guess, homogeneous
        self.steps, self.nearest = 0, math.inf
        self.point = functools.cache(self._point)

    def _point(self, exponent: float) -> Iterate:
        multiplier = self.guess * math.exp(exponent)
        start = self.start * max(1.0, math.exp(exponent / 2))
        previous = None
        for step, at in enumerate(CentralPath(self.problem, self.system, start, multiplier)):
            self.steps += 1
            if step > 100 or (previous is not None and self._settled(previous, at)):
                break
            previous = at
        return at

    @staticmethod
    def _settled(previous: Iterate, at: Iterate) -> bool:
        return bool(np.abs(at.weights / previous.weights - 1).max() < 1e-13)

    def excess(self, exponent: float) -> float:
        """Return a quantity that is zero at the right λ, and positive above it."""
        weights, _, multiplier = self.point(exponent)
        if self.homogeneous:
            variance = max(float(weights @ self.problem.cov.times(weights)), 1e-300)
            return math.log(multiplier) - math.log(variance)
        excess = float(weights.sum() - 1)
        self.nearest = min(self.nearest, excess, key=abs)
        return 0.0 if abs(excess) < 1e-14 else excess

    def root(self) -> Iterate | None:
        """Return the solution at the right λ, if one is found within e^±45 of the guess."""
        from scipy.optimize import brentq

        first = self.excess(0.0)
        likely = -1.0 if first > 0 else 1.0
        for way, trials in ((likely, 18), (-likely, 6)):  # the sum need not rise with λ
            inner = 0.0
            for k in range(1, trials + 1):
                outer = way * (0.5 * k + 0.11 * k * k)
                if self.excess(outer) * first <= 0:
                    return self.point(brentq(self.excess, inner, outer, xtol=1e-14, disp=False))
                inner = outer
        return None
