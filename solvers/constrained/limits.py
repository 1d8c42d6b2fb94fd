"""Bounds, groups and linear rows, as one checked system on the long-only problem."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core import InputError, NoSolutionError
from ...core.checks import (
    check_bounds_feasible,
    check_bounds_ordered,
    checked_bounds,
    finite_number,
)
from ...core.groups import checked_groups
from ...core.jit import COUNT, MATRIX_IN, VECTOR, VECTOR_IN, kernel
from ...core.labels import (
    Array,
    Labels,
    as_floats,
    is_pandas,
    name_of,
    per_asset,
    require_unique,
)
from ..problem import NOTHING, Attempt, Problem
from ..solution import DONE
from .certificate import BINDING, FEASIBLE

Entry = tuple[Array, float, bool, str]  # a row, its limit, whether an equality, and its name


class Constraints(NamedTuple):
    """``lower <= w <= upper`` and ``rows @ w <= limits``, of which the last are equalities."""

    lower: Array
    upper: Array
    totals: tuple[float, float]  # of the two bounds
    rows: Array
    limits: Array
    inequalities: int
    row_names: tuple[str, ...]
    current: Array = NOTHING  # with a turnover: Σ |w − current| <= turnover
    turnover: float = math.inf
    turnover_name: str = ""

    @property
    def equal(self) -> Any:
        """Flag the rows that are equalities."""
        return np.arange(len(self.rows)) >= self.inequalities

    def violation(self, weights: Array) -> float:
        """Return how far the weights are outside, the sum of 1 included."""
        worst = _violation(
            weights, self.lower, self.upper, self.rows, self.limits, self.inequalities
        )
        if len(self.current):
            worst = max(worst, float(np.abs(weights - self.current).sum()) - self.turnover)
        return worst

    def binding_rows(self, weights: Array) -> Any:
        """Flag the rows that hold with equality."""
        size = np.abs(self.rows) @ weights + np.abs(self.limits)
        return self.equal | (self.limits - self.rows @ weights <= BINDING * size)

    def snapped(self, weights: Array, reach: float) -> Array:
        """Move weights that are nearly on a bound onto it, and rescale the rest to sum to 1."""
        low, high = weights <= self.lower * (1 + reach), weights >= self.upper * (1 - reach)
        moved = np.where(low, self.lower, np.where(high, self.upper, weights))
        free = ~(low | high)
        room = 1 - moved[~free].sum()
        if free.any() and room > 0:
            moved[free] *= room / moved[free].sum()
        return moved

    def binding_names(self, weights: Array, problem: Problem) -> tuple[str, ...]:
        """Describe every constraint that holds with equality."""
        names = [
            _bound_name(problem, i, upper)
            for upper, on_it in ((False, weights <= self.lower), (True, weights >= self.upper))
            for i in on_it.nonzero()[0].tolist()
            if weights[i] > 0
        ]
        if len(self.rows):
            names += [self.row_names[k] for k in self.binding_rows(weights).nonzero()[0]]
        if len(self.current) and self.turnover - np.abs(weights - self.current).sum() <= BINDING:
            names.append(self.turnover_name)
        return tuple(names)


@kernel((VECTOR_IN, VECTOR_IN, VECTOR_IN, MATRIX_IN, VECTOR_IN, COUNT), borrows=True)
def _violation(
    weights: Any, lower: Any, upper: Any, rows: Any, limits: Any, inequalities: int
) -> float:
    worst = gross = 0.0
    for i in range(len(weights)):
        gross += weights[i]
        worst = max(worst, lower[i] - weights[i], weights[i] - upper[i])
    for j in range(len(rows)):
        excess = -limits[j]
        for i in range(len(weights)):
            excess += rows[j, i] * weights[i]
        worst = max(worst, excess if j < inequalities else abs(excess))
    return max(worst, abs(gross - 1.0)) if math.isfinite(gross) else math.inf


@kernel((VECTOR, VECTOR), borrows=True)
def _tidy_bounds(least: Any, most: Any) -> tuple[bool, float, float]:
    """Drop the bounds that any long weights meet. Return whether all is well, and the sums."""
    sound, floors, caps = True, 0.0, 0.0
    for i in range(len(least)):
        least[i] = max(least[i], 0.0)
        sound &= (least[i] <= most[i]) & (most[i] > 0.0)
        most[i] = most[i] if most[i] < 1.0 else math.inf
        floors, caps = floors + least[i], caps + most[i]
    return sound and floors <= 1.0 <= caps, floors, caps


def judged(
    problem: Problem,
    system: Constraints,
    weights: Array,
    marginal: Array,
    residual: float,
    method: str,
) -> Attempt:
    """Attach the shares to constrained weights. Infeasible weights get an infinite error."""
    out = np.array([weights, weights * marginal])
    variance = float(out[1].sum())
    risky = variance > 1e-15 * (weights @ np.sqrt(problem.cov.variances)) ** 2
    out[1] = out[1] / variance if risky else 0
    valid = risky and system.violation(out[0]) <= FEASIBLE and math.isfinite(residual)
    return Attempt(out, DONE, 0, residual if valid else math.inf, max(variance, 0.0), method)


def _bound_name(problem: Problem, position: Any, upper: bool) -> str:
    short = problem.signs is not None and problem.signs[position] < 0
    return f"{'upper' if upper != short else 'lower'} bound of {problem.asset_name(position)}"


class StatedLimits(NamedTuple):
    """The caller's limits as numbers, on the caller's assets."""

    lower: Array
    upper: Array
    entries: list[Entry]
    current: Any
    turnover: float


def state_limits(
    problem: Problem, bounds: Any, groups: Any, linear: Any, current: Any, turnover: Any
) -> StatedLimits:
    """Check the form of the caller's limits."""
    labels, n = problem.cov.labels, problem.n_assets
    entries = [*group_rows(groups, labels, n), *linear_rows(linear, labels, n)]
    if turnover is None:
        turnover = math.inf
    elif current is None:
        raise InputError("max_turnover needs the current weights")
    elif turnover != math.inf and finite_number(turnover, "max_turnover") < 0:
        raise InputError(f"max_turnover must not be negative; got {turnover}")
    return StatedLimits(*checked_bounds(bounds, labels, n), entries, current, float(turnover))


