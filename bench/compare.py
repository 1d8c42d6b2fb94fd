"""The regression gate: what got worse between two stored runs."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import InputError
from ..core.checks import finite_number, whole_number
from .analysis import FAILURES, slowdown
from .formats import duration, interval, scientific
from .store import load_run

_KEY = ["set", "problem", "solver", "tol"]


@dataclass(frozen=True)
class Comparison:
    """The outcome of `compare_runs`.

    Attributes
    ----------
    regressions, warnings : list of str
    compared : int
        The number of cases that both runs have.
    undecided : tuple of str
        The cases too noisy to call either way. Each is a warning too.
    """

    regressions: list[str]
    warnings: list[str]
    compared: int
    undecided: tuple[str, ...] = ()


def compare_runs(
    old: str | os.PathLike[str],
    new: str | os.PathLike[str],
    *,
    threshold: float = 0.25,
    extra_iterations: int = 0,
) -> Comparison:
    """Find lost convergence, more iterations and slowdowns.

    Parameters
    ----------
    old, new : path
        Stored runs.
    threshold : float
        A slowdown counts if the case's ratio to the yardstick grew by more than this fraction,
        and by more than half of it at the low end of the interval.
    extra_iterations : int
        How many more iterations to allow, as between different processors.

    Returns
    -------
    Comparison
    """
    if finite_number(threshold, "threshold") < 0:
        raise InputError(f"threshold must not be negative; got {threshold}")
    whole_number(extra_iterations, "extra_iterations", least=0)
    before, after = load_run(old), load_run(new)
    warnings = _differences(before.attrs["machine"], after.attrs["machine"])
    if not after.attrs["complete"]:
        warnings.append("the new run was interrupted")
    before, after = (rows[rows["status"] != "skipped"] for rows in (before, after))
    pairs = before.merge(after, on=_KEY, suffixes=("_old", ""))
    if len(pairs) < len(before):
        warnings.append(
            f"{len(before) - len(pairs)} cases of the old run are missing or skipped in the new"
        )
    same = np.isclose(pairs["checksum_old"], pairs["checksum"], rtol=1e-4, atol=0, equal_nan=True)
    if not same.all():
        warnings.append(f"{(~same).sum()} cases were run on different data, and are left out")
    if not same.any():
        raise InputError("the two runs have no case in common on the same data")
    regressions, undecided = [], []
    for pair in pairs[same].itertuples():
        faults = _faults(pair, extra_iterations)
        case = f"{pair.solver} on {pair.set} {pair.problem} at {scientific(pair.tol, 0)}"
        verdict, evidence = _speed(pair, threshold, before["pace"].min())
        if verdict == "slower":
            faults.append(f"slower, {evidence}")
        elif verdict == "cannot tell":
            undecided.append(f"{case}: cannot tell whether it slowed, {evidence}")
        regressions += [f"{case}: {fault}" for fault in faults]
    return Comparison(regressions, warnings + undecided, int(same.sum()), tuple(undecided))


def _differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    names = ("processor", "cores", "system", "blas", "blas_threads")
    changes = [f"{k}: {old.get(k)}, then {new.get(k)}" for k in names if old.get(k) != new.get(k)]
    return (
        [f"the machines differ, so the times may not compare ({'; '.join(changes)})"]
        if changes
        else []
    )


def _faults(pair: Any, extra_iterations: int) -> list[str]:
    if pair.status_old in FAILURES:
        became_wrong = pair.status == "wrong" != pair.status_old
        return ["it now claims a success that is wrong"] if became_wrong else []
    if pair.status in FAILURES:
        return [f"lost convergence ({pair.status}: {pair.message or scientific(pair.error)})"]
    if pair.iterations > pair.iterations_old + extra_iterations:
        return [f"more iterations, {pair.iterations_old:.0f} to {pair.iterations:.0f}"]
    return []


def _speed(pair: Any, threshold: float, best_pace: float) -> tuple[str, str]:
    """Return a verdict of `slowdown`, and the figures behind it."""
    if pair.status_old in FAILURES or pair.status in FAILURES:
        return "no slower", ""
    times = f"{duration(pair.time_old)} to {duration(pair.time)}"
    if pair.yardstick > 0 and pair.yardstick_old > 0:
        verdict, growth = slowdown(
            (pair.yardstick_old, pair.yardstick_low_old, pair.yardstick_high_old),
            (pair.yardstick, pair.yardstick_low, pair.yardstick_high),
            threshold,
        )
        return verdict, f"{interval(*growth)} against the yardstick ({times})"
    # Format version 1 has no yardstick: ask for much evidence, and trust none on a slowed machine.
    least = min(pair.time / pair.time_old, pair.time_min / pair.time_min_old)
    allowed = (1 + threshold) * np.fmax(1, pair.pace / best_pace)
    if least > allowed and pair.time_q1 > pair.time_q3_old:
        return "slower", times
    doubtful = pair.time > (1 + threshold) * pair.time_old
    return "cannot tell" if doubtful else "no slower", f"{times}, with no yardstick in one run"
