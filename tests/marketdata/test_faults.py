"""What the reader refuses, and what it warns of."""

import gzip
import io
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ercbench.core import DataWarning, InputError
from ercbench.marketdata import read_market
from ercbench.marketdata.containers import grid


def read(text, **options):
    return read_market(io.StringIO(text), **options)


def test_ambiguous_dates_name_the_flag():
    text = "date,A\n01/02/2024,10.5\n02/02/2024,10.7\n03/04/2024,10.6\n"
    with pytest.raises(InputError, match=r"ambiguous.*--date-order dmy or --date-order mdy"):
        read(text)
    assert read(text, date_order="dmy").prices.index[-1].month == 4
    assert read(text, date_order="mdy").prices.index[-1].month == 3


def test_an_ambiguous_mark_names_the_flag():
    text = "date;A\n2024-01-02;105.070\n2024-01-03;104.210\n2024-01-04;106.900\n"
    with pytest.raises(InputError, match=r"'105.070' is ambiguous.*--decimal"):
        read(text)
    assert read(text, decimal="comma").prices.iloc[0, 0] == 105_070
    assert read(text, decimal="point").prices.iloc[0, 0] == 105.07


def test_ambiguous_units_name_the_flag(prices):
    text = (10 * prices.pct_change()[1:]).to_csv()
    with pytest.raises(InputError, match="--units percent"):
        read(text)
    assert_allclose(read(text, units="percent").returns, prices.pct_change()[1:] / 10)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (0, "'NA' has the non-positive price 0 on 2000-01-10"),
        (-4.5, "'NA' has the non-positive price -4.5 on 2000-01-10"),
        ("halted", "'NA' on 2000-01-10 .*'halted' is not a number"),
        ("inf", "'NA' on 2000-01-10 .*not a finite number"),
    ],
)
def test_a_bad_cell_names_its_asset_and_date(prices, cell, message):
    table = prices.astype(object)
    table.loc["2000-01-10", "NA"] = cell
    with pytest.raises(InputError, match=message):
        read(table.to_csv())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.iloc[[0, 1, 2, 2, 3, 4]].to_csv(), "duplicate date 2000-01-05"),
        (lambda p: p.iloc[:, [0, 1, 0]].to_csv(), "duplicate asset 'ALFA'"),
        (lambda p: p.assign(CASH=1.5).to_csv(), "'CASH' has constant"),
        (lambda p: p[:2].to_csv(), "too few rows"),
        (lambda p: p[:0].to_csv(), "no rows of numbers"),
        (lambda p: "", "empty"),
        (lambda p: p.to_csv().replace("01-10,", "01-10,7,"), "row 7 has 5 cells"),
        (lambda p: p.to_csv().replace("2000-01-10", "2000-13-45"), "row 7.*not a date"),
        (lambda p: p.to_csv().replace("2000-01-03", "first day"), "row 2.*not a date"),
        (lambda p: p.melt(var_name="ticker").to_csv(index=False), "there are no dates"),
    ],
)
def test_a_bad_table_names_its_fault(prices, spoil, message):
    with pytest.raises(InputError, match=message):
        read(spoil(prices))


@pytest.mark.parametrize("start", [b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0", b"\0"])
def test_a_damaged_file(start):
    with pytest.raises(InputError, match=r"damaged|cannot be read|null bytes"):
        read_market(io.BytesIO(start + b"some other bytes"))


def test_the_limits_count_decompressed_bytes_and_cells(prices, monkeypatch):
    packed = gzip.compress(prices.to_csv().encode())
    monkeypatch.setattr(grid, "MAX_CELLS", 100)
    with pytest.raises(InputError, match="limit of 100 cells"):
        read_market(io.BytesIO(packed))
    monkeypatch.setattr(grid, "MAX_BYTES", len(packed))
    with pytest.raises(InputError, match="bytes, uncompressed"):
        read_market(io.BytesIO(packed))


@pytest.mark.parametrize(
    ("rule", "shape", "notice"),
    [
        ("drop-dates", (36, 3), r"dropped 4 of 40 dates.*ALFA \(3\), NA \(1\)"),
        ("drop-assets", (40, 1), "dropped 2 assets"),
        ("fill", (37, 3), "carried the last price into 1 gaps"),
        ("listed", (39, 3), "dropped 1 of 40 dates"),
    ],
)
def test_every_rule_for_gaps_says_what_it_did(prices, rule, shape, notice):
    prices.iloc[:3, 0] = prices.iloc[20, 1] = np.nan
    with pytest.warns(DataWarning) as caught:
        data = read(prices.to_csv(), gaps=rule)
    assert data.prices.shape == shape
    assert re.search(notice, str(caught[0].message))
    with pytest.raises(InputError, match="'ALFA' has no value on 2000-01-03"):
        read(prices.to_csv(), gaps="error")


def test_ticks_splits_and_stale_prices(prices):
    assert read(prices.to_csv()).notices == ()
    prices.iloc[10, 0] *= 10
    prices.iloc[20:, 1] /= 2
    prices.iloc[5:20, 2] = prices.iloc[5, 2]
    with pytest.warns(DataWarning):
        tick, split, stale = read(prices.to_csv()).notices
    assert "bad ticks" in tick and "ALFA" in tick and "2000-01-17" in tick
    assert "splits" in split and "NA" in split and "2000-01-31" in split
    assert "stale" in stale and "Café for 14 rows" in stale


def test_the_real_bad_tick(shared):
    with pytest.warns(DataWarning):
        notices = read_market(shared("data/sp500_kaggle_2013_2018_close.csv.gz")).notices
    assert "bad ticks" in notices[0] and "LNT" in notices[0]


def test_choosing_rows(prices):
    assert len(read(prices.to_csv(), start="2000-01-10", end="2000-01").prices) == 16
    assert_allclose(read(prices.to_csv(), last=5).prices, prices[-5:])
    with pytest.raises(InputError, match="runs from 2000-01-03 to 2000-02-25"):
        read(prices.to_csv(), start="2020")