def build_constraints(problem: Problem, stated: StatedLimits) -> Constraints:
    """Restate the limits for the held assets with shorts flipped, refusing plain conflicts."""
    held, signs = problem.held, problem.signs
    if signs is None:
        least, most = stated.lower.copy(), stated.upper.copy()
    else:
        least = np.where(signs > 0, stated.lower[held], -stated.upper[held])
        most = np.where(signs > 0, stated.upper[held], -stated.lower[held])
    sound, floors, caps = _tidy_bounds(least, most)
    if not sound or signs is not None:
        _refuse_conflicts(problem, stated, least)
    system = Constraints(least, most, (floors, caps), *_restated_rows(problem, stated.entries))
    if stated.turnover == math.inf:
        return system
    current = stated.current if signs is None else stated.current[held] * signs
    sold = float(np.abs(stated.current).sum() - np.abs(current).sum())  # for a budget of 0
    name = f"turnover <= {stated.turnover:g}"
    return system._replace(current=current, turnover=stated.turnover - sold, turnover_name=name)


def _refuse_conflicts(problem: Problem, stated: StatedLimits, least: Array) -> None:
    labels, n, lower, upper = problem.cov.labels, problem.n_assets, stated.lower, stated.upper
    held = np.arange(n) if problem.held is None else problem.held
    signs = np.ones(n) if problem.signs is None else problem.signs
    check_bounds_ordered(lower, upper, labels)
    for i in np.flatnonzero((problem.spread(problem.budgets) == 0) & ((lower > 0) | (upper < 0))):
        raise NoSolutionError(
            f"asset {name_of(labels, i)} has a zero budget, so weight 0, which its bounds exclude"
        )
    most = np.where(signs > 0, upper[held], -lower[held])
    for i in np.flatnonzero(most <= 0):
        raise NoSolutionError(
            f"the {_bound_name(problem, i, upper=True)} leaves no room for its "
            f"{'long' if signs[i] > 0 else 'short'} position; to leave it out, give it budget 0"
        )
    try:
        check_bounds_feasible(least, most, None)
    except NoSolutionError as conflict:
        note = " (as sizes of the signed positions)" if signs.min() < 0 else ""
        note += " (assets with a zero budget count as 0)" if len(held) < n else ""
        raise NoSolutionError(f"{conflict}{note}") from None


