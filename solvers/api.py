"""`solve`: the one entry point to every method."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..core import InputError
from ..core.checks import one_of, positive_number
from ..core.labels import labelled, per_asset
from .constrained import FORMULATIONS, solve_constrained
from .covariance import DenseCovariance
from .diagnosis import diagnose
from .group_budgets import split_budgets
from .measures import RiskMeasure, solve_measure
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
    group_budgets: Any = None,
    current: Any = None,
    max_turnover: float | None = None,
    max_leverage: float | None = None,
) -> Solution:
    """Find the portfolio whose risk shares equal the budgets.

    Per-asset arguments given as a Series or dict are matched by name.

    Parameters
    ----------
    cov : array, DataFrame, FactorCovariance, SampleCovariance, or a risk measure
        The covariance of the assets, which may be singular; or `CVaR` or another measure.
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
        Measures other than variance always use "homogeneous".
    check_psd : bool
        Test the eigenvalues before solving, which costs more than the solve.
        The test always runs after a failure.
    group_budgets : dict, optional
        ``{name: (assets, budget)}``, with every asset in one group. A group's budget is split
        among its members equally, or in the ratio of ``budgets``.
    current : array, Series or dict, optional
        Today's weights. Assets that a dict leaves out are not held.
    max_turnover : float, optional
        Requires ``sum(abs(w - current)) <= max_turnover``. Under a target volatility it applies
        before the scaling too, with ``current`` at a gross exposure of 1.
    max_leverage : float, optional
        The largest gross exposure that ``target_volatility`` may scale to.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        An argument is malformed, or ``cov`` is not a covariance matrix.
    NoSolutionError
        A long-only portfolio has no risk, or the constraints admit no answer.
    ConvergenceError
        The method stopped short of ``tol``. The error carries the last ``solution``.

    Examples
    --------
    >>> solve([[0.04, 0.0], [0.0, 0.01]]).weights.round(4)
    array([0.3333, 0.6667])
    """
    if formulation not in FORMULATIONS:
        one_of(formulation, FORMULATIONS, "formulation")
    if target_volatility is not None or max_leverage is not None:
        _check_scaling(target_volatility, max_leverage)
    problem = build_problem(cov, budgets, start, signs, tol, max_iter)
    if group_budgets is not None:
        problem = build_problem(
            cov, split_budgets(group_budgets, problem), start, signs, tol, max_iter
        )
    limits = fields = failure = None
    if current is not None:
        current = per_asset(current, problem.cov.labels, problem.n_assets, "current", fill=0.0)
    if not (bounds is None and groups is None and linear is None and max_turnover is None):
        levered = target_volatility is not None and current is not None and current.any()
        limits = (
            bounds,
            groups,
            linear,
            current / np.abs(current).sum() if levered else current,
            max_turnover,
        )

    if type(problem.cov) is not DenseCovariance and isinstance(problem.cov, RiskMeasure):
        attempt, fields, failure = solve_measure(problem, limits, method, formulation)
    else:
        if check_psd:
            problem.cov.check()
            problem.cov.check_semidefinite()
        if limits is None:
            known = METHODS.get(method) if isinstance(method, str) else None
            attempt = (known or registered_method)(problem, method)
        else:
            attempt = solve_constrained(problem, limits, method, formulation)
        if not attempt.error <= problem.tol:
            failure = diagnose(problem, attempt, limits is not None)

    solution = _solution(problem, attempt, _CONVERGED if failure is None else failure[0])
    if fields is not None:
        solution.__dict__.update(fields)
    if target_volatility is not None:
        solution = _scaled(solution, target_volatility, max_leverage)
    if current is not None:
        trades = labelled(np.asarray(solution.weights) - current, problem.cov.labels, "trade")
        solution = dataclasses.replace(solution, trades=trades)
    if failure is not None and strict:
        failure[1].solution = solution
        raise failure[1]
    return solution


def _check_scaling(target_volatility: Any, max_leverage: Any) -> None:
    if target_volatility is None:
        raise InputError("max_leverage caps a target volatility, and none is given")
    positive_number(target_volatility, "target_volatility")
    if max_leverage is not None:
        positive_number(max_leverage, "max_leverage")


def _scaled(solution: Solution, target: float, max_leverage: float | None) -> Solution:
    """Scale weights of gross exposure 1 to a volatility, as far as the leverage allows."""
    if not solution.volatility > 0:
        return solution
    factor, volatility, binding = target / solution.volatility, float(target), solution.binding
    if max_leverage is not None and factor > max_leverage:
        factor, volatility = max_leverage, max_leverage * solution.volatility
        binding += (f"leverage <= {max_leverage:g}",)
    weights = np.asarray(solution.weights) * float(factor)
    weights.setflags(write=False)
    return dataclasses.replace(
        solution,
        weights=labelled(weights, getattr(solution.weights, "index", None), "weight"),
        volatility=volatility,
        binding=binding,
        _risk=None if solution._risk is None else factor * solution._risk,
    )


def _solution(problem: Problem, attempt: Attempt, status: Status) -> Solution:
    out, budgets = attempt.out, problem.budgets
    if problem.signs is not None:
        out[0] *= problem.signs
        out, budgets = problem.spread(out), problem.spread(budgets)
    out.setflags(False)  # type: ignore[call-arg]  # the keyword is slower
    weights, shares, labels = out[0], out[1], problem.cov.labels
    if labels is not None:
        weights, shares = (
            labelled(weights, labels, "weight"),
            labelled(shares, labels, "risk_share"),
        )
    solution: Any = Draft()
    solution.weights, solution.risk_contributions = weights, shares
    solution.volatility, solution.error = math.sqrt(attempt.variance), attempt.error
    solution.iterations, solution.converged = attempt.iterations, status is _CONVERGED
    solution.status, solution.method = status, attempt.method
    solution.binding, solution._budgets = attempt.binding, budgets
    solution.__class__ = Solution
    return solution
