"""Checking symmetry without a transposition, in the readings that a solve makes anyway.

`tiles.pack` multiplies the upper triangle's columns by an irregular probe, and the verifying
product does the same to the lower triangle's rows (Freivalds 1977). Unless the two agree to
float64's rounding, the entries are compared one by one.
"""

from typing import Any

from ..core.jit import kernel
from .simd import TILE, WIDTH, advance, load, splat, total
from .tiles import SUSPECT, Sums

AGREEMENT = 1e-14  # per asset, in units of correlation


@kernel()
def fill_probe(probe: Any, n: int) -> None:
    """Fill the probe with hashed numbers from 1 to 2, which no pattern of faults follows."""
    for i in range(n):
        bits = (i + 1) * 0x9E3779B1 & 0xFFFFFFFF
        probe[i] = 1.0 + ((bits ^ bits >> 15) * 0x2C1B3C6D & 0xFFFFFFFF) / 2.0**32


@kernel()
def multiply_and_check(cov: Any, n: int, v: Sums, weights: Any, out: Any) -> bool:
    """Set ``out`` to ``cov @ weights``, and say whether the lower triangle mirrors the upper.

    Call it once, after `pack`.
    """
    probe, whole = v.probe, n - n % WIDTH
    for j in range(n):
        probe[j] *= v.scale[j]
    agreed = True
    for i in range(0, n, 4):
        rows = i, min(i + 1, n - 1), min(i + 2, n - 1), min(i + 3, n - 1)
        a, b = advance(cov, rows[0] * n), advance(cov, rows[1] * n)
        c, d = advance(cov, rows[2] * n), advance(cov, rows[3] * n)
        edge = i - i % TILE + TILE
        sum_a = sum_b = sum_c = sum_d = echo_a = echo_b = echo_c = echo_d = splat(0.0)
        for j in range(0, whole, WIDTH):
            row_a, row_b, row_c, row_d = load(a, j), load(b, j), load(c, j), load(d, j)
            w = load(weights, j)
            sum_a, sum_b = sum_a + row_a * w, sum_b + row_b * w
            sum_c, sum_d = sum_c + row_c * w, sum_d + row_d * w
            if j < edge:
                z = load(probe, j)
                echo_a, echo_b = echo_a + row_a * z, echo_b + row_b * z
                echo_c, echo_d = echo_c + row_c * z, echo_d + row_d * z
        sums = total(sum_a), total(sum_b), total(sum_c), total(sum_d)
        echoes = total(echo_a), total(echo_b), total(echo_c), total(echo_d)
        for k in range(4):
            row, product, echo = rows[k], sums[k], echoes[k]
            for j in range(whole, n):
                product += cov[row * n + j] * weights[j]
            for j in range(whole, min(edge, n)):
                echo += cov[row * n + j] * probe[j]
            out[row] = product
            agreed &= abs(echo * v.scale[row] - v.echo[row]) <= AGREEMENT * n
    return agreed or is_symmetric(cov, n, v.scale)


@kernel()
def is_symmetric(cov: Any, n: int, scale: Any) -> bool:
    """Compare every pair of entries, allowing for rounding. NaN and infinity fail."""
    for i in range(n):
        for j in range(i):
            if not abs(cov[i * n + j] - cov[j * n + i]) * scale[i] * scale[j] <= SUSPECT:
                return False
    return True
