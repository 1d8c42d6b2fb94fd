"""Prices to returns, and the calendar of a table."""

import contextlib
import re
from typing import Any

import numpy as np

from ..core import InputError
from ..core.checks import one_of
from ..core.intake import in_time_order, when
from ..core.labels import as_floats, listing, name_of
from ..core.types import DataFrame
from ..core.warning import warn


def to_returns(prices: Any, kind: str = "simple", *, span_gaps: bool | None = None) -> Any:
    """Turn prices into returns. A missing price gives a missing return, and is never filled.

    Parameters
    ----------
    prices : array or table of shape (periods, assets)
        A pandas, Polars or Arrow table with dates is sorted by them. Others are oldest first.
    kind : {"simple", "log"}
    span_gaps : bool, optional
        What to do at a gap inside an asset's history. If true, the return in the gap is 0, as for
        a holder who sees no new price, and the next return spans the gap. If false, both are
        missing. By default they are missing too, with a warning.

    Returns
    -------
    ndarray or DataFrame
        One row shorter.
    """
    one_of(kind, ("simple", "log"), "kind of returns")
    prices = in_time_order(prices, "prices").table
    framed, values = isinstance(prices, DataFrame), as_floats(prices, "prices")
    if values.ndim != 2:
        raise InputError(f"prices must be a table of periods × assets; got shape {values.shape}")
    check_prices(prices if framed else values)
    labels = prices.columns if framed else None
    if framed and {"close", "volume"} <= {
        str(k).lower() for one in prices.columns for k in np.ravel(one)
    }:
        message = "prices has columns of volumes and other fields, which are taken as assets"
        warn(f"{message}: keep the closes alone")
    if (missing := np.isnan(values)).any() and span_gaps is not False:
        rows = np.arange(len(values))[:, None]
        latest = np.maximum.accumulate(np.where(missing, -1, rows), axis=0)
        inside = missing & (latest >= 0) & (rows < latest[-1])
        if span_gaps:
            values = np.where(inside, np.take_along_axis(values, latest.clip(min=0), 0), values)
        elif inside.any():
            counts = inside.sum(axis=0)
            cases = listing(
                (f"{name_of(labels, k)} ({counts[k]})" for k in np.flatnonzero(counts)), 6
            )
            message = (
                f"prices are missing inside the history of {cases}, so the moves across those gaps "
                "are lost. Pass span_gaps=True to let the next return span each gap"
            )
            warn(message)
    return returns_of(
        type(prices)(values, prices.index, labels, copy=False) if framed else values, kind
    )


def check_prices(prices: Any) -> None:
    """Refuse a price that is not positive, in an array or a DataFrame."""
    values, framed = np.asarray(prices, dtype=float), isinstance(prices, DataFrame)
    if (bad := values <= 0).any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"asset {name_of(prices.columns if framed else None, column)} has the non-positive "
            f"price {values[row, column]:g} on {when(prices.index[row] if framed else row)}"
        )


def returns_of(prices: Any, kind: str) -> Any:
    """Return the returns of checked prices."""
    values = np.asarray(prices)
    returns = values[1:] / values[:-1]
    returns = (
        np.log(returns, out=returns) if kind == "log" else np.subtract(returns, 1, out=returns)
    )
    if isinstance(prices, DataFrame):
        return type(prices)(returns, prices.index[1:], prices.columns, copy=False)
    return returns


def period_of(date: Any, what: str) -> Any:
    """Return the day, month or year that an argument names, as a pandas Period."""
    import pandas as pd

    text = date.strftime("%Y-%m-%d") if hasattr(date, "strftime") else str(date)
    if re.fullmatch(r"\d{4}(-\d\d?){0,2}", text):
        with contextlib.suppress(ValueError):
            return pd.Period(text, "YMD"[text.count("-")])
    raise InputError(f"{what} must be a date like 2024-01-31, 2024-01 or 2024; got '{date}'")
