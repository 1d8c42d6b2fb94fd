"""Vendors' layouts: the samples with their right readings, and others of the same kinds."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ercbench.core import InputError
from ercbench.marketdata import read_market, simulated_prices

pytestmark = pytest.mark.filterwarnings("ignore::ercbench.core.DataWarning")


def read(text, **options):
    return read_market(io.StringIO(text), **options)


@pytest.mark.parametrize(("folder", "count"), [("exports", 20), ("exports_2", 7)])
def test_every_export_gives_its_right_reading(shared, folder, count):
    samples = [path for path in sorted(shared(folder).iterdir()) if "expected" not in path.name]
    assert len(samples) >= count
    for sample in samples:
        expected = pd.read_csv(sample.with_name(f"{sample.stem}.expected.csv"), index_col=0)
        data = read_market(sample)
        found = data.covariance if data.returns is None else data.returns
        assert_allclose(found, expected, atol=1e-11, err_msg=sample.name)
        assert [name[:4] for name in found] == [name[:4] for name in expected], sample.name
        if expected.index.name == "Date":
            assert list(found.index) == list(pd.to_datetime(expected.index)), sample.name


def bars(seed=0, rows=120):
    """Simulate one asset's bars from ticks, under headings that mean nothing."""
    rng = np.random.default_rng(seed)
    ticks = 50 * np.exp(rng.normal(0, 0.004, rows * 20).cumsum()).reshape(rows, 20)
    fields = {"o": ticks[:, 0], "h": ticks.max(axis=1), "l": ticks.min(axis=1), "c": ticks[:, -1]}
    table = pd.DataFrame(fields, pd.bdate_range("2021-01-04", periods=rows, name="date")).round(2)
    return table.assign(v=rng.lognormal(12, 0.4, rows).round().astype(int))


@pytest.mark.parametrize("order", ["ohlcv", "ochlv", "chlov", "cohl", "vlhoc"])
def test_the_close_is_found_among_unknown_headings(order):
    for seed in range(10):
        table = bars(seed)
        for rows in (table, table[::-1]):
            assert_allclose(read(rows[list(order)].to_csv()).prices, table[["c"]])


@pytest.mark.parametrize(
    "extra",
    [
        lambda t: t["v"],
        lambda t: (t["c"] * 3.1e8).round(),
        lambda t: t.index.year * 10_000 + t.index.month * 100 + t.index.day,
        lambda t: t.index.month,
        lambda t: t.index.year,
        lambda t: np.arange(len(t)) + 700,
        lambda t: "16:00:00",
    ],
)
def test_what_does_not_move_like_a_price_gets_no_weight(extra, tmp_path):
    table = bars()
    table[["c"]].assign(x=extra(table)).to_csv(tmp_path / "ALFA.csv")
    prices = read_market(tmp_path / "ALFA.csv").prices
    assert list(prices) == ["ALFA"]
    assert_allclose(prices, table[["c"]])


def test_mixed_evidence_is_refused_with_the_roles_and_the_flags():
    table = bars().assign(other=bars(1)["c"])
    with pytest.raises(InputError, match=r"'h' \(high\).*'v' \(volume\), 'other' \(price\).*--col"):
        read(table.to_csv())
    with pytest.raises(InputError, match=r"'c' \(price\), 'v' \(volume\).*--exclude"):
        read(table[["c", "v", "other"]].to_csv())
    for options in ({"columns": ["c", "other"]}, {"columns": [5, 7]}, {"exclude": [*"ohl", "6"]}):
        assert_allclose(read(table.to_csv(), **options).prices, table[["c", "other"]])
    with pytest.raises(InputError, match="--columns names no column or asset 'nope'"):
        read(table.to_csv(), columns=["c", "nope"])


@pytest.mark.parametrize(("rows", "every"), [(12, 1), (30, 1), (30, 21), (400, 1)])
def test_genuine_wide_files_read_whole(rows, every):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        table = simulated_prices(4, rows * every, seed=seed)[::every]
        table = (table / table.iloc[0]).set_axis(["LOW", "NAV", "OPEN", "DAY"], axis=1)
        for k, level in enumerate((1.0, 1.02, 0.98, 1500)):
            table[f"CLASS{k}"] = table["LOW"] * level * rng.lognormal(0, 0.001, rows)
        table["INDEX"] = table.iloc[:, :4].mean(axis=1)
        table = (table * [50, 0.01, 60, 100_000, 50, 50, 50, 50, 55]).round(5)
        table["DAY"] = table["DAY"].round()
        assert_allclose(read(table.to_csv()).prices, table)
        assert_allclose(read(table.drop(columns="NAV").to_csv()).prices, table.drop(columns="NAV"))


def test_choosing_assets_in_any_layout(prices, tmp_path):
    long = prices.reset_index().melt("date", var_name="ticker", value_name="close")
    for name, column in prices.items():
        column.rename("Wert").to_csv(tmp_path / f"{name}.csv")
    for source in (prices.to_csv(), long.to_csv(index=False), None):
        for options in ({"exclude": "NA"}, {"columns": ["ALFA", "Café"]}):
            data = read(source, **options) if source else read_market(tmp_path, **options)
            assert_allclose(data.prices[["ALFA", "Café"]], prices[["ALFA", "Café"]])
            assert data.prices.shape[1] == 2
    assert list(read(prices.cov().to_csv(), exclude=[3]).covariance.index) == ["ALFA", "Café"]
    twice = prices.set_axis(["A", "B", "A"], axis=1).to_csv()
    assert_allclose(read(twice, exclude=[2]).prices, prices.iloc[:, 1:])
    settled = prices.assign(settles=prices.index + pd.Timedelta(days=2)).to_csv()
    assert read(settled, date_column="settles").prices.index[0] == pd.Timestamp("2000-01-05")


