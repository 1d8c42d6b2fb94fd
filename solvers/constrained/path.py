"""A primal-dual interior point method for the two convex formulations.

It follows a central path, with Mehrotra's (1992) predictor and corrector, to

    Σw − λ b/w + Gᵀν = 0,   G w <= c,   ν >= 0,   ν (c − G w) = 0.

Multiplying the weights and the limits by s is the same as dividing λ by s². So each step also
chooses a growth of s: for `barrier` to make the weights sum to 1, and for `homogeneous`, where that
sum is a row, to minimise the objective over s too. The latter is then Newton's method on one
convex problem.
"""

import math
from typing import Any

import numpy as np

from ...core.jit import COUNT, MATRIX, MATRIX_IN, REAL, VECTOR_IN, kernel
from ..kernels import lapack
from ..kernels.products import add_row, multiply
from ..solution import DONE, OUT_OF_ITERATIONS, STALLED
from .certificate import Model, residual, snap, times
from .newton_system import Factored, Pairs, direction, factorise

BARRIER, HOMOGENEOUS, FIXED = range(3)  # how λ is chosen
# How to step: with the market factor standing in for Σ; with the model's factors, or without any
# with Σ itself; and the same with short steps that stay near the path.
MARKET, BOLD, CAUTIOUS = range(3)


@kernel(borrows=True, inline=False)
def _start_within_bounds(m: Model, guess: Any, w: Any) -> None:
    """Scale the guess so that, once clipped to the bounds, it sums to about 1."""
    factor, low, high = 1.0, 0.0, math.inf
    for _ in range(30):
        gross = free = 0.0
        for i in range(len(guess)):
            w[i] = min(max(factor * guess[i], m.lower[i]), m.upper[i])
            gross += w[i]
            free += guess[i] * (m.lower[i] < w[i] < m.upper[i])
        if abs(gross - 1.0) < 1e-3:
            break
        low, high = (factor, high) if gross < 1.0 else (low, factor)
        factor += (1.0 - gross) / max(free, 1e-3)
        if not low < factor < high:
            factor = 0.5 * (low + high)


@kernel(borrows=True, inline=False)
def _measure_excess(m: Model, p: Pairs, products: Any) -> float:
    """Fill ``p.excess``, and return its largest entry."""
    n, first, worst = p.n, min(1, p.kinks), 0.0
    for k in range(n, p.first_kink):
        i = p.asset[k - n]
        p.excess[k] = p.primal[k] + (
            p.primal[i] - m.upper[i] if p.side[k - n] > 0 else m.lower[i] - p.primal[i]
        )
    multiply(p.rows, p.primal[:n], products)
    for j in range(len(m.rows)):
        p.excess[p.first_row + first + j] = products[first + j] - m.limits[j]
    if first:
        p.excess[p.first_row] = -m.turnover
        for k in range(p.first_kink, p.first_row):
            p.excess[p.first_row] += 0.5 * p.primal[k]
    for k in range(p.first_row, len(p.primal)):
        p.excess[k] += p.primal[k]
    for k in range(n, len(p.dual)):
        worst = max(worst, abs(p.excess[k]))
    return worst


@kernel(borrows=True, inline=False)
def _place(m: Model, p: Pairs, marginal: Any, multiplier: float, room: float, spare: Any) -> None:
    """Give the weights their slacks and prices, ``room`` times their size from each limit."""
    n, typical, spread = p.n, 0.0, 0.0
    for i in range(n):
        typical += abs(p.primal[i] * marginal[i]) / n
    typical = max(typical, multiplier / n)
    for i in range(p.kinks):
        trade = p.primal[i] - m.current[i]
        reach = abs(trade) + room * p.primal[i]
        p.primal[p.first_kink + i], p.primal[p.first_kink + n + i] = reach - trade, reach + trade
    _measure_excess(m, p, spare)
    for k in range(n, p.first_kink):
        p.primal[k] = max(abs(p.excess[k]), room * p.primal[p.asset[k - n]])
    for k in range(p.first_row, len(p.primal)):
        spread = 0.0
        for i in range(n):
            spread += (p.rows[k - p.first_row, i] * p.primal[i]) ** 2
        p.primal[k] = max(abs(p.excess[k]), room * math.sqrt(spread))
    for k in range(len(p.primal)):
        p.dual[k] = (
            max(multiplier * m.budgets[k], typical) if k < n else room * typical
        ) / p.primal[k]
    if p.kinks:
        p.dual[p.first_row] = 2.0 * typical * n


