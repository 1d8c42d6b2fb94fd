"""From a problem on a risk measure to its certified answer, or to the reason that there is none."""

from dataclasses import replace

import numpy as np

from ...core import InputError, NoSolutionError
from ...core.labels import listing
from ...core.types import Array
from ..constrained.certificate import FEASIBLE
from ..constrained.feasibility import only_portfolio, require_feasible
from ..constrained.system import System
from ..problem import Attempt, Certified, Problem
from ..solution import DONE
from .base import Found, RiskMeasure


def check_supported(measure: RiskMeasure, method: str, formulation: str) -> None:
    """Refuse a method or a formulation that is for variance alone."""
    if method != "auto":
        raise InputError(f"method {method!r} is for variance; {measure.name} needs 'auto'")
    if formulation == "least-squares":
        raise InputError(
            f"limits on {measure.name} use formulation 'homogeneous', not 'least-squares'"
        )


def solve_measure(
    problem: Problem, system: System | None = None, free: Attempt | None = None
) -> Attempt:
    """Budget a measure. ``free`` is the answer without limits, which is kept if it meets them."""
    measure = problem.cov
    assert isinstance(measure, RiskMeasure)
    if system is None or free is None:
        return _attempt(problem, measure, measure.budget(problem, None), None)
    if free.error <= problem.tol and system.violation(free.out[0]) <= FEASIBLE:
        return free
    if (only := only_portfolio(system)) is not None:
        error = np.inf if measure.is_riskless(only) else 0.0
        found = Found(only, measure.marginal(only), error, DONE, 0, free.method)
    else:
        found = measure.budget(problem, system)
        if not found.error <= problem.tol:
            require_feasible(system)
    return _attempt(problem, measure, found, system)


def _attempt(
    problem: Problem, measure: RiskMeasure, found: Found, system: System | None
) -> Attempt:
    weights, risk = found.weights, measure.risk(found.weights)
    shares = weights * found.marginal / risk if risk > 0 else 0 * weights
    by_row = None if found.scenario_weights is None else measure.by_row(found.scenario_weights)
    attempt = Attempt(
        np.array([weights, shares]),
        found.stop,
        found.iterations,
        found.error,
        measure.volatility(weights) ** 2,
        found.method,
        Certified(risk, by_row, found.peak_weights),
    )
    if (
        found.error <= problem.tol
        or (proof := _riskless_portfolio(measure, weights, system)) is None
    ):
        return attempt
    kind = "signed" if problem.has_shorts else "long-only"
    largest = np.argsort(-proof, kind="stable")[: np.count_nonzero(proof > 1e-6)]
    holdings = listing(f"{problem.asset_name(i)} ({proof[i]:.0%})" for i in largest)
    refusal = NoSolutionError(
        f"no solution: a {kind} portfolio{' within the limits' * (system is not None)} has no "
        f"positive {measure.name} ({measure.risk(proof):.3g}), so there is no risk to share out. "
        f"It holds assets {holdings}. {measure.advice}"
    )
    out = np.array([proof, 0 * proof])
    return replace(attempt, out=out, certified=Certified(measure.risk(proof)), refusal=refusal)


def _riskless_portfolio(
    measure: RiskMeasure, weights: Array, system: System | None
) -> Array | None:
    """Return the last iterate if it has no risk, with as few of its assets as show that."""
    if system is not None:
        return (
            weights if system.violation(weights) < 1e-8 and measure.is_riskless(weights) else None
        )
    order = np.argsort(-weights * np.sqrt(measure.variances))
    if len(weights) <= 1000:
        for alone in np.eye(len(weights))[order]:
            if measure.is_riskless(alone):
                return alone
    for count in range(2, len(weights) + 1):
        part = np.where(np.isin(np.arange(len(weights)), order[:count]), weights, 0)
        if measure.is_riskless(part):
            return part / part.sum()
    return None
