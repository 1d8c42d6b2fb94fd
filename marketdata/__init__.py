"""Users' price, return and covariance files, and the simulated market."""

from ..core.moved import keep_old_imports
from .download import download_prices
from .factors import read_factors
from .groups import read_groups
from .holdings import read_holdings
from .rates import read_rates
from .reader import MarketData, read_market
from .simulated import simulated_prices
from .transform import to_returns

__all__ = [
    "MarketData",
    "download_prices",
    "read_factors",
    "read_groups",
    "read_holdings",
    "read_market",
    "read_rates",
    "simulated_prices",
    "to_returns",
]

keep_old_imports()
