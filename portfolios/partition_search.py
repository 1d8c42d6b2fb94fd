"""The compiled search of Uhclust. A move is priced in O(1) and made in O(n)."""

import numpy as np
from numba import types

from ..core.jit import MATRIX_IN, VECTOR_IN, kernel
from ..core.types import Array, Flags, Positions

_MOST_SWEEPS = 199


@kernel()
def _statistic(n: int, size: int, within: float, reach: float, total: float) -> float:
    """Return B, given a group's size, its sum over inner pairs, and the sum of its rows."""
    other, across = n - size, reach - 2.0 * within
    between = across / (size * other)
    own = within / max(1, size * (size - 1) // 2)
    rest = (0.5 * total - within - across) / max(1, other * (other - 1) // 2)
    if size == 1 or other == 1:
        return (between - (rest if size == 1 else own)) / n
    return size * other * (2.0 * between - own - rest) / (n * (n - 1))


@kernel()
def _flip(phi: Array, inside: Flags, to_group: Array, i: int) -> None:
    sign = -1.0 if inside[i] else 1.0
    inside[i] = not inside[i]
    for j in range(len(inside)):
        to_group[j] += sign * phi[i, j]


@kernel((MATRIX_IN, VECTOR_IN, VECTOR_IN, types.intp, types.boolean[::1], types.int64[::1]))
def climb(
    phi: Array, rows: Array, scale: Array, least: int, inside: Flags, order: Positions
) -> tuple[float, float]:
    """Improve a partition in place, keeping both sides at least ``least`` in size.

    Maximises ``B * scale[size]``, and returns that and B. ``rows`` holds the row sums of ``phi``.
    """
    n = len(inside)
    to_group, size, within, reach, total = np.zeros(n), 0, 0.0, 0.0, 0.0
    for i in range(n):
        total += rows[i]
        if inside[i]:
            inside[i] = False
            size, within, reach = size + 1, within + to_group[i], reach + rows[i]
            _flip(phi, inside, to_group, i)
    best = _statistic(n, size, within, reach, total) * scale[size]
    for _ in range(_MOST_SWEEPS):
        before = best
        for i in order:
            step = -1 if inside[i] else 1
            moved_within, moved_reach = within + step * to_group[i], reach + step * rows[i]
            if least <= size + step <= n - least:
                value = (
                    _statistic(n, size + step, moved_within, moved_reach, total)
                    * scale[size + step]
                )
                if value > best + 1e-12 * abs(best):
                    best, size, within, reach = value, size + step, moved_within, moved_reach
                    _flip(phi, inside, to_group, i)
            elif least == n // 2:  # only one size is allowed, so swap
                for j in order:
                    if inside[j] != inside[i]:
                        swapped_within = moved_within - step * to_group[j] - phi[i, j]
                        swapped_reach = moved_reach - step * rows[j]
                        value = (
                            _statistic(n, size, swapped_within, swapped_reach, total) * scale[size]
                        )
                        if value > best + 1e-12 * abs(best):
                            best, within, reach = value, swapped_within, swapped_reach
                            _flip(phi, inside, to_group, i)
                            _flip(phi, inside, to_group, j)
                            break
        if best == before:
            break
    return best, _statistic(n, size, within, reach, total)
