"""Measuring cases: find each one's setting, time a problem's cases together, verify the answers."""

import functools
import importlib.util
import math
import statistics
import timeit
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..conditioning.rank import condition_number
from ..core.types import Array
from ..solvers.plug_ins import split_answer
from .cases import Case, Entrant, Instance, Problem, instance_of
from .plan import DENSE_SETS, Plan
from .timing import fixture
from .timing.paired import Runner, Schedule, paired_ratio, time_in_turn
from .timing.probe import Probe, ProbeFailure
from .timing.yardstick import pace, yardstick

_SAFE_SIZE = 600  # up to here, our own iteration limits bound the time
_TRACE_POINTS = 12

Row = dict[str, Any]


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


def _prepared(entrant: Entrant, instance: Instance, setting: Any) -> Callable[[], Answer]:
    call = entrant.prepare(instance, setting)

    def listening() -> Answer:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            answer = read_answer(call())
        doubts = any(word in str(w.message) for w in caught for word in ("inaccurate", "converge"))
        return answer._replace(claimed=answer.claimed and not doubts)

    return listening


class Meter:
    """Measures the cases of one run."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.probe = plan, Probe()
        self._timeouts: list[Case] = []
        self._rivals: dict[Problem, list[Case]] = defaultdict(list)
        self._finished: dict[str, tuple[Row, Runner | None]] = {}

    def expect(self, cases: Iterable[Case]) -> None:
        """Announce the cases to come, so that those of one problem can be timed together."""
        for case in cases:
            self._rivals[case.problem].append(case)

    def measure(self, case: Case, benchmark: Any) -> Row:
        """Return the case's row. The first case of a problem measures them all."""
        if case.name not in self._finished:
            schedule = Schedule() if benchmark is None else fixture.schedule_of(benchmark)
            schedule = schedule._replace(seconds=schedule.seconds * case.problem.effort)
            with threadpool_limits(self.plan.threads), warnings.catch_warnings(action="ignore"):
                self._measure_together(self._rivals.pop(case.problem, [case]), schedule)
        row, runner = self._finished.pop(case.name)
        if benchmark is not None:
            fixture.mark_used(benchmark)
            if runner is not None:
                fixture.hand_over(runner, benchmark)
        return row

    def _measure_together(self, cases: list[Case], schedule: Schedule) -> None:
        problem = cases[0].problem
        rows = {case.name: self._blank_row(case) for case in cases}
        trials, runners = dict[str, Trial](), dict[str, Runner]()
        for case in cases:
            needs = case.entrant.requires
            if needs and importlib.util.find_spec(needs) is None:
                rows[case.name] |= {"status": "skipped", "message": f"{needs} is not installed"}
                continue
            instance = instance_of(problem)
            rows[case.name] |= _facts(problem)
            try:
                trial = trials[case.name] = self._tuned(case, instance)
                units = len(trial.answer.weights) if problem.per_row else 1
                runners[case.name] = Runner(case.entrant.prepare(instance, trial.setting), units)
            except Exception as cause:
                rows[case.name] |= self._failure(case, cause)

        timed, stick = [case for case in cases if case.name in runners], None
        if timed:
            stick = Runner(yardstick(instance.cov, problem.assets))
            entries = [
                (case.entrant, trials[case.name].setting, runners[case.name]) for case in timed
            ]
            move = functools.partial(_move, instance, entries, stick, [])
            anchors = [runners[self._reference(case, timed).name] for case in timed]
            before = pace()
            time_in_turn([*runners.values(), stick], [*anchors, stick], schedule, move)
            slowest = max(before, pace())
        for case in timed:
            if (failure := runners[case.name].failure) is not None:
                rows[case.name] |= self._failure(case, failure)
                del runners[case.name]
        timed = [case for case in timed if case.name in runners]
        for case in timed:
            runner, reference = runners[case.name], self._reference(case, timed)
            assert stick is not None
            try:
                rows[case.name] |= _verdict(case, trials[case.name], runner)
            except Exception as cause:
                rows[case.name] |= self._failure(case, cause)
                continue
            rows[case.name] |= _times(runner, runners[reference.name], stick)
            rows[case.name] |= {"reference": reference.entrant.name, "pace": slowest}
        for name, row in rows.items():
            if problem.set == "startup":  # the work is done in another process
                row["cpu_share"] = None
            self._finished[name] = row, runners[name] if "time" in row else None

    def _blank_row(self, case: Case) -> Row:
        problem, entrant = case.problem, case.entrant
        return {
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
            "build": entrant.build(),
        }

    def _reference(self, case: Case, timed: list[Case]) -> Case:
        """Pick the entrant asked for, or else `auto`, or the first; at the same tolerance."""

        def unfitness(other: Case) -> tuple[bool, ...]:
            name = other.entrant.name
            return (
                *(name != self.plan.reference, name != "auto"),
                *(other.tol != case.tol, other.tol != 1e-8),
            )

        return min(timed, key=unfitness)

    def _failure(self, case: Case, cause: Exception) -> Row:
        if isinstance(cause, TimeoutError):
            self._timeouts.append(case)
            return {
                "status": "timeout",
                "message": str(cause) or f"over {self.plan.time_limit:g} s",
            }
        text = str(cause) if isinstance(cause, ProbeFailure) else f"{type(cause).__name__}: {cause}"
        absent = case.entrant.kind == "peer" and text.startswith("ModuleNotFoundError")
        return {"status": "skipped" if absent else "error", "message": " ".join(text.split())[:160]}

    def _tuned(self, case: Case, instance: Instance) -> Trial:
        """Return the loosest setting that reaches the tolerance, or else the most accurate."""
        for earlier in self._timeouts:
            if earlier.entrant == case.entrant and _no_harder(earlier, case):
                raise TimeoutError(f"not run: it timed out on {earlier.problem.name}")
        if case.tol is None:
            return self._trial(case, instance, None)
        ladder, trials = list(case.entrant.settings(case.tol, case.problem.assets)), list[Trial]()
        while ladder:
            try:
                trials.append(trial := self._trial(case, instance, ladder.pop(0)))
            except (TimeoutError, ProbeFailure):
                if not trials:
                    raise
                break
            if trial.error <= case.tol or not ladder:
                break
            # Errors fall about as settings do, so a wide miss rules out the next few rungs.
            hopeful = trial.setting * max(1e-2, 10 * case.tol / trial.error)
            ladder = [setting for setting in ladder[:-1] if setting <= hopeful] + ladder[-1:]
        return min(trials, key=lambda trial: trial.error)

    def _trial(self, case: Case, instance: Instance, setting: Any) -> Trial:
        prepare = functools.partial(_prepared, case.entrant, instance, setting)
        risky = case.problem.set in DENSE_SETS and case.problem.assets > _SAFE_SIZE
        if case.entrant.kind != "ours" or risky:
            answer = self.probe.run(prepare, self.plan.time_limit)
        else:
            answer = prepare()()
        return Trial(_error(case.problem, answer), setting, answer)


