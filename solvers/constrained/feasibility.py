"""Whether limits leave any portfolio, or just one, and which of them conflict."""

from typing import Any

import numpy as np

from ...core import NoSolutionError
from ...core.labels import Array, listing
from ..problem import Problem
from .certificate import FEASIBLE
from .limits import Constraints


def only_portfolio(problem: Problem, system: Constraints) -> Array | None:
    """Return the one portfolio that the bounds or a turnover of 0 leave, if they leave only one."""
    for side, total in zip((system.lower, system.upper), system.totals, strict=True):
        if abs(total - 1) <= FEASIBLE:
            require_feasible(problem, system)
            return side
    if len(system.current) and system.turnover <= FEASIBLE:
        require_feasible(problem, system)
        return system.current
    return None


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
        _require_enough_turnover(system)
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


def _require_enough_turnover(system: Constraints) -> None:
    """Raise `NoSolutionError` if the other limits are further away than the turnover allows."""
    if len(system.current) == 0:
        return
    from scipy.optimize import linprog
    from scipy.sparse import block_array, csr_array, eye_array

    n, equal = len(system.current), system.equal
    eye, padded = eye_array(n), np.hstack([system.rows, 0 * system.rows])
    result = linprog(
        np.repeat([0.0, 1], n),
        A_ub=block_array([[eye, -eye], [-eye, -eye], [csr_array(system.rows[~equal]), None]]),
        b_ub=np.concatenate([system.current, -system.current, system.limits[~equal]]),
        A_eq=np.vstack([np.repeat([1.0, 0], n), padded[equal]]),
        b_eq=np.append(1, system.limits[equal]),
        bounds=[*zip(system.lower, system.upper, strict=True), *[(0, None)] * n],
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if result.status != 0:
        return
    short = result.fun - system.turnover
    if short > FEASIBLE:
        raise NoSolutionError(
            f"no fully invested portfolio within the limits meets {system.turnover_name}: "
            f"it needs {short:.6g} more"
        )
    if short > -FEASIBLE and ((result.x[:n] <= 0) & (system.current <= 0)).any():
        raise NoSolutionError(
            f"{system.turnover_name} leaves no room to buy an asset that has a budget and is not "
            "held. Raise it, or give that asset budget 0"
        )
