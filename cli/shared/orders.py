"""What ``ercbench solve`` adds for trading: whole shares to buy and sell at the last prices."""

import datetime
import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...core import InputError
from ...core.checks import positive_number
from ...core.intake import when
from ...core.labels import listing
from ...core.tables import Table
from ...core.types import DataFrame, Matrix, PerAsset, Series
from .output import notice

if TYPE_CHECKING:
    from ...marketdata import MarketData

_STALE_DAYS, _STALE_ROWS = 7, 5
_PRICES_DIFFER = 0.03


class Book(NamedTuple):
    """What is held and what can be spent, at the last prices."""

    prices: Series
    shares: Series
    capital: float

    @property
    def weights(self) -> Series:
        """The holdings, as fractions of the capital."""
        return self.shares * self.prices / self.capital


def open_book(data: "MarketData", current: Series | None, capital: float | None) -> Book:
    """Value the holdings. A file of values gives the capital, if the user does not."""
    if data.prices is None:
        raise InputError(f"orders need prices, and the file holds {data.kind}")
    prices = data.prices.ffill().iloc[-1]
    _warn_of_prices(data.prices, data.description)
    facts = {} if current is None else current.attrs
    weights = 0 * prices if current is None else current.reindex(prices.index, fill_value=0.0)
    if capital is not None:
        capital = positive_number(capital, "--capital")
    if facts.get("value") is None:
        if capital is None:
            raise InputError("--orders needs --capital, or a file of values or shares as --current")
        return Book(prices, weights * capital / prices, capital)

    values = weights * facts["value"]
    shares = values / prices
    if facts["shares"] is not None:
        shares = prices.index.map(lambda asset: facts["shares"].get(asset, 0.0)).to_series(
            prices.index
        )
        apart = (shares * prices - values).abs() > _PRICES_DIFFER * values.abs()
        if apart.any():
            notice(
                f"warning: the file's values of {listing(prices.index[apart])} are not their "
                "shares at the last prices: are those of another day, or in another currency?"
            )
    # Positions that have no prices are not sold, so their value cannot be spent.
    worth = float(shares @ prices) + facts["cash"] * facts["value"]
    if capital is not None and abs(capital - worth) > 0.005:
        way = "a deposit" if capital > worth else "a withdrawal"
        notice(
            f"the holdings are worth {worth:,.2f}, so --capital means {way} of "
            f"{abs(capital - worth):,.2f}"
        )
    return Book(prices, shares, capital or positive_number(worth, "the holdings' value"))


def _warn_of_prices(prices: DataFrame, description: str) -> None:
    last = prices.index[-1]
    if not isinstance(last, datetime.datetime):
        notice("warning: the prices have no dates, so check that the last row is today's")
    elif (age := (datetime.date.today() - last.date()).days) > _STALE_DAYS:
        notice(f"warning: the last prices are stale: they are of {when(last)}, {age} days ago")
    recent = prices.iloc[-_STALE_ROWS:]
    if (still := recent.iloc[-1].isna() | (recent.nunique() == 1)).any():
        notice(f"warning: the last price is stale or missing for {listing(prices.columns[still])}")
    # Quotes have few decimals, and adjusting for dividends gives the older ones many.
    earliest = prices.iloc[:_STALE_ROWS].to_numpy()
    many_decimals = np.nanmean(np.abs(earliest - earliest.round(4)) > 1e-7 * earliest + 1e-9) > 0.5
    if many_decimals or re.search(r"(?i)column '[^']*(adj|ajust|return)", description):
        notice(
            "warning: the prices look adjusted, so check that the last ones are those that trade"
        )


def orders_for(book: Book, weights: Series, cov: Matrix | None, lots: PerAsset) -> dict[str, Any]:
    """Return the fields that orders add to a result."""
    from ...portfolios import whole_shares

    found = whole_shares(weights, book.prices, book.capital, cov=cov, lots=lots)
    rows = zip(
        weights.index,
        book.prices,
        book.shares.round(6),
        np.asarray(found.shares).tolist(),
        strict=True,
    )
    return {
        "orders": {
            asset: {
                "price": price,
                "held": held,
                "target": target,
                "trade": round(target - held, 6),
            }
            for asset, price, held, target in rows
        },
        "capital": book.capital,
        "cash_left": found.cash,
        "rounding_tracking_error": found.tracking_error,
        "largest_rounding": float(np.abs(found.weights - weights).max()),
    }


def orders_summary(result: dict[str, Any]) -> str:
    """Say what is left, and what rounding cost."""
    text = (
        f"cash left {result['cash_left']:,.2f} of {result['capital']:,.2f}; whole shares add a "
        f"tracking error of {result['rounding_tracking_error']:.4%} a period"
    )
    if result.get("binding"):
        text += (
            f"\nthey move a weight by up to {result['largest_rounding']:.2%}, which can cross a "
            "limit that binds"
        )
    return text


def orders_table(result: dict[str, Any]) -> Table:
    """List what to buy and sell."""

    def shares(count: float) -> str:
        return f"{count:,.3f}".rstrip("0").rstrip(".")

    lines = [
        [
            *(asset, f"{one['price']:,.{2 if one['price'] >= 1 else 6}f}"),
            *(shares(one["held"]), shares(one["target"])),
            f"{'buy' if one['trade'] > 0 else 'sell'} {shares(abs(one['trade']))}"
            * bool(one["trade"]),
            f"{one['trade'] * one['price']:,.2f}",
        ]
        for asset, one in result["orders"].items()
    ]
    header = ["asset", "price", "held", "target", "order", "cost"]
    return Table("", header, lines, orders_summary(result))
