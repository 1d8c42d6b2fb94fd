import dataclasses
import functools

import numpy as np
import pytest

from ercbench.bench.entrants import constrained as constrained_peers
from ercbench.bench.entrants import from_returns
from ercbench.bench.entrants.peers import PEERS
from ercbench.bench.plan import Plan
from ercbench.bench.problems.cases import Case, Entrant, Instance, Limits, Task, share_error
from ercbench.bench.problems.gradients import gradient_cases
from ercbench.bench.problems.market import Market
from ercbench.bench.problems.measures import MEASURES
from ercbench.bench.timing import judges, measure_judges
from ercbench.bench.timing.meter import Meter
from ercbench.bench.timing.trials import read_answer
from ercbench.portfolios import hrp
from ercbench.solvers import solve

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("name", PEERS)
def test_each_adapter_solves_the_matrix_it_is_given(returns, name):
    peer = PEERS[name]
    pytest.importorskip(peer.requires)
    instance = Instance(np.cov(returns.T), np.arange(1, 13) / 78)
    answers = (read_answer(peer.prepare(instance, s)()) for s in peer.settings(1e-8, 12))
    assert any(share_error(instance, answer.weights) < 1e-4 for answer in answers)
    assert read_answer(peer.prepare(instance, None)()).weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("task", ["constrained", "hrp", "herc", "min-variance", "backtest"])
def test_the_judges_pass_skfolio_and_fail_equal_weights(returns, task):
    pytest.importorskip("skfolio")
    limits = Limits(0.1, {"first": ([0, 1, 2], None, 0.2)})
    instance = Instance(np.cov(returns.T), None, returns.to_numpy(), limits)
    judge = {
        "constrained": functools.partial(judges.optimality_error, True),
        "min-variance": judges.duality_gap,
        "backtest": judges.window_error,
    }.get(task, functools.partial(judges.tree_error, task))
    weights = read_answer(from_returns.skfolio_entrant(task).prepare(instance, 1e-12)()).weights
    assert judge(instance, weights) < 1e-4
    assert judge(instance, np.full_like(weights, 1 / 12)) > 0.01


def test_a_missing_peer_is_skipped_with_the_reason():
    peer = dataclasses.replace(PEERS["ffn"], requires="no_such_library")
    problem = Task("study", "two", 2, "simulated", lambda: Instance(np.eye(2)))
    row = Meter(Plan()).measure(Case(problem, peer, 1e-8), None)
    assert (row["status"], row["message"]) == ("skipped", "no_such_library is not installed")


@pytest.mark.parametrize(
    ("peer", "formulation"),
    [
        (constrained_peers.SCA, "least-squares"),
        (constrained_peers.OPTIMAL_PORTFOLIOS, "homogeneous"),
    ],
    ids=["sca", "optimalportfolios"],
)
def test_constrained_peers_solve_our_problem(returns, peer, formulation):
    pytest.importorskip(peer.requires)
    limits = Limits(0.1, {"first": ([0, 1, 2], None, 0.2)})
    instance = Instance(np.cov(returns.T), None, returns.to_numpy(), limits)
    ours = solve(instance.cov, bounds=(0, 0.1), groups=limits.groups, formulation=formulation)
    np.testing.assert_allclose(peer.prepare(instance, 1e-8)(), ours.weights, atol=1e-6)


def test_the_judge_of_least_squares_tells_the_formulations_apart(returns):
    instance = Instance(np.cov(returns.T), limits=Limits(0.095, {}))
    right, other = (
        solve(instance.cov, bounds=(0, 0.095), formulation=name).weights
        for name in ("least-squares", "homogeneous")
    )
    judge = functools.partial(judges.least_squares_error, instance)
    assert judge(right) < 1e-8 and judge(other) > 1e-4


@pytest.mark.parametrize("name", MEASURES)
def test_the_judge_of_each_measure_tells_its_answer_from_the_others(returns, name):
    instance, judge = (
        Instance(np.cov(returns.T), None, returns.to_numpy()),
        measure_judges.JUDGES[name],
    )
    for other, (measure, *_) in MEASURES.items():
        error = judge(instance, solve(measure(instance.returns)).weights)
        assert error <= 1e-8 if other == name else error > 1e-3


def test_the_judge_of_hrp_refuses_another_leaf_order(returns):
    instance = Instance(np.cov(returns.T), None, returns.to_numpy())
    same, other = (hrp(instance.cov, distance="plain", leaf_order=k) for k in ("optimal", "merge"))
    assert (
        judges.tree_error("hrp", instance, same)
        < 1e-12
        < 0.01
        < judges.tree_error("hrp", instance, other)
    )


def test_rivals_with_different_answers_get_no_speed_up():
    problem = Task(
        "constrained", "two", 2, "simulated", lambda: Instance(np.eye(2)), lambda *_: 0.0
    )
    cases = [
        Case(problem, Entrant(name, "ours", lambda *_, w=weights: lambda: np.array(w)), 1e-8)
        for name, weights in (("auto", [0.5, 0.5]), ("rival", [0.2, 0.8]))
    ]
    meter = Meter(Plan())
    meter.expect(cases)
    assert [meter.measure(case, None)["disagreement"] for case in cases] == [0, 0.3]


def test_a_step_through_each_layer_passes_the_judge(returns):
    pytest.importorskip("torch")
    market = Market("simulated", np.cov(returns.T), None)
    for case in gradient_cases(Plan(market=market, sizes=(5,))):
        if not case.entrant.reason_to_skip():
            instance, setting = case.problem.build(), case.entrant.settings(1e-4, 5)[-1]
            answer = read_answer(case.entrant.prepare(instance, setting)()).weights
            assert case.problem.judge(instance, answer) < 1e-4
            answer[:, 5:] *= 1.01
            assert case.problem.judge(instance, answer) > 5e-3
