import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize

from ercbench.bench.problems.cases import Instance, Limits
from ercbench.bench.problems.families import hard_problem
from ercbench.bench.timing.judges import optimality_error
from ercbench.core import ConvergenceError, InputError, NoSolutionError
from ercbench.solvers import solve

FORMULATIONS = ["barrier", "homogeneous", "least-squares"]
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@st.composite
def limited_problems(draw):
    """Draw a problem with limits that equal weights meet, as keywords and as A w <= c."""
    n, rng = draw(st.integers(3, 12)), np.random.default_rng(draw(st.integers(0, 2**32)))
    returns = (rng.normal(size=(10 * n, n)) + rng.normal(size=(10 * n, 1))) * rng.uniform(0.3, 2, n)
    lower, upper = rng.uniform(0, 0.8, n) / n, rng.uniform(1.1, 2, n) / n
    members, row = np.arange(n) < n // 2, rng.normal(size=n)
    low, high, limit = 0.9 * members.mean(), 1.1 * members.mean(), row.mean() + 0.02
    keywords = {
        "bounds": (lower, upper),
        "groups": {"first": (range(n // 2), low, high)},
        "linear": ([row], [limit]),
    }
    rows = np.vstack([-np.eye(n), np.eye(n), -1.0 * members, members, row])
    limits = np.concatenate([-lower, upper, [-low, high, limit]])
    return np.cov(returns.T), rng.dirichlet(np.full(n, 8)), keywords, rows, limits


def conic(objective, x, constraints):
    cp.Problem(cp.Minimize(objective), constraints).solve(
        cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11
    )
    return x.value


@given(limited_problems())
def test_homogeneous_against_a_conic_solver(problem):
    cov, budgets, keywords, rows, limits = problem
    x = cp.Variable(len(cov))
    cone = [(rows - limits[:, None]) @ x <= 0]
    expected = conic(cp.quad_form(x, cov) / 2 - budgets @ cp.log(x), x, cone)
    weights = solve(cov, budgets, formulation="homogeneous", **keywords).weights
    assert_allclose(weights, expected / expected.sum(), atol=2e-5)


@given(limited_problems())
def test_barrier_against_a_conic_solver(problem):
    cov, budgets, keywords, rows, limits = problem
    x, weight = cp.Variable(len(cov)), cp.Parameter(nonneg=True)
    risk = cp.norm(np.linalg.cholesky(cov).T @ x)  # as Richard and Roncalli write it
    program = cp.Problem(cp.Minimize(risk - weight * (budgets @ cp.log(x))), [rows @ x <= limits])

    def excess(value):
        weight.value = value
        program.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        return x.value.sum() - 1

    if excess(1e-3) * excess(30) > 0:
        with pytest.raises(NoSolutionError, match="homogeneous"):
            solve(cov, budgets, **keywords)
    else:
        excess(brentq(excess, 1e-3, 30, xtol=1e-8))
        assert_allclose(solve(cov, budgets, **keywords).weights, x.value, atol=1e-4)


@given(limited_problems())
def test_least_squares_is_no_worse_than_a_general_optimiser(problem):
    cov, budgets, keywords, rows, limits = problem

    def spread(weights):
        return np.var(weights * (cov @ weights) / np.sqrt(weights @ cov @ weights) / budgets)

    constraints = [
        {"type": "ineq", "fun": lambda w: limits - rows @ w},
        {"type": "eq", "fun": lambda w: w.sum() - 1},
    ]
    start = np.full(len(cov), 1 / len(cov))
    other = minimize(spread, start, constraints=constraints, tol=1e-13)
    weights = solve(cov, budgets, formulation="least-squares", **keywords).weights
    assert spread(weights) <= other.fun * (1 + 1e-5) + 1e-12


@given(limited_problems(), st.sampled_from(["homogeneous", "least-squares"]))
def test_the_constraints_hold(problem, formulation):
    cov, budgets, keywords, rows, limits = problem
    solution = solve(cov, budgets, formulation=formulation, **keywords)
    slack = limits - rows @ solution.weights
    assert slack.min() >= -1e-10 and solution.weights.sum() == pytest.approx(1, abs=1e-10)
    assert len(solution.binding) == (slack < 1e-9).sum()


@pytest.mark.parametrize("formulation", FORMULATIONS[:2])
@pytest.mark.parametrize("family", ["duplicates", "few-observations", "mixed-signs"])
def test_many_assets_meet_the_optimality_conditions(family, formulation):
    cov, _ = hard_problem(family, 240)
    limits = Limits(1.2 / 240, {"calm": (np.argsort(cov.diagonal())[:60].tolist(), None, 0.27)})
    solution = solve(cov, bounds=(0, limits.cap), groups=limits.groups, formulation=formulation)
    instance = Instance(cov, limits=limits)
    assert optimality_error(formulation == "homogeneous", instance, solution.weights) < 1e-7


def test_homogeneous_matches_skfolio(returns):
    optimization = pytest.importorskip("skfolio.optimization")
    theirs = optimization.RiskBudgeting(min_weights=0.07, max_weights=0.09).fit(returns).weights_
    ours = solve(returns.cov(), bounds=(0.07, 0.09), formulation="homogeneous")
    assert len(ours.binding) > 1
    assert_allclose(ours.weights, theirs, atol=2e-5)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_slack_constraints_change_nothing(cov, formulation):
    solution = solve(cov, bounds=(0.001, 0.9), formulation=formulation)
    assert solution.binding == ()
    assert_allclose(solution.weights, solve(cov).weights, 1e-12)


def test_limits_by_name_and_what_binds(returns):
    solution = solve(
        returns.cov(),
        bounds=(None, {"SIM002": 0.02}),
        groups={"pair": (["SIM005", "SIM001"], 0.4, None)},
        linear=(pd.DataFrame({"SIM004": [-1], "SIM003": [3]}, ["tilt"]), [0]),
    )
    weights = solution.weights
    assert solution.binding == (
        "upper bound of 'SIM002'",
        "group 'pair' >= 0.4",
        "linear row 'tilt'",
    )
    assert weights["SIM002"] == 0.02
    assert weights["SIM001"] + weights["SIM005"] == pytest.approx(0.4, abs=1e-10)
    assert weights["SIM004"] == pytest.approx(3 * weights["SIM003"], abs=1e-10)
    risks = weights * (returns.cov() @ weights)
    assert_allclose(solution.budget_gaps, risks / risks.sum() - 1 / 12, atol=1e-14)
    assert np.ptp(solution.risk_contributions.iloc[5:]) < 1e-9  # untouched assets stay at parity


def test_limits_apply_before_the_target_volatility(cov):
    signs, limits = [-1] + [1] * 11, {"bounds": (-0.1, 0.1), "formulation": "homogeneous"}
    plain = solve(cov, signs=signs, **limits).weights
    levered = solve(cov, signs=signs, target_volatility=0.05, **limits).weights
    assert plain[0] == -0.1 and np.abs(plain).sum() == pytest.approx(1)
    assert np.sqrt(levered @ cov @ levered) == pytest.approx(0.05)
    assert_allclose(levered / np.abs(levered).sum(), plain)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"bounds": (0.1, 1)}, "lower bounds sum to 1.20"),
        ({"bounds": ({3: 0.5}, 0.4)}, "asset 3 has lower bound 0.5 above"),
        (
            {"groups": {"a": ([0, 1], 0.6, 1), "b": ([2, 3], 0.6, 1), "c": ([4], 0, 0.5)}},
            "all of: group 'a' >= 0.6, group 'b' >= 0.6$",
        ),
        ({"bounds": (0, 0.1), "groups": {"a": ([0, 1], 0.3, 1)}}, "group 'a' >= 0.3, the bounds"),
        ({"groups": {"a": ([0, 1], 0, 0)}}, "give it budget 0"),
    ],
)
def test_conflicts_are_named(cov, formulation, limits, message):
    with pytest.raises(NoSolutionError, match=message):
        solve(cov, formulation=formulation, **limits)


