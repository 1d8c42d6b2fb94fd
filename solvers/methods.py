"""The methods by name: built-in ones, and those that users register."""

import contextlib
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..core import InputError
from ..core.checks import one_of
from ..core.types import Array
from . import ccd, jacobi, lbfgs, newton, newton_cg, slsqp
from .covariance import DenseCovariance
from .kernels.accuracy import verify
from .kernels.checks import passes_checks
from .plug_ins import call_plug_in
from .problem import Attempt, Problem, unusable
from .solution import DONE


@dataclass(frozen=True)
class PlainMethod:
    """A method that only iterates. Calling it checks, iterates and verifies."""

    # (cov, budgets, weights, tol, max_iter): improves the weights; returns status and iterations
    iterate: Callable[[Array, Array, Array, float, int], tuple[int, int]]
    limit: int | None = None  # of iterations; by default, what makes 5e9 multiplications
    leans_to_budgets: bool = False  # start from √b/σ, and not from 1/σ

    def __call__(self, problem: Problem, name: str) -> Attempt:
        cov, budgets, tol = _dense(problem, name), problem.budgets, problem.tol
        out = np.empty((2, len(budgets)))
        matrix, weights = cov.matrix, out[0]
        if not passes_checks(matrix, weights):
            raise cov.refusal()
        if problem.start is not None:
            weights[:] = problem.start
        elif self.leans_to_budgets:
            weights *= np.sqrt(budgets)
        limit = problem.max_iter
        if limit is None:
            limit = self.limit or min(10_000, max(500, 5_000_000_000 // matrix.size))
        iterations = 0
        for _ in range(2):  # a method's running products can drift, and a restart refreshes them
            stop, steps = self.iterate(matrix, budgets, weights, tol, limit - iterations)
            iterations += steps
            error, variance = verify(matrix, budgets, tol, out)
            if stop != DONE or error <= tol:
                break
        if error < 0:
            return unusable(problem, weights, stop, iterations, name)
        return Attempt(out, stop, iterations, error, variance, name)


# To add a method, write its file and its row. `newton-cg` checks and verifies as it reads.
METHODS: dict[str, Callable[[Problem, str], Attempt]] = {
    "auto": newton_cg.solve,
    "newton-cg": newton_cg.solve,
    "newton": PlainMethod(
        lambda cov, b, x, tol, most: newton.run(cov, b, x, tol, most, False), 200
    ),
    "ccd": PlainMethod(lambda cov, b, x, tol, most: ccd.run(cov, b, x, tol, most, True)),
    "slsqp": PlainMethod(slsqp.run, 1000, leans_to_budgets=True),
    "newton-spinu": PlainMethod(
        lambda cov, b, x, tol, most: newton.run(cov, b, x, tol, most, True), 1000
    ),
    "ccd-plain": PlainMethod(lambda cov, b, x, tol, most: ccd.run(cov, b, x, tol, most, False)),
    "jacobi": PlainMethod(jacobi.run),
    "anderson": newton_cg.solve,
    "lbfgs": PlainMethod(lbfgs.run, leans_to_budgets=True),
}
BUILT_IN = tuple(METHODS)
REGISTERED: dict[str, Callable[..., object]] = {}


def available_solvers() -> tuple[str, ...]:
    """List the names that `solve` accepts as ``method``.

    Returns
    -------
    tuple of str
        The built-in methods, then the registered ones.
    """
    return (*BUILT_IN, *REGISTERED)


def register_solver(name: str, solver: Callable[..., object]) -> None:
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


def portable_solvers() -> dict[str, bytes]:
    """Pack the registered solvers for another process, as far as they can be."""
    import cloudpickle

    packed = {}
    for name, solver in REGISTERED.items():
        with contextlib.suppress(Exception):  # one that is used and missing is named by `solve`
            packed[name] = cloudpickle.dumps(solver)
    return packed


def restore_solvers(packed: Mapping[str, bytes] | None) -> None:
    """Register what `portable_solvers` packed, unless this is the process that packed it."""
    if packed and packed != portable_solvers():
        REGISTERED.update({name: pickle.loads(solver) for name, solver in packed.items()})


def registered_method(problem: Problem, name: str) -> Attempt:
    """Run a method that is not built in."""
    solver = REGISTERED[one_of(name, available_solvers(), "method")]
    cov = _dense(problem, name)
    cov.check()
    return call_plug_in(problem, cov.matrix, name, solver)


def _dense(problem: Problem, name: str) -> DenseCovariance:
    if not isinstance(problem.cov, DenseCovariance):
        raise InputError(
            f"method '{name}' needs the full matrix: use 'auto' or 'newton-cg', "
            "or pass cov.to_dense()"
        )
    return problem.cov
