"""Entropic value at risk (Ahmadi-Javid 2012)."""

import copy
import math
from dataclasses import replace

import numpy as np

from ...core.checks import confidence_level
from ...core.types import Array, TableLike
from ...core.warning import muted
from ..constrained.system import System
from ..problem import Problem
from .base import Found, ScenarioMeasure
from .cvar import CVaR
from .smooth import STEPS, SmoothMeasure


class EVaR(ScenarioMeasure, SmoothMeasure):
    """The least over z > 0 of z ln(mean(exp(loss / z)) / (1 − beta)). Pass it to `solve`.

    Parameters
    ----------
    returns : array or table of shape (scenarios, assets)
    beta : float
    """

    name = "EVaR"

    def __init__(self, returns: TableLike, beta: float = 0.95) -> None:
        self.beta = confidence_level(beta)
        super().__init__(returns)
        self._warn_of_a_thin_tail(self.beta)
        self._radius = -math.log1p(-self.beta)  # of relative entropy

    def _entropy(self, q: Array) -> float:
        return float(q[q > 0] @ np.log(q[q > 0] * len(q)))

    def _tilt(self, losses: Array) -> tuple[Array, float]:
        """Return the probabilities q ∝ exp(θ loss) whose entropy is the radius, and θ = 1/z."""
        below, spread = losses - losses.max(), losses.std()
        if np.count_nonzero(below == 0) >= (1 - self.beta) * len(losses) * (1 - 1e-12):
            return (below == 0) / np.count_nonzero(below == 0), math.inf  # the worst loss
        theta, low, high = 1 / spread, 0.0, math.inf
        for _ in range(200):
            q = np.exp(theta * below)
            total = q.sum()
            q /= total
            mean = q @ below
            excess = theta * mean - math.log(total / len(q)) - self._radius
            low, high = (theta, high) if excess < 0 else (low, theta)
            if abs(excess) < 2e-15 or high - low < 1e-15 * theta:
                break
            new = theta - excess / max(theta * (q @ (below - mean) ** 2), 1e-300)
            theta = new if low < new < min(high, 4 * theta) else min((low + high) / 2, 4 * theta)
        return q, theta

    def scenario_weights(self, weights: Array) -> Array:
        return self._tilt(self.losses @ weights)[0]

    def risk(self, weights: Array) -> float:
        losses = self.losses @ weights
        return float(self._tilt(losses)[0] @ losses)

    def marginal(self, weights: Array) -> Array:
        return self.scenario_weights(weights) @ self.losses

    def hessian(self, weights: Array) -> Array:
        q, theta = self._tilt(self.losses @ weights)
        marginal, used = q @ self.losses, q > 1e-20
        spread = (self.losses[used] - marginal) * np.sqrt(q[used])[:, None]
        along = spread @ weights
        if theta == math.inf or not along @ along > 0:
            return np.outer(marginal, marginal)
        spread -= np.outer(along, along @ spread / (along @ along))  # z moves with the weights
        return theta * (marginal @ weights) * (spread.T @ spread) + np.outer(marginal, marginal)

    def budget(self, problem: Problem, system: System | None) -> Found:
        """With ties in the worst loss, z reaches 0 and EVaR is that loss, kinks and all."""
        count, smooth = len(self.losses), None
        if (1 - self.beta) * count > 1 + 1e-12:
            smooth = super().budget(problem.at_most(STEPS), system)
            problem = problem.after(smooth.iterations)
            if smooth.error <= problem.tol or self.is_riskless(smooth.weights):
                return smooth
            if problem.max_iter == 0:
                return smooth
        with muted("tail", "prices"):
            worst_loss = CVaR(-self.losses, 1 - 0.5 / count)
        found = worst_loss.budget(problem, system)
        assert found.scenario_weights is not None
        # EVaR lies between the certified loss and the worst, if the entropy is within the radius.
        outside = self._entropy(found.scenario_weights) / self._radius - 1
        found = found._replace(error=max(found.error, outside))
        if smooth is None:
            return found
        if found.error > problem.tol and not self.is_riskless(found.weights):
            nearer = self._approach(problem.after(found.iterations), system)
            smooth = nearer._replace(iterations=smooth.iterations + nearer.iterations)
        better = found if found.error < smooth.error or self.is_riskless(found.weights) else smooth
        return better._replace(iterations=smooth.iterations + found.iterations)

    def _approach(self, problem: Problem, system: System | None) -> Found:
        """Raise beta by stages. From afar, Newton's steps jam in a kink that is near the answer."""
        easier, steps = copy.copy(self), 0
        for shortfall in (*0.5 ** np.arange(1, 12), 0):
            easier._radius = self._radius * (1 - shortfall)
            easier.beta = -math.expm1(-easier._radius)
            found = SmoothMeasure.budget(
                easier if shortfall else self, problem.after(steps).at_most(STEPS), system
            )
            steps += found.iterations
            if found.error <= problem.tol:
                problem = replace(problem, start=found.weights)
        return found._replace(iterations=steps)