def test_an_unsupported_method_is_refused_even_if_nothing_binds(cov):
    with pytest.raises(InputError, match="'ccd' does not support constraints"):
        solve(cov, method="ccd", bounds=(0, 1))


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_stopping_early_is_not_a_success(cov, formulation):
    with pytest.raises(ConvergenceError):
        solve(cov, bounds=(0.07, 0.09), formulation=formulation, max_iter=1)


def test_problems_that_once_stalled(reference):
    for case in reference("constrained_failures"):
        limits = {
            "bounds": (case["lower"], case["upper"]),
            "groups": {"group": (case["group"], None, case["group_cap"])},
            "formulation": case["formulation"],
        }
        if case["expected_weights"] is None:
            with pytest.raises(NoSolutionError, match="--formulation homogeneous"):
                solve(case["cov"], **limits)
        else:
            weights = solve(case["cov"], **limits).weights
            assert_allclose(weights, case["expected_weights"], 0, case["tolerance"], case["id"])


def hedged_problem(seed):
    """Draw hedges, unequal volatilities, and narrow limits around a random portfolio."""
    rng = np.random.default_rng(seed)
    n = rng.choice([3, 4, 6, 10, 30])
    loadings, volatility = rng.normal(size=(n, rng.integers(1, 5))), rng.lognormal(0, 1.5, n)
    cov = loadings @ loadings.T + np.diag(rng.uniform(0.2, 1, n)) * 10 ** rng.uniform(-3, 0)
    inside, members = rng.dirichlet(np.ones(n)), rng.permutation(n)[: n // 2]
    lower = inside * rng.uniform(0, 1, n) * (rng.random(n) < 0.4)
    groups = {"some": (members.tolist(), None, inside[members].sum() * rng.uniform(1, 1.2))}
    limits = {"bounds": (lower, inside * rng.uniform(1, 3, n) + 0.01), "groups": groups}
    return cov * np.outer(volatility, volatility), limits


def test_the_convex_formulations_always_finish():
    refusals = 0
    for seed in (*range(400), 32883):  # in the last, rescaling pushes a weight against its cap
        cov, limits = hedged_problem(seed)
        weights = solve(cov, formulation="homogeneous", **limits).weights
        assert (limits["bounds"][0] <= weights).all() and (weights <= limits["bounds"][1]).all()
        try:
            assert solve(cov, **limits).error <= 1e-8
        except NoSolutionError as refusal:
            refusals += "no multiplier" in str(refusal)
    assert 0 < refusals < 80
