"""The search for whole lots x that minimise (x − t)ᵀQ(x − t), and cost at most the capital."""

from typing import NamedTuple

import numpy as np

from ..core.types import Array

_EXACT_ASSETS, _MOST_NODES = 16, 100_000
_BEAM_WORK = 20_000  # the candidates kept, times the assets
_DOWN_OR_UP = np.array([[0.0], [1.0]])
_LEAST_GAIN = 1e-12  # of a typical lot's own variance, so that rounding cannot make a loop


class _Lots(NamedTuple):
    """The problem, with the assets ordered from the finest lot to the coarsest."""

    form: Array  # Q
    target: Array  # t
    costs: Array
    capital: float
    lowest: Array
    highest: Array


class _Squares(NamedTuple):
    """The objective as a sum of squares, in which term k involves the assets from k on.

    Term k is ``scales[k] * (x[k] − t[k] + rows[k] @ (x − t))``, and each unit of it costs
    ``reach[k]``. Saving an amount a among the first k assets adds at least a² / ``slack[k]``.
    """

    scales: Array
    rows: Array
    reach: Array
    slack: Array

    @classmethod
    def of(cls, lots: _Lots, ridge: float) -> "_Squares":
        from scipy.linalg import cholesky, solve_triangular

        form = lots.form + np.diag(ridge * lots.form.diagonal())
        root = cholesky(form, overwrite_a=True, check_finite=False)
        reach = solve_triangular(root, lots.costs, trans="T", check_finite=False)
        scales = root.diagonal().copy()
        root /= scales[:, None]
        np.fill_diagonal(root, 0)
        return cls(scales, root, reach, np.append(0, (reach**2).cumsum()))


def nearest_lots(cov: Array, amounts: Array, costs: Array, capital: float) -> Array:
    """Return the number of lots of each asset, for target ``amounts`` of money, none of them 0.

    Raises `numpy.linalg.LinAlgError` if ``cov`` is not semidefinite.
    """
    if not len(amounts):
        return amounts
    order = np.argsort(cov.diagonal() * costs**2)
    target, scale = (amounts / costs)[order], costs[order] / costs.max()
    form = cov.take(order, 0).take(order, 1)
    form *= np.outer(scale, scale)
    lowest, highest = np.where(target > 0, 0, -np.inf), np.where(target < 0, 0, np.inf)
    lots = _Lots(form, target, costs[order], capital, lowest, highest)
    search = _Search(lots, _by_beam(lots))
    search.pay()
    while search.buy_greedily() | search.swap():
        pass
    best = _by_branching(lots, search.lots) if len(costs) <= _EXACT_ASSETS else search.lots
    return best[np.argsort(order)]


def _by_beam(lots: _Lots) -> Array:
    """Round the coarsest lot first, and let the finer ones make up for it. Keep the best ways."""
    # The ridge keeps a singular covariance from trading far from the target for a tiny gain.
    scales, rows, reach, slack = _Squares.of(lots, 1e-3)
    n, width = len(scales), _BEAM_WORK // len(scales) if len(scales) < 200 else 1
    gaps, totals = np.zeros((1, n)), np.zeros(1)
    overspent = np.array([lots.target @ lots.costs - lots.capital])
    for k in reversed(range(n)):
        centres = lots.target[k] - gaps @ rows[k]
        thrifty = centres - np.maximum(overspent, 0) * (reach[k] / (slack[k + 1] * scales[k]))
        tried = np.minimum(
            np.maximum(np.floor(thrifty) + _DOWN_OR_UP, lots.lowest[k]), lots.highest[k]
        )
        terms = scales[k] * (tried - centres)
        totals, overspent = (totals + terms**2).ravel(), (overspent + reach[k] * terms).ravel()
        bounds = totals + np.maximum(overspent, 0) ** 2 / (slack[k] or 1e-12 * slack[1])
        kept = (
            np.unique(bounds, return_index=True)[1][:width] if width > 1 else bounds.argmin()[None]
        )
        gaps, totals, overspent = gaps[kept % len(gaps)], totals[kept], overspent[kept]
        gaps[:, k] = tried.ravel()[kept] - lots.target[k]
    return np.round(lots.target + gaps[0])


