"""Counting an entrant's outcomes over one family of the `robustness` set."""

import dataclasses
from collections import Counter

from ..problems.cases import Case, Instance, Row
from ..problems.robustness import Copy, members
from ..runs.columns import NEAR_MISS, TALLIES
from .trials import Trial, Tuner, cause_of, is_breakdown, weight_distance

_SECONDS = 1.0  # for one call. The problems are tiny, and take milliseconds.
_PATIENCE = 8  # crashes and hangs in a family, after which the rest is not tried


def tally(case: Case, tuner: Tuner) -> Row:
    """Return the counts, and the first cause of a failure."""
    counts, causes = Counter(dict.fromkeys(TALLIES, 0)), list[str]()
    for instance, copies in members(case.problem.name):
        counts["problems"] += 1
        if counts["broke_down"] >= _PATIENCE:
            counts["not_tried"] += 1
            continue
        sized = case._replace(problem=dataclasses.replace(case.problem, assets=len(instance.cov)))
        try:
            counts.update(_outcomes(sized, tuner, instance, copies, causes))
        except Exception as cause:  # only a crash or a hang gets this far
            counts["broke_down"] += 1
            causes.append(cause_of(cause))
    if case.entrant.kind == "peer" and causes and causes[0].startswith("ModuleNotFoundError"):
        return {"status": "skipped", "message": causes[0]}
    return {"status": "measured", "message": causes[0] if causes else None, **counts}


def _outcomes(
    case: Case, tuner: Tuner, instance: Instance, copies: list[Copy], causes: list[str]
) -> list[str]:
    """Name a problem's outcome, and add "changed" if a copy had another answer."""

    def claimed(version: Instance, setting: object = None) -> Trial | None:
        """Return the best trial, or None if the entrant said that it failed."""
        try:
            trial = None if setting is None else tuner.trial(case, version, setting, _SECONDS)
        except Exception as cause:
            if is_breakdown(cause):
                raise
            trial = None
        try:
            if trial is None or trial.error > NEAR_MISS:  # a copy may need a setting of its own
                trial = tuner.best_trial(case, version, _SECONDS)
        except Exception as cause:
            if is_breakdown(cause):
                raise
            causes.append(cause_of(cause))
            return None
        return trial if trial.answer.claimed or trial.error <= tol else None

    tol = case.tol or 0.0
    first = claimed(instance)
    others = [(claimed(copy, first and first.setting), back) for copy, back in copies]
    errors = [trial.error for trial in (first, *(trial for trial, _ in others)) if trial]
    # Our own methods promise the tolerance itself, on the copies too.
    if max(errors, default=0) > (tol if case.entrant.kind == "ours" else max(tol, NEAR_MISS)):
        outcome = "false_successes"
    elif first is None:
        outcome = "said_failed"
    else:
        outcome = "solved" if first.error <= tol else "near_misses"

    for trial, back in others:
        if first is None or trial is None:
            changed = first is not trial
        else:
            whole = trial.answer.weights.shape == instance.shares.shape
            weights = back(trial.answer.weights) if whole else trial.answer.weights
            changed = weight_distance(weights, first.answer.weights) > max(NEAR_MISS, 10 * tol)
        if changed:
            return [outcome, "changed"]
    return [outcome]
