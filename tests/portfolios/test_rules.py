import functools

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import detrend, lfilter
from scipy.spatial.distance import cdist

from ercbench import portfolios
from ercbench.bench.problems.families import hard_problem
from ercbench.core import InputError, NoSolutionError
from ercbench.marketdata import simulated_prices, to_returns
from ercbench.portfolios import Strategy, two_stage

OPTIONS = {"two-stage": {"between": "erc", "within": "erc"}}


def strategy(name, returns):
    target = {"target_return": returns.mean().mean()} if name == "mean-variance" else {}
    return Strategy(name, **OPTIONS.get(name, target))


@pytest.mark.parametrize("name", portfolios.STRATEGIES)
@pytest.mark.parametrize("shape", ["one", "two", "three", "duplicates", "singular"])
def test_every_rule_on_awkward_input(returns, name, shape):
    table = {
        "one": returns.iloc[:, :1],
        "two": returns.iloc[:, :2],
        "three": returns.iloc[:, :3],
        "duplicates": returns.assign(TWIN=returns["SIM001"]),
        "singular": returns[:6].add(0.03 * np.array([1, -1, 1, 1, -1, -1]), axis=0),
    }[shape]
    shorts = name in ("min-variance-short", "mivew", "ewmiv")
    try:
        weights = strategy(name, table)(table)
    except NoSolutionError as refusal:
        assert shorts and shape == "singular" and "singular" in str(refusal)
        return
    assert weights.index.equals(table.columns) and weights.sum() == pytest.approx(1, abs=1e-10)
    assert shorts or weights.min() >= 0


@pytest.mark.parametrize("family", ["mixed-signs", "duplicates", "few-observations"])
@pytest.mark.parametrize("bounds", [(0, 1), (0.002, 0.03), (-0.02, 0.05)])
def test_min_variance_against_a_conic_solver(family, bounds):
    cov, x = 1e4 * hard_problem(family, 90)[0], cp.Variable(90)
    limits = [cp.sum(x) == 1, x >= bounds[0], x <= bounds[1]]
    least = cp.Problem(cp.Minimize(cp.quad_form(x, cp.psd_wrap(cov))), limits).solve(cp.CLARABEL)
    weights = portfolios.min_variance(cov, long_only=False, bounds=bounds)
    assert weights @ cov @ weights == pytest.approx(least, rel=1e-5, abs=1e-7)
    assert bounds[0] <= weights.min() and weights.max() <= bounds[1]


def test_the_frontier(returns):
    cov, mean = returns.cov(), returns.mean()
    frontier = portfolios.efficient_frontier(cov, mean[::-1], points=9)
    weights = frontier[cov.columns]
    assert_allclose(weights.iloc[0], portfolios.min_variance(cov), atol=1e-8)
    assert weights.iloc[-1][mean.idxmax()] == pytest.approx(1)
    assert_allclose(weights @ mean, frontier["return"])
    assert (np.diff(frontier["volatility"], 2) > 0).all()


def test_an_unreachable_target_gives_the_range():
    with pytest.raises(NoSolutionError, match=r"from 0.01 to 0.03"):
        portfolios.mean_variance(np.eye(2), [0.01, 0.03], 0.05)


def test_hrp_on_the_plain_distance_matches_skfolio():
    optimization = pytest.importorskip("skfolio.optimization")
    table = np.random.default_rng(0).normal(size=(200, 4)) @ np.diag([1, 2, 3, 4])
    table += np.repeat(table[:, [0, 2]], 2, axis=1)
    theirs = optimization.HierarchicalRiskParity().fit(table / 100).weights_
    assert_allclose(portfolios.hrp(np.cov(table.T), linkage="ward", distance="plain"), theirs)


def test_the_autocorrelation_distance_against_its_definition(returns):
    series = detrend(((returns - returns.mean()) / returns.std()).to_numpy(), axis=0).T
    lags = [[x[k:] @ x[:-k] / (x @ x) for k in range(1, len(x))] for x in series]
    assert_allclose(portfolios.autocorrelation_distance(returns), cdist(lags, lags), atol=1e-12)


@pytest.mark.parametrize("clustering", ["kmeans", "uhclust"])
def test_two_stage_finds_planted_dynamics(clustering):
    noise = np.random.default_rng(0).normal(0, 0.01, (400, 10))
    table = np.hstack(
        [lfilter([1], [1, 0.8], noise[:, :3], 0), lfilter([1], [1, -0.6], noise[:, 3:], 0)]
    )
    weights = two_stage(table, clustering=clustering, between="ew", within="ew")
    assert_allclose(weights, [1 / 6] * 3 + [1 / 14] * 7)


def test_the_two_stages_against_their_formulas(returns):
    clusters = np.repeat([0, 1, 2], [3, 4, 5])
    members, cov = np.eye(3)[clusters], returns.cov().to_numpy()
    allocate = functools.partial(two_stage, returns, clustering=clusters)

    def least(matrix):
        weights = np.linalg.solve(matrix, np.ones(len(matrix)))
        return weights / weights.sum()

    equal = members / members.sum(axis=0)
    mivew = allocate(between="min-variance", within="equal-weight")
    assert_allclose(mivew, equal @ least(equal.T @ cov @ equal))
    inner = [least(cov[np.ix_(clusters == k, clusters == k)]) for k in range(3)]
    assert_allclose(allocate(between="equal-weight", within="min-variance"), np.hstack(inner) / 3)
    inverse = members / cov.diagonal()[:, None]
    inverse /= inverse.sum(axis=0)
    mivmivd = allocate(between="min-variance", within="min-variance", estimator="diagonal")
    assert_allclose(mivmivd, inverse @ least(np.diag((inverse.T @ cov @ inverse).diagonal())))
    weights = allocate(between="erc", within="min-variance").to_numpy()
    assert_allclose(weights * (cov @ weights) @ members, weights @ cov @ weights / 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cov: portfolios.hrp(cov, linkage="median"), "unknown linkage"),
        (lambda cov: portfolios.herc(cov, n_clusters=13), "from 1 to 12"),
        (lambda cov: portfolios.dhrp(cov, tau=2), "tau"),
        (lambda cov: portfolios.uhclust(cov), "zero on the diagonal"),
        (lambda cov: portfolios.min_variance(1.6 * np.eye(3) - 0.6), "not a covariance"),
        (lambda cov: Strategy("hrp", tau=1), "no option 'tau'"),
    ],
)
def test_bad_arguments(returns, call, message):
    with pytest.raises(InputError, match=message):
        call(returns.cov())


@pytest.mark.parametrize("slack", [0, 1e-13, 1e-10, 1e-7])
def test_caps_that_leave_little_but_equal_weights(slack):
    history = to_returns(simulated_prices(100, 700)).to_numpy()
    for first in range(0, 440, 20):
        cov = np.cov(history[first : first + 252].T)
        weights = portfolios.min_variance(cov, bounds=(0, 0.01 + slack))
        assert_allclose(weights, 0.01, atol=100 * slack + 1e-10)
