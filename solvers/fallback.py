"""The fallback of `auto`: the steps of `newton-cg`, solved exactly by a factorisation."""

from collections.abc import Iterator

import numpy as np

from ..core.labels import Array
from .methods import PATIENT_STEPS
from .problem import Attempt, Problem, best_of, verified
from .solution import DONE


def solve(problem: Problem, start: Array) -> Attempt:
    """Continue from the given weights."""
    attempts = (verified(problem, weights, DONE, 0, "newton") for weights in _steps(problem, start))
    limit = PATIENT_STEPS // 2 if problem.max_iter is None else problem.max_iter
    return best_of(attempts, problem.tol, limit, patience=150)


def _steps(problem: Problem, x: Array) -> Iterator[Array]:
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
            step = cov.shifted_solver(curvature)(pull - y)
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
