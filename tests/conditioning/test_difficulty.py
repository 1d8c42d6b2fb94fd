"""κ, and flooring beside trimming."""

import json
import math

import numpy as np
import pytest

from ercbench.backtest import walk_forward
from ercbench.cli import main
from ercbench.conditioning import erc_condition, floor_eigenvalues
from ercbench.core import InputError
from ercbench.portfolios import Strategy
from ercbench.solvers import solve


def test_kappa_of_richard_and_roncallis_four_assets():
    correlation = np.full((4, 4), 0.5) + np.eye(4) / 2
    correlation[2, 3] = correlation[3, 2] = 0.75
    for volatility in ([0.1, 0.15, 0.2, 0.3], [1e-4, 1, 50, 3]):
        cov = correlation * np.outer(volatility, volatility)
        assert erc_condition(cov, 7 * solve(cov).weights) == pytest.approx(1.136318, abs=1e-6)


def test_kappa_passes_over_assets_that_are_not_held_and_allows_shorts(returns):
    cov = returns.cov()
    held = solve(cov, [0] + [1] * 11).weights
    rest = cov.iloc[1:, 1:]
    assert erc_condition(cov, held[::-1]) == pytest.approx(erc_condition(rest, held.iloc[1:]))
    signs = np.array([1, -1] * 6)
    hedged = solve(cov, signs=signs).weights
    flipped = erc_condition(cov * np.outer(signs, signs), hedged.abs())
    assert erc_condition(cov, hedged) == pytest.approx(flipped) and flipped > 2
    with pytest.raises(InputError, match="no positive share"):
        erc_condition(cov, [-0.01] + [1] * 11)


def test_a_floor_raises_only_the_small_eigenvalues(returns):
    cov = returns.cov()
    before = np.linalg.eigvalsh(cov)
    floored = floor_eigenvalues(cov, before[5])
    np.testing.assert_allclose(np.linalg.eigvalsh(floored), before.clip(min=before[5]))
    assert floored.columns.equals(cov.columns) and floored.equals(floored.T)
    for threshold, cause in ((-9, "negative"), (1.0, "whole matrix"), (math.nan, "threshold")):
        with pytest.raises(InputError, match=cause):
            floor_eigenvalues(cov, threshold)


def test_every_way_in_takes_the_floor(returns, tmp_path, capsys):
    expected = solve(floor_eigenvalues(returns.cov(), 4e-4)).weights
    assert np.abs(expected - solve(returns.cov()).weights).max() > 1e-4
    np.testing.assert_allclose(Strategy("erc", floor_threshold=4e-4)(returns), expected, 1e-7)
    past = solve(floor_eigenvalues(returns[:200].cov(), 4e-4)).weights
    run = walk_forward(returns, ["erc"], window=200, floor_threshold=4e-4)
    np.testing.assert_allclose(run.weights["erc"].iloc[0], past, 1e-7)
    returns.to_csv(path := tmp_path / "returns.csv")
    with pytest.raises(SystemExit):
        main(["solve", str(path), "--floor-threshold", "4e-4", "--format", "json"])
    assert json.loads(capsys.readouterr().out)["weights"] == pytest.approx(expected.to_dict())
    trimmed = Strategy("erc", trim_size=6)(returns)
    both = Strategy("erc", trim_size=6, floor_threshold=4e-4)(returns)
    assert ((both > 0) == (trimmed > 0)).all()
    with pytest.raises(InputError, match="floor"):
        Strategy("erc", risk="cvar", floor_threshold=4e-4)(returns)


def test_on_real_stocks_flooring_moves_next_to_nothing(real_log_returns):
    cov = real_log_returns().cov()
    weights, floored = solve(cov).weights, floor_eigenvalues(cov, math.exp(-9))
    assert erc_condition(cov, weights) == pytest.approx(1.187, abs=1e-3)
    assert np.linalg.cond(floored) == pytest.approx(973, abs=1)
    assert (solve(floored).weights - weights).abs().sum() / 2 == pytest.approx(6e-5, abs=1e-5)
