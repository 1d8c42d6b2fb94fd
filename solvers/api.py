"""`solve`: the one entry point to every method."""

import math
from typing import Any

import numpy as np

from ..core.checks import one_of, positive_number
from ..core.labels import labelled
from . import methods
from .covariance import NOTHING, kernels
from .diagnosis import diagnose
from .problem import Attempt, Problem, build_problem
from .solution import DONE, INVALID, Solution, Status

FORMULATIONS = ("barrier", "homogeneous", "least-squares")
_FLOAT64 = np.dtype(np.float64)
_CONVERGED = Status.CONVERGED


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
    first = None
    unconstrained = bounds is None and groups is None and linear is None
    # At 20 assets the kernel takes less time than `build_problem`, so the plain call skips it.
    if (
        type(cov) is np.ndarray
        and start is signs is target_volatility is max_iter is None
        and unconstrained
        and (method, formulation, check_psd) == ("auto", "barrier", False)
        and type(tol) is float
        and 0.0 < tol < math.inf
        and (cov.dtype is _FLOAT64 or cov.dtype == _FLOAT64)  # unpickling makes a new dtype
        and cov.ndim == 2
        and cov.shape[1] == (n := len(cov)) > 0
        and cov.flags.c_contiguous
        and cov.flags.aligned
        and (shares := NOTHING if budgets is None else _plain_budgets(budgets, n)) is not None
    ):
        out = np.empty((2, n))
        stop, iterations, error, variance = kernels("newton_cg_dense").run(
            cov, shares, NOTHING, tol, methods.NEWTON_STEPS, False, out
        )
        if stop == DONE:
            out.setflags(False)  # type: ignore[call-arg]  # the keyword is slower
            solution = object.__new__(Solution)  # a frozen __init__ costs another microsecond
            fields = solution.__dict__
            fields["weights"], fields["risk_contributions"] = out[0], out[1]
            fields["volatility"], fields["error"] = math.sqrt(variance), error
            fields["iterations"], fields["converged"] = iterations, True
            fields["status"], fields["method"] = _CONVERGED, "newton-cg"
            if budgets is not None:
                fields["_budgets"] = shares
            return solution
        if stop != INVALID:
            first = Attempt(out, stop, iterations, error, variance, "newton-cg")

    one_of(formulation, FORMULATIONS, "formulation")
    if target_volatility is not None:
        target_volatility = positive_number(target_volatility, "target_volatility")
    problem = build_problem(cov, budgets, start, signs, tol, max_iter)
    if check_psd:
        problem.cov.check()
        problem.cov.check_semidefinite()
    if first is not None:
        attempt = methods.with_fallback(problem, first)
    elif unconstrained:
        attempt = methods.attempt(problem, method)
    else:
        limits = bounds, groups, linear
        attempt = kernels("constrained").solve_constrained(problem, limits, method, formulation)

    if attempt.error <= problem.tol:
        return _solution(problem, attempt, Status.CONVERGED, target_volatility)
    status, failure = diagnose(problem, attempt, not unconstrained)
    failure.solution = _solution(problem, attempt, status, target_volatility)
    if strict:
        raise failure
    return failure.solution


def _plain_budgets(budgets: Any, n: int) -> Any:
    """Normalise an array of ordinary positive budgets; leave any others to `build_problem`."""
    if (
        n < 500
        and type(budgets) is np.ndarray
        and (budgets.shape, budgets.dtype) == ((n,), _FLOAT64)
    ):
        values = budgets.tolist()  # quicker than NumPy's reductions where the overhead matters
        if min(values) > 1e-100 and (total := sum(values)) < 1e100:
            return budgets / total
    return None


def _solution(problem: Problem, attempt: Attempt, status: Status, target: float | None) -> Solution:
    out, volatility = attempt.out, math.sqrt(attempt.variance)
    if problem.signs is not None:
        out[0] *= problem.signs
    if target is not None and volatility > 0:
        out[0] *= target / volatility
        volatility = target
    out = problem.spread(out)
    out.setflags(write=False)
    return Solution(
        weights=labelled(out[0], problem.cov.labels, "weight"),
        risk_contributions=labelled(out[1], problem.cov.labels, "risk_share"),
        volatility=volatility,
        error=float(attempt.error),
        iterations=attempt.iterations,
        converged=status is Status.CONVERGED,
        status=status,
        method=attempt.method,
        binding=attempt.binding,
        _budgets=problem.spread(problem.budgets),
    )
