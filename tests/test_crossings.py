"""Every option beside every other, through each of the five ways in.

The limits are checked on the weights that come back, with none of the product's arithmetic.
ERCBENCH_SWEEP=full tries each pair through every way; by default they take turns.
"""

import itertools
import json
import os

import numpy as np
import pandas as pd
import pytest

from ercbench.backtest import walk_forward
from ercbench.cli import main
from ercbench.core import ErcError, InputError
from ercbench.portfolios import RiskParity, Strategy
from ercbench.solvers import CVaR, solve

pytestmark = pytest.mark.filterwarnings("ignore::ercbench.core.DataWarning")
NAMES, WINDOW = list("ABCDEFG"), 120
WAYS = ("solve", "strategy", "estimator", "backtest", "command")
OPTIONS = (
    *("budgets", "zero budget", "group budgets", "signs", "bounds", "groups", "linear"),
    *("turnover", "target", "leverage", "tracking", "return", "trim", "cvar", "barrier"),
)


def market(rng):
    """Simulate seven assets, of which G is nearly a copy of F."""
    draws = rng.normal(size=(160, 7)) + rng.uniform(0.3, 1, 7) * rng.normal(size=(160, 1))
    draws[:, 6] = draws[:, 5] + 0.02 * rng.normal(size=160)
    volatility = np.array([4, 6, 8, 10, 13, 16, 15]) * 1e-3
    return pd.DataFrame(draws * volatility, pd.bdate_range("2020-01-01", periods=160), NAMES)


def keywords_for(chosen, cov, rng):
    """State limits that one portfolio meets, so that most crossings have an answer."""
    inside = pd.Series(rng.uniform(0.8, 1.2, 7), NAMES)
    inside["B"] *= -1 if "signs" in chosen else 1
    inside["C"] *= "zero budget" not in chosen
    inside /= inside.abs().sum()
    inside = inside.iloc[rng.permutation(7)]  # whatever has labels must be matched by them
    ordered = inside[NAMES]
    volatility, means = np.sqrt(ordered @ cov @ ordered), np.sqrt(pd.Series(np.diag(cov), NAMES))
    budgets = dict(zip(NAMES, rng.uniform(1, 3, 7).round(3), strict=True))
    nearby = 0.3 if "trim" in chosen else 0.0
    stated = {
        "budgets": {"budgets": budgets},
        "zero budget": {"budgets": budgets | {"C": 0.0}},
        "group budgets": {"group_budgets": {"calm": (NAMES[:3], 1.0), "wild": (NAMES[3:], 2.0)}},
        "signs": {"signs": {name: -1 if name == "B" else 1 for name in NAMES}},
        "bounds": {"bounds": (-0.24, 0.24)},
        "groups": {"groups": {"pair": (["E", "D"], float(inside[["D", "E"]].sum()) - 0.01, 0.6)}},
        "linear": {"linear": ([{"A": 1, "E": -1}], [float(inside["A"] - inside["E"]) + 0.02])},
        "turnover": {"current": inside, "max_turnover": float(rng.uniform(0.03, 0.25)) + nearby},
        "target": {"target_volatility": float(volatility * rng.choice([0.6, 0.97, 1.05, 2]))},
        "leverage": {"target_volatility": float(3 * volatility), "max_leverage": 1.1},
        "tracking": {"benchmark": inside, "max_tracking_error": float(0.15 * volatility)},
        "return": {"expected_returns": means[::-1], "min_return": float(0.95 * means @ inside)},
        "trim": {"trim_size": 6},
        "cvar": {"risk": "cvar"},
        "barrier": {"formulation": "barrier"},
    }
    keywords = {"formulation": "homogeneous"}
    for option in chosen:
        keywords |= stated[option]
    return keywords


def flags_for(keywords):
    def listed(values):
        return ",".join(f"{name}={float(value)!r}" for name, value in dict(values).items())

    flags = []
    for name, value in keywords.items():
        if name == "signs":
            flags += ["--short", "B"]
        elif name == "bounds":
            flags += [f"--bounds={value[0]}:{value[1]}"]
        elif name == "groups":
            flags += ["--group", "pair=E,D:{!r}:{!r}".format(*value["pair"][1:])]
        elif name == "linear":
            flags += ["--linear", f"A - E <= {value[1][0]!r}"]
        elif name == "group_budgets":
            flags += ["--group", "calm=A,B,C", "--group", "wild=D,E,F,G"]
            flags += ["--group-budgets", "calm=1,wild=2"]
        else:
            text = listed(value) if isinstance(value, dict | pd.Series) else str(value)
            flags += [f"--{name.replace('_', '-')}={text}"]
    return flags