@kernel(borrows=True, inline=False)
def _stationarity(
    m: Model, p: Pairs, f: Factored, marginal: Any, multiplier: float, out: Any
) -> float:
    """Fill the gradient of the Lagrangian, and return the error in shares that it stands for."""
    n, worst = p.n, 0.0
    for i in range(n):
        out[i] = marginal[i]
    for k in range(n, p.first_kink):
        out[p.asset[k - n]] += p.side[k - n] * p.dual[k]
    for i in range(p.kinks):
        out[i] += p.dual[p.first_kink + i] - p.dual[p.first_kink + n + i]
    for j in range(min(1, p.kinks), len(p.rows)):
        add_row(out, p.dual[p.first_row + j], p.rows, j)
    for i in range(n):
        if f.pinned[i]:
            out[i] = multiplier * m.budgets[i] / p.primal[i]
        worst = max(worst, abs(out[i] * p.primal[i] / (multiplier * m.budgets[i]) - 1.0))
        out[i] -= p.dual[i]
    return worst


@kernel(borrows=True, inline=False)
def _imbalance(p: Pairs, mode: int, marginal: Any, primal: Any, dual: Any) -> float:
    """Return the part of the equation for s that a step, or the point itself, contributes."""
    value = 0.0
    for i in range(p.n):
        value += primal[i] * (1.0 if mode == BARRIER else marginal[i])
    if mode == HOMOGENEOUS:
        for k in range(len(p.primal)):
            value -= p.primal[k] * dual[k]
        for k in range(p.n, len(p.dual)):
            value += p.excess[k] * dual[k]
    return value


@kernel(borrows=True, inline=False)
def _step(
    p: Pairs, f: Factored, mode: int, work: Any, gradient: Any, marginal: Any
) -> tuple[float, float]:
    """Find the step for the wanted products. Return its growth, and the length that hits a limit.

    The rows of ``work`` are the wanted change, the step, and the response to a unit of growth.
    """
    wanted, primal, dual, growth = work[0], work[1], work[2], 0.0
    direction(p, f, wanted, gradient, 1.0, primal, dual)
    if mode != FIXED:
        value = _imbalance(p, mode, marginal, p.primal, p.dual) - (mode == BARRIER)
        slope = _imbalance(p, mode, marginal, work[3], work[4])
        for i in range(p.n):
            slope += p.primal[i] * (1.0 if mode == BARRIER else marginal[i])
        value += _imbalance(p, mode, marginal, primal, dual)
        if mode == BARRIER:  # the sum is to follow s, and falls behind it as λ falls
            slope = min(slope - 1.0, -1e-300)
            growth = min(max(-value / slope, -0.5), 1.0)
        else:
            growth = -value / max(slope, 1e-300)
        for k in range(len(p.dual)):
            primal[k] += growth * work[3, k]
            dual[k] += growth * work[4, k]
    fall = max(1e-300, -growth)
    for k in range(len(p.primal)):
        fall = max(fall, -primal[k] * p.inverse[k] - growth, -dual[k] / p.dual[k])
    return growth, 1.0 / fall


