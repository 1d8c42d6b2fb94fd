"""Whether limits leave any portfolio, or just one, and which of them conflict."""

import numpy as np

from ...core import NoSolutionError
from ...core.labels import listing
from ...core.types import Array, Flags
from .certificate import FEASIBLE
from .system import System
from .terms import TradingLimit


def only_portfolio(system: System) -> Array | None:
    """Return the one portfolio that the bounds or a turnover of 0 leave, if they leave only one."""
    for side in (system.lower, system.upper) if system.narrow else ():
        if abs(side.sum() - 1) <= FEASIBLE:
            require_feasible(system)
            return side
    if system.trading is not None and system.trading.cap <= FEASIBLE:
        require_feasible(system)
        return system.trading.current
    return None


def require_feasible(system: System) -> None:
    """Raise `NoSolutionError` with a smallest set of linear limits that conflict, if any do."""

    def room(rows: Flags, bounded: bool) -> float:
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
        if system.trading is not None and (nearest := least_trading(system, 1, 1)) is not None:
            require_within_turnover(system.trading, nearest)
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


def least_trading(system: System, lowest: float, highest: float) -> Array | None:
    """Find the weights nearest to the current ones that meet the linear limits, if any do.

    Their sum may be from ``lowest`` to ``highest``, and the limits are fractions of it.
    """
    from scipy.optimize import linprog
    from scipy.sparse import block_array, csr_array, eye_array

    assert system.trading is not None
    current, equal, n = system.trading.current, system.equal, len(system.lower)
    eye, capped = eye_array(n, format="csr"), np.isfinite(system.upper)

    def column(values: Array) -> csr_array:
        return csr_array(values[:, None])

    # The variables are the weights, the sizes of the trades, and the sum.
    inequalities = block_array(
        [
            [eye, -eye, None],
            [-eye, -eye, None],
            [-eye, None, column(system.lower)],
            [eye[capped], None, column(-system.upper[capped])],
            [csr_array(system.rows[~equal]), None, column(-system.limits[~equal])],
        ]
    )
    sums, totals = np.vstack([np.ones(n), system.rows[equal]]), np.append(1, system.limits[equal])
    result = linprog(
        np.repeat([0.0, 1, 0], [n, n, 1]),
        A_ub=inequalities,
        b_ub=np.concatenate([current, -current, np.zeros(inequalities.shape[0] - 2 * n)]),
        A_eq=np.column_stack([sums, 0 * sums, -totals]),
        b_eq=0 * totals,
        bounds=[(0, None)] * 2 * n + [(lowest, highest)],
        options={"primal_feasibility_tolerance": 1e-10},
    )
    return result.x[:n] if result.status == 0 else None


def require_within_turnover(trading: TradingLimit, nearest: Array) -> None:
    """Raise `NoSolutionError` if even the nearest permitted weights are too many trades away."""
    short = float(np.abs(nearest - trading.current).sum()) - trading.cap
    if short > FEASIBLE:
        raise NoSolutionError(
            f"no fully invested portfolio within the limits meets {trading.name}: "
            f"it needs {short:.6g} more"
        )
    if short > -FEASIBLE and ((nearest <= 0) & (trading.current <= 0)).any():
        raise NoSolutionError(
            f"{trading.name} leaves no room to buy an asset that has a budget and is not "
            "held. Raise it, or give that asset budget 0"
        )
