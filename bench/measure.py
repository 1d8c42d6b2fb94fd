"""Measuring one case: find its setting, verify its answer, and time it with pytest-benchmark."""

import functools
import importlib.util
import math
import statistics
import time
import timeit
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..conditioning.rank import condition_number
from ..core.labels import Array
from ..solvers.methods import split_answer
from .cases import Case, Entrant, Instance, Problem, instance_of
from .plan import SOLVER_SETS, Plan
from .probe import Probe, ProbeFailure

_SAFE_SIZE = 600  # up to here, our own iteration limits bound the time
_TRACE_POINTS = 12


class Answer(NamedTuple):
    """What an entrant gave, and what it said of it."""

    weights: Array
    iterations: int | None
    claimed: bool


class Trial(NamedTuple):
    """One verified call."""

    error: float
    setting: Any
    answer: Answer
    seconds: float


def read_answer(raw: Any) -> Answer:
    """Understand any entrant's result. Returning weights without a word is claiming success."""
    if raw is None:
        raise ValueError("it returned None")
    if hasattr(raw, "converged"):
        return Answer(
            np.asarray(raw.weights), int(np.max(raw.iterations)), bool(np.all(raw.converged))
        )
    weights, iterations = split_answer(raw)
    return Answer(np.asarray(weights, dtype=float), iterations, True)


def _prepared(
    entrant: Entrant, instance: Instance, setting: Any
) -> Callable[[], tuple[Answer, float]]:
    call = entrant.prepare(instance, setting)

    def timed() -> tuple[Answer, float]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            began = time.perf_counter()
            answer = read_answer(call())
        doubts = any(word in str(w.message) for w in caught for word in ("inaccurate", "converge"))
        return answer._replace(claimed=answer.claimed and not doubts), time.perf_counter() - began

    return timed


class Meter:
    """Measures the cases of one run."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.probe = plan, Probe()
        self._timeouts: list[Case] = []
        self._began, self._waited = time.perf_counter(), 0.0

    def measure(self, case: Case, benchmark: Any) -> dict[str, Any]:
        """Return the case's row. It is timed unless it gave no answer."""
        problem, entrant = case.problem, case.entrant
        row = {
            "set": problem.set,
            "problem": problem.name,
            "assets": problem.assets,
            "data": problem.data,
            "solver": entrant.name,
            "kind": entrant.kind,
            "tol": case.tol,
            "threshold": problem.threshold,
            "threads": self.plan.threads,
            "note": entrant.note,
        }
        if entrant.requires and importlib.util.find_spec(entrant.requires) is None:
            return row | {"status": "skipped", "message": f"{entrant.requires} is not installed"}
        instance = instance_of(problem)
        with threadpool_limits(self.plan.threads):
            row |= _facts(problem)
            try:
                trial = self._tuned(case, instance)
                row |= self._timed(case, instance, trial, benchmark)
            except TimeoutError as late:
                self._timeouts.append(case)
                row |= {
                    "status": "timeout",
                    "message": str(late) or f"over {self.plan.time_limit:g} s",
                }
            except Exception as cause:
                text = (
                    str(cause)
                    if isinstance(cause, ProbeFailure)
                    else f"{type(cause).__name__}: {cause}"
                )
                absent = entrant.kind == "peer" and text.startswith("ModuleNotFoundError")
                row |= {
                    "status": "skipped" if absent else "error",
                    "message": " ".join(text.split())[:160],
                }
        return row

    def _tuned(self, case: Case, instance: Instance) -> Trial:
        """Return the loosest setting that reaches the tolerance, or else the most accurate."""
        problem, entrant, trials = case.problem, case.entrant, list[Trial]()
        for earlier in self._timeouts:
            if earlier.entrant == entrant and _no_harder(earlier, case):
                raise TimeoutError(f"not run: it timed out on {earlier.problem.name}")
        for setting in [None] if case.tol is None else entrant.settings(case.tol, problem.assets):
            try:
                answer, seconds = self._call(case, instance, setting)
            except (TimeoutError, ProbeFailure):
                if not trials:
                    raise
                break
            with np.errstate(all="ignore"):
                error = problem.judge(instance, answer.weights)
            trials.append(Trial(error if error >= 0 else math.inf, setting, answer, seconds))
            stuck = len(trials) >= 6 and len({trial.error for trial in trials[-6:]}) == 1
            if (
                error <= (case.tol or 0)
                or stuck
                or sum(t.seconds for t in trials) > self.plan.time_limit
            ):
                break
        return min(trials, key=lambda trial: trial.error)

    def _call(self, case: Case, instance: Instance, setting: Any) -> tuple[Answer, float]:
        prepare = functools.partial(_prepared, case.entrant, instance, setting)
        risky = case.problem.set in SOLVER_SETS and case.problem.assets > _SAFE_SIZE
        if case.entrant.kind != "ours" or risky:
            return self.probe.run(prepare, self.plan.time_limit)
        return prepare()()

    def _timed(
        self, case: Case, instance: Instance, trial: Trial, benchmark: Any
    ) -> dict[str, Any]:
        call = case.entrant.prepare(instance, trial.setting)
        with warnings.catch_warnings(action="ignore"):
            began = time.perf_counter()
            call()  # compiles, and fills the caches
            seconds = min(trial.seconds, time.perf_counter() - began)
            self._wait_for_quiet()
            pace = _pace()
            began, cpu = time.perf_counter(), time.process_time()
            if seconds < 0.05:
                last = benchmark(call)
            else:
                last = benchmark.pedantic(call, rounds=5 if seconds < 0.5 else 3)
            cpu_share = (time.process_time() - cpu) / (time.perf_counter() - began)
            pace = max(pace, _pace())
        answer = read_answer(last)  # judge what was timed, and not only the trial
        with np.errstate(all="ignore"):
            error = case.problem.judge(instance, answer.weights)
        error = error if error >= 0 else math.inf
        if case.tol is None or error <= case.tol:
            status = "measured" if case.tol is None else "solved"
        else:
            status = "wrong" if answer.claimed and trial.answer.claimed else "unconverged"
        row = {
            "status": status,
            "error": error,
            "iterations": answer.iterations,
            "setting": trial.setting,
        }
        if benchmark.stats is not None:
            stats, units = benchmark.stats.stats, len(answer.weights) if case.problem.per_row else 1
            times = {
                "time": stats.median,
                "time_q1": stats.q1,
                "time_q3": stats.q3,
                "time_min": stats.min,
            }
            row |= {name: value / units for name, value in times.items()} | {"rounds": stats.rounds}
            row["pace"] = pace
            row["cpu_share"] = None if case.problem.set == "startup" else round(cpu_share, 2)
        if case.problem.traced and case.tol and answer.iterations:
            row["trace"] = _trace(case, instance, answer.iterations, seconds, error)
        return row

    def _wait_for_quiet(self) -> None:
        """Sit out a burst of other work on the machine, for up to a third of the run's time."""
        while self._waited < (time.perf_counter() - self._began) / 3:
            began, cpu = time.perf_counter(), time.process_time()
            while time.perf_counter() - began < 0.04:
                pass
            if time.process_time() - cpu > 0.9 * (time.perf_counter() - began):
                return
            time.sleep(0.3)
            self._waited += time.perf_counter() - began