@kernel(borrows=True, inline=False)
def _advance(
    m: Model,
    p: Pairs,
    f: Factored,
    mode: int,
    pace: int,
    multiplier: float,
    work: Any,
    gradient: Any,
    marginal: Any,
) -> float:
    """Take one step, and return the new λ."""
    wanted, primal, dual, final = work[0], work[1], work[2], work[5]
    pairs, gap = len(p.primal), 0.0
    for i in range(p.n):
        final[i] = multiplier * m.budgets[i]
    for k in range(pairs):
        wanted[k] = -p.primal[k] * p.dual[k]
        gap += max(-wanted[k] - final[k], 0.0) / pairs
    if mode != FIXED:
        direction(p, f, wanted, marginal, 0.0, work[3], work[4])
    for i in range(p.n):
        wanted[i] += final[i]
    growth, longest = _step(p, f, mode, work, gradient, marginal)
    reach = min(1.0, longest)
    centre = max((1.0 - reach) ** 2, 1e-4) * gap
    correction = reach * reach
    if pace == CAUTIOUS:
        centre, correction = max(1.0 - reach, 0.1) * gap, 0.0
    for k in range(pairs):
        second_order = (primal[k] + growth * p.primal[k]) * dual[k]
        wanted[k] = max(final[k], centre) - p.primal[k] * p.dual[k] - correction * second_order
    growth, longest = _step(p, f, mode, work, gradient, marginal)
    length = min(1.0, (0.7 if pace == CAUTIOUS else 0.9 + 0.099 * reach) * longest)
    shrink = 1.0 / (1.0 + length * growth)
    for k in range(pairs):
        p.primal[k] += length * shrink * primal[k]
    for k in range(len(p.dual)):
        p.dual[k] = shrink * (p.dual[k] + length * dual[k])
    return multiplier * shrink * shrink


@kernel(borrows=True, inline=False)
def _judge(
    m: Model, p: Pairs, f: Factored, mode: int, multiplier: float, tol: float, out: Any
) -> tuple[float, float]:
    """Put the finished weights and their shares in ``out``. Return their error and variance."""
    weights, shares, undiversified = out[0], out[1], 0.0
    snap(m, p.primal, min(1e-9, 0.1 * tol), weights)
    variance = times(m, weights, f.spare, f.exposures)
    for i in range(p.n):
        undiversified += weights[i] * math.sqrt(m.variances[i])
    risky = variance > 1e-15 * undiversified * undiversified
    for i in range(p.n):
        shares[i] = weights[i] * f.spare[i] / variance if risky else 0.0
    if not risky:
        return math.inf, 0.0
    multiplier = variance if mode == HOMOGENEOUS else multiplier
    return residual(m, weights, f.spare, p.dual[p.first_row :], multiplier), variance


@kernel(borrows=True, inline=False)
def _iterate(
    m: Model,
    p: Pairs,
    f: Factored,
    mode: int,
    pace: int,
    multiplier: float,
    tol: float,
    limit: int,
    work: Any,
    out: Any,
) -> tuple[int, int, float, float, float]:
    n, w = p.n, p.primal[: p.n]
    marginal, gradient = work[6, :n], work[7, :n]
    variance, floor = times(m, w, marginal, f.exposures), 0.0
    for i in range(n):
        floor += 1e-6 * w[i] * w[i] * m.variances[i]
    if not multiplier > 0.0:
        multiplier = max(variance, floor)
    _place(m, p, marginal, multiplier, 1.0 if pace == CAUTIOUS else 0.2, f.miss)
    patience = 4 if pace == MARKET else 40 if pace == CAUTIOUS else 15
    stop, steps, best, last_gain, gross = STALLED, 0, math.inf, 0, 0.0
    while True:
        distance = max(
            _measure_excess(m, p, f.miss), _stationarity(m, p, f, marginal, multiplier, gradient)
        )
        gross = gap = 0.0
        for i in range(n):
            gross += w[i]
        for k in range(n, len(p.primal)):
            gap += p.primal[k] * p.dual[k] / multiplier
        distance = max(distance, gap, abs(gross - 1.0) * (mode == BARRIER))
        if distance < 0.5 * best:
            best, last_gain = distance, steps
        if mode == FIXED and distance < 1e-14:
            stop = DONE
        elif mode != FIXED and (distance < tol or (best < 1e3 * tol and steps > last_gain)):
            error, variance = _judge(m, p, f, mode, multiplier, tol, out)
            if error <= tol:
                return DONE, steps, error, variance, gross
        stuck = steps - last_gain > (3 if mode == FIXED and best < 1e-9 else patience)
        if steps >= limit or stop == DONE or stuck or not math.isfinite(gross + gap):
            stop = (
                OUT_OF_ITERATIONS
                if steps >= limit
                else DONE
                if mode == FIXED and best < 1e-7
                else STALLED
            )
            break
        if pace == MARKET:
            unit = 1.0 / math.sqrt(max(variance, floor))
            for i in range(n):
                f.factors[0, i] = marginal[i] * unit
                f.specific[i] = max(m.variances[i] - f.factors[0, i] ** 2, 0.0)
        if not factorise(p, f, m.cov, m.variances):
            stop = DONE if mode == FIXED and best < 1e-7 else STALLED
            break
        multiplier = _advance(m, p, f, mode, pace, multiplier, work, gradient, marginal)
        variance = times(m, w, marginal, f.exposures)
        steps += 1
    error, variance = _judge(m, p, f, mode, multiplier, tol, out)
    return stop, steps, error, variance, gross


