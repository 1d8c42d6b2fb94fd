"""The families of the collection's version 1. It is frozen: add to a new version instead."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .planted import Blueprint, Draws, Integers, balanced, common_part

_DAYS = 1134  # four and a half years
_STOCKS = Fraction(3, 2)  # this much hedging gives a mean correlation near 0.4


def _noise(draw: Draws, n: int, days: int) -> Integers:
    """Give the rows unequal lengths, or inverse volatility would be the answer already."""
    return draw.bell(n, days) * draw.between(3, 10, n, 1)


def _market(draw: Draws, n: int, days: int | None = None) -> Integers:
    days = days or max(_DAYS, n + 100)
    styles = draw.between(-5, 5, n, 4) @ draw.bell(4, days)
    return _noise(draw, n, days) + styles


def _short_history(draw: Draws, n: int) -> Integers:
    return _market(draw, n, min(260, n // 3))


def _sectors(draw: Draws, n: int) -> Integers:
    days, sector = max(_DAYS, n + 100), draw.between(0, min(10, n // 4), n)
    return _noise(draw, n, days) + draw.bell(11, days)[sector] * draw.between(4, 9, n, 1)


def _stocks_and_bonds(draw: Draws, n: int) -> Integers:
    side = np.where(np.arange(n) % 5 < 3, 2, -3)[:, None]
    return _noise(draw, n, _DAYS) + side * draw.between(4, 7, n, 1) * draw.bell(1, _DAYS)


def _copies(draw: Draws, n: int) -> Integers:
    """Pair the assets off. The halves balance apart, so that balancing leaves them equal."""
    half = balanced(_market(draw, n // 2), np.ones(n // 2, np.int64))
    return np.vstack([half, half])[draw.order(n)]


def _near_copies(draw: Draws, n: int) -> Integers:
    copies = _copies(draw, n)
    return 16 * copies + draw.between(-1, 1, *copies.shape)


def _factors(draw: Draws, n: int) -> Integers:
    return draw.bell(n, max(2, min(20, n // 4))) * draw.between(3, 10, n, 1)


def _hedged(draw: Draws, n: int) -> Integers:
    own_risk = np.diag(draw.between(100, 400, n))
    return np.hstack([40 * _factors(draw, n), own_risk])


def _pairs(draw: Draws, n: int) -> Integers:
    legs = _noise(draw, n // 2, 2 * n)
    return 20 * np.vstack([legs, -legs]) + _noise(draw, n, 2 * n)


def _chain(draw: Draws, n: int) -> Integers:
    """Hedge each asset with the next, as spreads along a yield curve are."""
    steps = np.eye(n, n - 1, dtype=np.int64) - np.eye(n, n - 1, -1, dtype=np.int64)
    return steps * draw.between(200, 1000, n - 1)


def _graded(draw: Draws, n: int) -> Integers:
    return _noise(draw, n, n) << (10 * np.arange(n) // n)


def _hedged_near_copies(draw: Draws, n: int) -> Integers:
    half = _hedged(draw, n // 2)
    return np.vstack([half, half + draw.between(-1, 1, *half.shape)])


def _with_inverse_fund(members: int) -> Callable[[Draws, int], Integers]:
    """Make the last asset the exact opposite of the first few together."""

    def moves(draw: Draws, n: int) -> Integers:
        market = _market(draw, n) + 5 * draw.bell(1, _DAYS)
        market[-1] = -market[:members].sum(axis=0)
        return market

    return moves


class Recipe(NamedTuple):
    """How a family is made, and at which sizes."""

    sizes: tuple[int, ...]
    moves: Callable[[Draws, int], Integers]
    hedging: Fraction | int | None = _STOCKS  # κ is at most about 1 + this; None for no solution
    budget_bits: int = 0  # the budgets span this many doublings
    volatility_bits: int = 0  # and so do the volatilities, beyond their usual spread
    balance: bool = True

    def blueprint(self, name: str, n: int) -> Blueprint:
        """Build the member of a given size, seeded by its name."""
        draw = Draws(name)
        moves, budgets = self.moves(draw, n), np.ones(n, np.int64)
        if self.budget_bits:
            # An asset's own moves go with the root of its budget.
            powers = draw.order(n) * (self.budget_bits // 2) // (n - 1)
            budgets, moves = draw.between(2, 5, n) << 2 * powers, moves << powers[:, None] + 1
        moves = balanced(moves, budgets) if self.balance else moves
        common = common_part(moves, budgets, Fraction(self.hedging)) if self.hedging else 0
        scales = draw.between(3, 7, n) if self.budget_bits else draw.between(12, 31, n)
        doublings = draw.order(n) * self.volatility_bits // (n - 1) - self.volatility_bits // 2
        return Blueprint(budgets, common, moves, scales, doublings)


_USUAL = (5, 20, 100, 490)
_EVEN = (10, 20, 100, 490)
VERSION_1 = {
    "market": Recipe((5, 10, 20, 50, 100, 200, 490, 1000, 2000), _market),
    "short-history": Recipe((*_EVEN, 2000), _short_history),
    "sectors": Recipe((20, 50, 100, 200, 490, 1000), _sectors, 2),
    "stocks-and-bonds": Recipe((5, 10, 20, 50, 100), _stocks_and_bonds, 20),
    "copies": Recipe(_EVEN, _copies),
    "near-copies": Recipe(_EVEN, _near_copies),
    "crowded": Recipe(_USUAL, _market, Fraction(1, 200)),
    "weak-market": Recipe(_USUAL, _market, 50),
    "wide-volatilities": Recipe(_USUAL, _market, volatility_bits=26),
    "tilted-budgets": Recipe((10, 50, 200), _sectors, budget_bits=2),
    "wide-budgets": Recipe(_USUAL, _market, budget_bits=18),
    "graded": Recipe((20, 100, 490), _graded, 30),
    "hedged-mild": Recipe((*_USUAL, 2000), _hedged, 30),
    "hedged-firm": Recipe((*_USUAL, 1000), _hedged, 1000),
    "hedged-tight": Recipe(_USUAL, _hedged, 50_000),
    "hedged-extreme": Recipe(_USUAL, _hedged, 5_000_000),
    "hedged-singular": Recipe(_EVEN, _factors, 1000),
    "hedged-wide-budgets": Recipe((10, 20, 100, 200), _hedged, 3000, budget_bits=14),
    "pairs": Recipe(_EVEN, _pairs, 3000),
    "chain": Recipe(_EVEN, _chain, 3_000_000),
    "everything": Recipe((10, 20, 100, 200), _hedged_near_copies, 300_000, 14, 20),
    "none-riskless": Recipe((5, 20, 100), _market, None),
    "none-inverse-asset": Recipe(_USUAL, _with_inverse_fund(1), None, balance=False),
    "none-inverse-basket": Recipe((10, 50, 200), _with_inverse_fund(5), None, balance=False),
}
