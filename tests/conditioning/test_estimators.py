import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.covariance import ledoit_wolf, oas

from ercbench.conditioning import ESTIMATORS, covariance, kernel_estimate, nearest_correlation
from ercbench.conditioning.rolling import RollingCovariance
from ercbench.core import DataWarning, InputError, NoSolutionError


def test_against_pandas_and_scikit_learn(returns):
    pd.testing.assert_frame_equal(covariance(returns), returns.cov())
    assert_allclose(covariance(returns, "diagonal"), np.diag(returns.var()))
    assert_allclose(covariance(returns, "ledoit-wolf"), ledoit_wolf(returns)[0])
    assert_allclose(covariance(returns, "oas"), oas(returns)[0])
    assert_allclose(covariance(returns, "ewma"), returns.ewm(alpha=0.06).cov()[-12:])
    assert_allclose(covariance(returns, "ewma", halflife=30), returns.ewm(halflife=30).cov()[-12:])


@pytest.mark.parametrize("estimator", [name for name in ESTIMATORS if name != "pairwise"])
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


def test_pairwise_uses_every_overlap_as_pandas_does(returns):
    holed = returns.mask(np.random.default_rng(0).random(returns.shape) < 0.2)
    assert_allclose(covariance(holed, "pairwise"), holed.cov(), 1e-10)
    holed.iloc[:150, 0] = holed.iloc[150:, 1] = np.nan
    with pytest.raises(InputError, match="'SIM001' and 'SIM002' share 0 rows"):
        covariance(holed, "pairwise")


def test_an_indefinite_pairwise_estimate_warns_or_is_repaired(returns):
    holed = returns[:30].mask(np.random.default_rng(0).random((30, 12)) < 0.3)
    with pytest.warns(DataWarning, match="repair=True"):
        raw = covariance(holed, "pairwise")
    with pytest.warns(DataWarning, match="moved the correlations"):
        repaired = covariance(holed, "pairwise", repair=True)
    assert np.linalg.eigvalsh(repaired)[0] > -1e-16
    assert_allclose(np.diag(repaired), np.diag(raw))


def test_the_nearest_correlation_is_highams():
    # Higham (2002), section 4
    repaired = nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    assert_allclose(repaired.cov[0], [1, 0.7607, 0.1573], atol=5e-5)
    assert (repaired.distance, repaired.largest_change) == pytest.approx((0.5278, 0.2393), abs=5e-5)
    assert nearest_correlation([[4, 1], [1, 9]]).distance == 0


@pytest.mark.parametrize("expanding", [False, True])
def test_a_rolling_covariance_forgets_a_huge_return(returns, expanding):
    table = returns.to_numpy(copy=True)
    table[70, 3] = 1e6
    ends = np.arange(60, 300, 2)
    firsts = 0 * ends if expanding else ends - 60
    for cov, first, end in zip(
        RollingCovariance(table).stack(firsts, ends), firsts, ends, strict=True
    ):
        exact = np.cov(table[first:end].T)
        assert np.abs((cov - exact) / np.sqrt(np.outer(*[exact.diagonal()] * 2))).max() < 1e-12
