"""A changing universe, the calendar, leverage and trading limits."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ercbench import portfolios
from ercbench.backtest import walk_forward
from ercbench.core import DataWarning, InputError, NoSolutionError
from ercbench.marketdata import simulated_prices, to_returns
from ercbench.portfolios import Strategy
from ercbench.solvers import CVaR, methods, register_solver, solve


def weights_of(returns, rule, **options):
    return walk_forward(returns, {"it": rule}, **{"window": 60} | options).weights["it"]


@pytest.fixture
def late(returns):
    table = returns.iloc[:, :4].set_axis([*"ABCD"], axis=1)
    table.iloc[:100, 3] = np.nan
    return table


def test_options_are_restated_while_an_asset_is_not_eligible(late):
    options = {
        "budgets": {"A": 1, "B": 2, "C": 3, "D": 4},
        "bounds": (0.05, {"D": 0.2}),
        "groups": {"new": (["C", "D"], 0.5, None), "alone": (["D"], None, 0.15)},
        "linear": ([{"A": 1, "D": -1}], [0.2]),
    }
    tested = walk_forward(late, [Strategy("erc", **options)], window=60)
    before = {
        "bounds": (0.05, None),
        "groups": {"new": (["C"], 0.5, None)},
        "linear": ([{"A": 1}], [0.2]),
    }
    first = solve(late[:60][[*"ABC"]].cov(), [1, 2, 3], **before).weights
    assert_allclose(tested.weights["erc"].iloc[0], [*first, 0], 1e-7)
    assert_allclose(
        tested.weights["erc"].iloc[-1], solve(late[-61:-1].cov(), **options).weights, 1e-7
    )
    assert tested.left_out.iloc[0].tolist()[:3] == ["D", "not yet listed for a window", 100]
    with pytest.raises(InputError, match="unknown assets: 'E'"):
        weights_of(late, Strategy("erc", bounds=(None, {"E": 0.2})))
    for floor in ({"bounds": ({"D": 0.1}, None)}, {"groups": {"g": (["D"], 0.1, None)}}):
        with pytest.raises(NoSolutionError, match="is not eligible"):
            weights_of(late, Strategy("erc", **floor))


def test_a_group_keeps_its_budget_as_members_come(late):
    held = weights_of(late, Strategy("erc", group_budgets={"x": ([*"AB"], 1), "y": ([*"CD"], 3)}))
    for row, past in ((0, late[:60]), (-1, late[-61:-1])):
        risks = held.iloc[row] * (past.fillna(0).cov() @ held.iloc[row])
        assert risks[["C", "D"]].sum() / risks.sum() == pytest.approx(0.75)


def test_gaps_are_reported_or_spanned():
    prices = simulated_prices(3, 300)
    prices.iloc[25::50, 0] = np.nan
    with pytest.warns(DataWarning, match="'SIM001' .6.*span_gaps=True"):
        holed = to_returns(prices)
    with pytest.warns(DataWarning, match="SIM001 from 239 of 239 windows for missing returns"):
        assert (weights_of(holed, "erc")["SIM001"] == 0).all()
    spanned = to_returns(prices, span_gaps=True)
    assert_allclose((1 + spanned).prod(), prices.iloc[-1] / prices.iloc[0])
    assert (weights_of(spanned, "erc") > 0).all(axis=None)


def test_a_flat_asset_is_left_out_of_its_windows(returns):
    returns.iloc[100:170, 2] = 0
    rules = {
        "erc": "erc",
        "hrp": "hrp",
        "own": lambda past: (1 / past.std()) / (1 / past.std()).sum(),
    }
    with pytest.warns(DataWarning, match="SIM003 from 11 .* flat"):
        tested = walk_forward(returns, rules, window=60)
    for weights in tested.weights.values():
        assert list(weights.index[weights["SIM003"] == 0]) == list(returns.index[160:171])


@pytest.mark.parametrize(
    ("every", "unit"), [("week", "W"), ("month", "M"), ("quarter", "Q"), ("year", "Y")]
)
def test_the_calendar_and_an_expanding_window(returns, every, unit):
    weights = weights_of(returns, "erc", rebalance_every=every, expanding=True)
    firsts = returns.index.to_series().groupby(returns.index.to_period(unit)).first()
    assert list(weights.index) == [returns.index[60], *firsts[firsts > returns.index[60]]]
    for date, held in weights.iterrows():
        assert_allclose(held, solve(returns[:date][:-1].cov()).weights, 1e-7)


def test_cash_holdings_and_growth_against_an_account(returns):
    rule, rate = {"half": lambda past: {"SIM001": 0.3, "SIM002": 0.2}}, 1e-4
    tested = walk_forward(returns, rule, window=60, rebalance_every=999, cash=True, risk_free=rate)
    money = (1 + returns.iloc[60:, :2]).cumprod() * [0.3, 0.2]
    wealth = money.sum(axis=1) + 0.5 * (1 + rate) ** np.arange(1, 241)
    assert_allclose(tested.holdings["half"].iloc[1:, :2], money.div(wealth, axis=0)[:-1])
    growth = tested.summary().iloc[0, -2:]
    assert growth.to_dict() == pytest.approx(
        {"cagr": wealth.iloc[-1] ** (252 / 240) - 1, "total_return": wealth.iloc[-1] - 1}
    )


def test_realised_risk_shares_at_constant_weights(returns):
    shares = walk_forward(returns, "equal-weight", window=60).risk_shares(50)["equal-weight"]
    risks = returns[-50:].cov().sum()
    assert_allclose(shares.iloc[-1], risks / risks.sum())


@pytest.mark.parametrize("n", [12, 80])
def test_every_rolled_window_is_verified_after_a_huge_return(n):
    returns = to_returns(simulated_prices(n, 300))
    returns.iloc[110, 1] = 1e5
    for first, held in enumerate(weights_of(returns, "erc", window=100).to_numpy()):
        risks = held * (np.cov(returns[first : first + 100].T) @ held)
        assert_allclose(risks, risks.mean(), rtol=1.001e-8)


def test_a_yearly_target_and_another_risk(returns):
    held = weights_of(returns, Strategy("erc", target_annual_volatility=0.1)).iloc[-1]
    assert (returns[-61:-1] @ held).std() * 252**0.5 == pytest.approx(0.1)
    held = weights_of(returns, Strategy("erc", risk="cvar", beta=0.9), rebalance_every=99).iloc[0]
    assert_allclose(held, solve(CVaR(returns[:60], 0.9)).weights)


def test_turnover_is_from_the_drifted_portfolio_whatever_the_jobs(returns):
    rules = [Strategy("erc", max_turnover=0.02, formulation="homogeneous"), "hrp"]
    serial, parallel = (
        walk_forward(returns, rules, window=60, rebalance_every=5, n_jobs=n) for n in (1, 2)
    )
    assert serial.turnover["erc"].max() == pytest.approx(0.02, abs=1e-10)
    assert_allclose(serial.returns, parallel.returns, 0, 1e-14)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading"])
def test_workers_know_a_registered_solver(returns, backend):
    register_solver("mine", lambda cov, budgets: solve(cov, budgets, tol=1e-10).weights)
    try:
        with joblib.parallel_config(backend):
            found = weights_of(returns, Strategy("erc", method="mine"), window=260, n_jobs=2)
    finally:
        methods.REGISTERED.clear()
    assert_allclose(found, weights_of(returns, "erc", window=260), 1e-7)


def test_clusters_can_be_kept(returns):
    found = weights_of(returns, Strategy("mivew", recluster_every=3), window=294)
    clusters = portfolios.clustered.cluster_assets(returns[3:297], "kmeans", None, 0)
    stages = {"between": "min-variance", "within": "equal-weight"}
    assert_allclose(
        found.iloc[5], portfolios.two_stage(returns[5:299], clustering=clusters, **stages)
    )