def test_crsp():
    rows = [
        "PERMNO,date,TICKER,PRC,RET",
        *("1,20200131,OLD,10,C", "1,20200228,OLD,-11,0.1", "1,20200331,NEW,4.4,-0.2"),
        *("1,20200430,NEW,5.5,0.25", "2,20200131,B,20,B", "2,20200228,B,19,-0.05"),
        *("2,20200331,B,-20.9,0.1", "2,20200430,B,20.9,0"),
    ]
    for options in ({}, {"input": "returns", "units": "fraction"}):
        returns = read("\n".join(rows), **{"units": "fraction"} | options).returns
        assert returns.to_dict("list") == {"NEW": [0.1, -0.2, 0.25], "B": [-0.05, 0.1, 0]}
    assert read("\n".join(rows), input="prices").prices["B"].tolist() == [20, 19, 20.9, 20.9]


@pytest.mark.parametrize(
    "spell",
    [
        *(lambda d, unit=unit: str(int(d.timestamp()) * unit) for unit in (1, 10**3, 10**6, 10**9)),
        lambda d: f"{d.day} {('stycznia', 'lutego')[d.month - 1]} {d.year}",
        lambda d: f"{d.day} {('янв.', 'февр.')[d.month - 1]} {d.year} г.",
        lambda d: f"{d.day}-{('Oca', 'Şub')[d.month - 1]}-{d.year}",
        lambda d: f"{d.year},{d.month},{d.day}",
    ],
)
def test_other_spellings_of_dates(prices, spell):
    lines = [f"{spell(date)},{a},{b}" for date, (a, b, _) in prices[::-1].iterrows()]
    found = read("\n".join(["q," * (lines[0].count(",") - 1) + "A,B", *lines])).prices
    assert list(found.index) == list(prices.index)
    assert_allclose(found, prices.iloc[:, :2])


def test_pairs_of_dates_and_prices_are_joined_by_date(prices):
    holed = [prices[name].drop(prices.index[k]).reset_index() for k, name in enumerate(prices, 5)]
    found = read(pd.concat([holed[0][:-4], *holed[1:]], axis=1).to_csv(index=False)).prices
    pd.testing.assert_frame_equal(
        found, prices.drop(prices.index[5:8])[:-4], check_freq=False, check_index_type=False
    )


def test_a_hidden_sheet_is_passed_over(prices, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx", engine="openpyxl") as book:
        (prices + 7).to_excel(book, sheet_name="old")
        pd.DataFrame({"ticker": ["A", "B"], "lot": [10, 20]}).to_excel(book, sheet_name="notes")
        prices.to_excel(book, sheet_name="new")
        book.book.active = 1
        book.sheets["old"].sheet_state = "hidden"
    assert_allclose(read_market(path).prices, prices)
    assert_allclose(read_market(path, sheet="old").prices, prices + 7)


@pytest.mark.parametrize(
    "text",
    [
        ",A,B\nA,1,0.1\nB,0.1,1\nStd Dev,20%,30%\n",
        ",A,B,Mean,Vol\nA,1,,0.05,0.2\nB,0.1,1,0.07,0.3\n",
        "0.04,0.006\n,0.09\n",
    ],
)
def test_forms_of_a_matrix(text):
    assert_allclose(read(text).covariance, [[0.04, 0.006], [0.006, 0.09]])


def test_faults_of_a_matrix():
    with pytest.raises(InputError, match="'X' only in the rows, and 'B' only in the columns"):
        read(",A,B\nA,1,0.1\nX,0.1,1\n")
    np.save(pickled := io.BytesIO(), np.array([[{}]]), allow_pickle=True)
    with pytest.raises(InputError, match="real numbers"):
        read_market(io.BytesIO(pickled.getvalue()))


@pytest.mark.parametrize("language", ["cs", "ru", "fr_CA"])
@pytest.mark.parametrize(
    "pattern", ["long", "medium", "d MMM y", "d-LLL-yy", "LLLL y", "d. MMMM y"]
)
def test_month_names_in_more_languages(language, pattern):
    from babel.dates import format_date

    prices = simulated_prices(2, 30).set_axis(pd.date_range("2020-01", periods=30, freq="MS"))
    dates = prices.index + pd.Timedelta(days=0 if pattern == "LLLL y" else 14)
    spelled = [format_date(day, pattern, language) for day in dates]
    assert read(prices.set_axis(spelled).to_csv(sep=";")).prices.index.tolist() == dates.tolist()


@pytest.mark.parametrize("headings", ["PERMNO,YYYYMM,RET", "firm,when,r"])
def test_stocks_under_codes_are_never_stacked_into_one(headings):
    returns = np.random.default_rng(0).normal(0, 0.05, (3, 24)).round(4)
    months = pd.period_range("2020-01", periods=24, freq="M").strftime("%Y%m")
    rows = [(91001 + k, month, returns[k, t]) for k in range(3) for t, month in enumerate(months)]
    table = pd.DataFrame(rows, columns=headings.split(","))
    assert_allclose(read(table.to_csv(index=False)).returns, returns.T)
    with pytest.raises(InputError, match="no dates"):
        read(table.iloc[:, [0, 2]].to_csv(index=False))
