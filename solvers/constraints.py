"""Bounds, groups and linear rows, as one checked system on the long-only problem."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core import InputError, NoSolutionError
from ..core.checks import check_bounds_feasible, check_bounds_ordered, checked_bounds, finite_number
from ..core.labels import (
    Array,
    Labels,
    as_floats,
    is_pandas,
    listing,
    name_of,
    per_asset,
    positions_of,
    require_unique,
)
from .problem import Problem

FEASIBLE = 1e-12  # the largest violation accepted, for rows scaled to a largest entry of 1


class Constraints(NamedTuple):
    """``lower <= w <= upper`` and ``rows @ w <= limits``, with equality where ``equal``."""

    lower: Array
    upper: Array
    rows: Array
    limits: Array
    equal: Any
    row_names: tuple[str, ...]

    def violation(self, weights: Array) -> float:
        """Return how far the weights are outside, the sum of 1 included."""
        excess = self.rows @ weights - self.limits
        return max(
            np.where(self.equal, np.abs(excess), excess).max(initial=0),
            (self.lower - weights).max(),
            (weights - self.upper).max(),
            abs(weights.sum() - 1),
        )

    def binding_rows(self, weights: Array) -> Any:
        """Flag the rows that hold with equality."""
        size = np.abs(self.rows) @ weights + np.abs(self.limits)
        return self.equal | (self.limits - self.rows @ weights <= 1e-10 * size)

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
        low = np.flatnonzero((weights <= self.lower) & (self.lower > 0))
        high = np.flatnonzero(weights >= self.upper)
        return (
            *(_bound_name(problem, i, upper=False) for i in low),
            *(_bound_name(problem, i, upper=True) for i in high),
            *(self.row_names[k] for k in np.flatnonzero(self.binding_rows(weights))),
        )


def _bound_name(problem: Problem, position: Any, upper: bool) -> str:
    short = problem.signs is not None and problem.signs[position] < 0
    return f"{'upper' if upper != short else 'lower'} bound of {problem.asset_name(position)}"


class StatedLimits(NamedTuple):
    """The caller's limits as numbers, on the caller's assets."""

    lower: Array
    upper: Array
    entries: list[tuple[Array, float, bool, str]]  # row, limit, whether an equality, and name

    def all_slack(self, problem: Problem, sizes: Array) -> bool:
        """Say whether weights are clear of every limit, which is quicker than restating them."""
        weights = problem.spread(sizes if problem.signs is None else sizes * problem.signs)
        return bool(((self.lower < weights) & (weights < self.upper)).all()) and all(
            not equal and row @ weights < limit - 1e-9 * np.abs(row).max()
            for row, limit, equal, _ in self.entries
        )


def state_limits(problem: Problem, bounds: Any, groups: Any, linear: Any) -> StatedLimits:
    """Check the form of the caller's limits."""
    labels, n = problem.cov.labels, problem.n_assets
    entries = [*_group_rows(groups, labels, n), *_linear_rows(linear, labels, n)]
    return StatedLimits(*checked_bounds(bounds, labels, n), entries)


def build_constraints(problem: Problem, stated: StatedLimits) -> Constraints:
    """Restate the limits for the held assets with shorts flipped, refusing plain conflicts."""
    labels, n = problem.cov.labels, problem.n_assets
    held = np.arange(n) if problem.held is None else problem.held
    signs = np.ones(n) if problem.signs is None else problem.signs
    lower, upper, entries = stated
    check_bounds_ordered(lower, upper, labels)
    for i in np.flatnonzero((problem.spread(problem.budgets) == 0) & ((lower > 0) | (upper < 0))):
        raise NoSolutionError(
            f"asset {name_of(labels, i)} has a zero budget, so weight 0, which its bounds exclude"
        )
    least = np.where(signs > 0, lower[held], -upper[held]).clip(min=0)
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

    rows = np.array([row for row, *_ in entries]).reshape(-1, n)[:, held] * signs
    limits = np.array([limit for _, limit, *_ in entries], dtype=float)
    equal = np.array([entry[2] for entry in entries], dtype=bool)
    norms = np.abs(rows).max(axis=1)
    for k in np.flatnonzero((norms == 0) & ((limits < 0) | (equal & (limits != 0)))):
        raise NoSolutionError(f"{entries[k][3]} cannot hold: it covers no asset that has a budget")
    used = (norms > 0) & (limits < np.inf)
    return Constraints(
        least,
        np.where(most < 1, most, np.inf),
        rows[used] / norms[used, None],
        limits[used] / norms[used],
        equal[used],
        tuple(entries[k][3] for k in np.flatnonzero(used)),
    )


def _group_rows(groups: Any, labels: Labels, n: int) -> list[tuple[Array, float, bool, str]]:
    if groups is None:
        return []
    if not isinstance(groups, Mapping):
        raise InputError("groups must be a dict of name: (assets, lower, upper)")
    entries = []
    for name, group in groups.items():
        what = f"group '{name}'"
        if not isinstance(group, tuple | list) or len(group) != 3:
            raise InputError(f"{what} must be (assets, lower, upper)")
        assets = (
            [group[0]] if np.isscalar(group[0]) else list(group[0] if group[0] is not None else ())
        )
        if not assets or any(isinstance(asset, bool | np.bool_) for asset in assets):
            raise InputError(f"{what} must list its assets by name")
        row = np.zeros(n)
        row[positions_of(assets, labels, n, what)] = 1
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


def _linear_rows(linear: Any, labels: Labels, n: int) -> list[tuple[Array, float, bool, str]]:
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


def require_feasible(problem: Problem, system: Constraints) -> None:
    """Raise `NoSolutionError` with a smallest set of constraints that conflict, if any do."""

    def room(rows: Any, bounded: bool) -> float:
        """Return the largest possible smallest weight; negative if infeasible."""
        from scipy.optimize import linprog
        from scipy.sparse import csr_array, eye_array, hstack, vstack

        n = len(system.lower)
        floors = hstack([-eye_array(n), csr_array(np.ones((n, 1)))])
        padded = np.column_stack([system.rows, np.zeros(len(rows))])
        below, equal = rows & ~system.equal, rows & system.equal
        limits = np.column_stack(
            [system.lower, system.upper] if bounded else [np.zeros(n), np.ones(n)]
        )
        result = linprog(
            np.append(np.zeros(n), -1),
            A_ub=vstack([floors, csr_array(padded[below])]),
            b_ub=np.append(np.zeros(n), system.limits[below]),
            A_eq=np.vstack([np.append(np.ones(n), 0), padded[equal]]),
            b_eq=np.append(1, system.limits[equal]),
            bounds=np.vstack([limits, [0, 1]]),
            options={"primal_feasibility_tolerance": 1e-10},
        )
        return -1.0 if result.status == 2 else -result.fun if result.status == 0 else 1.0

    needed = np.ones(len(system.limits), dtype=bool)
    widest = room(needed, True)
    if widest > 1e-14:
        return
    enough = 1e-14 if widest >= 0 else -0.5
    bounded = room(needed, False) > enough
    for k in range(len(needed)):  # the deletion filter (Chinneck and Dravnieks 1991)
        needed[k] = False
        needed[k] = room(needed, bounded) > enough
    names = [system.row_names[k] for k in np.flatnonzero(needed)] + ["the bounds"] * int(bounded)
    if widest >= 0:
        raise NoSolutionError(
            "these constraints force an asset with a positive budget to weight 0: "
            f"{listing(names)}. "
            "To leave an asset out, give it budget 0"
        )
    raise NoSolutionError(f"no fully invested portfolio meets all of: {listing(names)}")
