"""The market that the study's problems are cut from: a user's file, or the simulated one."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...conditioning import covariance
from ...core.types import Array, PathLike
from ...marketdata import read_market, simulated_prices, to_returns
from .cases import Instance

SIMULATED = "simulated"


class Market(NamedTuple):
    """A covariance, and the log returns that it was estimated from, if there are any."""

    name: str
    cov: Array
    returns: Array | None
    description: str = ""

    @property
    def assets(self) -> int:
        """How many assets it has."""
        return len(self.cov)


def load_market(path: PathLike, reading: Mapping[str, Any]) -> Market:
    """Read a file. Only its name is kept, so that stored runs hold no paths."""
    data = read_market(path, **{"returns": "log", **reading})
    name = "standard input" if str(path) == "-" else Path(path).name
    if data.returns is None:
        return Market(name, np.ascontiguousarray(data.covariance), None, data.description)
    returns = np.ascontiguousarray(data.returns)
    return Market(name, np.asarray(covariance(returns)), returns, data.description)


@functools.lru_cache(maxsize=2)
def simulated_market(assets: int = 490) -> Market:
    """Return the default market."""
    returns = np.ascontiguousarray(to_returns(simulated_prices(assets), "log"))
    return Market(SIMULATED, np.asarray(covariance(returns)), returns)


def subset(market: Market, assets: slice | np.ndarray) -> Instance:
    """Return some of a market's assets."""
    returns = None if market.returns is None else np.ascontiguousarray(market.returns[:, assets])
    return Instance(np.ascontiguousarray(market.cov[assets][:, assets]), returns=returns)
