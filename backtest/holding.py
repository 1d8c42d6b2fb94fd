"""Holding chosen weights through the returns that follow."""

from typing import Any, NamedTuple

import numpy as np

from ..core import NoSolutionError
from ..core.intake import when
from ..core.labels import listing
from ..core.types import Array
from ..core.warning import warn


class Held(NamedTuple):
    """One strategy's record."""

    holdings: Array  # at the start of each period
    earned: Array  # before costs
    traded: Array  # at the start of each period
    drifted: Array  # just before each rebalancing but the first


def drift(weights: Array, returns: Array, rates: Array) -> tuple[Array, Array]:
    """Return what rows of weights and their cash earn in one period each, and what they become."""
    earned = np.einsum("...i,...i->...", weights, returns) + (1 - weights.sum(axis=-1)) * rates
    with np.errstate(all="ignore"):
        return earned, weights * (1 + returns) / (1 + earned)[..., None]


def hold(future: Any, starts: Any, targets: Array, rates: Array, label: Any) -> Held:
    """Buy each row of ``targets`` at its row of ``future``, and let it drift until the next."""
    returns = future.to_numpy()
    missing = np.isnan(returns)
    returns = np.where(missing, 0.0, returns) if missing.any() else returns
    holdings, earned, traded = (
        np.empty(returns.shape),
        np.empty(len(returns)),
        np.zeros(len(returns)),
    )
    lengths, weights = np.diff(starts, append=len(returns)), targets.copy()
    for age in range(lengths.max()):  # all the holding periods at once
        live = lengths > age if lengths.min() <= age else slice(None)
        rows = starts[live] + age
        holdings[rows] = weights[live]
        earned[rows], weights[live] = drift(weights[live], returns[rows], rates[rows])
    traded[starts[1:]] = np.abs(targets[1:] - weights[:-1]).sum(axis=1)
    for t in np.flatnonzero(earned <= -1)[:1]:
        raise NoSolutionError(f"strategy '{label}' lost all its capital on {when(future.index[t])}")
    if missing.any() and (frozen := missing & (holdings != 0)).any():
        firsts = sorted((frozen[:, k].argmax(), k) for k in np.flatnonzero(frozen.any(axis=0)))
        cases = listing(f"{future.columns[k]} from {when(future.index[t])}" for t, k in firsts)
        message = f"strategy '{label}' held assets with no return, at their last value: {cases}"
        warn(message)
    return Held(holdings, earned, traded, weights[:-1])
