"""Variance under limits: whether any binds, and which formulation's solver takes it if so."""

from dataclasses import replace

import numpy as np

from ...core import InputError, NoSolutionError
from ...core.types import Array
from ..problem import Attempt, Problem
from . import least_squares
from .certificate import FEASIBLE
from .convex import NAME, solve_convex
from .feasibility import only_portfolio
from .system import System
from .terms import Terms

FORMULATIONS = ("barrier", "homogeneous", "least-squares")


def check_supported(terms: Terms, method: str, formulation: str) -> None:
    """Refuse a method or a limit that the formulation does not have."""
    own = "slsqp" if formulation == "least-squares" else "newton"
    if method not in ("auto", own):
        raise InputError(
            f"method {method!r} does not support constraints; "
            f"with formulation '{formulation}' use 'auto' or '{own}'"
        )
    if formulation == "least-squares" and (terms.trading or terms.ellipsoids):
        limit = "max_turnover" if terms.trading else "max_tracking_error"
        raise InputError(f"{limit} needs formulation 'homogeneous' or 'barrier'")


def solve_within(
    problem: Problem, system: System, free: Attempt, formulation: str, method: str
) -> Attempt:
    """Return the unconstrained answer ``free`` if it is feasible, and else the formulation's."""
    if free.error <= problem.tol and system.violation(free.out[0], free.variance) <= FEASIBLE:
        return free
    if (only := only_portfolio(system)) is not None:
        return _without_a_choice(problem, system, only)
    guess = free.out[0] if free.error < 1 else problem.default_start()
    if formulation == "least-squares":
        convex = solve_convex(replace(problem, max_iter=None), system, guess, homogeneous=True)
        return least_squares.solve(
            problem, system, [convex.out[0], _clipped(guess, system)], method
        )
    homogeneous = formulation == "homogeneous" or _fixes_the_sum(system)
    return solve_convex(problem, system, guess, homogeneous)


def _without_a_choice(problem: Problem, system: System, weights: Array) -> Attempt:
    attempt = least_squares.judged(problem, system._replace(ellipsoids=[]), weights, 0.0, NAME)
    if attempt.error == 0 and system.violation(weights, attempt.variance) > FEASIBLE:
        name = system.ellipsoids[0].name
        raise NoSolutionError(f"the other limits leave one portfolio, which does not meet {name}")
    return attempt


def _clipped(weights: Array, system: System) -> Array:
    """Return the multiple of the weights that, clipped to the bounds, sums to 1."""
    # The sum is piecewise linear in the multiple, with a knot wherever a weight meets a bound.
    knots = np.concatenate([system.lower, np.minimum(system.upper, 1)]) / np.tile(weights, 2)
    order = knots.argsort()
    slopes = np.concatenate([weights, -weights])[order].cumsum()
    sums = system.lower.sum() + np.append(0, (slopes[:-1] * np.diff(knots[order])).cumsum())
    return (weights * np.interp(1, sums, knots[order])).clip(system.lower, system.upper)


def _fixes_the_sum(system: System) -> bool:
    """Say whether equalities alone make the weights sum to 1, leaving the barrier's λ open."""
    if system.inequalities == len(system.rows):
        return False
    rows = system.rows[system.inequalities :, system.lower < system.upper]
    return spans(rows, np.ones(rows.shape[1]))


def spans(rows: Array, target: Array) -> bool:
    """Say whether some rows can be combined to give another."""
    if not len(rows):
        return False
    mix = np.linalg.lstsq(rows.T, target, rcond=None)[0]
    return bool(np.abs(mix @ rows - target).max(initial=0) < 1e-9)
