"""Groups, factors, the risk report and trading limits."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from ercbench.conditioning import regress_loadings
from ercbench.core import InputError, NoSolutionError
from ercbench.solvers import (
    CVaR,
    FactorCovariance,
    GaussianRisk,
    SemiDeviation,
    decompose,
    solve,
    solve_factors,
)

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.fixture
def published(reference):
    return {case["id"]: case for case in reference("other_measures")}


def test_published_decompositions(published):
    case = published["rw2016_t1"]
    found = decompose(case["cov"], case["weights"], loadings=case["loadings"])
    assert_allclose(
        [*found.factors, found.residual], case["expected_factor_and_residual_shares"], atol=1e-4
    )
    case = published["uncorbets_minimum_torsion"]
    found = decompose(case["cov"], case["weights"])
    assert_allclose(
        [*found.bets, found.effective_bets], case["expected_shares_and_number_of_bets"], atol=5e-5
    )
    case = published["roncalli2013_t2_2_to_4"]
    found = decompose(GaussianRisk(case["cov"], case["mu"], 2.326348), case["weights"])
    expected = np.delete(case["expected_volatility_var_es_and_shares"], 2)
    assert_allclose([found.volatility, found.risk, *found.assets], expected, atol=1e-4)


@pytest.mark.parametrize("measure", [lambda t: t.cov(), CVaR, SemiDeviation])
def test_shares_are_elasticities_with_shorts_and_cash(returns, measure):
    risk, weights = (
        measure(returns.assign(CASH=0.0)),
        {"SIM001": 0.6, "SIM004": -0.2, "SIM007": 0.3, "CASH": 0.1},
    )
    found = decompose(risk, weights, groups={"pair": ["SIM001", "SIM004"]})
    for name, weight in weights.items():
        moved = decompose(risk, weights | {name: weight * (1 + 1e-7)}).risk
        assert found.assets[name] == pytest.approx((moved / found.risk - 1) / 1e-7, abs=1e-5)
    assert found.groups["pair"] == pytest.approx(1 - found.assets["SIM007"])
    assert 1 < found.effective_bets < 12


def test_uncorrelated_assets_at_parity_are_as_many_bets():
    assert decompose(np.diag([1.0, 4, 16]), [4, 2, -1]).effective_bets == pytest.approx(3)


def test_group_budgets(returns):
    cov, names = returns.cov(), list(returns.columns)
    groups = {"a": (names[:2], 50), "b": (names[2:11], 30), "c": (names[11], 20)}
    shares = solve(cov, [3] + [1] * 11, group_budgets=groups).risk_contributions
    assert_allclose(shares, [0.375, 0.125, *[0.3 / 9] * 9, 0.2], 1e-8)
    with pytest.raises(InputError, match="'a' and 'd' share assets: 'SIM001'"):
        solve(cov, group_budgets=groups | {"d": (names[:1], 1)})
    with pytest.raises(InputError, match="leaves out assets: 'SIM012'"):
        solve(cov, group_budgets={"all": (names[:11], 1)})


def test_published_factor_budgets(published):
    for name in ("cg_factor_erc", "cg_asset_factor"):
        case = published[name]
        found = solve_factors(
            case["cov"], case["loadings"], asset_importance=case.get("asset_importance", 0)
        )
        assert_allclose(found.weights, case["expected_weights"], atol=case["tolerance"])
        assert_allclose(found.exposures, case["expected_exposures"], atol=case["tolerance"])


@pytest.mark.parametrize("importance", [0, 0.01, 0.5, 1])
def test_factor_budgets_against_a_conic_solver(cov, importance):
    rng, x = np.random.default_rng(0), cp.Variable(12)
    loadings, budgets, own = (
        rng.normal([1, 0.2, 0.1], 0.5, (12, 3)),
        np.array([0.7, 0.3, 0]),
        rng.dirichlet([5] * 12),
    )
    objective = cp.quad_form(x, 1e4 * cov) - (1 - importance) * budgets[:2] @ cp.log(
        x @ loadings[:, :2]
    )
    cp.Problem(cp.Minimize(objective - (importance * own @ cp.log(x) if importance else 0))).solve(
        cp.CLARABEL
    )
    found = solve_factors(
        cov,
        loadings,
        budgets,
        asset_budgets=own if importance else None,
        asset_importance=importance,
    )
    assert_allclose(found.weights, x.value / x.value.sum(), atol=1e-4)


def test_a_large_factor_model_is_never_built():
    rng = np.random.default_rng(0)
    loadings, specific = rng.normal(0.05, 0.3, (100_000, 50)), rng.uniform(0.5, 2, 100_000)
    tracemalloc.start()
    weights = solve_factors(FactorCovariance(loadings, specific), loadings).weights
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    exposures = weights @ loadings
    prices = np.linalg.lstsq(loadings, loadings @ exposures + specific * weights, rcond=None)[0]
    assert_allclose(exposures * prices, np.mean(exposures * prices), 1e-8)
    assert peak < 10 * loadings.nbytes


@pytest.mark.parametrize("market", [0, 1])
def test_the_compromise_on_a_tall_factor_model_equals_that_on_its_matrix(market):
    rng = np.random.default_rng(market)
    loadings = rng.normal(size=(1000, 6)) + market * np.eye(6)[0]
    model = FactorCovariance(loadings, rng.uniform(0.5, 2, 1000))
    tall, dense = (
        solve_factors(cov, loadings, [3, 1, 1, 0, 2, 1], asset_importance=0.4)
        for cov in (model, model.to_dense())
    )
    assert_allclose(tall.weights, dense.weights, 1e-6)
    assert tall.iterations <= 20
    with pytest.raises(NoSolutionError, match="positive exposure"):
        solve_factors(model, np.c_[loadings[:, :5], -np.abs(loadings[:, 5])], asset_importance=0.4)


def test_faults_of_factors_are_named(returns):
    loadings = pd.DataFrame(
        {"market": 1.0, "size": np.linspace(-1, 1, 12), "value": np.arange(12) % 2}, returns.columns
    )
    with pytest.raises(InputError, match="factors 'market', 'size', 'mix' depend"):
        solve_factors(returns.cov(), loadings.assign(mix=loadings["market"] - loadings["size"]))
    with pytest.raises(NoSolutionError, match="'value'"):
        solve_factors(
            returns.cov(), loadings.assign(value=-loadings["value"]), asset_importance=0.5
        )
    with pytest.raises(NoSolutionError, match="singular"):
        solve_factors(returns[:8].cov(), loadings)


def test_loadings_by_regression(returns):
    factors = returns.iloc[:, :2].set_axis(["m", "s"], axis=1).assign(RF=np.linspace(0, 1e-3, 300))
    assets = pd.DataFrame({"A": 0.01 + factors["RF"] + 2 * factors["m"] - factors["s"]})
    assert_allclose(regress_loadings(assets[20:], factors[:-20][::-1]), [[2, -1]])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("formulation", ["homogeneous", "barrier"])
def test_turnover_against_a_conic_solver(cov, formulation, seed):
    current = np.random.default_rng(seed).dirichlet([3] * 12) * (np.arange(12) != seed)
    current /= current.sum()
    x, weight = cp.Variable(12), cp.Parameter(nonneg=True)
    scale = cp.sum(x) if formulation == "homogeneous" else 1
    objective = cp.quad_form(x, 1e4 * cov) / 2 - weight * cp.sum(cp.log(x)) / 12
    program = cp.Problem(cp.Minimize(objective), [cp.norm1(x - current * scale) <= 0.15 * scale])

    def excess(value):
        weight.value = value
        program.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        return x.value.sum() - 1

    excess(1 if formulation == "homogeneous" else brentq(excess, 0.1, 30, xtol=1e-8))
    found = solve(cov, current=current, max_turnover=0.15, formulation=formulation)
    assert_allclose(found.weights, x.value / x.value.sum(), atol=2e-5)
    assert np.abs(found.trades).sum() == pytest.approx(0.15, abs=1e-10) and 0 in found.trades
    assert found.binding == ("turnover <= 0.15",)


def test_the_edges_of_turnover(cov):
    equal = np.full(12, 1 / 12)
    assert_allclose(solve(cov, current=equal, max_turnover=0).weights, equal)
    assert_allclose(solve(cov, current=equal, max_turnover=2).weights, solve(cov).weights)
    with pytest.raises(NoSolutionError, match=r"needs 0\.4 more"):
        solve(cov, current=equal / 2, max_turnover=0.1)
    with pytest.raises(InputError, match="needs the current weights"):
        solve(cov, max_turnover=0.1)


def test_leverage_caps_a_target(cov):
    plain, capped = solve(cov), solve(cov, target_volatility=1.0, max_leverage=1.5)
    assert_allclose(capped.weights, 1.5 * plain.weights)
    assert capped.volatility == capped.risk == pytest.approx(1.5 * plain.volatility)
    assert solve(cov, target_volatility=0.01, max_leverage=1.5).volatility == 0.01
