"""The simulated market against the figures of 490 real S&P 500 stocks, 2019 to 2023."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ercbench.conditioning import effective_rank
from ercbench.marketdata import simulated_prices, to_returns


def test_it_is_calibrated():
    returns = to_returns(simulated_prices(), "log")
    ranks = [effective_rank(returns.cov(), math.exp(exponent)) for exponent in (-10, -9, -8)]
    assert_allclose(ranks, [360, 224, 98], rtol=0.1)
    volatilities = np.percentile(returns.std(), [0, 5, 50, 95, 100])
    assert_allclose(volatilities, [0.0128, 0.0156, 0.0215, 0.0362, 0.0509], rtol=0.05)
    correlation = returns.corr().to_numpy()
    pairs = correlation[np.triu_indices(490, 1)]
    assert pairs.mean() == pytest.approx(0.41, abs=0.01) and (pairs > 0.98).sum() == 3
    leading = np.linalg.eigvalsh(correlation)[:-7:-1]
    assert_allclose(leading, [209.6, 27.7, 22.5, 9.7, 7.8, 5.8], rtol=0.15)
    assert returns.kurt().median() > 5


@pytest.mark.parametrize("n", [1, 7, 1000])
def test_it_is_seeded_and_labelled_at_any_size(n):
    prices = simulated_prices(n, 30)
    assert prices.shape == (30, n) and (prices > 0).all(axis=None)
    assert prices.attrs["source"] == "simulated"
    assert prices.equals(simulated_prices(n, 30))
    assert not prices.equals(simulated_prices(n, 30, seed=1))
