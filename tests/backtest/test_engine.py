import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from ercbench import portfolios
from ercbench.backtest import walk_forward
from ercbench.conditioning import ESTIMATORS, covariance, trim
from ercbench.core import DataWarning, ErcError, InputError, NoSolutionError
from ercbench.marketdata import simulated_prices, to_returns
from ercbench.portfolios import Strategy, window


def test_against_an_account_kept_in_money(returns):
    cost, every = 0.002, 7
    tested = walk_forward(returns, ["hrp"], window=60, rebalance_every=every, cost=cost)
    holdings, wealth, turnover = np.zeros(12), [1.0], []
    for t in range(60, len(returns)):
        if (t - 60) % every == 0:
            target = portfolios.hrp(returns[t - 60 : t].cov()).to_numpy()
            turnover += [np.abs(target - holdings / wealth[-1]).sum()] * (t > 60)
            holdings = target * wealth[-1] * (1 - cost * sum(turnover[-1:]))
        holdings = holdings * (1 + returns.iloc[t].to_numpy())
        wealth.append(holdings.sum())
    assert_allclose((1 + tested.returns["hrp"]).cumprod(), wealth[1:])
    assert_allclose(tested.turnover["hrp"], turnover)
    assert tested.weights["hrp"].index.equals(returns.index[60::every])


@pytest.mark.parametrize("estimator", ["sample", "kernel"])
def test_the_future_never_changes_an_earlier_weight(returns, estimator):
    names = [n for n in portfolios.STRATEGIES if n not in ("mean-variance", "two-stage", "mivmivd")]
    rules = {name: name for name in names} | {"own": lambda past: past.var() / past.var().sum()}
    changed = returns.copy()
    changed.iloc[200:] = -3 * changed.iloc[200:, ::-1].to_numpy()
    options = {"window": 100, "rebalance_every": 50, "estimator": estimator}
    first, second = (walk_forward(table, rules, **options) for table in (returns, changed))
    for label in rules:
        assert_frame_equal(first.weights[label][:3], second.weights[label][:3], check_exact=True)
    assert not np.allclose(first.weights["erc"][3:], second.weights["erc"][3:])


def test_warm_started_erc_on_many_assets_is_still_erc():
    returns = to_returns(simulated_prices(120, 101))
    weights = walk_forward(returns, ["erc"], window=80).weights["erc"]
    for first, held in enumerate(weights.to_numpy()):
        risks = held * (np.cov(returns[first : first + 80].T) @ held)
        assert_allclose(risks, risks.mean(), rtol=1.01e-8)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_any_estimator_with_trimming(returns, estimator):
    tested = walk_forward(returns, ["min-variance"], window=299, estimator=estimator, trim_size=5)
    expected = portfolios.min_variance(trim(covariance(returns[:299], estimator), size=5).cov)
    assert_allclose(
        tested.weights["min-variance"].iloc[0], expected.reindex(returns.columns).fillna(0)
    )


def test_strategies_share_each_covariance(returns, monkeypatch):
    calls = []
    monkeypatch.setattr(window, "covariance", lambda *a: calls.append(a) or covariance(*a))
    walk_forward(returns, ["erc", "hrp", "min-variance"], window=295)
    assert len(calls) == 5


def test_late_and_vanishing_assets(returns):
    returns.iloc[:30, 0] = returns.iloc[105:, 1] = np.nan
    with pytest.warns(DataWarning, match="SIM002 from 2000-05-30"):
        tested = walk_forward(returns, ["equal-weight"], window=50, rebalance_every=10)
    weights = tested.weights["equal-weight"]
    assert (weights["SIM001"] > 0).idxmax() == returns.index[80]
    assert (weights["SIM002"] == 0).idxmax() == returns.index[110]
    assert np.isfinite(tested.returns).all(axis=None)


def test_a_failed_window_names_its_date_and_cause(returns):
    returns.iloc[100:, 1] = -returns.iloc[100:, 0]
    with pytest.raises(NoSolutionError, match=r"'erc' failed for 2000-08-01.*zero variance"):
        walk_forward(returns, ["erc"], window=50)
    with pytest.raises(ErcError, match=r"'mine' failed for 2000-03-14.*ZeroDivisionError"):
        walk_forward(returns, {"mine": lambda past: 1 / 0}, window=50)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 300}, "too few rows"),
        ({"cost": 10}, "fraction"),
        ({"strategies": ["best"]}, "unknown strategy"),
        ({"strategies": {"x": lambda past: past.std()}}, "sum to"),
        ({"risk_free": pd.Series([0.0], [pd.Timestamp("1990")])}, "no value for 2000-03-14"),
    ],
)
def test_bad_arguments(returns, options, message):
    with pytest.raises(InputError, match=message):
        walk_forward(returns, **{"strategies": ["erc"], "window": 50} | options)


def assert_parallel_equals_serial(returns):
    rules = {
        "erc": "erc",
        "herc": Strategy("herc", n_clusters=3),
        "own": lambda past: {"SIM001": 1},
    }
    serial, parallel = (walk_forward(returns, rules, window=250, n_jobs=n) for n in (1, 2))
    # A freshly compiled kernel and its cached copy can round differently.
    assert_frame_equal(serial.returns, parallel.returns, rtol=0, atol=1e-13)
    for label in rules:
        assert_frame_equal(serial.weights[label], parallel.weights[label], rtol=0, atol=1e-13)


def test_processes(returns):
    assert_parallel_equals_serial(returns)


def test_a_local_dask_cluster(returns):
    distributed, joblib = pytest.importorskip("distributed"), pytest.importorskip("joblib")
    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(**cluster) as client, joblib.parallel_config("dask"):
        assert_parallel_equals_serial(returns)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
