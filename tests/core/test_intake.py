"""Python callers get the checks that the command makes."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from ercbench.backtest import walk_forward
from ercbench.conditioning import covariance
from ercbench.core import DataWarning, InputError
from ercbench.core.intake import periods_per_year
from ercbench.marketdata import simulated_prices, to_returns
from ercbench.portfolios import Strategy
from ercbench.solvers import CDaR, SampleCovariance, solve

FORMS = {
    "timestamps": lambda t: t,
    "text": lambda t: t.set_axis(t.index.strftime("%Y-%m-%d")),
    "day first": lambda t: t.set_axis(t.index.strftime("%d/%m/%Y")),
    "dates": lambda t: t.set_axis(t.index.date),
    "integers": lambda t: t.set_axis(t.index.strftime("%Y%m%d").astype(int)),
    "periods": lambda t: t.to_period("D"),
    "a column": lambda t: t.reset_index(),
    "polars": lambda t: pl.from_pandas(t.reset_index()).cast({"date": pl.Date}),
    "lazy": lambda t: pl.from_pandas(t.reset_index()).lazy(),
    "arrow": lambda t: pa.table(t.reset_index()),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_table_newest_first_gives_the_same_answers(returns, form):
    prices = pd.DataFrame(
        {"A": [40.0, 50, 80]}, pd.date_range("2024-01-15", periods=3, name="date")
    )
    assert to_returns(FORMS[form](prices[::-1]))["A"].tolist() == pytest.approx([0.25, 0.6])
    for call in (
        lambda t: covariance(t, "ewma"),
        lambda t: SampleCovariance(t).to_dense(),
        lambda t: solve(CDaR(t)).weights,
        Strategy("erc", estimator="ewma"),
        lambda t: (
            walk_forward(t, ["erc"], window=99, rebalance_every="month").weights["erc"].iloc[-1]
        ),
    ):
        found, expected = call(FORMS[form](returns[::-1])), call(returns)
        assert list(found.index) == list(returns.columns)
        assert_allclose(found, expected, 1e-7)


def test_unclear_dates_are_refused():
    for dates in (["01/02/2024", "03/01/2024", "02/03/2024"], ["2024-01-02"] * 3):
        with pytest.raises(InputError, match=r"not clear|each date once"):
            to_returns(pd.DataFrame({"A": [1.0, 2, 3]}, dates))


def test_prices_as_returns_and_a_yearly_rate_are_warned_of(returns):
    prices = simulated_prices(3, 90)
    for call in (
        covariance,
        SampleCovariance,
        Strategy("hrp"),
        lambda t: walk_forward(t, "erc", window=80),
    ):
        with pytest.warns(DataWarning, match="look like prices"):
            call(prices)
    with pytest.warns(DataWarning, match="1008% a year"):
        walk_forward(returns, "erc", window=290, risk_free=0.04)


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ("B", 252),
        ("2D", 183),
        ("3D", 122),
        ("4D", 91),
        ("2B", 130),
        ("W", 52),
        ("BME", 12),
        ("h", None),
    ],
)
def test_rows_per_year_are_counted(step, expected):
    assert periods_per_year(pd.date_range("2020-01-06", periods=201, freq=step)) == expected


def test_three_days_a_week():
    days = pd.bdate_range("2020-01-06", periods=301, freq="C", weekmask="Mon Wed Fri")
    assert periods_per_year(days) == 157


def test_a_naive_rate_beside_zoned_returns_and_two_level_columns(returns, tmp_path):
    rates = pd.Series(np.linspace(0, 1e-4, len(returns)), returns.index)
    zoned = returns.tz_localize("Asia/Tokyo").shift(15, freq="h")
    tested = walk_forward(pd.concat({"stock": zoned}, axis=1), "erc", window=280, risk_free=rates)
    assert_allclose(tested.risk_free, rates[280:])
    tested.save(tmp_path)
    assert (tmp_path / "weights.csv").read_text().startswith("date,strategy,stock SIM001,")
