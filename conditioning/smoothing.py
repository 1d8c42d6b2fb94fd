"""The compiled part of the kernel estimator: a Gaussian smoother at every past state."""

import numpy as np

from ..core.jit import MATRIX_IN, kernel
from ..core.types import Array


@kernel()
def _gaussian(distance: float) -> float:
    """Return exp(−distance²/2) within 1e-14, by arithmetic that vectorises as `exp` does not."""
    u = min(0.5 * distance * distance, 64.0) / -64.0
    value = 1.0
    for order in range(12, 0, -1):
        value = 1.0 + value * (u * (1.0 / order))
    for _ in range(6):
        value *= value
    return value


def _fit_plainly(states: Array, outcomes: Array) -> Array:
    past = states[:, : outcomes.shape[1]]
    kernels = (np.exp(-0.5 * np.subtract.outer(x, x) ** 2) for x in past)
    return np.array([k @ y / k.sum(axis=1) for k, y in zip(kernels, outcomes, strict=True)])


@kernel((MATRIX_IN, MATRIX_IN), plain=_fit_plainly)
def fitted_means(states: Array, outcomes: Array) -> Array:
    """Regress each row of ``outcomes`` on its row of ``states``, which is in bandwidths."""
    fitted, periods = outcomes.copy(), outcomes.shape[1]
    for asset in range(len(outcomes)):
        x, y, sums, mass = states[asset], outcomes[asset], fitted[asset], np.ones(periods)
        for t in range(periods):  # each pair once, for both of its ends
            own_x, own_y, own_sum, own_mass = x[t], y[t], 0.0, 0.0
            for s in range(t):
                weight = _gaussian(x[s] - own_x)
                own_sum += weight * y[s]
                own_mass += weight
                sums[s] += weight * own_y
                mass[s] += weight
            sums[t] += own_sum
            mass[t] += own_mass
        for t in range(periods):
            sums[t] /= mass[t]
    return fitted
