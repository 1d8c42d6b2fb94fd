"""A seeded simulated stock market, calibrated to 490 S&P 500 stocks from 2019 to 2023."""

import numpy as np

from ..core.checks import whole_number
from ..core.types import Array, DataFrame

# The share of a typical stock's variance due to the market, to three styles and to its sector.
_MARKET, _STYLES, _SECTOR = 0.42, (0.072, 0.056, 0.02), 0.11
_SECTORS = 11
_STOCKS_PER_INDUSTRY = 5
_STOCKS_PER_SHARE_CLASS = 160


def simulated_prices(n_assets: int = 490, n_days: int = 1134, seed: int = 0) -> DataFrame:
    """Generate simulated daily prices.

    The market has fat tails, calm and stormy spells, sectors, industries, and pairs of
    near-duplicate share classes. docs/data.md compares it with the real one.

    Parameters
    ----------
    n_assets, n_days : int
    seed : int

    Returns
    -------
    DataFrame
        A row per business day, and columns named SIM001, SIM002 and so on.
    """
    import pandas as pd

    n, days = whole_number(n_assets, "n_assets"), whole_number(n_days, "n_days", least=2)
    rng = np.random.default_rng(whole_number(seed, "seed", least=0))
    growth = np.vstack([np.zeros(n), _log_returns(n, days - 1, rng)]).cumsum(axis=0)
    prices = pd.DataFrame(
        rng.uniform(20, 200, n) * np.exp(growth),
        index=pd.bdate_range("2000-01-03", periods=days, name="date"),
        columns=[f"SIM{i + 1:03d}" for i in range(n)],
    )
    prices.attrs["source"] = "simulated"
    return prices


def _shocks(rng: np.random.Generator, days: int, count: int, freedom: float) -> Array:
    return rng.standard_t(freedom, (days, count)) * np.sqrt((freedom - 2) / freedom)


def _log_returns(n: int, days: int, rng: np.random.Generator) -> Array:
    stress, level = np.empty((days, 1)), 0.0
    for day, news in enumerate(rng.normal(0, 0.09, days)):
        stress[day] = level = 0.98 * level + news
    stress = np.exp(stress) / np.sqrt(np.exp(2 * stress).mean())
    factors = _shocks(rng, days, 1 + len(_STYLES), 4) * stress
    factors /= np.sqrt((factors**2).mean(axis=0))

    market = rng.beta(12 * _MARKET, 12 * (1 - _MARKET), n)
    styles = rng.normal(size=(n, len(_STYLES))) * np.sqrt(np.divide(_STYLES, 1 - _MARKET))
    sector = rng.uniform(0.3, 1.7, n) * _SECTOR / (1 - _MARKET)
    industries = rng.integers(max(1, n // _STOCKS_PER_INDUSTRY), size=n)
    industry, own = rng.uniform(0.0, 0.5, n), 0.42 * rng.lognormal(0, 0.3, n)
    rest = (
        factors[:, 1:] @ styles.T
        + _shocks(rng, days, _SECTORS, 5)[:, industries % _SECTORS] * np.sqrt(sector)
        + _shocks(rng, days, industries.max() + 1, 5)[:, industries] * np.sqrt(industry)
        + _shocks(rng, days, n, 4.5) * np.sqrt(own) * stress
    ) / np.sqrt((styles**2).sum(axis=1) + sector + industry + own)
    volatility = (0.0105 + 0.011 * rng.lognormal(0, 0.5, n)).clip(0.0128, 0.051)
    returns = volatility * (factors[:, :1] * np.sqrt(market) + rest * np.sqrt(1 - market))

    for twin in range(_STOCKS_PER_SHARE_CLASS - 1, n, _STOCKS_PER_SHARE_CLASS):
        returns[:, twin] = returns[:, twin - 1] + 0.0018 * _shocks(rng, days, 1, 5)[:, 0]
    return returns + 0.0004
