"""Adjusted closes from Yahoo Finance, through the optional yfinance package."""

import datetime
import time
from collections.abc import Callable, Iterable
from typing import Any

from ..core import ErcError, InputError
from ..core.labels import listing
from ..core.warning import warn
from .transform import period_of

RATE_LIMIT_WAITS = (5, 20, 60)  # seconds
_FAULTS_IN_A_ROW = 3  # of the connection, after which the service is taken to be down


def download_prices(
    tickers: Iterable[str] | str,
    start: Any = None,
    end: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> Any:
    """Download daily closes, adjusted for splits and dividends.

    Parameters
    ----------
    tickers : list of str
        In Yahoo's spelling, such as "BRK-B".
    start, end : date or ISO text, optional
        Both are included. By default, the whole history. Today's bar is left out.
    progress : callable, optional
        Called with the number of tickers done and their total.

    Returns
    -------
    DataFrame
        A column per ticker that had data, with NaN in its gaps. The others are in
        ``attrs["failed"]`` with their causes, and in a `DataWarning`.

    Raises
    ------
    ErcError
        No ticker had data.
    """
    import pandas as pd

    tickers = tickers.replace(",", " ").split() if isinstance(tickers, str) else tickers
    names = list(dict.fromkeys(name.strip().upper() for name in tickers if name.strip()))
    if not names:
        raise InputError("there are no tickers to download")
    first = period_of(start or "1950", "start").start_time.date()
    last = period_of(end or datetime.date.today(), "end").end_time.date()
    if first > last:
        raise InputError(f"start {first} is after end {last}")
    try:
        import yfinance
    except ImportError:
        raise InputError('downloading needs yfinance: pip install ".[download]"') from None

    closes, failed, currencies, faults = {}, dict[str, str](), dict[str, list[str]](), 0
    hidden, yfinance.config.debug.hide_exceptions = yfinance.config.debug.hide_exceptions, False
    try:
        # `yfinance.download` only logs its failures, so it cannot tell a rate limit from no data.
        for done, name in enumerate(names):
            try:
                ticker = yfinance.Ticker(name)
                closes[name], faults = _closes(yfinance, ticker, first, last), 0
                currencies.setdefault(_currency(ticker), []).append(name)
            except yfinance.exceptions.YFRateLimitError:
                failed |= dict.fromkeys(names[done:], "rate limited: try again later")
                break
            except Exception as cause:  # yfinance passes on whatever its HTTP client raises
                failed[name] = str(cause).removeprefix(f"${name}: ")[:200] or type(cause).__name__
                of_the_ticker = isinstance(
                    cause, ErcError | yfinance.exceptions.YFTickerMissingError
                )
                faults = 0 if of_the_ticker else faults + 1
                if faults == _FAULTS_IN_A_ROW or "CURRENTLY DOWN" in failed[name]:
                    failed |= dict.fromkeys(
                        names[done + 1 :], "not tried: the service seems to be down"
                    )
                    break
            if progress is not None:
                progress(done + 1, len(names))
    finally:
        yfinance.config.debug.hide_exceptions = hidden

    causes = "; ".join(
        f"{listing((name for name in failed if failed[name] == cause), 50)} ({cause})"
        for cause in dict.fromkeys(failed.values())
    )
    if not closes:
        raise ErcError(f"nothing was downloaded: {causes}")
    if failed:
        warn(f"no prices for {causes}")
    currencies.pop("", None)
    if len(currencies) > 1:
        kinds = "; ".join(f"{code}: {listing(members, 6)}" for code, members in currencies.items())
        message = f"the prices are in different currencies ({kinds}), and are not converted"
        warn(message)
    prices = pd.concat(closes, axis=1, sort=True).rename_axis("date")
    prices.attrs["failed"] = failed
    return prices


def _currency(ticker: Any) -> str:
    try:
        # The reply with the prices had it. In some versions, the public property asks again.
        kept = getattr(getattr(ticker, "_price_history", None), "_history_metadata", None)
        code = str((kept or ticker.history_metadata)["currency"] or "")
    except Exception:  # the prices are good without it
        return ""
    return {"GBp": "GBP", "ZAc": "ZAR", "ILA": "ILS"}.get(code, code)  # pence have the same returns


def _closes(yfinance: Any, ticker: Any, first: datetime.date, last: datetime.date) -> Any:
    for wait in (*RATE_LIMIT_WAITS, None):
        try:
            history = ticker.history(
                start=first.isoformat(),
                end=(last + datetime.timedelta(days=1)).isoformat(),  # Yahoo's end is exclusive
                interval="1d",
                auto_adjust=True,  # so "Close" is the adjusted close
                actions=False,
            )
            break
        except yfinance.exceptions.YFRateLimitError:
            if wait is None:
                raise
            time.sleep(wait)
    if history is None or "Close" not in history or history["Close"].isna().all():
        raise ErcError("an empty reply")
    closes = history["Close"].dropna()
    today = datetime.datetime.now(closes.index.tz).date()
    closes.index = closes.index.tz_localize(None).normalize()  # each exchange's own date
    closes = closes[closes.index.date < today]  # today's bar may still be moving
    if closes.empty:
        raise ErcError("no day has finished yet")
    return closes[~closes.index.duplicated(keep="last")]
