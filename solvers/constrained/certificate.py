"""The error of a constrained portfolio, recomputed from its final weights and the prices."""

import math
from typing import Any, NamedTuple

from ...core.jit import kernel
from ..kernels.products import add_row, multiply, multiply_transposed

FEASIBLE = 1e-11  # the largest violation accepted, for rows scaled to a largest entry of 1
BINDING = 1e-10  # the largest slack, relative to the row's terms, at which it has a price


class Model(NamedTuple):
    """The problem as kernels see it. Σ is ``cov``, or if that is empty FᵀF + diag(specific)."""

    cov: Any
    factors: Any
    specific: Any
    variances: Any
    budgets: Any
    lower: Any
    upper: Any
    rows: Any  # the inequalities, then the equalities
    limits: Any
    inequalities: int
    current: Any  # empty without a turnover
    turnover: float


@kernel(borrows=True, inline=False)
def times(m: Model, weights: Any, out: Any, exposures: Any) -> float:
    """Set ``out`` to Σw, and return the variance."""
    if len(m.cov):
        multiply(m.cov, weights, out)
    else:
        multiply(m.factors, weights, exposures)
        multiply_transposed(exposures, m.factors, out)
        for i in range(len(out)):
            out[i] += m.specific[i] * weights[i]
    variance = 0.0
    for i in range(len(out)):
        variance += weights[i] * out[i]
    return variance


@kernel(borrows=True, inline=False)
def snap(m: Model, iterate: Any, reach: float, weights: Any) -> None:
    """Move weights nearly on a bound or a kink onto it, and rescale the rest to sum to 1."""
    room, free = 1.0, 0.0
    for i in range(len(weights)):
        w = iterate[i]
        if w <= m.lower[i] * (1.0 + reach):
            weights[i] = m.lower[i]
        elif w >= m.upper[i] * (1.0 - reach):
            weights[i] = m.upper[i]
        elif len(m.current) and abs(w - m.current[i]) <= reach * w:
            weights[i] = m.current[i]
        else:
            weights[i], free = -w, free + w
        room -= max(weights[i], 0.0)
    factor = room / free if room > 0.0 and free > 0.0 else 1.0
    for i in range(len(weights)):
        if weights[i] < 0.0:
            weights[i] = min(max(-factor * weights[i], m.lower[i]), m.upper[i])


@kernel(borrows=True, inline=False)
def residual(m: Model, weights: Any, marginal: Any, prices: Any, multiplier: float) -> float:
    """Return max |share / budget − 1|, with the binding limits' prices added to each marginal risk.

    ``prices`` has the turnover's first, if there is one. Infeasible weights get infinity.
    ``marginal`` is overwritten.
    """
    n, first = len(weights), min(1, len(m.current))
    gross = traded = violation = toll = 0.0
    for i in range(n):
        gross += weights[i]
        violation = max(violation, m.lower[i] - weights[i], weights[i] - m.upper[i])
    for i in range(len(m.current)):
        traded += abs(weights[i] - m.current[i])
    if first:
        violation = max(violation, traded - m.turnover)
        toll = prices[0] if m.turnover - traded <= BINDING else 0.0
    for j in range(len(m.rows)):
        excess, size = -m.limits[j], abs(m.limits[j])
        for i in range(n):
            excess += m.rows[j, i] * weights[i]
            size += abs(m.rows[j, i]) * weights[i]
        violation = max(violation, excess if j < m.inequalities else abs(excess))
        if j >= m.inequalities or excess >= -BINDING * size:
            add_row(marginal, prices[first + j], m.rows, j)
    error = checksum = 0.0
    for i in range(n):
        # A cap may hold an asset below its budget, a floor above it, and a kink either way.
        w, least, most = weights[i], marginal[i], marginal[i]
        if first:
            least += toll if w > m.current[i] else -toll
            most += -toll if w < m.current[i] else toll
        unit = w / (multiplier * m.budgets[i])
        if w > m.lower[i] or w <= 0.0:
            error = max(error, least * unit - 1.0)
        if w < m.upper[i]:
            error = max(error, 1.0 - most * unit)
        checksum += least * unit
    valid = max(violation, abs(gross - 1.0)) <= FEASIBLE and math.isfinite(checksum)
    return error if valid else math.inf
