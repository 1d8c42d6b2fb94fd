"""Holdings, rates, factors and groups: the samples, and other files of the same kinds."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest

from ercbench.core import DataWarning, InputError
from ercbench.marketdata import read_factors, read_groups, read_holdings, read_market, read_rates

LAST = {"ALFA": 100.0, "BRK-B": 50.0, "CHAR": 10.0}
DAYS = pd.bdate_range("2021-01-04", "2022-12-30")
MONTH_ENDS = pd.date_range("2021-01-31", "2022-12-31", freq="ME")


def file(text, name="side.csv", encoding="utf-8"):
    stream = io.BytesIO(text.encode(encoding))
    stream.name = name
    return stream


def rate_file(values, dates, heading, **options):
    return file(pd.Series(values, dates, name=heading).rename_axis("date").to_csv(**options))


def test_every_sample_gives_its_right_reading(shared):
    cases = json.loads(shared("side-files/cases.json").read_text())
    assert len(cases) >= 22
    for case in cases:
        path, expect = shared(f"side-files/{case['file']}"), case["expect"]
        data, lines = read_market(path.with_name(case["prices"])), []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if "refused" in expect:
                with pytest.raises(InputError, match=expect["refused"]):
                    read_holdings(path, data.prices)
                continue
            if case["kind"] == "holdings":
                found = read_holdings(path, data.prices, tell=lines.append).to_dict()
                assert found == pytest.approx(expect["weights"], abs=1e-7), path.name
            elif case["kind"] == "rates":
                rates = read_rates(path, data.returns.index, tell=lines.append)
                yearly = rates.mean(skipna=False) * (12 if len(rates) < 100 else 252)
                assert yearly == pytest.approx(expect["yearly"], rel=0.02), path.name
            elif case["kind"] == "factors":
                found = read_factors(path, tell=lines.append).drop(columns="RF", errors="ignore")
                assert list(found) == expect["columns"]
                assert found.std().tolist() == pytest.approx(expect["std"], rel=0.02), path.name
            else:
                assert read_groups(path, data.prices.columns, tell=lines.append) == expect["groups"]
        assert len(lines) == 1 and lines[0].startswith(path.name)
        assert [expect["told"] in str(w.message) for w in caught] == [True] * ("told" in expect)


@pytest.mark.parametrize(
    "text",
    [
        "ALFA,50%\nBRK-B,30%\n",
        "Symbol,Price,Qty\n,USD,shares\nALFA,100,5\nBRK-B,50,6\nCash,1,200\nTotal,151,211\n",
        "Part,Header,Symbol,Name,Quantity,Value\nPart,Data,ALFA,A,5,500\nPart,Data,BRK-B,B,6,300\n"
        "Part,Data,,Treasury Obligations,200,200.00\nPart,Total,,,,1000\n",
        "Navn;Antal;Belåningsværdi DKK;Værdi;Værdi DKK\nALFA;5;1;70;500\nBRK-B;6;1;9;300\n"
        "Kontanter;;;;200\n",
        "alfa;0,5\nbrk.b;0,3\n",
        "Papier,Anteil\nALFA,50\nBRK/B,30\nKasse,20\n",
        "Ticker\tQty\nALFA US Equity\t5\nNYSE:BRK.B\t6\nCash\t200\n",
        "x,y,z\nALFA,5,500\nBRK-B,6,300\nCash,,200\n",
        "My account\n\nName,Symbol,Cost Basis,Mkt Val (Market Value),% of Acct\n"
        "Alfa,ALFA,$900,$200,50%\nB,BRK-B,$1,$200,50%\nAccount Total,--,,$400,\n\nSavings\n"
        "Name,Symbol,Cost Basis,Mkt Val (Market Value),% of Acct\nAlfa,ALFA,$9,$300,50%\n"
        "B,BRK-B,$1,$100,17%\nCash & Cash Investments,--,--,$200,33%\nAccount Total,--,,$600,\n",
        "Bezeichnung;WKN;Stück;Einstandswert;Kurs;Kurswert in EUR;Gewinn %\n"
        "Alfa;ALFA;50;4.000,00;100,00;5.000,00;25,00\nB;BRK-B;60;9.000,00;50,00;3.000,00;-66,67\n"
        "Verrechnungskonto;;;;;2.000,00;\nSumme;;;;;10.000,00;\n",
        "<html><table><tr><th>Symbol<th>Value<tr><td>ALFA<td>$500<tr><td>BRK-B<td>$300"
        "<tr><td>Cash &amp; sweep<td>$200<tr><td><td>$1,000.00</table></html>",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("error")
def test_other_holdings_files(text, encoding):
    found = read_holdings(file(text, encoding=encoding), LAST)
    assert found.to_dict() == pytest.approx({"ALFA": 0.5, "BRK-B": 0.3})
    assert found.attrs["cash"] == pytest.approx(0.2)


def test_a_position_without_prices_is_named_with_its_share():
    text = "Symbol,Name,Value\nALFA,Alfa,600\nBND,Total Bond Market ETF,300\nUSD,Dollars,100\n"
    with pytest.warns(DataWarning, match=r"BND \(30.00%\)"):
        assert read_holdings(file(text), LAST).to_dict() == {"ALFA": 0.6}
    assert read_holdings(file(text)).to_dict() == {"ALFA": 0.6, "BND": 0.3}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ALFA,\nCHAR,0.5\n", "ALFA"),
        ("ticker,weight\nALFA,n/a\nCHAR,0.5\n", "ALFA"),
        ("ticker,weight\nALFA,much\nCHAR,0.5\n", "ALFA"),
        ("ticker,value\nALFA,100\nZULU,\nCHAR,50\n", "ZULU"),
        ("ticker,shares\nALFA,100\nZULU,5\n", "no price for ZULU"),
        ("ALFA,120\nCHAR,300\n", "--holdings-kind"),
        ("a,b,c\nALFA,120,7\nCHAR,300,9\n", "--holdings-column"),
        ("Symbol,Action,Quantity\nALFA,Buy,5\nALFA,Sell,2\n", "transactions"),
        ("Symbol,Qty,Price,Value,Currency\nALFA,1,100,100,USD\nCHAR,2,10,20,JPY\n", "currencies"),
        ("ZULU,0.5\nYANK,0.5\n", "none of the assets"),
    ],
)
def test_holdings_in_doubt_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read_holdings(file(text), LAST)


def test_the_flags_settle_holdings():
    text = "a,b,c\nALFA,120,3\nCHAR,300,10\n"
    assert read_holdings(file(text), LAST, column="c", kind="shares").tolist() == [0.75, 0.25]


@pytest.mark.parametrize("dates", [DAYS, MONTH_ENDS, MONTH_ENDS.to_period("M").to_timestamp()])
@pytest.mark.parametrize("source", ["yield", "low yield", "days", "months", "prices"])
def test_each_kind_of_rate_makes_the_same_year_on_any_rows(source, dates):
    days, yearly = pd.bdate_range("2020-10-01", "2023-01-31"), 0.0005 if "low" in source else 0.036
    months = pd.date_range("2020-10", "2023-01", freq="MS")
    stream = {
        "yield": rate_file(3.6, days, "Zins"),
        "low yield": rate_file(0.05, months, "TB3MS"),
        "days": rate_file(0.036 / 261, days, "rate"),
        "months": rate_file(0.3, months, "RF", date_format="%Y%m"),
        "prices": rate_file(91 * (1 + 0.036 / 261) ** np.arange(len(days)), days, "Adj Close"),
    }[source]
    rates = read_rates(stream, dates)
    assert rates.index.equals(dates) and rates.sum(skipna=False) / 2 == pytest.approx(
        yearly, rel=0.01
    )


def test_a_yield_counts_only_once_it_is_known():
    daily = rate_file(np.where(DAYS < "2022-03-16", 2.0, 6.0), DAYS, "DTB3")
    rates = read_rates(daily, DAYS[1:])
    assert (261 * rates["2022-03-16":"2022-03-17"]).tolist() == pytest.approx([0.02, 0.06])
    months = pd.date_range("2020-10", "2023-01", freq="MS")
    averages = rate_file(np.where(months < "2022-03", 2.0, 6.0), months, "TB3MS")
    rates = read_rates(averages, DAYS)
    assert (261 * rates["2022-03-31":"2022-04-01"]).tolist() == pytest.approx([0.02, 0.06])


def test_a_month_belongs_to_that_month_on_whichever_day_the_returns_are_dated():
    percents = np.linspace(0.1, 0.4, 24).round(3)
    for dates in (MONTH_ENDS, MONTH_ENDS - pd.Timedelta(days=13)):
        stream = rate_file(percents, MONTH_ENDS, "RF", date_format="%Y%m")
        np.testing.assert_allclose(read_rates(stream, dates), percents / 100)


def test_a_rate_in_doubt_names_the_flag_that_settles_it():
    with pytest.raises(InputError, match="--rate-kind"):
        read_rates(rate_file(0.36, MONTH_ENDS, "x"), MONTH_ENDS[2:])
    for kind, each in (("yield", 0.0003), ("return", 0.0036)):
        rates = read_rates(rate_file(0.36, MONTH_ENDS, "x"), MONTH_ENDS[2:], kind=kind)
        np.testing.assert_allclose(rates, each)
    curve = pd.DataFrame({"1 Mo": 0.05, "3 Mo": 0.08}, DAYS.rename("Date")).to_csv()
    with pytest.raises(InputError, match="--rate-column"):
        read_rates(file(curve), DAYS)
    assert 261 * read_rates(file(curve), DAYS, column="3 mo").mean() == pytest.approx(0.0008)


def test_rows_that_the_rates_do_not_reach_are_named():
    holed = DAYS[(DAYS < "2021-06") | (DAYS > "2021-08")][:-60]
    with pytest.warns(DataWarning, match="no rate for"):
        rates = read_rates(rate_file(0.0001, holed, "rate"), MONTH_ENDS)
    missing = ["2021-06", "2021-07", "2022-10", "2022-11", "2022-12"]
    assert set(missing) <= set(rates.index[rates.isna()].strftime("%Y-%m")) and rates.count() >= 17


@pytest.mark.parametrize("heading", ["R_F", "Risk Free", "rf", "T-Bill"])
def test_the_risk_free_column_under_other_names(heading):
    factors = pd.DataFrame(np.random.default_rng(0).normal(0, 4, (24, 2)), MONTH_ENDS, ["M", "V"])
    factors.loc[MONTH_ENDS[:4], "V"], factors[heading] = -99.99, 0.3
    found = read_factors(file(factors.rename_axis("date").to_csv()))
    assert list(found) == ["M", "V", "RF"]
    np.testing.assert_allclose(found, factors.iloc[4:] / 100)


def test_groups_in_any_separator_and_with_a_choice_of_columns():
    text = "Titel;Land;Art\nalfa;Peru;Bank\nBRK.B;Chile;bank\nCHAR;Peru;Mine\n"
    with pytest.raises(InputError, match=r"'Land', 'Art'.*--group-column"):
        read_groups(file(text), LAST)
    assert read_groups(file(text), LAST, column="Art") == {
        "Bank": ["ALFA", "BRK-B"],
        "Mine": ["CHAR"],
    }
    with pytest.warns(DataWarning, match="no group for BRK-B"):
        assert read_groups(file("ALFA,a\nCHAR,b\n"), LAST) == {"a": ["ALFA"], "b": ["CHAR"]}
