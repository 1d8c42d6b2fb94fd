"""The steps of `newton-cg` in NumPy: solved exactly when it stalls, or run without compiling."""

from collections.abc import Callable, Iterator

import numpy as np

from ...core.types import Array
from ..covariance import Covariance
from ..problem import Attempt, Problem, best_of, verified
from ..solution import DONE

_EXACT_STEPS = 500
# Given the covariance, the barrier's curvature, Σx and the right-hand side, returns the step.
_Direction = Callable[[Covariance, Array, Array, Array], Array]


def solve_exactly(problem: Problem, start: Array, limit: int | None) -> Attempt:
    """Continue from the given weights, with a factorisation for each step."""
    steps = _steps(problem, start, lambda cov, shift, _, right: cov.shifted_solver(shift)(right))
    attempts = (verified(problem, weights, DONE, 0, "newton") for weights in steps)
    return best_of(attempts, problem.tol, _EXACT_STEPS if limit is None else limit, patience=150)


def solve_uncompiled(problem: Problem, limit: int) -> Attempt:
    """Check the matrix, and take the steps by conjugate gradients."""
    problem.cov.check()
    start = (
        np.sqrt(problem.budgets / problem.cov.variances) if problem.start is None else problem.start
    )
    steps = _steps(problem, start, _conjugate_gradients)
    attempts = (verified(problem, weights, DONE, 0, "newton-cg") for weights in steps)
    return best_of(attempts, problem.tol, limit, patience=30)


def _conjugate_gradients(cov: Covariance, curvature: Array, y: Array, right: Array) -> Array:
    inverse = 1 / (curvature + np.maximum(cov.variances - y * y, 1e-12 * cov.variances))
    market = inverse * y / np.sqrt(1 + inverse @ y**2)
    step, search, residual, norm, enough = 0 * y, 0 * y, right, 1.0, None
    for _ in range(20 + 2 * len(y)):
        fresh = inverse * residual - market * (market @ residual)
        previous, norm = norm, float(fresh @ residual)
        enough = 1e-8 * norm if enough is None else enough
        search = fresh + norm / previous * search
        image = cov.times(search) + curvature * search
        if not (norm > enough and (bend := search @ image) > 0):
            break
        step, residual = step + norm / bend * search, residual - norm / bend * image
    return step


def _steps(problem: Problem, x: Array, direction: _Direction) -> Iterator[Array]:
    cov, budgets = problem.cov, problem.budgets
    volatility = np.sqrt(cov.variances)
    while True:
        yield x
        y = cov.times(x)
        variance = x @ y
        if not variance > 1e-15 * (x @ volatility) ** 2:
            return
        x, y = x / np.sqrt(variance), y / np.sqrt(variance)
        pull = budgets / x
        curvature = np.maximum(y, 0.3 * pull) / x
        try:
            step = direction(cov, curvature, y, pull - y)
        except np.linalg.LinAlgError:
            return
        relative, slope = step / x, step @ (y - pull)
        bend = -slope - curvature @ step**2  # stepᵀΣ step, from the Newton equation
        length = 0.9 / max(0.9, -relative.min())
        for _ in range(40):
            u = length * relative
            barrier = budgets @ (u * u / (2 + u + u.clip(max=0)))  # at least Σ b (u − ln(1 + u))
            if 0.99 * length * slope + 0.5 * length**2 * bend + barrier <= 1e-26:
                break
            length /= 2
        else:
            return
        x = x + length * step
