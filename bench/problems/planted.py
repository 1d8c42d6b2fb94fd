"""Problems built around a known answer, in whole numbers, so every platform gets the same bits.

Take positive integers b and d, an integer c ≥ 1, and an integer matrix Z whose columns sum to 0.
For Σ = diag(d) (c bbᵀ + ZZᵀ) diag(d), the weights ∝ 1/d have risk shares ∝ b, exactly.

Version 1 of the collection is frozen: nothing here may change what it builds.
"""

import hashlib
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.types import Array

Integers = NDArray[np.int64]
_EXACT = 2**53  # float64 holds every whole number below this


class Draws:
    """Random integers from SHAKE-128, whose output no version of NumPy can change."""

    def __init__(self, seed: str) -> None:
        self._seed, self._count = seed, 0

    def _bytes(self, count: int) -> bytes:
        self._count += 1
        return hashlib.shake_128(f"{self._seed}/{self._count}".encode()).digest(count)

    def between(self, low: int, high: int, *shape: int) -> Integers:
        """Draw evenly from low to high, both included."""
        words = np.frombuffer(self._bytes(4 * math.prod(shape)), "<u4").astype(np.int64)
        return (low + words % (high - low + 1)).reshape(shape)

    def bell(self, *shape: int) -> Integers:
        """Draw from a bell curve around 0, with a standard deviation of 6.5."""
        octets = np.frombuffer(self._bytes(math.prod(shape)), np.uint8).astype(np.int64)
        return (octets // 16 - octets % 16).reshape(shape)

    def order(self, n: int) -> Integers:
        """Draw a permutation."""
        return np.argsort(self.between(0, 2**32 - 1, n), kind="stable").astype(np.int64)


class Blueprint(NamedTuple):
    """The whole numbers of one problem. With ``common`` 0 it has no solution."""

    budgets: Integers  # b
    common: int  # c
    moves: Integers  # Z
    scales: Integers  # d, before the doublings
    doublings: Integers  # each d is also multiplied by 2 to this power

    def covariance(self) -> Array:
        """Return Σ. Every partial sum is a whole number below 2⁵³, so no order of adding rounds."""
        b, d, z = (values.astype(float) for values in (self.budgets, self.scales, self.moves))
        inner = self.common * np.outer(b, b) + z @ z.T
        if (inner.diagonal() * d * d).max() >= _EXACT:
            raise OverflowError("the entries of a planted problem must stay below 2⁵³")
        # The first asset gets a daily volatility of 1.6% to 3.1%, before its doublings.
        unit = (int(inner[0, 0] * d[0] * d[0]).bit_length() + 1) // 2 + 5
        scale = np.ldexp(d, (self.doublings - unit).astype(np.int32))
        return inner * np.outer(scale, scale) + 0.0  # adding 0 turns any −0 into 0

    def shares(self) -> Array:
        """Return the budgets, summing to 1."""
        return self.budgets / self.budgets.sum()

    def weights(self) -> Array | None:
        """Return the answer, worked out in fractions and rounded once."""
        if not self.common:
            return None
        pairs = zip(self.scales.tolist(), self.doublings.tolist(), strict=True)
        inverses = [1 / (scale * Fraction(2) ** power) for scale, power in pairs]
        total = sum(inverses)
        return np.array([float(inverse / total) for inverse in inverses])


def balanced(moves: Integers, budgets: Integers) -> Integers:
    """Take each column's sum out of it, in proportion to the budgets and in whole numbers."""
    moves = moves - np.outer(budgets, moves.sum(axis=0)) // budgets.sum()
    # Each remainder is below n. It is taken in ones, from rows that differ by the column.
    n, columns = moves.shape
    turn = (np.arange(n)[:, None] + 7 * np.arange(columns)) % n
    return moves - (turn < moves.sum(axis=0))


def common_part(moves: Integers, budgets: Integers, hedging: Fraction) -> int:
    """Return the c for which the eigenvalues behind κ add up to about ``hedging``."""
    total = int(((moves * moves).sum(axis=1) // budgets).sum())
    return max(1, int(total / (int(budgets.sum()) * hedging)))
