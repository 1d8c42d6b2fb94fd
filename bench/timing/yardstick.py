"""Fixed work that is timed beside every case, so that two runs can be compared.

Stored runs hold ratios to it. Changing it takes a new format version.
"""

import statistics
import timeit
from collections.abc import Callable

import numpy as np

from ...core.labels import Array

_LARGEST = 2000
_STEPS = 4


def yardstick(assets: int) -> Callable[[], Array]:
    """Return a few fixed-point steps on a fixed matrix.

    Like a solver, it is bound by the interpreter at 20 assets and by memory at 490.
    """
    n = min(assets, _LARGEST)
    space = np.empty(n * n + 8)
    first = -space.ctypes.data % 64 // 8  # alignment moves a product's time by a tenth
    matrix = space[first : first + n * n].reshape(n, n)
    matrix[:] = 0.4 + 0.6 * np.eye(n)
    start = np.linspace(1, 2, n)

    def call() -> Array:
        weights = start
        for _ in range(_STEPS):
            weights = np.sqrt(weights / (matrix @ weights))
        return weights

    return call


def pace() -> float:
    """Time the plain loop by which runs of format version 1 gauged the machine."""
    return statistics.median(timeit.repeat(lambda: sum(k * k for k in range(1000)), number=2))
