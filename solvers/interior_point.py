"""Primal-dual Newton steps for constrained risk budgeting.

It follows a central path to the optimality conditions

    Σw − λ b/w + Gᵀν = 0,   G w <= c,   ν >= 0,   ν (c − G w) = 0,

with Mehrotra's (1992) predictor and corrector. Bounds enter the Hessian's diagonal, and rows a
small Schur complement, so a step costs one factorisation of Σ plus a diagonal.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..core.labels import Array
from .constraints import Constraints
from .covariance import Covariance, cholesky_solver
from .problem import Problem

NAME = "interior-point"

# Given w, Σw and λ, linearises the equation for λ: residual + gradient·dw + slope·dλ = 0.
MultiplierRule = Callable[[Array, Array, float], tuple[float, Array, float]]


class Iterate(NamedTuple):
    """A point on the way: weights, the multipliers of the rows, and λ."""

    weights: Array
    row_multipliers: Array
    multiplier: float


class CentralPath:
    """The state of one run. Iterating over it takes steps until the arithmetic breaks down.

    ``primal`` and ``dual`` hold the complementary pairs: weights, bound slacks, then row slacks.
    ``curvature`` stands in for Σ in the Newton system alone, so it cannot change the answer.
    """

    def __init__(
        self,
        problem: Problem,
        system: Constraints,
        start: Array,
        multiplier: float,
        rule: MultiplierRule | None = None,
        curvature: Covariance | None = None,
    ) -> None:
        self.curvature = curvature or problem.cov
        self.cov, self.budgets, self.system = problem.cov, problem.budgets, system
        self.multiplier, self.rule, self.n = multiplier, rule, len(start)
        self.pinned = system.lower == system.upper
        floors = np.flatnonzero((system.lower > 0) & ~self.pinned)
        caps = np.flatnonzero(np.isfinite(system.upper) & ~self.pinned)
        self.bounded = np.concatenate([floors, caps])
        self.sides = np.repeat([-1.0, 1.0], [len(floors), len(caps)])
        self.edges = np.concatenate([-system.lower[floors], system.upper[caps]])
        self.below = ~system.equal
        self.of_bounds = slice(self.n, self.n + len(self.bounded))
        self.of_rows = slice(self.of_bounds.stop, None)

        w = np.where(self.pinned, system.lower, start)
        rows, limits = system.rows[self.below], system.limits[self.below]
        room = np.concatenate([self.edges - self.sides * w[self.bounded], limits - rows @ w])
        spread = np.concatenate([w[self.bounded], np.linalg.norm(rows * w, axis=1)])
        self.primal = np.concatenate([w, np.maximum(np.abs(room), 0.2 * spread)])
        self.dual = 0.2 * multiplier / self.n / self.primal
        typical = max(multiplier / self.n, np.abs(w * self.cov.times(w)).mean())
        self.dual[: self.n] = np.maximum(multiplier * self.budgets, typical) / w
        self.row_duals = np.zeros(len(system.limits))
        self.row_duals[self.below] = self.dual[self.of_rows]

    def __iter__(self) -> Iterator[Iterate]:
        while np.isfinite(self.primal).all() and np.isfinite(self.dual).all():
            yield Iterate(self.primal[: self.n].copy(), self.row_duals.copy(), self.multiplier)
            try:
                with np.errstate(all="ignore"):
                    self._step()
            except np.linalg.LinAlgError:
                return

    def _scatter(self, values: Array) -> Array:
        return np.bincount(self.bounded, values, self.n).astype(float, copy=False)

    def _linearise(self, marginal: Array) -> Callable[[Array, float], tuple[Array, Array, Array]]:
        """Factor the Newton system. The result maps a wanted change in the products to a step.

        Its second argument is 1 to remove the residuals as well, and 0 to leave them.
        """
        n, rows, bounds, slacks = self.n, self.system.rows, self.of_bounds, self.of_rows
        primal, dual, w = self.primal, self.dual, self.primal[: self.n]
        ratio = dual / primal
        stationarity = marginal - dual[:n] + self._scatter(self.sides * dual[bounds])
        stationarity += self.row_duals @ rows
        bound_excess = self.sides * w[self.bounded] + primal[bounds] - self.edges
        row_excess = rows @ w - self.system.limits
        row_excess[self.below] += primal[slacks]

        shift = ratio[:n] + self._scatter(ratio[bounds])
        shift[self.pinned] = 1e30 * (shift + self.cov.variances)[self.pinned]
        solve = self.curvature.shifted_solver(shift)
        if len(rows):
            through = solve(rows.T)
            schur = rows @ through
            softness = 1e-13 * schur.diagonal() + 1e-300  # dependent rows stay solvable
            softness[self.below] += 1 / ratio[slacks]
            solve_rows = cholesky_solver(schur + np.diag(softness))

        def direction(wanted: Array, residuals: float) -> tuple[Array, Array, Array]:
            pushed = wanted[bounds] / primal[bounds] + residuals * ratio[bounds] * bound_excess
            right = wanted[:n] / w - residuals * stationarity - self._scatter(self.sides * pushed)
            dw, row_change = solve(np.where(self.pinned, 0, right)), np.empty(0)
            if len(rows):
                miss = rows @ dw + residuals * row_excess
                miss[self.below] += wanted[slacks] / dual[slacks]
                row_change = solve_rows(miss)
                dw -= through @ row_change
            dw[self.pinned] = 0
            bound_change = -residuals * bound_excess - self.sides * dw[self.bounded]
            slack_change = (wanted[slacks] - primal[slacks] * row_change[self.below]) / dual[slacks]
            primal_change = np.concatenate([dw, bound_change, slack_change])
            dual_change = wanted / primal - ratio * primal_change
            dual_change[slacks] = row_change[self.below]
            return primal_change, dual_change, row_change

        return direction

    def _longest(self, primal_change: Array, dual_change: Array) -> float:
        fall = max((-primal_change / self.primal).max(), (-dual_change / self.dual).max())
        return 1 / fall if fall > 0 else np.inf

    def _step(self) -> None:
        n, w = self.n, self.primal[: self.n]
        marginal = self.cov.times(w)
        direction = self._linearise(marginal)
        per_multiplier = np.zeros(len(self.primal))
        per_multiplier[:n] = self.budgets
        final, products = self.multiplier * per_multiplier, self.primal * self.dual
        response = direction(per_multiplier, 0) if self.rule else None

        def towards(wanted: Array) -> tuple[Array, Array, Array, float]:
            step = direction(wanted, 1)
            if self.rule is None or response is None:
                return *step, 0.0
            residual, gradient, slope = self.rule(w, marginal, self.multiplier)
            sensitivity = max(slope + float(gradient @ response[0][:n]), 1e-300)
            change = -(residual + float(gradient @ step[0][:n])) / sensitivity
            change = float(np.clip(change, -0.7 * self.multiplier, 3 * self.multiplier))
            a, b, c = (part + change * unit for part, unit in zip(step, response, strict=True))
            return a, b, c, change

        primal_change, dual_change, *_ = towards(final - products)
        reach = min(1.0, self._longest(primal_change, dual_change))
        gap = np.maximum(products - final, 0).mean()
        centre = np.maximum(final, max((1 - reach) ** 2, 1e-4) * gap)
        wanted = centre - products - reach**2 * primal_change * dual_change
        primal_change, dual_change, row_change, change = towards(wanted)
        length = min(1.0, (0.9 + 0.099 * reach) * self._longest(primal_change, dual_change))
        self.primal = self.primal + length * primal_change
        self.dual = self.dual + length * dual_change
        self.row_duals += length * row_change
        self.row_duals[self.below] = self.dual[self.of_rows]
        self.multiplier += length * change
