"""Conditional drawdown at risk (Chekhlov, Uryasev and Zabarankin 2005)."""

import numpy as np

from ...core.checks import confidence_level
from ...core.types import Array, Flags, Positions, TableLike
from .base import tail_weights
from .piecewise import Certificate, PiecewiseMeasure, capped, worst
from .programme import Programme


class CDaR(PiecewiseMeasure):
    """The mean of the worst 1 − beta of the drawdowns. Pass it to `solve` as ``cov``.

    Returns are added up, not compounded, and the starting capital is the first peak.

    Parameters
    ----------
    returns : array or table of shape (periods, assets)
        Oldest first, unless it has dates.
    beta : float
    """

    name = "CDaR"

    def __init__(self, returns: TableLike, beta: float = 0.95) -> None:
        self.beta = confidence_level(beta)
        super().__init__(returns)
        self.caps = self.probabilities / (1 - self.beta)
        self._warn_of_a_thin_tail(self.beta)

    def _drawdowns(self, weights: Array) -> tuple[Array, Positions]:
        """Return each period's drawdown, and its peak: the number of periods before that."""
        lost = np.append(0, (self.losses @ weights).cumsum())
        least = np.minimum.accumulate(lost)
        peaks = np.maximum.accumulate(np.where(lost == least, np.arange(len(lost)), 0))
        return (lost - least)[1:], peaks[1:]

    def _marginal(self, q: Array, peak_weights: Array) -> tuple[Array, float]:
        """Weight each period's loss by the drawdowns that it is part of. None may be negative."""
        open_weight = peak_weights[:-1].cumsum() - (q.cumsum() - q)
        return open_weight @ self.losses, float(max(0.0, -open_weight.min()))

    def risk(self, weights: Array) -> float:
        drawdowns = self._drawdowns(weights)[0]
        return float(tail_weights(drawdowns, self.caps) @ drawdowns)

    def marginal(self, weights: Array) -> Array:
        drawdowns, peaks = self._drawdowns(weights)
        q = tail_weights(drawdowns, self.caps)
        return self._marginal(q, np.bincount(peaks, q, len(q) + 1).astype(float))[0]

    def working_set(self, weights: Array, earlier: Flags | None) -> Flags:
        """Flag the deep drawdowns in the first row, and their peaks in the second."""
        drawdowns, peaks = self._drawdowns(weights)
        flags = np.zeros((2, len(peaks) + 1), dtype=bool) if earlier is None else earlier.copy()
        flags[0, 1:] = worst(
            drawdowns, self.caps, None if earlier is None else earlier[0, 1:], len(weights)
        )
        flags[1, [0, *peaks[flags[0, 1:]]]] = True
        if earlier is None or (flags != earlier).any():  # and the days that are nearly peaks
            shallow = np.append(True, drawdowns <= 0.15 * drawdowns.max())
            for peak in np.unique(peaks[flags[0, 1:]]):
                near = slice(max(0, peak - 2), peak + 3)
                flags[1, near] |= shallow[near]
        return flags

    def suffices(self, weights: Array, working: Flags) -> bool:
        drawdowns, peaks = self._drawdowns(weights)
        tail = np.flatnonzero(tail_weights(drawdowns, self.caps))
        return bool(working[0, 1 + tail].all() and working[1, peaks[tail]].all())

    def programme(self, working: Flags, weights: Array) -> Programme:
        """Minimise v + Σ cap (loss so far + h − v)₊, where h is at least every gain before it."""
        troughs, peaks = np.flatnonzero(working[0]), np.flatnonzero(working[1])
        peaks = peaks[peaks <= troughs[-1]]
        lost = np.vstack([0 * weights, self.losses.cumsum(axis=0)])
        # Peaks with no trough between them share one h.
        stretch = np.unique(np.searchsorted(troughs, peaks), return_inverse=True)[1]
        own = stretch[np.searchsorted(peaks, troughs, "right") - 1]
        n, count, highs = len(weights), len(troughs), np.eye(stretch[-1] + 1)
        rows = np.zeros((count + len(peaks) + len(highs) - 1, n + 1 + len(highs)))
        # Each h counts from its stretch's highest peak, or long trends would cancel in the rows.
        ranked = np.lexsort((lost[peaks] @ weights, stretch))
        origins = lost[peaks[ranked[np.diff(stretch[ranked], prepend=-1) != 0]]]
        parts = (
            lost[troughs] - origins[own],
            origins[stretch] - lost[peaks],
            np.diff(origins, axis=0),
        )
        rows[:, :n], rows[:count, n] = np.vstack(parts), -1
        rows[:, n + 1 :] = np.vstack([highs[own], -highs[stretch], highs[:-1] - highs[1:]])
        above = np.maximum.accumulate(-origins @ weights) + origins @ weights
        start = np.concatenate([weights, [np.median(parts[0] @ weights + above[own])], above])
        return Programme(
            rows, self.caps[troughs - 1].clip(max=2), 0, np.eye(1 + len(highs))[0], start
        )

    def certificate(self, working: Flags, prices: Array) -> Certificate:
        troughs, peaks = np.flatnonzero(working[0]), np.flatnonzero(working[1])
        peaks = peaks[peaks <= troughs[-1]]
        q, peak_weights = np.zeros(len(self.caps)), np.zeros(len(self.caps) + 1)
        q[troughs - 1], violation = capped(prices[: len(troughs)], self.caps[troughs - 1])
        peak_weights[peaks], unpaid = capped(
            prices[len(troughs) :][: len(peaks)], np.ones(len(peaks))
        )
        marginal, early = self._marginal(q, peak_weights)
        return Certificate(q, marginal, max(violation, unpaid, early), peak_weights)
