"""The service is never called: a stand-in replaces `yfinance.Ticker.history`."""

import inspect

import pandas as pd
import pytest

from ercbench.cli import main
from ercbench.core import DataWarning, ErcError
from ercbench.marketdata import download, download_prices, read_market

yfinance = pytest.importorskip("yfinance")


@pytest.fixture(autouse=True)
def calls(monkeypatch, prices):
    made, accepted = [], inspect.signature(yfinance.scrapers.history.PriceHistory.history)

    def history(self, **options):
        accepted.bind(self, **options)
        made.append((self.ticker, options))
        asked = sum(ticker == self.ticker for ticker, _ in made)
        if self.ticker == "LIMITED" or (self.ticker == "BUSY" and asked < 3):
            raise yfinance.exceptions.YFRateLimitError
        if self.ticker == "GONE":
            raise yfinance.exceptions.YFTzMissingError(self.ticker)
        if self.ticker.startswith("DOWN"):
            raise ConnectionError("no route")
        if self.ticker == "LIVE":
            days = pd.date_range(end=pd.Timestamp.now("Asia/Tokyo").normalize(), periods=3)
            return pd.DataFrame({"Close": [1.0, 2, 3]}, days)
        if self.ticker == "EMPTY":
            return yfinance.utils.empty_df()
        zone = "Asia/Tokyo" if self.ticker.endswith(".T") else "America/New_York"
        return pd.DataFrame({"Open": 1.0, "Close": prices["ALFA"]}).tz_localize(zone)

    monkeypatch.setattr(yfinance.Ticker, "history", history)
    currency = property(lambda self: {"currency": "JPY" if ".T" in self.ticker else "USD"})
    monkeypatch.setattr(yfinance.Ticker, "history_metadata", currency)
    monkeypatch.setattr(download, "RATE_LIMIT_WAITS", (0, 0, 0))
    return made


def test_adjusted_closes_on_each_exchanges_own_dates(calls, prices):
    with pytest.warns(DataWarning, match="different currencies .USD: SPY, BUSY; JPY: 7203.T"):
        table = download_prices(["spy", "7203.T", "BUSY"], "2000", "2000-02")
    assert list(table) == ["SPY", "7203.T", "BUSY"] and list(table.index) == list(prices.index)
    assert table.eq(prices["ALFA"], axis=0).all(axis=None)
    options = calls[0][1]
    assert options["auto_adjust"] and (options["start"], options["end"]) == (
        "2000-01-01",
        "2000-03-01",
    )


def test_failed_tickers_are_named_and_a_rate_limit_stops_the_requests(calls):
    with pytest.warns(DataWarning, match="GONE.*EMPTY.*empty reply.*LIMITED, TLT .rate limited"):
        table = download_prices("SPY GONE EMPTY LIMITED TLT")
    assert list(table) == ["SPY"] and "TLT" not in dict(calls)
    with pytest.raises(ErcError, match="nothing was downloaded"):
        download_prices("GONE")


def test_the_command_keeps_a_whole_panel_when_a_later_download_fails(tmp_path):
    out, tickers = tmp_path / "prices.csv", tmp_path / "tickers.txt"
    for names, status in (("SPY\nNA\n", 0), ("SPY\nGONE\n", 1)):
        tickers.write_text(names)
        with pytest.raises(SystemExit) as stopped:
            main(["download", "--tickers-file", str(tickers), "--out", str(out)])
        assert stopped.value.code == status
    assert list(read_market(out).prices) == ["SPY", "NA"]
    assert list(read_market(tmp_path / "prices.partial.csv").prices) == ["SPY"]


def test_todays_bar_is_left_out():
    assert download_prices("LIVE")["LIVE"].tolist() == [1, 2]


def test_a_service_that_is_down_is_not_asked_for_every_ticker(calls):
    with pytest.warns(DataWarning, match="TLT .not tried"):
        table = download_prices("GONE EMPTY SPY DOWN1 DOWN2 DOWN3 TLT")
    assert list(table) == ["SPY"] and "TLT" not in dict(calls)
