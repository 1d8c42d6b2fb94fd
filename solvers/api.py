"""`solve`: the one entry point to every method."""

import math
from typing import Any

from ..core.checks import one_of, positive_number
from ..core.labels import labelled
from .constrained import FORMULATIONS, solve_constrained
from .diagnosis import diagnose
from .methods import METHODS, registered_method
from .problem import Attempt, Problem, build_problem
from .solution import Draft, Solution, Status

_CONVERGED = Status.CONVERGED  # looking a member up takes as long as a function call


def solve(
    cov: Any,
    budgets: Any = None,
    *,
    method: str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    start: Any = None,
    strict: bool = True,
    signs: Any = None,
    target_volatility: float | None = None,
    bounds: Any = None,
    groups: Any = None,
    linear: Any = None,
    formulation: str = "barrier",
    check_psd: bool = False,
) -> Solution:
    """Find the portfolio whose risk shares equal the budgets.

    Per-asset arguments given as a Series or dict are matched by name.

    Parameters
    ----------
    cov : array, DataFrame, FactorCovariance or SampleCovariance
        The covariance of the assets. It may be singular.
    budgets : array, Series or dict, optional
        Relative risk budgets; equal by default. A zero budget gives a weight of exactly 0.
    method : str
        One of `available_solvers`.
    tol : float
        The largest accepted ``max |share / budget - 1|``.
    max_iter : int, optional
        By default each method has a limit that suits it.
    start : array, Series or dict, optional
        Weights to start from, such as the previous period's.
    strict : bool
        If false, a run that did not converge is returned, flagged, instead of raised.
        Bad input and infeasible constraints raise either way.
    signs : array, Series or dict, optional
        1 for long and -1 for short, per asset. Gross exposure is then 1.
    target_volatility : float, optional
        Scale the finished portfolio to this volatility, in the period of ``cov``.
        Limits apply before the scaling, as fractions of gross exposure.
    bounds : (lower, upper), optional
        Each a number, None, or per asset. Assets that a dict leaves out have no limit.
    groups : dict, optional
        ``{name: (assets, lower, upper)}`` limits each group's total weight.
    linear : (A, c), optional
        Requires ``A @ w <= c``. A DataFrame's columns are matched by name.
    formulation : {"barrier", "homogeneous", "least-squares"}
        What risk budgeting means once a constraint binds: see docs/constraints.md.
    check_psd : bool
        Test the eigenvalues before solving, which costs more than the solve.
        The test always runs after a failure.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        An argument is malformed, or ``cov`` is not a covariance matrix.
    NoSolutionError
        A long-only portfolio has zero variance, or the constraints admit no answer.
    ConvergenceError
        The method stopped short of ``tol``. The error carries the last ``solution``.

    Examples
    --------
    >>> solve([[0.04, 0.0], [0.0, 0.01]]).weights.round(4)
    array([0.3333, 0.6667])
    """
    if formulation not in FORMULATIONS:
        one_of(formulation, FORMULATIONS, "formulation")
    if target_volatility is not None:
        target_volatility = positive_number(target_volatility, "target_volatility")
    problem = build_problem(cov, budgets, start, signs, tol, max_iter)
    if check_psd:
        problem.cov.check()
        problem.cov.check_semidefinite()
    constrained = not (bounds is None and groups is None and linear is None)
    if constrained:
        attempt = solve_constrained(problem, (bounds, groups, linear), method, formulation)
    else:
        known = METHODS.get(method) if isinstance(method, str) else None
        attempt = (known or registered_method)(problem, method)

    if attempt.error <= problem.tol:
        return _solution(problem, attempt, _CONVERGED, target_volatility)
    status, failure = diagnose(problem, attempt, constrained)
    failure.solution = _solution(problem, attempt, status, target_volatility)
    if strict:
        raise failure
    return failure.solution


def _solution(problem: Problem, attempt: Attempt, status: Status, target: float | None) -> Solution:
    out, _, iterations, error, variance, method, binding = attempt
    budgets, volatility = problem.budgets, math.sqrt(variance)
    if problem.signs is not None:
        out[0] *= problem.signs
        out, budgets = problem.spread(out), problem.spread(budgets)
    if target is not None and volatility > 0:
        out[0] *= target / volatility
        volatility = target
    out.setflags(False)  # type: ignore[call-arg]  # the keyword is slower
    weights, shares, labels = out[0], out[1], problem.cov.labels
    if labels is not None:
        weights, shares = (
            labelled(weights, labels, "weight"),
            labelled(shares, labels, "risk_share"),
        )
    solution: Any = Draft()
    solution.weights, solution.risk_contributions = weights, shares
    solution.volatility, solution.error = volatility, error
    solution.iterations, solution.converged = iterations, status is _CONVERGED
    solution.status, solution.method = status, method
    solution.binding, solution._budgets = binding, budgets
    solution.__class__ = Solution
    return solution
