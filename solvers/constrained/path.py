"""A primal-dual interior point method for the two convex formulations.

It follows a central path, with Mehrotra's (1992) predictor and corrector, to

    Σw − λ b/w + Gᵀν = 0,   G w <= c,   ν >= 0,   ν (c − G w) = 0.

An ellipsoid is a row of G too: its tangent at the current weights. Its curvature is a multiple of
Σ, so it only makes the Hessian stiffer.

Multiplying the weights and the limits by s is the same as dividing λ by s². So each step also
chooses a growth of s: for `barrier` to make the weights sum to 1, and for `homogeneous`, where that
sum is a row, to minimise the objective over s too. The latter is then Newton's method on one
convex problem.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from ...core.jit import COUNT, MATRIX, REAL, VECTOR_IN, kernel
from ...core.types import Array
from ..kernels import lapack, mehrotra
from ..kernels.products import inner
from ..solution import DONE, OUT_OF_ITERATIONS, STALLED
from . import hessian
from .certificate import LIMITS, Limits, residual, snap
from .newton_system import Factored, Pairs, Step, direction, factorise
from .point import (
    MODEL,
    Model,
    measure_excess,
    place_slacks,
    start_within_bounds,
    stationarity,
    times,
)

BARRIER, HOMOGENEOUS, FIXED = range(3)  # how λ is chosen
# How to step: with the market factor standing in for Σ; the same, learning from its steps; with Σ
# itself; and with Σ in short steps that stay near the path.
MARKET, LEARNING, BOLD, CAUTIOUS = range(4)
_PATIENCE = (4, 20, 15, 40)  # steps without a gain, by pace
_MOST_LEARNED = 40


class Course(NamedTuple):
    """How one run goes."""

    mode: int
    pace: int
    multiplier: float  # λ to start from, or 0 to guess it
    tol: float
    most_steps: int


_COURSE = types.NamedTuple((COUNT, COUNT, REAL, REAL, COUNT), Course)


class _Work(NamedTuple):
    marginal: Array  # Σw
    gradient: Array  # of the Lagrangian
    final: Array  # each pair's product at the answer: λb for a weight, and else 0
    wanted: Array  # the change in each pair's product that a step aims at
    step: Step
    growth_step: Step  # what one unit of growth adds to the step


@kernel(borrows=True, inline=False)
def _imbalance(pairs: Pairs, mode: int, marginal: Array, step: Step) -> float:
    """Return the part of the equation for s that a step, or the point itself, contributes."""
    value = 0.0
    for i in range(pairs.n):
        value += step.primal[i] * (1.0 if mode == BARRIER else marginal[i])
    if mode == HOMOGENEOUS:
        for k in range(len(pairs.primal)):
            value -= pairs.primal[k] * step.dual[k]
        for k in range(pairs.n, len(pairs.dual)):
            value += pairs.excess[k] * step.dual[k]
    return value


@kernel(borrows=True, inline=False)
def _find_step(pairs: Pairs, system: Factored, mode: int, work: _Work) -> tuple[float, float]:
    """Fill the step. Return its growth, and the length at which it hits a limit."""
    (primal, dual), marginal, growth = work.step, work.marginal, 0.0
    direction(pairs, system, work.wanted, work.gradient, 1.0, work.step)
    if mode != FIXED:
        value = _imbalance(pairs, mode, marginal, Step(pairs.primal, pairs.dual)) - (
            mode == BARRIER
        )
        value += _imbalance(pairs, mode, marginal, work.step)
        slope = _imbalance(pairs, mode, marginal, work.growth_step)
        for i in range(pairs.n):
            slope += pairs.primal[i] * (1.0 if mode == BARRIER else marginal[i])
        if mode == BARRIER:  # the sum is to follow s, and falls behind it as λ falls
            slope = min(slope - 1.0, -1e-300)
            growth = min(max(-value / slope, -0.5), 1.0)
        else:
            growth = -value / max(slope, 1e-300)
        for k in range(len(pairs.dual)):
            primal[k] += growth * work.growth_step.primal[k]
            dual[k] += growth * work.growth_step.dual[k]
    fall = max(1e-300, -growth)
    for k in range(len(pairs.primal)):
        fall = max(fall, -primal[k] * pairs.inverse[k] - growth, -dual[k] / pairs.dual[k])
    return growth, 1.0 / fall


@kernel(borrows=True, inline=False)
def _advance(
    budgets: Array, pairs: Pairs, system: Factored, course: Course, multiplier: float, work: _Work
) -> float:
    """Predict, correct and take one step. Return the new λ."""
    (primal, dual), wanted, final = work.step, work.wanted, work.final
    count, cautious, gap = len(pairs.primal), course.pace == CAUTIOUS, 0.0
    for i in range(pairs.n):
        final[i] = multiplier * budgets[i]
    for k in range(count):
        wanted[k] = -pairs.primal[k] * pairs.dual[k]
        gap += max(-wanted[k] - final[k], 0.0) / count
    if course.mode != FIXED:
        direction(pairs, system, wanted, work.marginal, 0.0, work.growth_step)
    for i in range(pairs.n):
        wanted[i] += final[i]
    growth, longest = _find_step(pairs, system, course.mode, work)

    reach = min(1.0, longest)
    centre, correction = mehrotra.centring(reach, cautious)
    for k in range(count):
        second_order = (primal[k] + growth * pairs.primal[k]) * dual[k]
        product = pairs.primal[k] * pairs.dual[k]
        wanted[k] = max(final[k], centre * gap) - product - correction * second_order
    growth, longest = _find_step(pairs, system, course.mode, work)

    length = mehrotra.step_length(reach, longest, cautious)
    shrink = 1.0 / (1.0 + length * growth)
    for k in range(count):
        pairs.primal[k] += length * shrink * primal[k]
    for k in range(len(pairs.dual)):
        pairs.dual[k] = shrink * (pairs.dual[k] + length * dual[k])
    return multiplier * shrink * shrink


@kernel(borrows=True, inline=False)
def _judge(
    model: Model,
    limits: Limits,
    pairs: Pairs,
    system: Factored,
    course: Course,
    multiplier: float,
    out: Array,
) -> tuple[float, float]:
    """Put the finished weights and their shares in ``out``. Return their error and variance."""
    weights, shares, marginal, undiversified = out[0], out[1], system.hessian.by_asset, 0.0
    snap(limits, pairs.primal, min(1e-9, 0.1 * course.tol), weights)
    variance = times(model, weights, marginal, system.hessian.by_factor)
    for i in range(pairs.n):
        undiversified += weights[i] * math.sqrt(model.variances[i])
    risky = variance > 1e-15 * undiversified * undiversified
    for i in range(pairs.n):
        shares[i] = weights[i] * marginal[i] / variance if risky else 0.0
    if not risky:
        return math.inf, 0.0
    multiplier, prices = variance if course.mode == HOMOGENEOUS else multiplier, pairs.dual
    prices = prices[pairs.first_row :]
    return residual(limits, model.budgets, weights, marginal, prices, multiplier), variance


@kernel(borrows=True, inline=False)
def _iterate(
    model: Model,
    limits: Limits,
    pairs: Pairs,
    system: Factored,
    course: Course,
    work: _Work,
    out: Array,
) -> tuple[int, int, float, float, float]:
    mode, pace, multiplier, tol, most_steps = course
    n, weights, marginal = pairs.n, pairs.primal[: pairs.n], work.marginal
    variance, least_variance = times(model, weights, marginal, system.hessian.by_factor), 0.0
    for i in range(n):
        least_variance += 1e-6 * weights[i] * weights[i] * model.variances[i]
    if not multiplier > 0.0:
        multiplier = max(variance, least_variance)
    room = 1.0 if pace == CAUTIOUS else 0.2
    place_slacks(model, limits, pairs, system, marginal, multiplier, room)
    steps, best, last_gain = 0, math.inf, 0
    while True:
        gross = 0.0
        for i in range(n):
            gross += weights[i]
        gap = inner(pairs.primal[n:], pairs.dual[n : len(pairs.primal)]) / multiplier
        distance = measure_excess(limits, pairs, system, marginal)
        distance = max(
            distance, stationarity(model, pairs, system, marginal, multiplier, work.gradient)
        )
        distance = max(distance, gap, abs(gross - 1.0) * (mode == BARRIER))
        if distance < 0.5 * best:
            best, last_gain = distance, steps
        if mode != FIXED and (distance < tol or (best < 1e3 * tol and steps > last_gain)):
            error, judged = _judge(model, limits, pairs, system, course, multiplier, out)
            if error <= tol:
                return DONE, steps, error, judged, gross
        # With a fixed λ there is no error to judge by, so it goes on until rounding stops it.
        exact = mode == FIXED and distance < 1e-14
        stuck = steps - last_gain > (3 if mode == FIXED and best < 1e-9 else _PATIENCE[pace])
        if steps >= most_steps or exact or stuck or not math.isfinite(gross + gap):
            break
        if pace <= LEARNING:
            hessian.fit_market(
                system.hessian, model.variances, marginal, max(variance, least_variance)
            )
            hessian.learn(system.hessian.learned, weights, marginal, steps == 0)
        if not factorise(pairs, system, model.cov, model.variances):
            break
        multiplier = _advance(model.budgets, pairs, system, course, multiplier, work)
        variance = times(model, weights, marginal, system.hessian.by_factor)
        steps += 1
    stop = DONE if mode == FIXED and best < 1e-7 else STALLED
    error, variance = _judge(model, limits, pairs, system, course, multiplier, out)
    return OUT_OF_ITERATIONS if steps >= most_steps else stop, steps, error, variance, gross


@kernel(inline=False)
def _lay_out_pairs(limits: Limits) -> Pairs:
    lower, upper, n, kinks = limits.lower, limits.upper, len(limits.lower), len(limits.current)
    asset, side, bounds = np.empty(2 * n, np.uint32), np.empty(2 * n), 0
    for i in range(n):
        if 0.0 < lower[i] < upper[i]:
            asset[bounds], side[bounds], bounds = i, -1.0, bounds + 1
        if lower[i] < upper[i] < math.inf:
            asset[bounds], side[bounds], bounds = i, 1.0, bounds + 1
    changing = min(1, kinks) + len(limits.pulls)
    rows = np.ones((changing + len(limits.rows), n))
    for j in range(len(limits.rows)):
        for i in range(n):
            rows[changing + j, i] = limits.rows[j, i]
    first_row = n + bounds + 2 * kinks
    count, priced = first_row + changing + limits.inequalities, first_row + len(rows)
    return Pairs(
        primal=np.zeros(count),
        dual=np.zeros(priced),
        inverse=np.zeros(count),
        excess=np.zeros(priced),
        asset=asset[:bounds],
        side=side[:bounds],
        rows=rows,
        n=n,
        first_kink=n + bounds,
        kinks=kinks,
        first_row=first_row,
    )


@kernel(inline=False)
def _lay_out_system(
    model: Model, limits: Limits, rows: int, pace: int, routines: lapack.Routines
) -> Factored:
    n, rank = len(model.budgets), 1 if pace <= LEARNING else len(model.factors)
    curvature = hessian.lay_out(n, rank, _MOST_LEARNED * (pace == LEARNING), routines)
    for j in range(rank * (pace > LEARNING)):
        for i in range(n):
            curvature.factors[j, i], curvature.specific[i] = model.factors[j, i], model.specific[i]
    pinned = np.zeros(n)
    for i in range(n):
        pinned[i] = 1e30 * (limits.lower[i] == limits.upper[i])
    return Factored(curvature, np.empty((rows, n)), np.empty((rows, rows)), pinned, np.zeros(rows))


@kernel((MODEL, LIMITS, _COURSE, VECTOR_IN, lapack.ROUTINES, MATRIX))
def follow(
    model: Model,
    limits: Limits,
    course: Course,
    guess: Array,
    routines: lapack.Routines,
    out: Array,
) -> tuple[int, int, float, float, float]:
    """Solve into ``out``, weights and then shares, from a guess at the weights.

    Returns the status, the steps, the error, the variance, and what the weights summed to. With
    `FIXED`, the status only says whether that λ's own problem was solved.
    """
    pairs = _lay_out_pairs(limits)
    system = _lay_out_system(model, limits, len(pairs.rows), course.pace, routines)
    n, size = pairs.n, len(pairs.dual)
    work = _Work(
        marginal=np.zeros(n),
        gradient=np.zeros(n),
        final=np.zeros(size),
        wanted=np.zeros(size),
        step=Step(np.zeros(size), np.zeros(size)),
        growth_step=Step(np.zeros(size), np.zeros(size)),
    )
    start_within_bounds(limits, guess, pairs.primal)
    return _iterate(model, limits, pairs, system, course, work, out)
