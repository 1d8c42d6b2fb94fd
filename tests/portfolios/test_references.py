"""Against the R packages RiskPortfolios, HierPortfolios and uclust, and published examples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ercbench import portfolios
from ercbench.portfolios import trees, u_clustering

RULES = {
    "minvol": portfolios.min_variance,
    "invvol": portfolios.inverse_volatility,
    "erc": portfolios.equal_risk,
    "maxdiv": portfolios.max_diversification,
    "maxdec": portfolios.max_decorrelation,
}


@pytest.fixture(
    params=["slides_10_assets", *(f"portfolios_{n}" for n in ("daily15", "industry10", "mixed30"))]
)
def case(request, reference):
    case = reference(request.param)
    return case | {"cov": np.array(case["covariance"])}


def test_the_slides_table(reference):
    case = reference("slides_10_assets")
    cov = np.array(case["covariance"])
    ours = {
        "MV_unconstrained": portfolios.min_variance(cov, long_only=False),
        "MV": portfolios.min_variance(cov),
        "IV": portfolios.inverse_volatility(cov),
        "ERC": portfolios.equal_risk(cov),
        "MaxDiv": portfolios.max_diversification(cov),
        "MaxDec": portfolios.max_decorrelation(cov),
        "HRP": portfolios.hrp(cov),
        "DHRP": portfolios.dhrp(cov),
        "HCAA": portfolios.hcaa(cov, n_clusters=5),
        "HERC": portfolios.herc(cov, n_clusters=5),
    }
    for name, weights in ours.items():
        column = case["slides"][name]
        slack = 1e-6 if column["decimals"] == 8 else 5.01e-4
        assert_allclose(weights, column["printed"], rtol=0, atol=slack, err_msg=name)


def test_risk_based_rules(case):
    for entry in case["risk_portfolios"]:
        if entry["constraint"] == "lo" or entry["type"] == "invvol":
            weights = RULES[entry["type"]](case["cov"])
        elif entry["type"] == "minvol":
            weights = portfolios.min_variance(case["cov"], long_only=False)
        else:
            continue
        assert_allclose(weights, entry["weights"], rtol=0, atol=1e-6, err_msg=entry["type"])


def test_trees(case):
    distances = trees.asset_distances(case["cov"], "second-order")
    for linkage in trees.LINKAGES:
        tree = trees.agglomerate(distances, linkage)
        assert tree.order.tolist() == case["trees"][linkage]["leaf_order"]
        assert_allclose(tree.merges[:, 2], case["trees"][linkage]["merge_heights"], rtol=1e-8)
    order, heights = trees.divide(distances)
    assert order.tolist() == case["trees"]["diana"]["leaf_order"]
    assert_allclose(heights, case["trees"]["diana"]["gap_heights"], rtol=1e-8)


@pytest.mark.parametrize("rule", ["hrp", "dhrp", "hcaa", "herc"])
def test_hierarchical_rules(case, rule):
    keywords = {"linkage": "linkage", "tau": "tau", "clusters": "n_clusters"}
    assert case[rule]
    for entry in case[rule]:
        options = {ours: entry[theirs] for theirs, ours in keywords.items() if theirs in entry}
        weights = getattr(portfolios, rule)(case["cov"], **options)
        assert_allclose(weights, entry["weights"], rtol=0, atol=1e-9, err_msg=str(options))


def test_bounds_hold_where_the_r_package_breaks_them(case):
    for entry in case["dhrp_bounded_not_a_target"]:
        weights = portfolios.dhrp(
            case["cov"], tau=entry["tau"], bounds=(entry["lower"], entry["upper"])
        )
        assert (weights >= entry["lower"]).all() and (weights <= entry["upper"]).all()
        assert weights.sum() == pytest.approx(1, abs=1e-12)


def test_gap_statistic(case):
    gap, distances = case["gap"], trees.asset_distances(case["cov"], "second-order")
    tree = trees.agglomerate(distances, gap["linkage"])
    assert_allclose(
        trees.log_dispersions(distances, tree, len(gap["log_w"])), gap["log_w"], atol=1e-8
    )
    assert trees.gap_clusters(distances, tree, gap["linkage"], 0) in gap["clusters_seeds_1_to_5"]


def test_published_examples(reference):
    checked = set()
    for case in reference("published"):
        cov, method = np.array(case["cov"]), case["method"]
        if method == "frontier_variance":
            weights = [portfolios.mean_variance(cov, case["mu"], t) for t in case["target_returns"]]
            ours, theirs = [w @ cov @ w for w in weights], case["expected_variances"]
        elif method == "min_variance":
            bounds = case.get("bounds") and (case["bounds"]["lower"], case["bounds"]["upper"])
            ours, theirs = portfolios.min_variance(cov, bounds=bounds), case["expected_weights"]
        elif method == "max_diversification":
            ours, theirs = portfolios.max_diversification(cov), case["expected_weights"]
        else:
            continue
        assert_allclose(ours, theirs, rtol=0, atol=case["tolerance"], err_msg=case["id"])
        checked.add(method)
    assert len(checked) == 3


@pytest.mark.parametrize("number", range(5))
def test_uhclust(reference, number):
    case = reference("uclust")["cases"][number]
    phi, rng = np.array(case["squared_distances"]), np.random.default_rng(0)
    group = u_clustering.Group(phi, rng)
    for entry in case["bn"]:
        assert group.statistic(np.array(entry["group"], bool)) == pytest.approx(entry["value"])
    assert group.variances[1] == pytest.approx(case["singleton_variance"])
    for entry in case["small_sample_variances"]:
        n = entry["first_rows"]
        small = u_clustering.Group(phi[:n, :n].copy(), rng).variances
        assert small[1] == pytest.approx(entry["singleton"])
        assert n == 6 or small[2] == pytest.approx(entry["balanced"])  # R's 6 depends on the order
    sampled = np.mean([run["root_balanced_variance"] for run in case["runs"]])
    assert group.variances[len(phi) // 2] == pytest.approx(sampled, rel=0.1)
    assert group.search(True).z == pytest.approx(
        np.mean([r["root_max_z"] for r in case["runs"]]), rel=0.06
    )
    outcomes = [run["labels"] for run in case["runs"]]
    if case["name"] == "two_groups14":  # R's variance for six items splits a true group in two
        outcomes = [case["generating_labels"]]
    assert portfolios.uhclust(phi).tolist() in outcomes


def test_uhclust_p_values(reference):
    for entry in reference("uclust")["max_test"]:
        assert u_clustering.p_value(entry["n"], entry["z"]) == pytest.approx(
            entry["p"], rel=1e-5, abs=1e-15
        )
