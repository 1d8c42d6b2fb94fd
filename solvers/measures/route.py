"""From a problem on a risk measure to its certified answer, or to the reason that there is none."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core import ErcError, InputError, NoSolutionError
from ...core.labels import Array, listing
from ..constrained.certificate import FEASIBLE
from ..constrained.feasibility import only_portfolio, require_feasible
from ..constrained.limits import Constraints, build_constraints, state_limits
from ..diagnosis import stopped_short
from ..problem import Attempt, Problem
from ..solution import DONE, Status
from .base import Found, RiskMeasure


def solve_measure(
    problem: Problem, limits: tuple[Any, ...] | None, method: str, formulation: str
) -> tuple[Attempt, dict[str, Any], tuple[Status, ErcError] | None]:
    """Return the attempt, the fields that it adds to the `Solution`, and any failure."""
    measure = problem.cov
    assert isinstance(measure, RiskMeasure)
    if method != "auto":
        raise InputError(f"method {method!r} is for variance; {measure.name} needs 'auto'")
    if formulation == "least-squares":
        raise InputError(
            f"limits on {measure.name} use formulation 'homogeneous', not 'least-squares'"
        )
    system = None if limits is None else build_constraints(problem, state_limits(problem, *limits))
    found = measure.budget(problem, None)
    if system is not None and not (
        found.error <= problem.tol and system.violation(found.weights) <= FEASIBLE
    ):
        if (only := only_portfolio(problem, system)) is not None:
            error = np.inf if measure.is_riskless(only) else 0.0
            found = Found(only, measure.marginal(only), error, DONE, 0, found.method)
        else:
            found = measure.budget(problem, system)
            if not found.error <= problem.tol:
                require_feasible(problem, system)

    weights, risk = found.weights, measure.risk(found.weights)
    shares = weights * found.marginal / risk if risk > 0 else 0 * weights
    binding = () if system is None else system.binding_names(weights, problem)
    attempt = Attempt(
        np.array([weights, shares]),
        found.stop,
        found.iterations,
        found.error,
        measure.volatility(weights) ** 2,
        found.method,
        binding,
    )
    fields: dict[str, Any] = {"_risk": risk, "peak_weights": found.peak_weights}
    if found.scenario_weights is not None:
        fields["scenario_weights"] = measure.by_row(found.scenario_weights)
    if found.error <= problem.tol:
        return attempt, fields, None
    proof = _riskless_portfolio(measure, weights, system)
    if proof is None:
        return attempt, fields, stopped_short(problem, attempt, "Loosen tol")
    kind = "long-only" if problem.signs is None or problem.signs.min() > 0 else "signed"
    largest = np.argsort(-proof, kind="stable")[: np.count_nonzero(proof > 1e-6)]
    holdings = listing(f"{problem.asset_name(i)} ({proof[i]:.0%})" for i in largest)
    refusal = NoSolutionError(
        f"no solution: a {kind} portfolio{' within the limits' * (system is not None)} has no "
        f"positive {measure.name} ({measure.risk(proof):.3g}), so there is no risk to share out. "
        f"It holds assets {holdings}. {measure.advice}"
    )
    return (
        replace(attempt, out=np.array([proof, 0 * proof])),
        {"_risk": measure.risk(proof)},
        (Status.NO_SOLUTION, refusal),
    )


def _riskless_portfolio(
    measure: RiskMeasure, weights: Array, system: Constraints | None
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
