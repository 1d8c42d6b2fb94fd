"""The other risk measures, against their definitions written out afresh."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.stats import norm

from ercbench.core import DataWarning, InputError, NoSolutionError
from ercbench.solvers import (
    CDaR,
    CVaR,
    EVaR,
    GaussianRisk,
    MeanAbsoluteDeviation,
    SemiDeviation,
    solve,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore:the tail beyond", "ignore:Solution may be inaccurate"
)


def tail(losses, beta=0.95):
    return min(v + np.maximum(losses - v, 0).mean() / (1 - beta) for v in losses)


def entropic(r):
    def bound(log_z):
        z = np.exp(log_z) * np.ptp(r)
        return -r.min() + z * np.log(np.exp((r.min() - r) / z).mean() / 0.05)

    return minimize_scalar(bound, bounds=(-30, 3), options={"xatol": 1e-10}).fun


def gaussian(table):
    return GaussianRisk(np.cov(table.T), np.asarray(table.mean(axis=0)), 2.0)


DEFINITIONS = {
    CVaR: lambda r: tail(-r),
    MeanAbsoluteDeviation: lambda r: np.abs(r - r.mean()).mean(),
    SemiDeviation: lambda r: np.sqrt((np.minimum(r - r.mean(), 0) ** 2).sum() / (len(r) - 1)),
    EVaR: entropic,
    CDaR: lambda r: tail(np.maximum.accumulate(np.maximum(r.cumsum(), 0)) - r.cumsum()),
    gaussian: lambda r: 2 * r.std(ddof=1) - r.mean(),
}
AWKWARD = {
    "plain": lambda x: x,
    "ties": lambda x: x.round(2),
    "duplicates": lambda x: np.tile(x[:100, :4], (2, 2)),
    "more assets than scenarios": lambda x: x[:10] - 0.01 + 0.04 * np.cos(np.arange(10))[:, None],
    "tiny": lambda x: x * 1e-9,
    "huge and unequal": lambda x: x * np.geomspace(1, 1e9, 12),
}


@pytest.mark.parametrize("form", AWKWARD)
@pytest.mark.parametrize("measure", DEFINITIONS)
def test_the_certificate_holds(returns, measure, form):
    table = AWKWARD[form](returns.to_numpy())
    budgets = np.linspace(1, 2, table.shape[1]) / (1.5 * table.shape[1])
    solution = solve(measure(table), budgets)
    weights, risk = solution.weights, DEFINITIONS[measure](table @ solution.weights)
    assert solution.risk == pytest.approx(risk, 1e-9)
    assert solution.volatility == pytest.approx((table @ weights).std(ddof=1))
    # g = b R / w must be a subgradient: below the risk of every portfolio, long or not.
    for other in np.random.default_rng(0).normal(1, [[1e-4], [0.01], [1]] * 4, (12, len(weights))):
        assert (
            budgets @ other * risk <= DEFINITIONS[measure](table @ (weights * other)) + 3e-8 * risk
        )
    if measure in (CVaR, EVaR, MeanAbsoluteDeviation, SemiDeviation):
        q, centred = solution.scenario_weights, measure in (MeanAbsoluteDeviation, SemiDeviation)
        losses = centred * table.mean(axis=0) - table
        assert_allclose(weights * (q @ losses) / risk, budgets, 1.01e-8)
        cap = {CVaR: 20, MeanAbsoluteDeviation: 2}.get(measure, np.inf) / len(q)
        assert (
            q.min() >= 0 and q.max() <= cap * (1 + 1e-9) and (centred or abs(q.sum() - 1) < 1e-12)
        )


def test_the_case_by_hand():
    with pytest.warns(DataWarning, match="holds only 1 scenarios"):
        solution = solve(CVaR(-np.array([[4.0, 0], [0, 2], [-1, -1], [-1, -1]]), 0.75))
    assert_allclose(solution.weights, [1 / 3, 2 / 3], 1e-8)
    assert_allclose(solution.scenario_weights, [0.5, 0.5, 0, 0], atol=1e-8)


def test_riskfolios_regression_table(reference):
    cases = reference("portfolios_riskfolio_measures")
    kinds = {"cvar": CVaR, "evar": EVaR, "cdar": CDaR, "semi_deviation": SemiDeviation}
    for case in cases:
        measure = kinds.get(case["kind"], MeanAbsoluteDeviation)
        options = {"beta": case["beta"]} if "beta" in case else {"centred": case["centred"]}
        weights = solve(measure(cases[0]["returns"], **options)).weights
        assert_allclose(weights, case["expected_weights"], 0, case["tolerance"], err_msg=case["id"])


def test_the_student_mixture_by_simulation(reference):
    (case,) = (one for one in reference("other_measures") if one["kind"] == "cvar_student_mixture")
    rng, parts = np.random.default_rng(0), []
    names = "probabilities", "degrees_of_freedom", "locations", "scale_matrices"
    for share, freedom, centre, scale in zip(*(case[name] for name in names), strict=True):
        count = round(600_000 * share)
        normal = rng.multivariate_normal(np.zeros(3), scale, count)
        parts.append(centre + normal / np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom))
    solution = solve(CVaR(np.vstack(parts), case["beta"]))
    assert_allclose(solution.weights, case["expected_weights"], atol=3e-3)
    assert solution.risk == pytest.approx(case["expected_cvar"], 0.02)


def test_on_gaussian_scenarios_centred_cvar_tends_to_the_variance_answer(cov):
    draws = np.random.default_rng(0).multivariate_normal(np.full(12, 0.01), cov, 200_000)
    expected = solve(cov)
    misses = [
        np.abs(solve(CVaR(draws[:k], centred=True)).weights / expected.weights - 1).max()
        for k in (2000, None)
    ]
    assert misses[1] < min(0.015, misses[0] / 3)
    shortfall = solve(GaussianRisk(cov, np.zeros(12), multiple := norm.pdf(norm.ppf(0.95)) / 0.05))
    assert_allclose(shortfall.weights, expected.weights, 1e-7)
    assert shortfall.risk == pytest.approx(multiple * expected.volatility)


def test_probabilities_equal_repeated_scenarios(returns):
    counts = np.random.default_rng(0).integers(0, 4, len(returns))
    repeated = solve(CVaR(returns.to_numpy().repeat(counts, axis=0), centred=True)).weights
    weighted = solve(CVaR(returns[::-1], probabilities=counts[::-1], centred=True))
    assert_allclose(weighted.weights, repeated, 1e-6)
    assert weighted.scenario_weights.index.equals(returns.index[::-1])
    assert not weighted.scenario_weights[counts[::-1] == 0].any()


@pytest.mark.parametrize("measure", [CVaR, MeanAbsoluteDeviation, SemiDeviation, CDaR, gaussian])
def test_limits_signs_and_zero_budgets_against_a_conic_solver(returns, measure):
    table, x = 100 * returns.to_numpy()[:, :6], cp.Variable(6)
    signs, budgets, current = (
        np.array([1, 1, 1, 1, -1, 1]),
        np.array([0, 1, 2, 1, 1, 3]) / 8,
        np.full(6, 1 / 6),
    )
    r, count, peaks = table * signs @ x, len(table), cp.Variable(len(table), nonneg=True)
    short = cp.pos(cp.sum(r) / count - r)
    risk = {
        CVaR: cp.sum_largest(-r, 15) / 15,
        CDaR: cp.sum_largest(peaks - cp.cumsum(r), 15) / 15,
        MeanAbsoluteDeviation: 2 * cp.sum(short) / count,
        SemiDeviation: cp.norm(short) / (count - 1) ** 0.5,
        gaussian: 2 * cp.norm(r - cp.sum(r) / count) / (count - 1) ** 0.5 - cp.sum(r) / count,
    }[measure]
    s = cp.sum(x)
    cone = [x[0] == 0, x <= 0.27 * s, x[1] + x[2] == 0.4 * s, cp.norm1(x - current * s) <= 0.36 * s]
    cone += [peaks >= cp.cumsum(r), cp.diff(peaks) >= 0] * (measure is CDaR)
    cp.Problem(cp.Minimize(risk - budgets[1:] @ cp.log(x[1:])), cone).solve(cp.CLARABEL)
    limits = {"bounds": (-0.27, 0.27), "groups": {"g": ([1, 2], 0.4, 0.4)}, "max_turnover": 0.36}
    solution = solve(measure(table), budgets, signs=signs, current=signs * current, **limits)
    assert_allclose(solution.weights, signs * x.value / x.value.sum(), atol=1e-4)
    assert solution.weights[0] == 0 and len(solution.binding) > 1


@pytest.mark.parametrize("measure", [CVaR, EVaR, CDaR, MeanAbsoluteDeviation, SemiDeviation])
def test_no_answer_is_explained(returns, measure):
    with pytest.raises(NoSolutionError, match=r"no positive.*'CASH' \(100%\).*budget of 0"):
        solve(measure(returns.assign(CASH=1e-4)))
    with pytest.raises(NoSolutionError, match=r"(?=.*'HEDGE')(?=.*'SIM002')"):
        solve(measure(returns.assign(HEDGE=-returns["SIM002"])))
    capped = solve(measure(returns.assign(CASH=1e-4)), bounds=(None, {"CASH": 0.3}))
    assert capped.weights["CASH"] == 0.3


def test_a_sharpe_ratio_above_the_multiple(returns):
    with pytest.raises(NoSolutionError, match="Sharpe ratio is not below the multiple"):
        solve(GaussianRisk(returns.cov(), 0.9 * returns.std(), 1.0))


def test_bad_arguments_and_stopping_early(returns):
    for call, message in (
        (lambda: CVaR(returns, 95), "beta must be between"),
        (lambda: CVaR(returns, probabilities=[1, 2]), "needs 300 numbers"),
        (lambda: solve(CVaR(returns), method="ccd"), "is for variance"),
    ):
        with pytest.raises(InputError, match=message):
            call()
    for measure in DEFINITIONS:
        assert solve(measure(returns), max_iter=1, strict=False).status == "max-iterations"


def random_problem(seed):
    """Draw fat tails, hedges, ties, duplicates, any scale, unequal budgets, and maybe bounds."""
    rng = np.random.default_rng(seed)
    n, rows, k = (
        rng.choice([2, 3, 5, 10, 25, 60]),
        rng.choice([20, 60, 250, 1000]),
        rng.integers(1, 4),
    )
    table = rng.standard_t(4, (rows, k)) @ rng.normal(rng.choice([0, 1]), 0.6, (k, n))
    table += rng.standard_t(4, (rows, n)) * rng.uniform(0.2, 1.5, n)
    table += rng.choice([0, 0.03, 0.1])
    form = rng.integers(6)
    if form == 0:
        table = table.round()
    elif form == 1:
        table[:, -1] = table[:, 0]
    elif form == 2:
        table[rows // 2 :] = table[: rows // 2]
    table = (
        table * rng.lognormal(0, rng.choice([0, 1]), n) * 0.01 * 10.0 ** rng.choice([0, 0, -6, 3])
    )
    budgets, bounds = rng.lognormal(0, rng.choice([0, 1, 2]), n), None
    if rng.random() < 0.3:
        inside = rng.dirichlet(np.full(n, 3))
        floors = inside * rng.uniform(0, 1, n) * (rng.random(n) < 0.3)
        bounds = floors, inside * rng.uniform(1, 3, n)
    return list(DEFINITIONS)[seed % 6], table, budgets / budgets.sum(), bounds


# The last four: no shortfall is possible; tiny budgets against floors; an answer beside a kink.
@pytest.mark.parametrize("seed", [*range(18), 182, 751, 867, 1581])
def test_random_problems_end_in_an_answer_or_a_proof(seed):
    measure, table, budgets, bounds = random_problem(seed)
    solution = solve(measure(table), budgets, bounds=bounds, strict=False)
    risk = DEFINITIONS[measure](table @ solution.weights)
    if solution.status == "no-solution":
        assert risk <= 1e-6 * np.abs(table).max()
    else:
        assert solution.converged and solution.risk == pytest.approx(risk, 1e-7)