def _move(
    instance: Instance, entries: list[tuple[Entrant, Any, Runner]], stick: Runner, kept: list[Any]
) -> None:
    """Prepare the short calls again on a copy of the matrix, and shift the heap under them."""
    cov = instance.cov
    if not (isinstance(cov, np.ndarray) and cov.ndim == 2 and len(cov) <= _SAFE_SIZE):
        return
    kept += [fresh := cov.copy(), np.empty(cov.size // 3 + 26 * len(kept))]
    stick.call = yardstick(fresh, len(cov))
    for entrant, setting, runner in entries:
        if runner.estimate < 0.02:
            runner.call = entrant.prepare(instance._replace(cov=fresh), setting)


def _error(problem: Problem, answer: Answer) -> float:
    with np.errstate(all="ignore"):
        error = problem.judge(instance_of(problem), answer.weights)
    return error if error >= 0 else math.inf


def _verdict(case: Case, trial: Trial, runner: Runner) -> Row:
    answer = read_answer(runner.answer)  # judge what was timed, and not only the trial
    same = np.array_equal(answer.weights, trial.answer.weights)
    error = trial.error if same else _error(case.problem, answer)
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
    if case.problem.traced and case.tol and answer.iterations:
        row["trace"] = _trace(case, answer.iterations, runner.estimate, error)
    return row


def _times(runner: Runner, reference: Runner, stick: Runner) -> Row:
    seconds = np.array(list(runner.seconds.values())) / runner.units
    names = (
        *("time", "time_q1", "time_q3", "time_min", "ratio", "ratio_low", "ratio_high"),
        *("yardstick", "yardstick_low", "yardstick_high"),
    )
    figures = (
        *np.quantile(seconds, [0.5, 0.25, 0.75, 0]).tolist(),
        *paired_ratio(runner, reference),
        *paired_ratio(runner, stick),
    )
    row: Row = {name: x for name, x in zip(names, figures, strict=True) if not math.isnan(x)}
    return row | {"rounds": len(seconds), "cpu_share": round(runner.cpu_share, 2)}


def _no_harder(earlier: Case, case: Case) -> bool:
    same = earlier.problem is case.problem
    smaller = (
        earlier.problem.family == case.problem.family != ""
        and earlier.problem.assets < case.problem.assets
    )
    return (same or smaller) and (earlier.tol or 0) >= (case.tol or math.inf)


def _trace(case: Case, iterations: int, seconds: float, last: float) -> str | None:
    """Solve again with fewer iterations, and return "iteration:error" pairs."""
    if case.entrant.trace is None:
        return None
    points = min(iterations, _TRACE_POINTS if seconds < 0.1 else 5)
    pairs = []
    for steps in np.unique(np.linspace(1, iterations, points).round().astype(int))[:-1].tolist():
        try:
            answer = read_answer(case.entrant.trace(instance_of(case.problem), steps))
        except Exception:  # a plug-in may refuse to stop early
            continue
        pairs.append((steps, _error(case.problem, answer)))
    return " ".join(f"{steps}:{error:.2g}" for steps, error in [*pairs, (iterations, last)])


@functools.lru_cache(maxsize=1)
def _facts(problem: Problem) -> Row:
    """Describe the matrix: its conditioning, and the time to read it once."""
    instance = instance_of(problem)
    cov = instance.cov
    if not isinstance(cov, np.ndarray) or cov.ndim != 2:
        return {}
    facts: Row = {
        "condition_number": condition_number(cov),
        "checksum": float(f"{cov.sum():.6g}"),
        "weight_shift": instance.weight_shift,
    }
    if problem.set in DENSE_SETS:
        product, calls = functools.partial(np.dot, cov, np.ones(len(cov))), 1 + 200_000 // cov.size
        facts["matvec_time"] = (
            statistics.median(timeit.repeat(product, number=calls, repeat=41)) / calls
        )
    return facts
