import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.covariance import ledoit_wolf, oas

from ercbench.conditioning import ESTIMATORS, covariance, kernel_estimate
from ercbench.core import InputError, NoSolutionError


def test_against_pandas_and_scikit_learn(returns):
    pd.testing.assert_frame_equal(covariance(returns), returns.cov())
    assert_allclose(covariance(returns, "diagonal"), np.diag(returns.var()))
    assert_allclose(covariance(returns, "ledoit-wolf"), ledoit_wolf(returns)[0])
    assert_allclose(covariance(returns, "oas"), oas(returns)[0])
    assert_allclose(covariance(returns, "ewma"), returns.ewm(alpha=0.06).cov()[-12:])
    assert_allclose(covariance(returns, "ewma", halflife=30), returns.ewm(halflife=30).cov()[-12:])


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_bad_returns_are_named(returns, estimator):
    with pytest.raises(InputError, match="'CASH' has constant returns"):
        covariance(returns.assign(CASH=0.001), estimator)
    with pytest.raises(InputError, match="no option 'span'"):
        covariance(returns, estimator, span=3)
    returns.loc["2000-01-06", "SIM002"] = np.nan
    with pytest.raises(InputError, match=r"'SIM002' in row 2000-01-06.* is nan"):
        covariance(returns, estimator)


def plain_kernel(table, factor):
    """Jantsch's equations, one entry at a time."""
    periods, n = table.shape
    widths = 1.06 * table.std(axis=0, ddof=1) * periods**-0.2

    def exponents(i, state, widening=1):
        return -0.5 * ((table[:-1, i] - state) / (widening * widths[i])) ** 2

    def mean(i, state):
        return softmax(exponents(i, state)) @ table[1:, i]

    residuals = [
        np.array([table[t + 1, i] - mean(i, table[t, i]) for t in range(periods - 1)])
        for i in range(n)
    ]
    cov = np.empty((n, n))
    for i, j in np.ndindex(n, n):
        joint = sum(exponents(k, table[-1, k], factor) for k in {i, j})
        cov[i, j] = softmax(joint) @ (residuals[i] * residuals[j])
    return cov, [mean(i, table[-1, i]) for i in range(n)]


@pytest.mark.parametrize("last_row", [None, [0.9, -0.8, 0.7, 0, -0.9, 0.01]])
def test_the_kernel_against_a_plain_loop(returns, last_row):
    table = returns.to_numpy(copy=True)[:, :6]
    table[-1] = table[-1] if last_row is None else last_row
    estimate = kernel_estimate(table)
    cov, mean = plain_kernel(table, estimate.bandwidth_factor)
    assert_allclose(estimate.cov, cov, rtol=1e-7)
    assert_allclose(estimate.mean, mean, rtol=1e-7)
    assert np.linalg.eigvalsh(cov)[0] > 0


def test_the_kernel_widens_no_further_than_it_must(returns):
    table = returns[:40]
    factor = covariance(table, "kernel").attrs["bandwidth_factor"]
    widenings = np.log(factor) / np.log(1.3)
    assert widenings >= 1 and widenings == pytest.approx(round(widenings))
    assert np.linalg.eigvalsh(plain_kernel(table.to_numpy(), factor / 1.3)[0])[0] <= 0
    with pytest.raises(NoSolutionError, match="not positive definite at any bandwidth"):
        kernel_estimate(table, max_widenings=round(widenings) - 1)
