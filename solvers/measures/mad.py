"""Mean absolute deviation (Konno and Yamazaki 1991)."""

import numpy as np

from ...core.types import Array, Flags, TableLike
from .piecewise import Certificate, PiecewiseMeasure
from .programme import Programme


class MeanAbsoluteDeviation(PiecewiseMeasure):
    """Twice the mean shortfall below the mean return. Pass it to `solve` as ``cov``.

    Parameters
    ----------
    returns : array or table of shape (scenarios, assets)
    centred : bool
        If false, the shortfall is below 0: twice the first lower partial moment.
    """

    name = "mean absolute deviation"

    def __init__(self, returns: TableLike, *, centred: bool = True) -> None:
        super().__init__(returns, centred)
        self.caps = 2 * self.probabilities

    def risk(self, weights: Array) -> float:
        return float(self.caps @ (self.losses @ weights).clip(min=0))

    def marginal(self, weights: Array) -> Array:
        return (self.caps * np.heaviside(self.losses @ weights, 0.5)) @ self.losses

    def working_set(self, weights: Array, earlier: Flags | None) -> Flags:
        return np.ones(len(self.caps), dtype=bool)

    def programme(self, working: Flags, weights: Array) -> Programme:
        return Programme(self.losses.copy(), self.caps, 0, np.empty(0), weights.copy())

    def certificate(self, working: Flags, prices: Array) -> Certificate:
        q = prices.clip(0, self.caps)
        return Certificate(q, q @ self.losses, 0.0)
