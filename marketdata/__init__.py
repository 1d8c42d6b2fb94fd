"""Users' price, return and covariance files, and the simulated market."""

from ..core.moved import keep_old_imports
from .download import download_prices
from .reader import MarketData, read_market
from .simulated import simulated_prices
from .transform import to_returns

__all__ = ["MarketData", "download_prices", "read_market", "simulated_prices", "to_returns"]

keep_old_imports()
