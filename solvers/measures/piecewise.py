"""Budgeting a piecewise linear measure, on a working set of its scenarios."""

import abc
import math
from typing import NamedTuple

import numpy as np

from ...core.types import Array, Flags
from ..constrained.certificate import residual, snap
from ..constrained.system import System
from ..problem import Problem
from ..solution import DONE, OUT_OF_ITERATIONS, STALLED
from .base import Found, ScenarioMeasure, worst_first
from .programme import NAME, OUTGROWN, Programme, minimise, riskless_direction

_STEPS, _CAUTIOUS_STEPS, _ROUNDS = 80, 250, 40


class Certificate(NamedTuple):
    """Weights on the scenarios, the subgradient that they give, and how far they are from valid."""

    scenario_weights: Array
    marginal: Array
    violation: float
    peak_weights: Array | None = None


class PiecewiseMeasure(ScenarioMeasure):
    """A measure that is the value of a linear programme."""

    @abc.abstractmethod
    def working_set(self, weights: Array, earlier: Flags | None) -> Flags:
        """Flag the scenarios that matter near some weights, with those that did before."""

    @abc.abstractmethod
    def programme(self, working: Flags, weights: Array) -> Programme:
        """Write the measure on a working set, and start it at some weights."""

    @abc.abstractmethod
    def certificate(self, working: Flags, prices: Array) -> Certificate:
        """Turn the prices of the programme's rows into a certificate, and check it."""

    def suffices(self, weights: Array, working: Flags) -> bool:
        """Say whether a working set still holds all that matters at some weights."""
        return True

    def budget(self, problem: Problem, system: System | None) -> Found:
        weights = self._start(problem)
        working, steps, cautious, best = self.working_set(weights, None), 0, False, None
        start = weights
        for _ in range(_ROUNDS):
            limit = _CAUTIOUS_STEPS if cautious else _STEPS
            limit = limit if problem.max_iter is None else problem.max_iter - steps
            found = self._solve_on(working, start, problem, system, limit, cautious)
            steps += found.iterations
            best = found if best is None or found.error <= best.error else best
            if found.error <= problem.tol or steps == problem.max_iter:
                break
            feasible = system is None or system.violation(found.weights) < 1e-8
            if feasible and self.is_riskless(found.weights):
                return found._replace(error=math.inf, iterations=steps)
            wider = self.working_set(found.weights, working)
            if (wider == working).all():
                if cautious:
                    break
                cautious = True
            working, start = wider, 0.15 * start + 0.85 * found.weights
        assert best is not None
        return best._replace(stop=found.stop, iterations=steps)

    def _start(self, problem: Problem) -> Array:
        weights = (
            np.sqrt(problem.budgets / self.variances) if problem.start is None else problem.start
        )
        return weights / weights.sum()

    def _solve_on(
        self,
        working: Flags,
        start: Array,
        problem: Problem,
        system: System | None,
        limit: int,
        cautious: bool,
    ) -> Found:
        n, scale = len(start), np.sqrt(self.variances)
        unit = max(self.risk(start), 0.05 * float(start @ scale))
        own = self.programme(working, start / unit)
        whole, limits = (own, np.empty(0)) if system is None else _with_limits(own, system, unit)
        whole.rows[:, :n] /= scale
        whole.start[:n] *= scale
        with np.errstate(all="ignore"):
            z, prices, stop, steps = minimise(
                whole,
                problem.budgets,
                0.01 * problem.tol * (1e-3 if system else 1),
                limit,
                cautious,
                lambda x: cautious or self.suffices(x / scale, working),
            )
        x = z[:n]
        if stop == STALLED or (
            stop == OUT_OF_ITERATIONS and problem.max_iter is None
        ):  # they may have run off
            x = x if (direction := riskless_direction(whole, n)) is None else direction
        weights = x / scale
        weights /= weights.sum()
        certificate = self.certificate(working, prices[: len(own.rows)])
        if system is None:
            risk = self.risk(weights)
            error = (
                np.abs(weights * certificate.marginal / (problem.budgets * risk) - 1).max()
                if risk > 0
                else math.inf
            )
        else:
            stated, row_prices = system.for_kernels(with_sum=True), prices[len(own.rows) :] * unit
            snap(stated, weights.copy(), min(1e-9, 0.1 * problem.tol), weights)
            risk, priced = self.risk(weights), len(system.rows) + (system.trading is not None)
            listed = np.append(row_prices[len(row_prices) - priced :], -row_prices @ limits)
            error = (
                residual(
                    stated, problem.budgets, weights, certificate.marginal.copy(), listed, risk
                )
                if risk > 0
                else math.inf
            )
            error = max(error, abs(certificate.marginal @ weights / (risk or 1) - 1))
        error = max(float(error), certificate.violation) if error >= 0 else math.inf
        stop = STALLED if stop in (DONE, OUTGROWN) and error > problem.tol else stop
        return Found(
            weights,
            certificate.marginal,
            error,
            stop,
            steps,
            NAME,
            certificate.scenario_weights,
            certificate.peak_weights,
        )


def _with_limits(own: Programme, system: System, unit: float) -> tuple[Programme, Array]:
    """Add each limit a w <= c as the row (a − c1)ᵀx <= 0. Also return the c of each.

    The turnover, if any, and then the system's own rows come last.
    """
    current, turnover = system.for_kernels()[-2:]
    n, kinks, eye = len(system.lower), len(current), np.eye(len(system.lower))
    floors, caps = system.lower > 0, np.isfinite(system.upper)
    parts = [(-eye[floors], -system.lower[floors]), (eye[caps], system.upper[caps])]
    if kinks:  # with t >= |w − current|, and Σ t <= turnover
        parts += [
            (eye, current),
            (-eye, -current),
            (np.zeros((1, n)), np.array([turnover])),
        ]
    parts.append((system.rows, system.limits))
    limits = np.concatenate([part[1] for part in parts])
    rows = np.zeros((len(own.rows) + len(limits), own.rows.shape[1] + kinks))
    rows[: len(own.rows), : own.rows.shape[1]] = own.rows
    added = rows[len(own.rows) :]
    added[:, :n] = unit * (np.vstack([part[0] for part in parts]) - limits[:, None])
    trades = np.abs(unit * own.start[:n] - current) + 0.1 / n if kinks else current
    if kinks:
        first = int(floors.sum() + caps.sum())
        added[first : first + 2 * n + 1, -n:] = np.vstack([-eye, -eye, np.ones(n)])
    equalities = len(system.rows) - system.inequalities
    cost, start = np.append(own.cost, np.zeros(kinks)), np.append(own.start, trades)
    return Programme(rows, own.caps, equalities, cost, start), limits


def worst(losses: Array, caps: Array, earlier: Flags | None, assets: int) -> Flags:
    """Flag twice the tail, and room for ties. An earlier set that holds the tail is kept."""
    order = worst_first(losses, caps, 2, more := 10 + min(assets, 100) // 5)
    order = order[caps[order] > 0]
    filled = caps[order].cumsum()
    if earlier is not None and earlier[order[: np.searchsorted(filled, 1) + 1]].all():
        return earlier
    flags = np.zeros(len(losses), dtype=bool) if earlier is None else earlier.copy()
    flags[order[: np.searchsorted(filled, 2) + more]] = True
    return flags


def capped(prices: Array, caps: Array) -> tuple[Array, float]:
    """Return prices as weights that sum to 1, and by how much they then exceed their caps."""
    weights = prices.clip(0, caps)
    weights /= weights.sum() or 1
    return weights, float(max(np.max(weights / caps) - 1, abs(weights.sum() - 1)))
