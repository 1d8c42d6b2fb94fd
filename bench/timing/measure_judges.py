"""The error in risk shares under CVaR and the other measures, with none of the solvers' code.

Each risk is the largest qᵀLw over a set Q of scenario weights, where L holds the losses. At a kink
many q reach it, so a linear programme finds the q in Q whose shares wᵢ(Lᵀq)ᵢ / risk are nearest to
the budgets. That q is then forced into Q, and the error is recomputed from it.
"""

import math
from collections.abc import Callable

import numpy as np

from ...core.types import Array
from ..problems.cases import Instance

TAIL = 0.05  # 1 − beta


def _share_error(weights: Array, marginal: Array, risk: float) -> float:
    if not (weights > 0).all():
        return math.inf
    return float(np.abs(len(weights) * weights * marginal / risk - 1).max())


def _tail_mean(values: Array) -> float:
    """Average the worst of the values. The one on the boundary counts in part."""
    count = TAIL * len(values)
    return float((count - np.arange(len(values))).clip(0, 1) @ np.sort(values)[::-1] / count)


def _nearest(shares: Array, caps: Array, total: Array | None, rows: Array | None = None) -> Array:
    """Minimise max |shares @ x − 1| over 0 ≤ x ≤ caps, with total @ x = 1 and rows @ x ≤ 0."""
    from scipy.optimize import linprog

    n, count = shares.shape
    rows = np.empty((0, count)) if rows is None else rows
    slack = np.append(-np.ones(2 * n), np.zeros(len(rows)))
    found = linprog(
        np.append(np.zeros(count), 1),
        np.column_stack([np.vstack([shares, -shares, rows]), slack]),
        np.concatenate([np.ones(n), -np.ones(n), np.zeros(len(rows))]),
        None if total is None else np.append(total, 0)[None],
        None if total is None else [1],
        np.column_stack([np.zeros(count + 1), np.append(caps, np.inf)]),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    return np.zeros(count) if found.x is None else found.x[:-1].clip(0, caps)


def _into_simplex(q: Array, caps: Array) -> Array:
    """Mend what the programme's tolerance left of the sum, without crossing a cap."""
    if q.sum() >= 1:
        return q / q.sum()
    return q + (caps - q) * (1 - q.sum()) / (caps - q).sum()


def _capped_error(losses: Array, weights: Array, risk: float, cap: float) -> tuple[float, Array]:
    caps = np.full(len(losses), cap)
    shares = (len(weights) * weights * losses / risk).T
    q = _into_simplex(_nearest(shares, caps, np.ones(len(losses))), caps)
    return _share_error(weights, q @ losses, risk), q


def _cvar(instance: Instance, weights: Array) -> float:
    losses = -instance.history
    cap = 1 / (TAIL * len(losses))
    return _capped_error(losses, weights, _tail_mean(losses @ weights), cap)[0]


def _mad(instance: Instance, weights: Array) -> float:
    losses = instance.history.mean(axis=0) - instance.history
    risk, caps = float(np.abs(losses @ weights).mean()), np.full(len(losses), 2 / len(losses))
    q = _nearest((len(weights) * weights * losses / risk).T, caps, None)
    return _share_error(weights, q @ losses, risk)


def _semi_deviation(instance: Instance, weights: Array) -> float:
    losses = instance.history.mean(axis=0) - instance.history
    shortfalls = (losses @ weights).clip(min=0)
    return _share_error(weights, shortfalls @ losses, shortfalls @ shortfalls)


def _evar(instance: Instance, weights: Array) -> float:
    from scipy.optimize import brentq
    from scipy.special import softmax, xlogy

    def excess_entropy(q: Array) -> float:
        return float(xlogy(q, q * len(q)).sum() + math.log(TAIL))

    losses = -instance.history
    own = losses @ weights
    steepest = 1e6 / own.std()
    if excess_entropy(softmax(steepest * own)) > 0:
        tilt = brentq(lambda t: excess_entropy(softmax(t * own)), 0, steepest, rtol=1e-15)
        q = softmax(tilt * own)
        return _share_error(weights, q @ losses, q @ own)
    # So many scenarios tie for the worst loss that EVaR is that loss.
    error, q = _capped_error(losses, weights, own.max(), 1.0)
    return max(error, excess_entropy(q))


def _cdar(instance: Instance, weights: Array) -> float:
    """Here q weights the drawdowns, and each period's loss has a weight u[t] ≤ q[t] + u[t + 1]."""
    losses, count = -instance.history, len(instance.history)
    wealth = np.append(0, (instance.history @ weights).cumsum())
    risk = _tail_mean((np.maximum.accumulate(wealth) - wealth)[1:])
    shares = (len(weights) * weights * losses / risk).T
    caps, one = np.full(count, 1 / (TAIL * count)), np.eye(count)
    found = _nearest(
        np.hstack([shares, 0 * shares]),
        np.append(np.ones(count), caps),
        np.repeat([0.0, 1.0], count),
        np.hstack([one - np.eye(count, k=1), -one]),
    )
    u, q = np.append(found[:count], 0), _into_simplex(found[count:], caps)
    for t in reversed(range(count)):
        u[t] = min(u[t], q[t] + u[t + 1])
    return _share_error(weights, u[:-1] @ losses, risk)


JUDGES: dict[str, Callable[[Instance, Array], float]] = {
    "cvar": _cvar,
    "mad": _mad,
    "semi-deviation": _semi_deviation,
    "evar": _evar,
    "cdar": _cdar,
}
