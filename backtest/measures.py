"""Measures of performance. A ratio whose denominator is zero is NaN."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core import InputError
from ..core.checks import checked_returns
from ..core.labels import as_floats
from ..core.types import Array, Series


class SharpeTest(NamedTuple):
    """A test of equal Sharpe ratios: z is positive if the first is higher; p is two-sided."""

    z: float
    p_value: float


def sharpe_test(first: Any, second: Any) -> SharpeTest:
    """Test whether two Sharpe ratios differ (Jobson and Korkie 1981; Memmel 2003).

    The test assumes independent normal returns, and rejects too often under fat tails or
    autocorrelation.

    Parameters
    ----------
    first, second : array or Series
        Excess returns over the same periods.

    Returns
    -------
    SharpeTest
    """
    if isinstance(first, Series) and isinstance(second, Series):
        if not first.index.sort_values().equals(second.index.sort_values()):
            raise InputError("the two series must cover the same dates")
        first, second = first.sort_index(), second.sort_index()
    pair = as_floats(first, "first"), as_floats(second, "second")
    if pair[0].ndim != 1 or pair[0].shape != pair[1].shape:
        raise InputError(
            f"the two series must be of one length; got {pair[0].shape} and {pair[1].shape}"
        )
    table, _ = checked_returns(np.column_stack(pair), fewest_rows=3)
    a, b = (_ratio(x.mean(), _spread(x)) for x in pair)
    if math.isnan(a + b):
        return SharpeTest(math.nan, math.nan)
    rho = np.asarray(np.corrcoef(table.T))[0, 1]
    variance = (2 - 2 * rho + (a * a + b * b - 2 * a * b * rho**2) / 2) / len(table)
    z = (a - b) / math.sqrt(variance) if variance * len(table) > 1e-14 else 0.0
    return SharpeTest(float(z), math.erfc(abs(z) / math.sqrt(2)))


def measures(net: Array, rates: Array, periods: float) -> dict[str, float]:
    """Return the annualised risk measures of one strategy."""
    excess = net - rates
    sharpe, centred = _ratio(excess.mean(), _spread(excess)), excess - excess.mean()
    variance = (centred**2).mean()
    skewness = _ratio((centred**3).mean(), variance**1.5)
    kurtosis = _ratio((centred**4).mean(), variance**2)
    adjusted = sharpe * (1 + skewness / 6 * sharpe - (kurtosis - 3) / 24 * sharpe**2)
    downside = math.sqrt((excess.clip(max=0) ** 2).mean())
    root = math.sqrt(periods)
    return {
        "volatility": root * _spread(net),
        "sharpe": root * sharpe,
        "adjusted_sharpe": root * adjusted,
        "sortino": root * _ratio(excess.mean(), downside),
        "max_drawdown": float(drawdown(net).max()),
    }


def drawdown(returns: Array) -> Array:
    """Return the loss from the highest wealth so far, the starting capital included."""
    wealth = np.cumprod(1 + returns)
    return 1 - wealth / np.maximum.accumulate(wealth.clip(min=1))


def _spread(values: Array) -> float:
    if len(values) < 2:
        return math.nan
    return float(values.std(ddof=1)) if np.ptp(values) > 1e-14 * np.abs(values).max() else 0.0


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom > 0 else math.nan
