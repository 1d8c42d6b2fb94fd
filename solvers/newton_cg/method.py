"""`newton-cg`, `anderson` and `auto`: which kernel takes a problem, and what if it falls short."""

from dataclasses import replace

import numpy as np

from ..covariance import DenseCovariance
from ..low_rank import LowRankCovariance
from ..problem import NOTHING, Attempt, Problem, verified
from ..solution import INVALID
from . import dense, exposures, fallback, low_rank

STEPS = 200
# Each method's code for the kernel, and its limit on iterations.
VARIANTS = {
    "auto": (dense.AUTO, STEPS),
    "newton-cg": (dense.NEWTON_CG, 1000),
    "anderson": (dense.ANDERSON, 10_000),
}
NAMES = ("newton-cg", "anderson")  # by the code of the method that took the last step
_ENOUGH_FOR_ANDERSON = 50  # iterations


def variant(method: str, max_iter: int | None) -> tuple[int, int]:
    """Return the kernel's code and limit. Given few steps, `auto` takes Newton's longer ones."""
    code, limit = VARIANTS[method]
    if max_iter is None:
        return code, limit
    scarce = code == dense.AUTO and max_iter < _ENOUGH_FOR_ANDERSON
    return dense.IMPATIENT if scarce else code, max_iter


def solve(problem: Problem, method: str) -> Attempt:
    """Run a tuned method."""
    cov, (code, limit) = problem.cov, variant(method, problem.max_iter)
    if type(cov) is not DenseCovariance:
        return completed(problem, _on_low_rank(problem, method, limit), method)
    out, start = np.empty((3, len(problem.budgets))), problem.start
    stop, iterations, error, variance, last = dense.run.direct(
        cov.matrix,
        problem.budgets,
        NOTHING if start is None else start,
        NOTHING,
        1 if start is None else 2,
        problem.tol,
        limit,
        code,
        out,
    )
    if stop != INVALID:
        return completed(
            problem, Attempt(out[:2], stop, iterations, error, variance, NAMES[last]), method
        )
    with dense.run.standing_in():  # this names a fault, or solves what the kernel did not
        first = fallback.solve_uncompiled(problem, limit, method == "anderson")
    return completed(problem, first, method)


def _on_low_rank(problem: Problem, method: str, limit: int) -> Attempt:
    cov = problem.cov
    assert isinstance(cov, LowRankCovariance)
    if method == "anderson":
        return fallback.solve_uncompiled(problem, limit, True)
    if method == "auto" and (near := exposures.promising_start(problem, cov)) is not None:
        return exposures.solve(problem, cov, near, limit)
    if not low_rank.run.is_ready():
        with low_rank.run.standing_in():
            return fallback.solve_uncompiled(problem, limit, False)
    weights, start = np.empty(len(cov.root)), NOTHING if problem.start is None else problem.start
    stop, iterations = low_rank.run(
        cov.root,
        cov.specific,
        cov.variances,
        problem.budgets,
        start,
        problem.tol,
        limit,
        method != "auto",
        weights,
    )
    return verified(problem, weights, stop, iterations, "newton-cg")


def completed(problem: Problem, first: Attempt, method: str) -> Attempt:
    """Where `auto` has fallen short, go on with exact Newton steps."""
    if first.error <= problem.tol or method != "auto":
        return first
    limit = problem.after(first.iterations).max_iter
    if limit == 0:
        return first
    usable = first.error < np.inf and first.out[0].min() > 0
    start = first.out[0] if usable else replace(problem, start=None).default_start()
    second = fallback.solve_exactly(problem, start, limit)
    better = second if second.error <= first.error else first
    return replace(better, stop=second.stop, iterations=first.iterations + second.iterations)
