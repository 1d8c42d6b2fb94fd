"""Low-rank covariances, batches, threads and processes."""

import itertools
import multiprocessing
import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ercbench.bench.problems.families import HARD_FAMILIES, hard_problem
from ercbench.core import InputError, NoSolutionError
from ercbench.solvers import FactorCovariance, SampleCovariance, solve, solve_many


@pytest.mark.parametrize("options", [{}, {"signs": [1, -1] * 20}, {"bounds": (0.02, 0.03)}])
def test_a_factor_model_equals_its_matrix(options):
    rng = np.random.default_rng(0)
    loadings, specific = rng.normal(0.5, 1, (40, 3)), rng.uniform(0.5, 2, 40)
    factors, budgets = np.cov(rng.normal(size=(3, 10))), rng.uniform(1, 3, 40)
    options = options | {"budgets": budgets, "formulation": "homogeneous"}
    dense = solve(loadings @ factors @ loadings.T + np.diag(specific), **options)
    model = solve(FactorCovariance(loadings, specific, factors), **options)
    assert_allclose(model.weights, dense.weights, 1e-6)


def test_a_factor_model_matches_assets_and_factors_by_name():
    loadings = pd.DataFrame([[1, 0.5], [0.8, 0], [1.2, -0.3]], list("abc"), ["market", "size"])
    factors = pd.DataFrame([[1, 0], [0, 4]], ["size", "market"], ["size", "market"])
    model = FactorCovariance(loadings, {"c": 3, "b": 2, "a": 1}, factors)
    expected = loadings @ np.diag([4, 1]) @ loadings.to_numpy().T + np.diag([1, 2, 3])
    assert_allclose(model.to_dense(), expected)
    assert list(solve(model).weights.index) == list("abc")


@pytest.mark.parametrize("rows", [9, 300])
def test_a_sample_covariance_equals_its_matrix(returns, rows):
    solution = solve(SampleCovariance(returns[:rows]))
    pd.testing.assert_series_equal(solution.weights, solve(returns[:rows].cov()).weights, rtol=1e-6)


def test_low_rank_faults_are_named(returns):
    with pytest.raises(NoSolutionError, match="'SIM001', 'HEDGE'"):
        solve(SampleCovariance(returns.assign(HEDGE=-returns["SIM001"])))
    with pytest.raises(InputError, match="'CASH' has constant returns"):
        SampleCovariance(returns.assign(CASH=0.001))
    with pytest.raises(InputError, match="negative for asset 1"):
        FactorCovariance([[1], [1]], [1, -1])
    with pytest.raises(InputError, match="needs the full matrix"):
        solve(SampleCovariance(returns), method="ccd")


