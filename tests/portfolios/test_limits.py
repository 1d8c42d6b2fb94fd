"""Limits on the other rules, and the options that match other libraries."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ercbench import portfolios
from ercbench.core import NoSolutionError
from ercbench.marketdata import simulated_prices, to_returns
from ercbench.portfolios import trees


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
def test_hrp_matches_skfolio_and_riskfolio(seed):
    returns = to_returns(simulated_prices(40, 400, seed=seed))
    options = {"distance": "plain", "leaf_order": "optimal"}
    theirs = (
        pytest.importorskip("skfolio.optimization").HierarchicalRiskParity().fit(returns).weights_
    )
    assert_allclose(portfolios.hrp(returns.cov(), linkage="ward", **options), theirs, 0, 1e-8)
    theirs = (
        pytest.importorskip("riskfolio").HCPortfolio(returns).optimization(model="HRP")["weights"]
    )
    assert_allclose(portfolios.hrp(returns.cov(), **options), theirs[returns.columns], 0, 1e-8)


@pytest.mark.parametrize("rule", [portfolios.hrp, portfolios.herc])
def test_bounds_hold_and_slack_ones_change_nothing(returns, rule):
    weights = rule(returns.cov(), bounds=(0.06, 0.1))
    assert weights.sum() == pytest.approx(1) and weights.between(0.06, 0.1).all()
    assert not rule(returns.cov()).between(0.06, 0.1).all()
    assert_allclose(rule(returns.cov(), bounds=(0, 0.9)), rule(returns.cov()))


@pytest.mark.parametrize("long_only", [True, False])
def test_min_variance_with_groups_against_a_conic_solver(returns, long_only):
    cov, w = np.cov(returns.T), cp.Variable(12)
    limits = [cp.sum(w) == 1, cp.sum(w[:4]) >= 0.6, cp.sum(w[4:6]) == 0.1, *[w >= 0] * long_only]
    cp.Problem(cp.Minimize(cp.quad_form(w, 1e4 * cov)), limits).solve(cp.CLARABEL)
    groups = {"a": (range(4), 0.6, None), "b": ([4, 5], 0.1, 0.1)}
    assert_allclose(
        portfolios.min_variance(cov, long_only=long_only, groups=groups), w.value, atol=1e-5
    )
    with pytest.raises(NoSolutionError, match=r"group 'a' >= 0\.6"):
        portfolios.min_variance(cov, bounds=(0, 0.1), groups=groups)


def test_float32_references_choose_the_same_clusters(monkeypatch):
    distances = trees.asset_distances(np.cov(to_returns(simulated_prices(150)).T), "second-order")
    tree = trees.agglomerate(distances, "ward")
    quick = trees.gap_clusters(distances, tree, "ward", 0)
    monkeypatch.setattr(trees, "_MANY_ASSETS", 10**6)
    assert quick == trees.gap_clusters(distances, tree, "ward", 0)