def _restated_rows(
    problem: Problem, entries: list[Entry]
) -> tuple[Array, Array, int, tuple[str, ...]]:
    entries = sorted(
        (entry for entry in entries if entry[1] < math.inf), key=lambda entry: entry[2]
    )
    if not entries:
        return np.empty((0, len(problem.budgets))), NOTHING, 0, ()
    rows, limits, equal = (np.array(column) for column in list(zip(*entries, strict=True))[:3])
    if problem.signs is not None:
        rows = rows[:, problem.held] * problem.signs
    norms = np.abs(rows).max(axis=1)
    for k in np.flatnonzero((norms == 0) & ((limits < 0) | (equal & (limits != 0)))):
        raise NoSolutionError(f"{entries[k][3]} cannot hold: it covers no asset that has a budget")
    # A row that long weights cannot reach, such as a group's floor of 0, would only slow the steps.
    used = np.flatnonzero((norms > 0) & (equal | (limits < 0) | (rows.max(axis=1) > 0)))
    rows = np.ascontiguousarray(rows[used] / norms[used, None])
    return (
        rows,
        limits[used] / norms[used],
        int((~equal[used]).sum()),
        tuple(entries[k][3] for k in used),
    )


def group_rows(groups: Any, labels: Labels, n: int) -> list[Entry]:
    """Check ``groups``, and list their limits as rows."""
    if groups is None:
        return []
    entries = []
    for name, group in checked_groups(groups, labels, n, "groups", "lower, upper").items():
        what, row = f"group '{name}'", np.zeros(n)
        row[group[0]] = 1
        low, high = (
            side if limit is None or limit == side else finite_number(limit, f"a limit of {what}")
            for limit, side in zip(group[1:], (-np.inf, np.inf), strict=True)
        )
        if low > high:
            raise NoSolutionError(f"{what} has lower limit {low:g} above its upper limit {high:g}")
        if low == high:
            entries.append((row, high, True, f"{what} = {high:g}"))
        else:
            entries.append((-row, -low, False, f"{what} >= {low:g}"))
            entries.append((row, high, False, f"{what} <= {high:g}"))
    return entries


def linear_rows(linear: Any, labels: Labels, n: int) -> list[Entry]:
    """Check ``linear``, and list its rows."""
    if linear is None:
        return []
    if not isinstance(linear, tuple | list) or len(linear) != 2:
        raise InputError("linear must be a pair (A, c), meaning A @ w <= c")
    matrix, limits = linear
    names = None
    if is_pandas(matrix, "DataFrame"):
        require_unique(matrix.columns, "linear")
        names = list(matrix.index)
        if is_pandas(limits, "Series"):
            if set(limits.index) != set(names) or not limits.index.is_unique:
                raise InputError("linear: the index of c must name the rows of A")
            limits = limits.loc[names]
        matrix = [row for _, row in matrix.iterrows()]
    elif isinstance(matrix, Mapping) or is_pandas(matrix, "Series"):
        matrix = [matrix]
    elif not (isinstance(matrix, list) and all(isinstance(row, Mapping) for row in matrix)):
        matrix = np.atleast_2d(as_floats(matrix, "linear's A"))
    rows = [per_asset(row, labels, n, "a row of linear's A", fill=0.0) for row in matrix]
    limits = np.atleast_1d(as_floats(limits, "linear's c"))
    if limits.shape != (len(rows),) or not (limits > -np.inf).all():
        raise InputError(f"linear's c needs {len(rows)} numbers, one for each row of A")
    return [
        (row, limit, False, f"linear row {name!r}")
        for row, limit, name in zip(rows, limits, names or range(len(rows)), strict=True)
    ]
