import json
from pathlib import Path

import pytest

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


def test_a_study_says_when_it_is_simulated(command):
    assert "on simulated data" in command("study lessa --window 1005").out
