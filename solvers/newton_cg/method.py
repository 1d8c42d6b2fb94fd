"""`newton-cg` and `auto`: which kernel takes a problem, and what follows if it falls short."""

from dataclasses import replace

import numpy as np

from ..covariance import DenseCovariance
from ..low_rank import LowRankCovariance
from ..problem import NOTHING, Attempt, Problem, verified
from ..solution import INVALID
from . import dense, exposures, fallback, low_rank

STEPS, _PATIENT_STEPS = 200, 1000


def solve(problem: Problem, name: str) -> Attempt:
    """Run `newton-cg`. As `auto` it gives up sooner, and hands over to exact Newton steps."""
    cov, budgets, start = problem.cov, problem.budgets, problem.start
    tol, limit, patient = problem.tol, problem.max_iter, name != "auto"
    if limit is None:
        limit = _PATIENT_STEPS if patient else STEPS
    if type(cov) is not DenseCovariance:
        first = _on_low_rank(problem, limit, patient)
    elif run := dense.run.unchecked or (dense.run.load() and dense.run.unchecked):
        out, start = np.empty((2, len(budgets))), NOTHING if start is None else start
        stop, iterations, error, variance = run(
            cov.matrix, budgets, start, tol, limit, patient, out
        )
        first = Attempt(out, stop, iterations, error, variance, "newton-cg")
        if stop == INVALID:  # this names the fault, or finds that there is none
            first = fallback.solve_uncompiled(problem, limit)
    else:
        first = fallback.solve_uncompiled(problem, limit)
    return first if first.error <= tol or patient else _finish(problem, first)


def _on_low_rank(problem: Problem, limit: int, patient: bool) -> Attempt:
    cov = problem.cov
    assert isinstance(cov, LowRankCovariance)
    if not patient and exposures.suits(problem, cov):
        return exposures.solve(problem, cov, limit)
    if not low_rank.run.load():
        return fallback.solve_uncompiled(problem, limit)
    weights, start = np.empty(len(cov.root)), NOTHING if problem.start is None else problem.start
    stop, iterations = low_rank.run(
        cov.root,
        cov.specific,
        cov.variances,
        problem.budgets,
        start,
        problem.tol,
        limit,
        patient,
        weights,
    )
    return verified(problem, weights, stop, iterations, "newton-cg")


def _finish(problem: Problem, first: Attempt) -> Attempt:
    limit = None if problem.max_iter is None else problem.max_iter - first.iterations
    if limit == 0:
        return first
    usable = first.error < np.inf and first.out[0].min() > 0
    start = first.out[0] if usable else replace(problem, start=None).default_start()
    second = fallback.solve_exactly(problem, start, limit)
    better = second if second.error <= first.error else first
    return replace(better, stop=second.stop, iterations=first.iterations + second.iterations)