def portfolios(way, returns, keywords, folder):
    """Return each set of weights, with its window and what was held before it."""
    past, current = returns[:WINDOW], keywords.get("current")
    if way == "backtest":
        run = walk_forward(
            returns, [Strategy("erc", **keywords)], window=WINDOW, rebalance_every=15
        )
        found = []
        for k, (_, weights) in enumerate(run.weights["erc"].iterrows()):
            found.append((weights, returns[15 * k : WINDOW + 15 * k], current))
            grown = weights * (1 + returns[WINDOW + 15 * k :][:15]).prod()
            current = grown / (grown.sum() + 1 - weights.sum())
        return found
    if way == "solve":
        risk = CVaR(past) if "risk" in keywords else past.cov()
        weights = solve(risk, **{k: v for k, v in keywords.items() if k != "risk"}).weights
    elif way == "strategy":
        weights = Strategy("erc", **keywords)(past)
    elif way == "estimator":
        weights = RiskParity(**keywords).fit(past).weights_
    else:
        past.to_csv(source := folder / "returns.csv")
        arguments = [source, "--input", "returns", "--out", folder / "out.json"]
        with pytest.raises(SystemExit) as stopped:
            main(["solve", *map(str, arguments), *flags_for(keywords)])
        if stopped.value.code:
            raise (InputError if stopped.value.code == 2 else ErcError)("see standard error")
        weights = pd.Series(json.loads((folder / "out.json").read_text())["weights"])
    return [(weights, past, current)]


def assert_within(keywords, weights, past, current):
    cov, gross, slack = past.cov(), weights.abs().sum(), 1e-9
    mix, stopped = weights / gross, False

    def at_most(value, limit):
        assert value <= limit + slack * max(abs(limit), 1e-3)
        return value >= limit - 1e-6 * abs(limit)

    for name in NAMES:
        assert weights[name] * keywords.get("signs", {}).get(name, 1) >= 0
        assert weights[name] == 0 or keywords.get("budgets", {}).get(name, 1) > 0
    if "trim_size" in keywords:
        assert np.count_nonzero(weights) == 6
    if "bounds" in keywords:
        at_most(mix.abs().max(), 0.24)
    if "groups" in keywords:
        at_most(-mix["D"] - mix["E"], -keywords["groups"]["pair"][1])
    if "linear" in keywords:
        at_most(mix["A"] - mix["E"], keywords["linear"][1][0] + slack)
    if "max_turnover" in keywords:
        stopped |= at_most((weights - current).abs().sum(), keywords["max_turnover"])
    if "max_leverage" in keywords:
        stopped |= at_most(gross, keywords["max_leverage"])
    for held in (mix, weights):
        if "benchmark" in keywords:
            gap = (held - keywords["benchmark"])[NAMES]
            stopped |= at_most(np.sqrt(gap @ cov @ gap), keywords["max_tracking_error"])
        if "min_return" in keywords:
            stopped |= at_most(-keywords["expected_returns"] @ held, -keywords["min_return"])
    if "target_volatility" not in keywords:
        assert gross == pytest.approx(1, abs=slack)
    elif not stopped:
        assert np.sqrt(weights @ cov @ weights) == pytest.approx(keywords["target_volatility"])


def crossings():
    """List every pair of options with a few more beside it, and the way to send it in."""
    full = os.environ.get("ERCBENCH_SWEEP") == "full"
    for seed, pair in enumerate(itertools.combinations(OPTIONS, 2)):
        for turn in range(len(WAYS)) if full else [seed % len(WAYS)]:
            yield pytest.param(
                pair, WAYS[turn], 5 * seed + turn, id=f"{'+'.join(pair)}-{WAYS[turn]}"
            )


@pytest.mark.parametrize(("pair", "way", "seed"), list(crossings()))
def test_the_limits_hold_on_what_comes_back(pair, way, seed, tmp_path, capsys):
    rng = np.random.default_rng(seed)
    returns = market(rng)
    if "trim" in pair and way in ("solve", "estimator"):
        way = "strategy"  # these two do not trim
    others = [one for one in OPTIONS[:-3] if one not in pair]
    for chosen in (pair, (*pair, *rng.choice(others, 3, replace=False))):
        keywords = keywords_for(chosen, returns[:WINDOW].cov(), rng)
        try:
            found = portfolios(way, returns, keywords, tmp_path)
        except ErcError as refusal:
            said = str(refusal) + capsys.readouterr().err
            if {"tracking", "cvar"} <= set(chosen):
                assert isinstance(refusal, InputError) and "max_tracking_error" in said
            else:
                # Holdings drift away from the one portfolio that is known to meet the limits.
                drifted = way == "backtest" and "turnover" in chosen and len(chosen) > 2
                assert "no multiplier" in said or drifted or "trim" in chosen, said
                assert "progress" not in said and "break the limits" not in said
        else:
            for weights, past, current in found:
                assert_within(keywords, weights, past, current)
