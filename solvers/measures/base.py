"""What every risk measure provides, and what those on scenarios share."""

import abc
import copy
from typing import NamedTuple, Self

import numpy as np

from ...core import InputError
from ...core.checks import check_variances, checked_returns
from ...core.intake import in_time_order
from ...core.labels import as_floats, labelled
from ...core.types import Array, DataFrame, Labels, PerAsset, Positions, Series, TableLike, Vector
from ...core.warning import warn
from ..constrained.system import System
from ..covariance import Prepared
from ..problem import Problem

RISKLESS = 1e-7  # of the risk that the same holdings would have without any hedging
_FEWEST_IN_TAIL = 5


class Found(NamedTuple):
    """What a solver ended with. The shares and the error are recomputed from ``weights``."""

    weights: Array
    marginal: Array  # a subgradient of the risk
    error: float
    stop: int
    iterations: int
    method: str
    scenario_weights: Array | None = None
    peak_weights: Array | None = None


class RiskMeasure(Prepared, abc.ABC):
    """A convex risk R with R(tw) = t R(w)."""

    name: str
    advice: str  # on a portfolio that has no positive risk

    @abc.abstractmethod
    def risk(self, weights: Array) -> float:
        """Return R."""

    @abc.abstractmethod
    def marginal(self, weights: Array) -> Array:
        """Return the gradient of R. At a kink, tied scenarios count alike."""

    @abc.abstractmethod
    def covariance(self) -> Array:
        """Return the assets' covariance."""

    @abc.abstractmethod
    def volatility(self, weights: Array) -> float:
        """Return the portfolio's standard deviation."""

    @abc.abstractmethod
    def restricted(self, held: Positions, signs: Array) -> Self:
        """Return the measure of some of the assets, each multiplied by its sign."""

    @abc.abstractmethod
    def budget(self, problem: Problem, system: System | None) -> Found:
        """Solve the problem, or end on a portfolio that has no positive risk."""

    def check(self) -> None:
        """Pass: the input was checked when the measure was made."""

    def is_riskless(self, weights: Array, risk: float | None = None) -> bool:
        """Say whether long weights have no risk above rounding."""
        risk = self.risk(weights) if risk is None else risk
        return bool(risk <= RISKLESS * (weights @ np.sqrt(self.variances)))

    def by_row(self, values: Array) -> Vector:
        """Label a number per scenario as the caller's rows were."""
        return values


class ScenarioMeasure(RiskMeasure):
    """A measure of the losses in a table of scenarios, oldest first."""

    advice = (
        "Give such assets a budget of 0 or a cap, use returns in excess of cash, or add scenarios"
    )

    def __init__(
        self, returns: TableLike, centred: bool = False, probabilities: PerAsset | None = None
    ) -> None:
        ordered, self._order = in_time_order(returns, "returns", repeats=True)
        table, labels = checked_returns(ordered)
        self.labels: Labels = labels
        self._rows = ordered.index if isinstance(ordered, DataFrame) else None
        self.probabilities = self._checked_probabilities(probabilities, len(table))
        self.losses = np.negative(table, order="C")
        if centred:
            self.losses -= self.losses[0].copy()  # so that a constant column comes to exactly 0
            self.losses -= self.probabilities @ self.losses
        largest = np.maximum(self.losses.max(axis=0), -self.losses.min(axis=0))
        squares = np.einsum("ti,ti->i", self.losses, self.losses) / len(table)
        # The size of each asset's losses, which scales the solvers' variables.
        self.variances = np.where(largest > 0, squares, squares.max() or 1.0)
        check_variances(self.variances, labels)

    def _checked_probabilities(self, given: object, count: int) -> Array:
        if given is None:
            return np.full(count, 1 / count)
        order = self._order
        if isinstance(given, Series) and self._rows is not None and given.index.is_unique:
            given, order = given.reindex(self._rows), None
        values = as_floats(given, "probabilities")
        if values.shape != (count,):
            raise InputError(
                f"probabilities needs {count} numbers, one per scenario; got shape {values.shape}"
            )
        if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
            raise InputError(
                "probabilities must be given for every scenario, not negative, and not all 0"
            )
        return (values if order is None else values[order]) / values.sum()

    def _warn_of_a_thin_tail(self, beta: float) -> None:
        count = (1 - beta) * np.count_nonzero(self.probabilities)
        if count < _FEWEST_IN_TAIL - 1e-9:
            message = (
                f"the tail beyond beta={beta:g} holds only {count:.3g} scenarios, so the weights "
                "hang on very few rows: use more rows or a lower beta"
            )
            warn(message, topic="tail")

    def covariance(self) -> Array:
        weighted = (self.losses - self.probabilities @ self.losses) * self._root_weights()[:, None]
        return weighted.T @ weighted

    def volatility(self, weights: Array) -> float:
        losses = self.losses @ weights
        return float(np.linalg.norm((losses - self.probabilities @ losses) * self._root_weights()))

    def _root_weights(self) -> Array:
        p = self.probabilities
        return np.sqrt(p / (1 - p @ p or 1))  # with equal ones, the divisor is rows − 1

    def restricted(self, held: Positions, signs: Array) -> Self:
        other = copy.copy(self)
        other.losses, other.variances = np.take(self.losses, held, axis=1), self.variances[held]
        other.losses *= signs
        return other

    def by_row(self, values: Array) -> Vector:
        rows = self._rows
        if self._order is not None and rows is not None:
            back = np.argsort(self._order)
            values, rows = values[back], rows[back]
        values.setflags(write=False)
        return labelled(values, rows, "scenario_weight")


def worst_first(losses: Array, caps: Array, mass: float, more: int = 0) -> Positions:
    """Order the worst scenarios: enough for their caps to reach ``mass``, and ``more``."""
    count = mass / max(caps.min(), 1e-18) + more + 2
    some = (
        np.argpartition(-losses, int(count))[: int(count)]
        if count < len(losses)
        else np.arange(len(losses))
    )
    return some[np.argsort(-losses[some])]


def tail_weights(losses: Array, caps: Array) -> Array:
    """Return the weights, each within its cap and summing to 1, that give the largest loss."""
    order = worst_first(losses, caps, 1)
    edge = losses[order[min(int(np.searchsorted(caps[order].cumsum(), 1 - 1e-14)), len(order) - 1)]]
    weights, tied = np.where(losses > edge, caps, 0.0), losses == edge
    weights[tied] = caps[tied] * (max(0.0, 1 - weights.sum()) / caps[tied].sum())
    return weights
