"""One table, saved in many ways, must always give the same numbers."""

import gzip
import io
import zipfile

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ercbench.conditioning import covariance
from ercbench.marketdata import read_market
from ercbench.solvers import solve

pytestmark = pytest.mark.filterwarnings("ignore::ercbench.core.DataWarning")


def binary(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(prices):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr("prices.csv", prices.to_csv())

    return binary(write)


def long(prices):
    return prices.reset_index().melt("date", var_name="ticker", value_name="close")


def fields(prices):
    return pd.concat({"Close": 2 + prices, "Adj Close": prices, "Volume": 0 * prices + 5}, axis=1)


def german(price):
    return f"{price:,.2f} €".translate(str.maketrans(",.", ".,"))


FORMS = {
    "csv": lambda p: p.to_csv(),
    "tsv": lambda p: p.to_csv(sep="\t"),
    "bars": lambda p: p.to_csv(sep="|"),
    "gzip": lambda p: gzip.compress(p.to_csv().encode()),
    "zip": zipped,
    "xlsx": lambda p: binary(p.to_excel),
    "xlsx with a margin": lambda p: binary(lambda b: p.to_excel(b, startrow=3, startcol=2)),
    "xlsx with fields": lambda p: binary(fields(p).to_excel),
    "parquet": lambda p: binary(p.to_parquet),
    "parquet, zoned": lambda p: binary(p.tz_localize("Asia/Tokyo").to_parquet),
    "parquet, long": lambda p: binary(long(p).to_parquet),
    "parquet with fields": lambda p: binary(fields(p).to_parquet),
    "bom": lambda p: p.to_csv().encode("utf-8-sig"),
    "utf-16": lambda p: p.to_csv(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "cp1252": lambda p: p.to_csv(sep=";", decimal=",", date_format="%d/%m/%Y").encode("cp1252"),
    "dollars": lambda p: p.map("${:,.2f}".format).to_csv(date_format="%m/%d/%Y"),
    "euros": lambda p: p.map(german).to_csv(sep=";", date_format="%d.%m.%Y"),
    "title and footer": lambda p: f"My prices\nas of 2024\n\n{p.to_csv()}\nSource: a bank\n",
    "blank rows": lambda p: p.to_csv().replace("\n2000-01-2", "\n\n2000-01-2"),
    "row numbers": lambda p: p.reset_index().to_csv(),
    "newest first": lambda p: p[::-1].to_csv(),
    "zoned": lambda p: p.tz_localize("Australia/Sydney").to_csv(),
    "named months": lambda p: p.to_csv(date_format="%b %d, %Y"),
    "hard spaces": lambda p: p.to_csv(date_format="%b\u00a0%d\u00a0%Y"),
    "two spellings of an accent": lambda p: long(p).to_csv().replace("é", "e\u0301", 1),
    "serial dates": lambda p: (
        fields(p).set_axis((p.index - pd.Timestamp("1899-12-30")).days).to_csv()
    ),
    "short years": lambda p: p.to_csv(date_format="%d-%b-%y"),
    "compact dates": lambda p: p.to_csv(date_format="%Y%m%d"),
    "long": lambda p: long(p).to_csv(index=False),
    "long, shuffled": lambda p: long(p).sample(frac=1, random_state=0).to_csv(),
    "fields": lambda p: fields(p).to_csv(),
    "fields by ticker": lambda p: fields(p).swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "dates across": lambda p: p.T.to_csv(),
    "returns": lambda p: p.pct_change().to_csv(),
    "percent signs": lambda p: p.pct_change()[1:].map("{:.12%}".format).to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_returns(prices, form):
    content = FORMS[form](prices)
    data = read_market(io.BytesIO(content.encode() if isinstance(content, str) else content))
    expected = prices.pct_change()[1:]
    assert sorted(data.returns.columns) == sorted(expected.columns)
    assert list(data.returns.index) == list(expected.index)
    assert_allclose(data.returns[expected.columns], expected, atol=1e-12)


def test_one_file_per_asset_prefers_the_adjusted_close(prices, tmp_path):
    for name, column in prices.items():
        export = {"Open": column + 1, "Close": column + 3, "Adj Close": column, "Volume": 1000}
        pd.DataFrame(export).to_csv(tmp_path / f"{name}.csv")
    assert_allclose(read_market(tmp_path).prices[prices.columns], prices)


def test_a_covariance_is_matched_by_name(prices):
    cov = prices.pct_change().cov()
    data = read_market(io.StringIO(cov[::-1].to_csv()))
    assert data.kind == "covariance" and data.returns is None
    assert_allclose(data.covariance, cov)


def test_frenchs_missing_code_and_second_table():
    rows = ["202001, 1.50, -2.00", "202002, -3.10, -99.99", "202003, 4.00, 1.25", "202004, -2, 3"]
    text = "Missing data are indicated by -99.99.\n\n,Food,Oil\n" + "\n".join(rows)
    data = read_market(io.StringIO(text + "\n\n Annual\n,Food,Oil\n2020, 9.0, 8.0\n"))
    assert_allclose(data.returns, [[0.015, -0.02], [0.04, 0.0125], [-0.02, 0.03]])


def test_every_sample_gives_the_stated_weights(shared):
    samples = sorted(shared("inputs").iterdir())
    assert len(samples) >= 7
    for sample in samples:
        data = read_market(sample)
        weights = solve(
            data.covariance if data.returns is None else covariance(data.returns)
        ).weights
        expected = {"ALFA": 0.12027332, "BRAV": 0.09468958, "CHAR": 0.20247930, "DELT": 0.58255780}
        assert weights.to_dict() == pytest.approx(expected, abs=1e-7), sample.name