class _Search:
    """Lots that are improved by one or two at a time."""

    def __init__(self, problem: _Lots, start: Array) -> None:
        self.form, target, self.costs, capital, self.lowest, self.highest = problem
        self.lots, self._own = start, self.form.diagonal().copy()
        self._slope, self._cash = 2 * self.form @ (start - target), capital - start @ self.costs
        self._least = -_LEAST_GAIN * float(np.median(self._own))

    def _move(self, asset: int, step: int) -> None:
        self.lots[asset] += step
        self._slope += 2 * step * self.form[asset]
        self._cash -= step * self.costs[asset]

    def _changes(self, step: int) -> Array:
        """Return what one lot more, or one less, of each asset would add to the objective."""
        room = self.lots < self.highest if step > 0 else self.lots > self.lowest
        return np.where(room, self._own + step * self._slope, np.inf)

    def pay(self) -> None:
        """Sell until the capital suffices."""
        while self._cash < 0:
            self._move(int((self._changes(-1) / self.costs).argmin()), -1)

    def buy_greedily(self) -> bool:
        """Add the lot that gains most for its cost, while one gains and can be paid for."""
        moved = False
        while True:
            changes = np.where(self.costs <= self._cash, self._changes(1), np.inf)
            best = int((changes / self.costs).argmin())
            if not changes[best] < self._least:
                return moved
            self._move(best, 1)
            moved = True

    def swap(self) -> bool:
        """Drop a lot, or swap it for one of another asset, wherever that gains."""
        table = self._changes(1) - 2 * self.form  # a row for each asset sold
        table[self.costs > self._cash + self.costs[:, None]] = np.inf
        hopes = self._changes(-1) + np.minimum(table.min(axis=1), 0)
        moved = False
        # Each move changes what the next would gain, so the table only says where to look.
        for sold in np.argsort(hopes)[: np.count_nonzero(hopes < self._least)].tolist():
            if self.lots[sold] <= self.lowest[sold]:
                continue
            changes = self._changes(1) - 2 * self.form[sold]
            changes[self.costs > self._cash + self.costs[sold]] = changes[sold] = np.inf
            bought = int(changes.argmin())
            if self._own[sold] - self._slope[sold] + min(changes[bought], 0) < self._least:
                self._move(sold, -1)
                if changes[bought] < 0:
                    self._move(bought, 1)
                moved = True
        return moved


def _by_branching(problem: _Lots, best: Array) -> Array:
    """Try all the lots that could beat the best, nearest first (Schnorr and Euchner 1994).

    After `_MOST_NODES` of them it gives up, and returns the best so far.
    """
    form, target, costs, capital, lowest, highest = problem
    scales, rows, reach, slack = (values.tolist() for values in _Squares.of(problem, 1e-9))
    n, aims, gaps = len(target), target.tolist(), [0.0] * len(target)
    least, nodes = float((best - target) @ form @ (best - target)), 0

    def branch(k: int, so_far: float, overspent: float) -> None:
        nonlocal least, nodes, best
        centre = aims[k] - sum(rows[k][j] * gaps[j] for j in range(k + 1, n))
        first = int(min(max(round(centre), lowest[k]), highest[k]))
        for step in (1, -1):
            lots = first if step > 0 else first - 1
            while lowest[k] <= lots <= highest[k] and (nodes := nodes + 1) < _MOST_NODES:
                term = scales[k] * (lots - centre)
                total, over = so_far + term * term, overspent + reach[k] * term
                if total >= least and (lots - centre) * step > 0:
                    break
                gaps[k] = lots - aims[k]
                if k and total + max(over, 0.0) ** 2 / slack[k] < least:
                    branch(k - 1, total, over)
                elif not k and total < least:
                    found = np.round(target + gaps)
                    if found @ costs <= capital:
                        least, best = total, found
                lots += step

    branch(n - 1, 0.0, float(target @ costs) - capital)
    return best