_MODEL = (*[MATRIX_IN] * 2, *[VECTOR_IN] * 5, MATRIX_IN, VECTOR_IN, COUNT, VECTOR_IN, REAL)


@kernel((*_MODEL, VECTOR_IN, COUNT, COUNT, REAL, REAL, COUNT, lapack.ROUTINES, MATRIX))
def follow(
    cov: Any,
    factors: Any,
    specific: Any,
    variances: Any,
    budgets: Any,
    lower: Any,
    upper: Any,
    rows: Any,
    limits: Any,
    inequalities: int,
    current: Any,
    turnover: float,
    guess: Any,
    mode: int,
    pace: int,
    multiplier: float,
    tol: float,
    limit: int,
    routines: Any,
    out: Any,
) -> tuple[int, int, float, float, float]:
    """Solve a `Model` into ``out``, from a guess at the weights and at λ, or 0 for none.

    Returns the status, the steps, the error, the variance, and what the weights summed to. With
    `FIXED`, the status only says whether that λ's own problem was solved.
    """
    m = Model(
        cov,
        factors,
        specific,
        variances,
        budgets,
        lower,
        upper,
        rows,
        limits,
        inequalities,
        current,
        turnover,
    )
    n, kinks, first = len(budgets), len(current), min(1, len(current))
    asset, side, vectors, bounds = np.empty(2 * n, np.uint32), np.empty(2 * n), np.zeros((4, n)), 0
    for i in range(n):
        vectors[0, i] = 1e30 * (lower[i] == upper[i])
        if 0.0 < lower[i] < upper[i]:
            asset[bounds], side[bounds], bounds = i, -1.0, bounds + 1
        if lower[i] < upper[i] < math.inf:
            asset[bounds], side[bounds], bounds = i, 1.0, bounds + 1
    count, first_row = first + len(rows), n + bounds + 2 * kinks
    pairs, all_rows = first_row + first + inequalities, np.ones((count, n))
    for j in range(len(rows)):
        for i in range(n):
            all_rows[first + j, i] = rows[j, i]
    work = np.zeros((12, first_row + count))
    p = Pairs(
        work[8, :pairs],
        work[9],
        work[10],
        work[11],
        asset[:bounds],
        side[:bounds],
        all_rows,
        n,
        n + bounds,
        kinks,
        first_row,
    )
    rank = 1 if pace == MARKET else len(factors)
    stand_in, core = np.empty((rank, n)), np.empty((rank or n, rank or n))
    for j in range(rank * (pace != MARKET)):
        for i in range(n):
            stand_in[j, i], vectors[1, i] = factors[j, i], specific[i]
    f = Factored(
        routines,
        stand_in,
        vectors[1],
        core,
        vectors[2],
        np.empty((count, n)),
        np.empty((count, count)),
        vectors[0],
        vectors[3],
        np.empty(rank),
        np.empty(count),
    )
    _start_within_bounds(m, guess, p.primal)
    return _iterate(m, p, f, mode, pace, multiplier, tol, limit, work, out)
