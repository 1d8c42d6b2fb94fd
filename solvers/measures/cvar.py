"""Conditional value at risk (Rockafellar and Uryasev 2000)."""

import numpy as np

from ...core.checks import confidence_level
from ...core.types import Array, Flags, PerAsset, TableLike
from .base import tail_weights
from .piecewise import Certificate, PiecewiseMeasure, capped, worst
from .programme import Programme


class CVaR(PiecewiseMeasure):
    """The mean of the worst 1 − beta of the losses. Pass it to `solve` as ``cov``.

    The scenario on the tail's edge counts fractionally.

    Parameters
    ----------
    returns : array or table of shape (scenarios, assets)
    beta : float
    probabilities : array or Series, optional
        Of the scenarios, relative; equal by default.
    centred : bool
        Measure the losses from the mean.
    """

    name = "CVaR"

    def __init__(
        self,
        returns: TableLike,
        beta: float = 0.95,
        *,
        probabilities: PerAsset | None = None,
        centred: bool = False,
    ) -> None:
        self.beta = confidence_level(beta)
        super().__init__(returns, centred, probabilities)
        self.caps = self.probabilities / (1 - self.beta)
        self._warn_of_a_thin_tail(self.beta)
        if not centred:
            self.advice += "; or pass centred=True"

    def risk(self, weights: Array) -> float:
        losses = self.losses @ weights
        return float(tail_weights(losses, self.caps) @ losses)

    def marginal(self, weights: Array) -> Array:
        return tail_weights(self.losses @ weights, self.caps) @ self.losses

    def working_set(self, weights: Array, earlier: Flags | None) -> Flags:
        return worst(self.losses @ weights, self.caps, earlier, len(weights))

    def programme(self, working: Flags, weights: Array) -> Programme:
        """Minimise v + Σ cap (loss − v)₊ over the value at risk v."""
        rows = np.full((np.count_nonzero(working), len(weights) + 1), -1.0)
        rows[:, :-1] = self.losses[working]
        start = np.append(weights, np.median(rows[:, :-1] @ weights))
        return Programme(rows, self.caps[working].clip(max=2), 0, np.ones(1), start)

    def certificate(self, working: Flags, prices: Array) -> Certificate:
        q = np.zeros(len(working))
        q[working], violation = capped(prices, self.caps[working])
        return Certificate(q, q @ self.losses, violation)
