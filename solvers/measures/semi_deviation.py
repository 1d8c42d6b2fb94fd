"""Semi-deviation (Markowitz 1959)."""

import math

import numpy as np

from ...core.types import Array, TableLike
from ..constrained.system import System
from ..problem import Problem
from .base import Found, ScenarioMeasure
from .mad import MeanAbsoluteDeviation
from .smooth import SmoothMeasure


class SemiDeviation(ScenarioMeasure, SmoothMeasure):
    """The root of the squared shortfalls below the mean, over rows − 1. Pass it to `solve`.

    Parameters
    ----------
    returns : array or table of shape (scenarios, assets)
    centred : bool
        If false, the shortfalls are below 0.
    """

    name = "semi-deviation"

    def __init__(self, returns: TableLike, *, centred: bool = True) -> None:
        super().__init__(returns, centred)

    def risk(self, weights: Array) -> float:
        shortfalls = (self.losses @ weights).clip(min=0)
        return float(np.linalg.norm(shortfalls)) / (len(shortfalls) - 1) ** 0.5

    def scenario_weights(self, weights: Array) -> Array:
        shortfalls = (self.losses @ weights).clip(min=0)
        return shortfalls / ((len(shortfalls) - 1) * self.risk(weights) or 1)

    def marginal(self, weights: Array) -> Array:
        return self.scenario_weights(weights) @ self.losses

    def hessian(self, weights: Array) -> Array:
        down = self.losses[self.losses @ weights > 0]
        return down.T @ down / (len(self.losses) - 1)

    def budget(self, problem: Problem, system: System | None) -> Found:
        """After a failure, look for a portfolio with no shortfall, which is a linear programme."""
        found = super().budget(problem, system)
        settled = found.error <= problem.tol or self.is_riskless(found.weights)
        if settled or found.iterations == problem.max_iter:
            return found
        shortfall = MeanAbsoluteDeviation(-self.losses, centred=False)
        linear = shortfall.budget(problem.after(found.iterations), system)
        if not self.is_riskless(linear.weights):
            return found
        return found._replace(weights=linear.weights, error=math.inf)
