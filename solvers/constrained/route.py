"""Risk budgeting under constraints: whether any binds, and which solver takes it if so."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core import InputError
from ...core.labels import Array
from .. import newton_cg
from ..problem import Attempt, Problem
from . import least_squares
from .certificate import FEASIBLE
from .convex import NAME, solve_convex
from .feasibility import only_portfolio
from .limits import Constraints, build_constraints, judged, state_limits

FORMULATIONS = ("barrier", "homogeneous", "least-squares")


def solve_constrained(
    problem: Problem, limits: tuple[Any, ...], method: str, formulation: str
) -> Attempt:
    """Return the unconstrained answer if it is feasible, and else the formulation's."""
    own = "slsqp" if formulation == "least-squares" else "newton"
    if method not in ("auto", own):
        raise InputError(
            f"method {method!r} does not support constraints; "
            f"with formulation '{formulation}' use 'auto' or '{own}'"
        )
    stated = state_limits(problem, *limits)
    if formulation == "least-squares" and stated.turnover < np.inf:
        raise InputError("max_turnover needs formulation 'homogeneous' or 'barrier'")
    free = newton_cg.solve(
        problem if problem.max_iter is None else replace(problem, max_iter=None), "auto"
    )
    system = build_constraints(problem, stated)
    if free.error <= problem.tol and system.violation(free.out[0]) <= FEASIBLE:
        attempt = free
    elif (only := only_portfolio(problem, system)) is not None:
        attempt = judged(problem, system, only, problem.cov.times(only), 0.0, NAME)
    else:
        guess = free.out[0] if free.error < 1 else problem.default_start()
        if formulation == "least-squares":
            convex = solve_convex(replace(problem, max_iter=None), system, guess, homogeneous=True)
            attempt = least_squares.solve(problem, system, [convex.out[0], _clipped(guess, system)])
        else:
            homogeneous = formulation == "homogeneous" or _fixes_the_sum(system)
            attempt = solve_convex(problem, system, guess, homogeneous)
    attempt.binding = system.binding_names(attempt.out[0], problem)
    return attempt


def _clipped(weights: Array, system: Constraints) -> Array:
    from scipy.optimize import brentq

    def scaled(exponent: float) -> Array:
        return (weights * np.exp(exponent)).clip(system.lower, system.upper)

    return scaled(brentq(lambda exponent: scaled(exponent).sum() - 1, -200, 200))


def _fixes_the_sum(system: Constraints) -> bool:
    """Say whether equalities alone make the weights sum to 1, leaving the barrier's λ open."""
    if system.inequalities == len(system.rows):
        return False
    rows = system.rows[system.inequalities :, system.lower < system.upper]
    mix = np.linalg.lstsq(rows.T, np.ones(rows.shape[1]), rcond=None)[0]
    return bool(np.abs(mix @ rows - 1).max(initial=0) < 1e-9)
