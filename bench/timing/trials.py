"""A case's first calls: guarded, verified, and repeated until a setting is tight enough."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...core.types import Array
from ...solvers.plug_ins import split_answer
from ..plan import DENSE_SETS
from ..problems.cases import Case, Entrant, Instance, Task
from .probe import Crash, Probe, ProbeFailure

SAFE_SIZE = 600  # up to here, our own iteration limits bound the time on a market
_SAFE_HARD_SIZE = 100  # and up to here on any problem


class Answer(NamedTuple):
    """What an entrant gave, and what it said of it."""

    weights: Array
    iterations: int | None
    claimed: bool
    method: str | None = None  # the one that `auto` chose


class Trial(NamedTuple):
    """One verified call."""

    error: float
    setting: object
    answer: Answer


def read_answer(raw: Any) -> Answer:
    """Understand any entrant's result. Returning weights without a word is claiming success."""
    if raw is None:
        raise ValueError("it returned None")
    if hasattr(raw, "converged"):
        steps, claimed = int(np.max(raw.iterations)), bool(np.all(raw.converged))
        return Answer(np.asarray(raw.weights), steps, claimed, getattr(raw, "method", None))
    weights, iterations = split_answer(raw)
    return Answer(np.asarray(weights, dtype=float), iterations, True)


def error_of(problem: Task, instance: Instance, answer: Answer) -> float:
    """Judge an answer. One that cannot be judged is infinitely wrong."""
    if not np.isfinite(answer.weights).all():
        return math.inf
    with np.errstate(all="ignore"):
        error = problem.judge(instance, answer.weights)
    return error if error >= 0 else math.inf


def weight_distance(weights: Array, others: Array) -> float:
    """Return max |weight / other − 1|, with each portfolio scaled to sum to 1."""
    if weights.shape != others.shape:
        return math.inf
    with np.errstate(all="ignore"):
        own, other = (w / w.sum() for w in (weights, others))
        distance = float(np.abs(own / other - 1).max())
    return math.inf if math.isnan(distance) else distance


def cause_of(failure: Exception) -> str:
    """Put an exception in one short line."""
    named = isinstance(failure, ProbeFailure | TimeoutError)
    return " ".join((str(failure) if named else f"{type(failure).__name__}: {failure}").split())[
        :160
    ]


def is_breakdown(failure: Exception) -> bool:
    """Tell a crash or a hang from an entrant's own word that it failed."""
    return isinstance(failure, Crash | TimeoutError)


class Tuner:
    """Finds the settings of one run's cases."""

    def __init__(self, time_limit: float) -> None:
        self.probe, self._time_limit = Probe(), time_limit

    def best_trial(self, case: Case, instance: Instance, limit: float | None = None) -> Trial:
        """Return the loosest setting that reaches the tolerance, or else the most accurate."""
        if case.tol is None:
            return self.trial(case, instance, None, limit)
        ladder, trials = list(case.entrant.settings(case.tol, case.problem.assets)), list[Trial]()
        while ladder:
            try:
                trials.append(trial := self.trial(case, instance, ladder.pop(0), limit))
            except (TimeoutError, ProbeFailure) as failure:
                # A conic solver that gives up at one scale may do well at the next.
                if ladder and not isinstance(ladder[0], float) and not is_breakdown(failure):
                    continue
                if not trials:
                    raise
                break
            if trial.error <= case.tol or not case.problem.solvable:
                break
            if isinstance(trial.setting, float):
                # Errors fall about as settings do, so a wide miss rules out the next few rungs.
                hopeful = trial.setting * max(1e-2, 10 * case.tol / trial.error)
                ladder = [setting for setting in ladder[:-1] if setting <= hopeful] + ladder[-1:]
        return min(trials, key=lambda trial: trial.error)

    def trial(
        self, case: Case, instance: Instance, setting: object, limit: float | None = None
    ) -> Trial:
        """Make one call and judge it. A call that may hang or crash is made in the probe."""
        prepare = functools.partial(_listening, case.entrant, instance, setting)
        if _needs_probe(case):
            answer = self.probe.run(prepare, min(limit or math.inf, self._time_limit))
        else:
            answer = prepare()()
        return Trial(error_of(case.problem, instance, answer), setting, answer)


def _needs_probe(case: Case) -> bool:
    if case.entrant.kind != "ours":
        return not case.entrant.external
    safe = _SAFE_HARD_SIZE if case.problem.set == "collection" else SAFE_SIZE
    return case.problem.set in DENSE_SETS and case.problem.assets > safe


def _listening(entrant: Entrant, instance: Instance, setting: object) -> Callable[[], Answer]:
    """Prepare a call, and take a warning of inaccuracy as its word that it failed."""
    call = entrant.prepare(instance, setting)

    def listening() -> Answer:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            answer = read_answer(call())
        doubts = any(word in str(w.message) for w in caught for word in ("inaccurate", "converge"))
        return answer._replace(claimed=answer.claimed and not doubts)

    return listening