def peak_bytes(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_large_factor_model_stays_small():
    rng = np.random.default_rng(0)
    loadings, specific = rng.normal(0.2, 0.3, (100_000, 50)), rng.uniform(0.5, 2, 100_000)
    solve(FactorCovariance(loadings[:60], specific[:60]))  # compiles
    solution, peak = peak_bytes(lambda: solve(FactorCovariance(loadings, specific)))
    weights = solution.weights
    risks = weights * (loadings @ (weights @ loadings) + specific * weights)
    assert_allclose(risks, risks.mean(), 1.01e-8)
    assert peak < 2 * loadings.nbytes


@pytest.mark.skipif(not os.path.exists("/proc/self/status"), reason="needs Linux's memory figures")
def test_the_dense_path_makes_no_copy():
    """The system's own count of memory also sees what compiled code allocates."""
    code = """
import re, numpy as np
from ercbench.solvers import solve
from ercbench.solvers.newton_cg import dense
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
dense.run.load()
cov = np.full((5000, 5000), 0.3)
cov.flat[::5001] = np.linspace(1, 2, 5000)
before = peak()
solve(cov)
solved = peak()
cov.copy()
print((solved - before) / cov.nbytes, (peak() - before) / cov.nbytes)
"""
    solve(np.eye(2))  # fills the cache, so that the compiler's memory is not counted
    solving, copying = map(float, run_python(code))
    assert solving < 0.35 and copying > 0.8


@pytest.fixture
def stack():
    return np.array([hard_problem(f, 20, seed)[0] for f in HARD_FAMILIES for seed in range(120)])


def test_a_batch_meets_each_problems_budgets(stack, share_error):
    budgets = np.random.default_rng(0).uniform(1, 2, stack.shape[:2])
    budgets[5, 3] = 0
    batch = solve_many(stack, budgets)
    assert batch.converged.all() and batch.weights[5, 3] == 0
    errors = list(map(share_error, stack, batch.weights, budgets))
    assert max(errors) <= 1e-8
    assert_allclose(batch.error, errors, atol=1e-9)


@pytest.mark.parametrize("n", [1, 2, 7, 20, 32, 33])
def test_a_batch_of_small_markets_equals_a_loop(n):
    rng = np.random.default_rng(n)
    draws = (rng.normal(size=(27, 80, n)) + rng.normal(size=(27, 80, 1))) * rng.lognormal(size=n)
    covs, budgets = draws.transpose(0, 2, 1) @ draws, rng.uniform(1, 5, (27, n))
    expected = [solve(cov, shares).weights for cov, shares in zip(covs, budgets, strict=True)]
    assert_allclose(solve_many(covs, budgets, workers=1).weights, expected, 1e-7)


def test_every_lane_checks_every_entry():
    for (i, j), lane in zip(np.ndindex(5, 5), itertools.cycle(range(8))):
        for entry, mirror in (
            (np.nan, 0.5),
            (np.inf, np.inf),
            (0.500001, 0.5),
            (-1.001, -1.001),
            (1.001, 1.001),
        ):
            covs = np.tile(0.5 * (np.eye(5) + 1), (8, 1, 1))
            covs[lane, j, i], covs[lane, i, j] = mirror, entry
            valid = i == j and 0 < entry < 2
            assert list(solve_many(covs, strict=False).failures) == [lane] * (not valid)


def test_a_hedged_factor_model_takes_as_many_steps_at_any_size():
    def steps(n):
        rng = np.random.default_rng(0)
        loadings, specific = rng.normal(size=(n, 20)), rng.uniform(1, 9, n)
        budgets = rng.uniform(1, 3, n)
        solution = solve(FactorCovariance(loadings, specific), budgets)
        weights = solution.weights
        risks = weights * (loadings @ (weights @ loadings) + specific * weights)
        assert_allclose(risks / risks.sum(), budgets / budgets.sum(), 1.01e-8)
        return solution.iterations

    assert steps(100_000) <= steps(2000) <= 15


def test_a_bad_problem_does_not_lose_the_others(stack):
    good = solve_many(stack).weights
    stack[3, 0, 1], stack[700] = np.nan, 20 * np.eye(20) - 1
    batch = solve_many(stack, strict=False)
    assert np.flatnonzero(~batch.converged).tolist() == [3, 700]
    assert "not finite" in batch.failures[3] and "no solution" in batch.failures[700]
    assert_array_equal(batch.weights[batch.converged], good[batch.converged])
    with pytest.raises(InputError, match="2 of 840 problems failed; problem 3") as caught:
        solve_many(stack)
    assert caught.value.solution.converged.sum() == 838


def test_threads_agree_with_a_loop(stack):
    with ThreadPoolExecutor(8) as pool:
        threaded = [solution.weights for solution in pool.map(solve, stack)]
    assert_array_equal(threaded, [solve(cov).weights for cov in stack])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_can_solve(stack):
    expected = solve_many(stack).weights
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(solve_many, (stack,)).get(120).weights, expected)


def run_python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_first_solve_loads_only_what_it_uses():
    loaded = run_python(
        "import sys; from ercbench.solvers import solve\n"
        "from ercbench.core.jit import ENTRY_POINTS\n"
        "solve([[1, 0], [0, 4]])\n"
        "print(sum(kernel.unchecked is not None for kernel in ENTRY_POINTS), *sys.modules)"
    )
    assert loaded[0] == "1"
    assert not {"pandas", "matplotlib", "sklearn", "scipy.optimize"} & set(loaded)


def test_it_works_where_no_cache_can_be_written():
    printed = run_python(
        "import numba.core.caching as caching\n"
        "def refuse(self): raise PermissionError\n"
        "caching._CacheLocator.ensure_cache_path = refuse\n"
        "from ercbench.solvers import solve, jacobi\n"
        "print(solve([[1, 0], [0, 9]], method='jacobi').weights[0], jacobi.run.stats.cache_path)"
    )
    assert printed == ["0.75", "None"]


@pytest.mark.parametrize("n", [47, 48, 49, 63, 64, 65, 105])
def test_every_size_of_padding_around_the_market_start(n):
    rng = np.random.default_rng(n)
    betas, budgets = rng.uniform(-0.1, 0.9, n), rng.uniform(1, 5, n)
    volatility = rng.lognormal(0, 1, n)
    cov = (np.outer(betas, betas) + np.diag(1 - betas**2)) * np.outer(volatility, volatility)
    solution = solve(cov, budgets, method="newton-cg")
    risks = solution.weights * (cov @ solution.weights)
    np.testing.assert_allclose(risks / risks.sum(), budgets / budgets.sum(), rtol=1e-8)
    for fault in (np.nan, np.inf, 1e6, -1e6):
        for row in range(1, n):  # the start reads some of these rows before they are checked
            broken = cov.copy()
            broken[row, 0] = fault
            with pytest.raises(InputError):
                solve(broken, budgets)
