"""The methods by name: built-in ones, and those that users register."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core import ConvergenceError, InputError
from ..core.checks import one_of
from ..core.labels import Array, as_floats
from .covariance import NOTHING, DenseCovariance, kernels
from .low_rank import LowRankCovariance
from .problem import Attempt, Problem, verified
from .solution import DONE, INVALID, OUT_OF_ITERATIONS, STALLED

NEWTON_STEPS = 200
PATIENT_STEPS = 1000

# name: module, its extra arguments, the default iteration limit (None: a limit on work)
_CLASSIC: dict[str, tuple[str, tuple[bool, ...], int | None]] = {
    "newton": ("newton", (False,), NEWTON_STEPS),
    "ccd": ("ccd", (True,), None),
    "slsqp": ("slsqp", (), 500),
    "newton-spinu": ("newton", (True,), PATIENT_STEPS),
    "ccd-plain": ("ccd", (False,), None),
    "jacobi": ("jacobi", (), None),
}
BUILT_IN = ("auto", "newton-cg", *_CLASSIC)
REGISTERED: dict[str, Callable[..., Any]] = {}


def available_solvers() -> tuple[str, ...]:
    """List the names that `solve` accepts as ``method``.

    Returns
    -------
    tuple of str
        The built-in methods, then the registered ones.
    """
    return (*BUILT_IN, *REGISTERED)


def register_solver(name: str, solver: Callable[..., Any]) -> None:
    """Make a function available to `solve` and to the benchmark under a name.

    `solve` checks the input before the call and verifies the weights after it.

    Parameters
    ----------
    name : str
        Any name but a built-in one. Registering a name again replaces its function.
    solver : callable
        Called as ``solver(cov, budgets)`` with read-only arrays, plus whichever of the keywords
        ``tol``, ``max_iter`` and ``start`` it declares. It returns positive weights at any
        scale, or the pair ``(weights, iterations)``.
    """
    if not isinstance(name, str) or not name or name in BUILT_IN:
        raise InputError(f"a solver needs a name that is not empty or built in; got {name!r}")
    if not callable(solver):
        raise InputError(f"solver '{name}' must be callable; got {type(solver).__name__}")
    REGISTERED[name] = solver


def declared_options(solver: Callable[..., Any], **offered: Any) -> dict[str, Any]:
    """Pick the keywords that a user's function takes, leaving its own defaults in place of None."""
    try:
        declared = inspect.signature(solver).parameters
    except ValueError:  # a compiled function with no signature
        return {}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in declared.values())
    chosen = {}
    for name, value in offered.items():
        required = name in declared and declared[name].default is inspect.Parameter.empty
        if required or (value is not None and (takes_any or name in declared)):
            chosen[name] = PATIENT_STEPS if name == "max_iter" and value is None else value
    return chosen


def split_answer(answer: Any) -> tuple[Any, int | None]:
    """Separate the weights from the iteration count that a user's function may add."""
    if isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) == 1:
        return answer[0], int(answer[1])
    return answer, None


def read_only(array: Array) -> Array:
    """Return a view that protects the caller's data from other people's code."""
    view = array.view()
    view.setflags(write=False)
    return view


def attempt(problem: Problem, method: str) -> Attempt:
    """Run one method on a problem, checking the matrix first and the weights last."""
    one_of(method, available_solvers(), "method")
    if method == "auto":
        return with_fallback(problem, _newton_cg(problem, patient=False))
    if method == "newton-cg":
        return _newton_cg(problem, patient=True)
    if not isinstance(problem.cov, DenseCovariance):
        raise InputError(
            f"method '{method}' needs the full matrix: use 'auto' or 'newton-cg', "
            "or pass cov.to_dense()"
        )
    problem.cov.check()
    if method in REGISTERED:
        return _registered(problem, problem.cov.matrix, method)
    module, arguments, limit = _CLASSIC[method]
    weights = problem.default_start()
    if method == "slsqp" and problem.start is None:
        weights *= np.sqrt(problem.budgets)  # fewer local minima than from inverse volatility
    if problem.max_iter is not None:
        limit = problem.max_iter
    elif limit is None:
        limit = min(10_000, max(500, 5_000_000_000 // problem.cov.matrix.size))
    iterations = 0
    for _ in range(2):  # a method's running products can drift, and a restart refreshes them
        stop, steps = kernels(module).run(
            problem.cov.matrix,
            problem.budgets,
            weights,
            problem.tol,
            limit - iterations,
            *arguments,
        )
        iterations += steps
        result = verified(problem, weights, stop, iterations, method)
        if stop != DONE or result.error <= problem.tol:
            break
    return result


def with_fallback(problem: Problem, first: Attempt) -> Attempt:
    """Finish `auto`: hand a problem that `newton-cg` could not solve to exact Newton steps."""
    limit = None if problem.max_iter is None else problem.max_iter - first.iterations
    if first.error <= problem.tol or limit == 0:
        return first
    usable = first.error < np.inf and first.out[0].min() > 0
    start = first.out[0] if usable else problem._replace(start=None).default_start()
    second = kernels("fallback").solve(problem._replace(max_iter=limit), start)
    better = second if second.error <= first.error else first
    return better._replace(stop=second.stop, iterations=first.iterations + second.iterations)


def _newton_cg(problem: Problem, patient: bool) -> Attempt:
    cov, budgets, tol = problem.cov, problem.budgets, problem.tol
    start = NOTHING if problem.start is None else problem.start
    default = PATIENT_STEPS if patient else NEWTON_STEPS
    limit = default if problem.max_iter is None else problem.max_iter
    out = np.empty((2, len(budgets)))
    if isinstance(cov, LowRankCovariance):
        stop, iterations = kernels("newton_cg_low_rank").run(
            cov.root, cov.specific, cov.variances, budgets, start, tol, limit, patient, out[0]
        )
        return Attempt(out, stop, iterations, *cov.verify(out, budgets, tol), "newton-cg")
    assert isinstance(cov, DenseCovariance)
    result = kernels("newton_cg_dense").run(cov.matrix, budgets, start, tol, limit, patient, out)
    if result[0] == INVALID:
        raise cov.refusal()
    return Attempt(out, *result, "newton-cg")  # type: ignore[call-arg, arg-type]


def _registered(problem: Problem, matrix: Array, name: str) -> Attempt:
    solver = REGISTERED[name]
    options = declared_options(
        solver, tol=problem.tol, max_iter=problem.max_iter, start=problem.start
    )
    answer, iterations = split_answer(
        solver(read_only(matrix), read_only(problem.budgets), **options)
    )
    weights = as_floats(np.nan if answer is None else answer, f"the answer of '{name}'")
    if weights.shape != problem.budgets.shape:
        found = "None" if answer is None else f"shape {weights.shape}"
        raise ConvergenceError(f"solver '{name}' returned {found}, not {len(matrix)} weights")
    stop = (
        OUT_OF_ITERATIONS if iterations is not None and iterations == problem.max_iter else STALLED
    )
    return verified(problem, weights, stop, iterations or 0, name)
