"""Walk-forward backtests, their measures, and three published studies."""

from .engine import walk_forward
from .measures import SharpeTest, sharpe_test
from .result import Backtest

__all__ = ["Backtest", "SharpeTest", "sharpe_test", "walk_forward"]