def _pace() -> float:
    """Time a fixed piece of work. On a shared core it varies, with no loss of CPU time to show."""
    return statistics.median(timeit.repeat(lambda: sum(k * k for k in range(1000)), number=2))


def _no_harder(earlier: Case, case: Case) -> bool:
    same = earlier.problem is case.problem
    smaller = (
        earlier.problem.family == case.problem.family != ""
        and earlier.problem.assets < case.problem.assets
    )
    return (same or smaller) and (earlier.tol or 0) >= (case.tol or math.inf)


def _trace(
    case: Case, instance: Instance, iterations: int, seconds: float, last: float
) -> str | None:
    """Solve again with fewer iterations, and return "iteration:error" pairs."""
    if case.entrant.trace is None:
        return None
    points = min(iterations, _TRACE_POINTS if seconds < 0.1 else 5)
    pairs = []
    for steps in np.unique(np.linspace(1, iterations, points).round().astype(int))[:-1].tolist():
        try:
            weights = read_answer(case.entrant.trace(instance, steps)).weights
        except Exception:  # a plug-in may refuse to stop early
            continue
        pairs.append((steps, case.problem.judge(instance, weights)))
    return " ".join(f"{steps}:{error:.2g}" for steps, error in [*pairs, (iterations, last)])


@functools.lru_cache(maxsize=1)
def _facts(problem: Problem) -> dict[str, Any]:
    """Describe the matrix: its conditioning, and the time to read it once."""
    cov = instance_of(problem).cov
    if not isinstance(cov, np.ndarray) or cov.ndim != 2:
        return {}
    facts: dict[str, Any] = {
        "condition_number": condition_number(cov),
        "checksum": float(f"{cov.sum():.6g}"),
    }
    if problem.set in SOLVER_SETS:
        product, calls = functools.partial(np.dot, cov, np.ones(len(cov))), 1 + 200_000 // cov.size
        facts["matvec_time"] = (
            statistics.median(timeit.repeat(product, number=calls, repeat=41)) / calls
        )
    return facts
