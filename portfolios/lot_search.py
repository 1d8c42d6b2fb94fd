"""The search for whole lots x that minimise (x − t)ᵀQ(x − t), and cost at most the capital."""

import numpy as np

from ..core.types import Array

_EXACT_ASSETS, _MOST_NODES = 16, 100_000
_LEAST_GAIN = 1e-12  # of a typical lot's own variance, so that rounding cannot make a loop


def nearest_lots(cov: Array, amounts: Array, costs: Array, capital: float) -> Array:
    """Return the number of lots of each asset, for target ``amounts`` of money, none of them 0."""
    if not len(amounts):
        return amounts
    target, scale = amounts / costs, costs / costs.max()
    search = _Search(cov * np.outer(scale, scale), target, costs, capital)
    search.pay()
    while search.buy_greedily() | search.swap():
        pass
    return _by_branching(search) if len(costs) <= _EXACT_ASSETS else search.lots


class _Search:
    """Lots that start rounded down, and are improved by one or two at a time."""

    def __init__(self, form: Array, target: Array, costs: Array, capital: float) -> None:
        self.form, self.target, self.costs, self.capital = form, target, costs, capital
        self.lowest, self.highest = (np.where(target * s > 0, 0, -s * np.inf) for s in (1, -1))
        self.lots, self._own = np.floor(target), form.diagonal().copy()
        self._slope = 2 * form @ (self.lots - target)
        self._cash = capital - self.lots @ costs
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
        """Sell until the capital suffices, which rounded weights can just exceed."""
        if self._cash < 0:
            fitted = np.floor(self.target * self.capital / (self.target @ self.costs))
            self.lots = np.minimum(self.lots, fitted)
            self._slope = 2 * self.form @ (self.lots - self.target)
            self._cash = self.capital - self.lots @ self.costs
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


def _by_branching(search: _Search) -> Array:
    """Try all the lots that could beat the search's, nearest first (Schnorr and Euchner 1994).

    With Q = LLᵀ the objective is a sum of squares, each of which involves one more asset. Given up
    after `_MOST_NODES`, it returns the best so far.
    """
    order = np.argsort(search.form.diagonal())  # the coarsest lots are fixed first
    form, n = search.form[np.ix_(order, order)], len(order)
    try:
        root = np.linalg.cholesky(form + 1e-9 * np.diag(form.diagonal())).T
    except np.linalg.LinAlgError:
        return search.lots
    target, costs, best = (values[order] for values in (search.target, search.costs, search.lots))
    lowest, highest = search.lowest[order].tolist(), search.highest[order].tolist()
    # Spending less than the rest would like to costs at least this much for each unit, squared.
    reach = np.linalg.solve(root.T, costs)
    dearness, pulls = np.append(0, (reach**2).cumsum()).tolist(), reach.tolist()
    rows, aims = (root / root.diagonal()[:, None]).tolist(), target.tolist()
    scales, spare = root.diagonal().tolist(), search.capital - float(target @ costs)
    least, nodes, gaps = float(np.square(root @ (best - target)).sum()), 0, [0.0] * n

    def branch(k: int, so_far: float, overspent: float) -> None:
        nonlocal least, nodes, best
        centre = aims[k] - sum(rows[k][j] * gaps[j] for j in range(k + 1, n))
        first = min(max(round(centre), lowest[k]), highest[k])
        for step in (1, -1):
            lots = first if step > 0 else first - 1
            while lowest[k] <= lots <= highest[k] and (nodes := nodes + 1) < _MOST_NODES:
                term = scales[k] * (lots - centre)
                total, over = so_far + term * term, overspent + pulls[k] * term
                if total >= least and (lots - centre) * step > 0:
                    break
                gaps[k] = lots - aims[k]
                if k and total + max(over, 0.0) ** 2 / dearness[k] < least:
                    branch(k - 1, total, over)
                elif not k and total < least:
                    found = np.round(target + gaps)
                    if found @ costs <= search.capital:
                        least, best = total, found
                lots += step

    branch(n - 1, 0.0, -spare)
    return best[np.argsort(order)]
