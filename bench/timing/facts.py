"""What a row says beside its time: the matrix's conditioning, and the path to the answer."""

import functools
import math
import statistics
import timeit

import numpy as np

from ...conditioning import erc_condition
from ...conditioning.rank import condition_number
from ...core import ErcError
from ...solvers import solve
from ..plan import DENSE_SETS
from ..problems.cases import Case, Instance, Row, Task, instance_of
from .paired import Runner, Schedule
from .self_timed import runner_for
from .trials import error_of, read_answer

_TRACE_POINTS, _SLOW_TRACE_POINTS = 12, 5
_SLOW_SECONDS = 0.1
_LOOSER = (1e-1, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10)  # tolerances, for the curve of error and time


@functools.lru_cache(maxsize=1)
def matrix_facts(problem: Task) -> Row:
    """Describe the matrix: its conditioning, and the time to read it once."""
    instance = instance_of(problem)
    cov = instance.cov
    if not isinstance(cov, np.ndarray) or cov.ndim != 2:
        return {}
    facts: Row = {
        "condition_number": condition_number(cov),
        "erc_condition": _difficulty(instance) if problem.solvable else None,
        # Where a long portfolio has no risk, the entries can add up to nothing but rounding.
        "checksum": float(f"{cov.sum() if problem.solvable else cov.trace():.6g}"),
        "weight_shift": instance.weight_shift,
    }
    if problem.set in DENSE_SETS:
        product, calls = functools.partial(np.dot, cov, np.ones(len(cov))), 1 + 200_000 // cov.size
        facts["matvec_time"] = (
            statistics.median(timeit.repeat(product, number=calls, repeat=41)) / calls
        )
    return facts


def _difficulty(instance: Instance) -> float | None:
    """Return κ of the plain problem on the matrix, if its answer can be had."""
    try:
        if instance.answer is not None:
            return erc_condition(instance.cov, instance.answer)
        return erc_condition(instance.cov, solve(instance.cov, instance.budgets, tol=1e-6).weights)
    except ErcError:
        return None


def error_by_iteration(case: Case, iterations: int, seconds: float, last: float) -> str | None:
    """Solve again with fewer iterations, and return "iteration:error" pairs."""
    if case.entrant.trace is None:
        return None
    instance, pairs = instance_of(case.problem), []
    points = min(iterations, _TRACE_POINTS if seconds < _SLOW_SECONDS else _SLOW_TRACE_POINTS)
    for steps in np.unique(np.linspace(1, iterations, points).round().astype(int))[:-1].tolist():
        try:
            answer = read_answer(case.entrant.trace(instance, steps))
        except Exception:  # a plug-in may refuse to stop early
            continue
        pairs.append((steps, error_of(case.problem, instance, answer)))
    return " ".join(f"{steps}:{error:.2g}" for steps, error in [*pairs, (iterations, last)])


def error_by_time(case: Case, setting: object, timed: Runner, last: float) -> str:
    """Solve again at looser tolerances, and return "seconds:error" pairs.

    Each time is the quickest of a few calls. All are scaled so that the last is the row's time.
    """
    instance, entrant = instance_of(case.problem), case.entrant
    looser = [tol for tol in _LOOSER if tol > (case.tol or math.inf)]
    looser = looser[1::2] if timed.estimate > _SLOW_SECONDS else looser
    settings = dict.fromkeys(entrant.settings(tol, case.problem.assets)[0] for tol in looser)
    typical, pairs = statistics.median(timed.seconds.values()), []
    for other in (one for one in settings if one != setting):
        try:
            runner = runner_for(entrant.prepare(instance, other))
            runner.warm_up(Schedule())
            error = error_of(case.problem, instance, read_answer(runner.answer))
        except Exception:  # a plug-in may refuse a loose tolerance
            continue
        pairs.append((typical * runner.estimate / timed.estimate, error))
    return " ".join(f"{seconds:.3g}:{error:.2g}" for seconds, error in [*pairs, (typical, last)])
