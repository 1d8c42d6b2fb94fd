"""Gradients against published figures and finite differences, and standard errors by simulation."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from ercbench.core import ConvergenceError, DataWarning, InputError
from ercbench.solvers import CVaR, FactorCovariance, SampleCovariance, solve, standard_errors, vjp

RNG = np.random.default_rng(0)
LOADINGS = RNG.normal(0.6, 0.5, (7, 2))
SPECIFIC = RNG.uniform(0.2, 1.5, 7)
COV = LOADINGS @ LOADINGS.T + np.diag(SPECIFIC)
BUDGETS, G = RNG.uniform(1, 3, 7), RNG.normal(size=7)
FIRST, REST = [0, 1, 2], [3, 4, 5, 6]


def slope(loss, step=1e-5):
    return (loss(step) - loss(-step)) / (2 * step)


def test_the_four_assets_of_richard_and_roncalli():
    correlation = 0.5 + 0.5 * np.eye(4)
    correlation[2, 3] = correlation[3, 2] = 0.75
    in_cov, in_budgets = vjp(correlation * np.outer(*[[0.1, 0.15, 0.2, 0.3]] * 2))[1]([1, 0, 0, 0])
    assert in_budgets == pytest.approx([0.797008, -0.377239, -0.257583, -0.162185], abs=1e-6)
    assert in_cov[0] == pytest.approx([-8.213796, -1.442016, -1.286704, -1.009506], abs=1e-6)


@pytest.mark.parametrize("formulation", ["barrier", "homogeneous"])
@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"bounds": (0.11, 0.17)},
        {"groups": {"first": (FIRST, None, 0.25)}},
        {"groups": {"first": (FIRST, None, 0.25), "again": (FIRST, None, 0.25)}},
        {"groups": {"first": (FIRST, 0.3, 0.3), "rest": (REST, 0.7, 0.7)}},
        {"bounds": (0, 0.2), "groups": {"first": (FIRST, None, 0.28)}},
        {"linear": ([[3, -3, 0, 0, 0, 0, 1]], [-0.1])},
        {"expected_returns": np.arange(7.0), "min_return": 4.3},
        {"signs": [1, -1, 1, 1, 1, -1, 1]},
        {"signs": [1, -1, 1, 1, 1, -1, 1], "bounds": (-0.15, 0.2)},
        {"bounds": (1 / 7, 1 / 7)},
    ],
)
def test_gradients_equal_finite_differences(limits, formulation):
    options = {**limits, "formulation": formulation, "tol": 1e-12}
    solution, pullback = vjp(COV, BUDGETS, **options)
    assert bool(solution.binding) == bool(limits.keys() - {"signs"})
    in_cov, in_budgets = pullback(G)
    np.testing.assert_allclose(in_cov, in_cov.T, atol=1e-16)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        change, shift = rng.normal(size=(7, 7)), rng.normal(size=7)
        change += change.T
        by_cov = slope(lambda t: G @ solve(COV + t * change, BUDGETS, **options).weights)  # noqa: B023
        by_budgets = slope(lambda t: G @ solve(COV, BUDGETS + t * shift, **options).weights)  # noqa: B023
        assert (in_cov * change).sum() == pytest.approx(by_cov, abs=2e-7)
        assert in_budgets @ shift == pytest.approx(by_budgets, abs=2e-7)


@pytest.mark.parametrize("limits", [{}, {"bounds": (0.11, 0.17)}])
def test_a_factor_model_has_gradients_in_its_arguments(limits):
    arguments = [LOADINGS, SPECIFIC, np.array([[1.0, 0.3], [0.3, 0.8]])]
    gradients = vjp(FactorCovariance(*arguments), BUDGETS, **limits)[1](G)[0]
    for k, change in enumerate((np.cos(LOADINGS), np.sin(SPECIFIC), np.array([[1, 2], [2, -1]]))):

        def loss(t, k=k, change=change):
            moved = [x + t * change if i == k else x for i, x in enumerate(arguments)]
            return G @ solve(FactorCovariance(*moved), BUDGETS, tol=1e-12, **limits).weights

        assert (gradients[k] * change).sum() == pytest.approx(slope(loss), abs=1e-6)


def test_a_large_factor_model_needs_no_matrix():
    n = 20_000
    model = FactorCovariance(np.random.default_rng(0).normal(1, 0.3, (n, 3)), np.ones(n))
    pullback = vjp(model)[1]
    pullback(np.ones(n))  # imports what it needs
    tracemalloc.start()  # the pullback is NumPy alone, so its arrays are all seen
    in_model, _ = vjp(model)[1](np.arange(n))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert in_model.loadings.shape == (n, 3) and peak < 50 * 8 * n


@pytest.mark.parametrize("options", [{}, {"bounds": (0, 0.2), "formulation": "homogeneous"}])
def test_a_zero_budget_has_the_derivative_from_above(options):
    budgets = BUDGETS * (np.arange(7) != 2)
    solution, pullback = vjp(COV, budgets, tol=1e-12, **options)
    grown = solve(COV, budgets + 1e-5 * np.eye(7)[2], tol=1e-11, **options).weights
    assert pullback(G)[1][2] == pytest.approx(G @ (grown - solution.weights) / 1e-5, rel=1e-3)


def test_a_hedge_with_no_budget_has_no_derivative():
    cov = pd.DataFrame([[1, -0.5, 0], [-0.5, 1, 0], [0, 0, 1]], [*"abc"], [*"abc"])
    with pytest.warns(DataWarning, match="zero budget of asset 'b'"):
        in_cov, in_budgets = vjp(cov, {"c": 1, "b": 0, "a": 2})[1]({"c": 1.0})
    assert in_budgets.isna().tolist() == [False, True, False]
    assert list(in_cov.columns) == [*"abc"] and np.isfinite(in_cov.to_numpy()).all()


@pytest.mark.parametrize(
    ("cov", "options", "named"),
    [
        (COV, {"target_volatility": 0.1}, "target_volatility"),
        (COV, {"current": np.ones(7) / 7, "max_turnover": 0.1}, "max_turnover"),
        (COV, {"benchmark": np.ones(7) / 7, "max_tracking_error": 0.1}, "max_tracking_error"),
        (COV, {"group_budgets": {"all": (range(7), 1)}}, "group_budgets"),
        (COV, {"formulation": "least-squares"}, "least-squares"),
        (CVaR(RNG.normal(0, 0.01, (200, 3))), {}, "CVaR"),
        (SampleCovariance(RNG.normal(0, 0.01, (200, 3))), {}, "SampleCovariance"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(cov, options, named):
    with pytest.raises(InputError, match=named):
        vjp(cov, **options)


def test_a_pullback_is_never_silently_wrong():
    with pytest.raises(ConvergenceError):
        vjp(COV, max_iter=1, strict=False)[1](G)
    pullback = vjp(changing := COV.copy())[1]
    changing *= 2
    with pytest.raises(InputError, match="changed in place"):
        pullback(G)


def test_the_solvers_load_neither_framework():
    script = "import sys, ercbench.solvers; print({'torch', 'jax'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize(("freedom", "least"), [(None, 0.935), (5, 0.91)])
def test_standard_errors_cover_the_true_weights(freedom, least):
    rng, truth, covered = np.random.default_rng(1), solve(COV, BUDGETS).weights, []
    for _ in range(400):
        returns = 0.01 * rng.multivariate_normal(np.zeros(7), COV, 500)
        if freedom:
            returns /= np.sqrt(rng.chisquare(freedom, (500, 1)) / freedom)
        miss = np.abs(solve(np.cov(returns.T), BUDGETS).weights - truth)
        covered.append(miss <= 1.96 * standard_errors(returns, BUDGETS))
    assert least < np.mean(covered) < 0.965


def test_lags_mend_the_coverage_when_volatility_clusters():
    rng, covered = np.random.default_rng(2), {0: [], 60: []}
    for _ in range(200):
        regimes = np.repeat(rng.choice([0.5, 1.5], (100, 3)), 20, axis=0)
        returns = 0.01 * regimes * rng.normal(size=(2000, 3))
        miss = np.abs(solve(np.cov(returns.T)).weights - 1 / 3)
        for lags, hits in covered.items():
            hits.append(miss <= 1.96 * standard_errors(returns, lags=lags))
    assert np.mean(covered[0]) < 0.75 and np.mean(covered[60]) > 0.9


def test_standard_errors_agree_with_the_jackknife_and_keep_labels(returns):
    budgets = pd.Series(np.arange(12.0), returns.columns)
    table = returns.to_numpy()
    left_out = [
        solve(np.cov(np.delete(table, t, axis=0).T), budgets.to_numpy(), tol=1e-12).weights
        for t in range(len(table))
    ]
    errors = standard_errors(returns, budgets[::-1])
    assert errors.index.equals(returns.columns) and errors.iloc[0] == 0
    np.testing.assert_allclose(errors, np.std(left_out, axis=0) * len(table) ** 0.5, rtol=0.12)
    with pytest.raises(InputError, match="lags"):
        standard_errors(returns, lags=-1)
