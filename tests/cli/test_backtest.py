import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import root

from ercbench.marketdata import simulated_prices


def test_a_backtest_with_a_risk_free_asset(command, prices):
    status, out, _ = command(
        "backtest prices.csv --strategy equal-weight,erc --window 60 --risk-free NA --format json"
    )
    returns = prices.pct_change()[61:]
    excess = returns.drop(columns="NA").mean(axis=1) - returns["NA"]
    sharpe = json.loads(out)["summary"]["equal-weight"]["sharpe"]
    assert status == 0 and sharpe == pytest.approx(252**0.5 * excess.mean() / excess.std())


def test_a_backtest_fills_a_folder(command):
    outcome = command("backtest prices.csv --window 100 --cost 0.001 --out run")
    assert "net mean" in outcome.out
    written = {path.name for path in Path("run").iterdir()}
    assert {"summary.csv", "summary.json", "weights.csv", "performance.png"} <= written


@pytest.mark.parametrize(
    ("name", "window", "rows"),
    [
        ("trucios", 24, ["hcaa", "herc"]),
        ("jantsch", 560, ["kernel, ours"]),
        ("lessa", 590, ["EWMIV-U"]),
    ],
)
def test_the_studies(command, name, window, rows):
    simulated_prices(8, 600).to_csv("market.csv")
    status, out, _ = command(f"study {name} --prices market.csv --window {window} --out study")
    page = Path("study/README.md").read_text()
    assert status == 0 and all(row in out and row in page for row in rows)
    assert "not ours" in page or "not Lessa's" in page


def test_trucioss_study_against_a_loop(command):
    (prices := simulated_prices(8, 900)).to_csv("market.csv")
    assert command("study trucios --prices market.csv --window 24 --out study").status == 0
    summary = json.loads(Path("study/summary.json").read_text())["summary"]
    monthly = prices.resample("ME").last().pct_change().iloc[1:-1]  # whole months only

    def equal_risk(past):
        cov = past.cov().to_numpy()
        start = -0.5 * np.log(cov.diagonal())
        return np.exp(root(lambda z: np.exp(z) * (cov @ np.exp(z)) - 1, start, tol=1e-12).x)

    rules = {
        "equal-weight": lambda past: np.ones(8),
        "inverse-volatility": lambda past: 1 / past.std(),
        "erc": equal_risk,
    }
    for name, rule in rules.items():
        earned = [
            np.average(monthly.iloc[t], weights=rule(monthly[t - 24 : t]))
            for t in range(24, len(monthly))
        ]
        assert summary[name]["mean"] == pytest.approx(12 * np.mean(earned), rel=1e-6)
        assert summary[name]["volatility"] == pytest.approx(12**0.5 * np.std(earned, ddof=1))


def test_a_study_says_when_it_is_simulated(command):
    assert "on simulated data" in command("study lessa --window 1005").out
