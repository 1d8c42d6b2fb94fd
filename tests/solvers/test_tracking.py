"""Tracking error and the floor on expected return."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from ercbench.backtest import walk_forward
from ercbench.core import DataWarning, InputError, NoSolutionError
from ercbench.marketdata import simulated_prices, to_returns
from ercbench.portfolios import Strategy
from ercbench.solvers import CVaR, FactorCovariance, solve

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
EQUAL = np.full(12, 1 / 12)


def tracking_error(cov, weights, benchmark):
    return float(np.sqrt((weights - benchmark) @ cov @ (weights - benchmark)))


@pytest.mark.parametrize(
    ("cap", "expected"),
    [
        (0.09, [0.410141, 0.273428, 0.189859, 0.126572]),
        (0.04, [0.250305, 0.230399, 0.252227, 0.267070]),
        (0.02, [0.191272, 0.203091, 0.264370, 0.341267]),
    ],
)
def test_richard_and_roncallis_four_assets(cap, expected):
    """The expected weights come from a conic solver."""
    correlation = (np.eye(4) + 1) / 2
    correlation[2, 3] = correlation[3, 2] = 0.75
    cov = correlation * np.outer(*[[0.1, 0.15, 0.2, 0.3]] * 2)
    limits = {"benchmark": [0.1, 0.2, 0.3, 0.4], "max_tracking_error": cap}
    solution = solve(cov, formulation="homogeneous", **limits)
    assert_allclose(solution.weights, expected, atol=5e-6)
    assert solution.binding == (f"tracking error <= {cap}",) * (cap < 0.09)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("formulation", ["homogeneous", "barrier"])
def test_with_the_other_limits_against_a_conic_solver(cov, formulation, seed):
    rng, cov = np.random.default_rng(seed), 1e4 * cov
    benchmark, means = rng.dirichlet([4] * 12), rng.uniform(0, 1, 12)
    current = (benchmark + EQUAL) / 2
    cap = 0.5 * tracking_error(cov, solve(cov).weights, benchmark)
    x, weight = cp.Variable(12), cp.Parameter(nonneg=True)
    scale = cp.sum(x) if formulation == "homogeneous" else 1
    limits = [
        cp.norm(np.linalg.cholesky(cov).T @ (x - benchmark * scale)) <= cap * scale,
        x <= 0.13 * scale,
        cp.norm1(x - current * scale) <= 0.2 * scale,
        means @ x >= means @ current * scale,
    ]
    objective = cp.quad_form(x, cov) / 2 - weight * cp.sum(cp.log(x)) / 12
    program = cp.Problem(cp.Minimize(objective), limits)

    def excess(value):
        weight.value = value
        program.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        return x.value.sum() - 1

    excess(1 if formulation == "homogeneous" else brentq(excess, 0.01, 30, xtol=1e-8))
    found = solve(
        cov,
        formulation=formulation,
        benchmark=benchmark,
        max_tracking_error=cap,
        bounds=(0, 0.13),
        current=current,
        max_turnover=0.2,
        expected_returns=means,
        min_return=means @ current,
    )
    assert_allclose(found.weights, x.value / x.value.sum(), atol=5e-5)


def test_many_assets_meet_the_optimality_conditions():
    """They are those of plain risk budgeting on Σ + μ (PᵀΣP − τ² 11ᵀ), with P = I − m1ᵀ."""
    cov = np.cov(to_returns(simulated_prices(200, 600)).T)
    benchmark = np.random.default_rng(0).dirichlet(np.ones(200))
    cap = 0.4 * tracking_error(cov, solve(cov).weights, benchmark)
    w = solve(cov, benchmark=benchmark, max_tracking_error=cap, formulation="homogeneous").weights
    active = cov @ (w - benchmark)
    normal = w * (active - benchmark @ active - cap**2)
    gaps = w @ cov @ w / 200 - w * (cov @ w)
    price = gaps @ normal / (normal @ normal)
    assert price > 0 and tracking_error(cov, w, benchmark) == pytest.approx(cap, rel=1e-9)
    assert_allclose(gaps, price * normal, atol=2e-8 * (w @ cov @ w) / 200)


def test_a_factor_model_equals_its_matrix():
    rng = np.random.default_rng(0)
    model = FactorCovariance(rng.normal(0.5, 0.5, (60, 3)), rng.uniform(0.5, 2, 60))
    limits = {"benchmark": rng.dirichlet(np.ones(60)), "max_tracking_error": 0.08}
    found = solve(model, **limits)
    assert found.binding
    assert_allclose(found.weights, solve(model.to_dense(), **limits).weights, 1e-6)


def test_the_benchmark_keeps_an_asset_that_cannot_be_held(returns):
    cov = returns.cov()
    for rule in ({"trim_size": 10}, {"budgets": [0, 0] + [1] * 10}):
        free = tracking_error(cov, Strategy("erc", **rule)(returns), EQUAL)
        weights = Strategy("erc", benchmark=EQUAL, max_tracking_error=0.9 * free, **rule)(returns)
        assert tracking_error(cov, weights, EQUAL) == pytest.approx(0.9 * free, rel=1e-9)


def test_an_asset_without_returns_leaves_the_benchmark(returns):
    returns.iloc[:, 0] = np.nan
    rule = Strategy("erc", benchmark=EQUAL, max_tracking_error=2e-4, formulation="homogeneous")
    with pytest.warns(DataWarning, match="'SIM001' left the benchmark"):
        weights = walk_forward(returns, [rule], window=299).weights["erc"].iloc[0, 1:]
    assert tracking_error(returns.iloc[:299, 1:].cov(), weights, 1 / 11) == pytest.approx(2e-4)


def test_the_floor_on_each_windows_mean(returns):
    rule = Strategy("erc", expected_returns="mean", min_return=2e-3, formulation="homogeneous")
    chosen = walk_forward(returns, [rule], window=200, rebalance_every=50).weights["erc"]
    earned = [returns[:date][-201:-1].mean() @ held for date, held in chosen.iterrows()]
    assert min(earned) == pytest.approx(2e-3, rel=1e-9)


def test_a_floor_is_one_linear_row_for_any_risk(returns):
    means = pd.Series(np.linspace(0, 1e-3, 12), returns.columns)
    for risk in (returns.cov(), CVaR(returns)):
        found = solve(risk, expected_returns=means[::-1], min_return=7e-4)
        assert found.binding == ("expected return >= 0.0007",)
        assert_allclose(found.weights, solve(risk, linear=(-means, -7e-4)).weights)


def test_scaling_stops_where_a_limit_would_break(cov):
    cap = 2 * tracking_error(cov, solve(cov).weights, EQUAL)
    found = solve(cov, benchmark=EQUAL, max_tracking_error=cap, target_volatility=0.05)
    assert tracking_error(cov, found.weights, EQUAL) == pytest.approx(cap)
    assert found.volatility == pytest.approx(np.sqrt(found.weights @ cov @ found.weights))
    found = solve(cov, expected_returns=EQUAL, min_return=0.5 / 12, target_volatility=1e-5)
    assert found.weights.sum() == pytest.approx(0.5)


def test_refusals_name_their_cause(cov, returns):
    tracking = {"benchmark": EQUAL, "max_tracking_error": 1e-4}
    for risk, options, message in (
        (cov, {"benchmark": EQUAL}, "must be given together"),
        (cov, {"min_return": 0.1}, "must be given together"),
        (cov, {"min_return": 0.1, "expected_returns": {0: 1}}, "no entry for assets: 1, 2"),
        (cov, {"min_return": 0.1, "expected_returns": "mean"}, "needs returns"),
        (cov, tracking | {"max_tracking_error": 0}, "must be a positive number"),
        (cov, tracking | {"formulation": "least-squares"}, "max_tracking_error needs formulation"),
        (CVaR(returns), tracking, "max_tracking_error applies to variance"),
    ):
        with pytest.raises(InputError, match=message):
            solve(risk, **options)
    x = cp.Variable(12)
    distance = cp.norm(1e4 * np.linalg.cholesky(cov).T @ (x - EQUAL))
    least = cp.Problem(cp.Minimize(distance), [cp.sum(x) == 1, x >= 0, x[0] >= 0.3]).solve()
    with pytest.raises(NoSolutionError, match=f"about {least:.3g} times that"):
        solve(cov, bounds=({0: 0.3}, None), **tracking)
    with pytest.raises(NoSolutionError, match="expected return >= 2"):
        solve(cov, expected_returns=np.linspace(0, 1, 12), min_return=2)
