"""The error of a constrained portfolio, recomputed from its final weights and the prices."""

import math
from typing import NamedTuple

from numba import types

from ...core.jit import COUNT, MATRIX_IN, REAL, VECTOR_IN, kernel
from ...core.types import Array
from ..kernels.products import add_row, inner

FEASIBLE = 1e-11  # the largest violation accepted, for rows scaled to a largest entry of 1
BINDING = 1e-10  # the largest slack, relative to the row's terms, at which it has a price


class Limits(NamedTuple):
    """A `System` as kernels see it. Prices go in the order: turnover, ellipsoids, rows."""

    lower: Array
    upper: Array
    rows: Array  # the inequalities, then the equalities
    limits: Array
    inequalities: int
    pulls: Array  # a row for each ellipsoid
    shapes: Array  # and a row of its offset, radius and unit
    current: Array  # empty without a turnover
    turnover: float


LIMITS = types.NamedTuple(
    (VECTOR_IN, VECTOR_IN, MATRIX_IN, VECTOR_IN, COUNT, MATRIX_IN, MATRIX_IN, VECTOR_IN, REAL),
    Limits,
)


@kernel(borrows=True, inline=False)
def ellipsoid_at(limits: Limits, k: int, weights: Array, variance: float) -> tuple[float, float]:
    """Return how far the weights are outside an ellipsoid, and c in the gradient c (Σw − pull).

    The excess is quadratic inside, so that it is smooth at the centre. Outside it grows like the
    distance, so that one Newton step can come back from afar.
    """
    offset, radius, unit = limits.shapes[k, 0], limits.shapes[k, 1], limits.shapes[k, 2]
    squared = variance - 2.0 * inner(limits.pulls[k], weights) + offset
    if squared <= radius * radius:
        return 0.5 * (squared - radius * radius) / unit, 1.0 / unit
    distance = math.sqrt(squared)
    return radius * (distance - radius) / unit, radius / (distance * unit)


@kernel(borrows=True, inline=False)
def _traded(limits: Limits, weights: Array) -> float:
    traded = 0.0
    for i in range(len(limits.current)):
        traded += abs(weights[i] - limits.current[i])
    return traded


@kernel(borrows=True, inline=False)
def _violation(limits: Limits, weights: Array, variance: float) -> float:
    worst, gross = _traded(limits, weights) - limits.turnover if len(limits.current) else 0.0, 0.0
    for i in range(len(weights)):
        gross += weights[i]
        worst = max(worst, limits.lower[i] - weights[i], weights[i] - limits.upper[i])
    for k in range(len(limits.pulls)):
        worst = max(worst, ellipsoid_at(limits, k, weights, variance)[0])
    for j in range(len(limits.rows)):
        excess = inner(limits.rows[j], weights) - limits.limits[j]
        worst = max(worst, excess if j < limits.inequalities else abs(excess))
    return max(worst, abs(gross - 1.0)) if math.isfinite(gross) else math.inf


@kernel((LIMITS, VECTOR_IN, REAL), borrows=True)
def worst_violation(limits: Limits, weights: Array, variance: float) -> float:
    """Return how far the weights are outside the limits, the sum of 1 included."""
    return _violation(limits, weights, variance)


@kernel(borrows=True, inline=False)
def snap(limits: Limits, iterate: Array, reach: float, weights: Array) -> None:
    """Move weights nearly on a bound or a kink onto it, and rescale the rest to sum to 1."""
    room, free = 1.0, 0.0
    for i in range(len(weights)):
        w = iterate[i]
        if w <= limits.lower[i] * (1.0 + reach):
            weights[i] = limits.lower[i]
        elif w >= limits.upper[i] * (1.0 - reach):
            weights[i] = limits.upper[i]
        elif len(limits.current) and abs(w - limits.current[i]) <= reach * w:
            weights[i] = limits.current[i]
        else:  # the sign marks a free weight for the second pass
            weights[i], free = -w, free + w
        room -= max(weights[i], 0.0)
    factor = room / free if room > 0.0 and free > 0.0 else 1.0
    for i in range(len(weights)):
        if weights[i] < 0.0:
            weights[i] = min(max(-factor * weights[i], limits.lower[i]), limits.upper[i])


@kernel(borrows=True, inline=False)
def _add_prices(limits: Limits, weights: Array, prices: Array, marginal: Array) -> None:
    """Add the price of each binding ellipsoid and row to the marginal risks."""
    n, ellipsoids = len(weights), len(limits.pulls)
    variance, stiffness = inner(weights, marginal), 1.0
    for k in range(ellipsoids):
        excess, slope = ellipsoid_at(limits, k, weights, variance)
        stiffness += prices[k] * slope * (excess >= -BINDING)
    for i in range(n):
        marginal[i] *= stiffness
    for k in range(ellipsoids):
        excess, slope = ellipsoid_at(limits, k, weights, variance)
        add_row(marginal, -prices[k] * slope * (excess >= -BINDING), limits.pulls, k)
    for j in range(len(limits.rows)):
        excess, size = -limits.limits[j], abs(limits.limits[j])
        for i in range(n):
            excess += limits.rows[j, i] * weights[i]
            size += abs(limits.rows[j, i]) * weights[i]
        if j >= limits.inequalities or excess >= -BINDING * size:
            add_row(marginal, prices[ellipsoids + j], limits.rows, j)


@kernel(borrows=True, inline=False)
def residual(
    limits: Limits,
    budgets: Array,
    weights: Array,
    marginal: Array,
    prices: Array,
    multiplier: float,
) -> float:
    """Return max |share / budget − 1|, with the binding limits' prices added to each marginal risk.

    Infeasible weights get infinity. ``marginal`` is overwritten.
    """
    if not _violation(limits, weights, inner(weights, marginal)) <= FEASIBLE:
        return math.inf
    trading, toll = len(limits.current) > 0, 0.0
    if trading and limits.turnover - _traded(limits, weights) <= BINDING:
        toll = prices[0]
    _add_prices(limits, weights, prices[int(trading) :], marginal)
    error = checksum = 0.0
    for i in range(len(weights)):
        # A cap may hold an asset below its budget, a floor above it, and a kink either way.
        w, least, most = weights[i], marginal[i], marginal[i]
        if trading:
            least += toll if w > limits.current[i] else -toll
            most += -toll if w < limits.current[i] else toll
        unit = w / (multiplier * budgets[i])
        if w > limits.lower[i] or w <= 0.0:
            error = max(error, least * unit - 1.0)
        if w < limits.upper[i]:
            error = max(error, 1.0 - most * unit)
        checksum += least * unit
    return error if math.isfinite(checksum) else math.inf  # max() would pass over a NaN
