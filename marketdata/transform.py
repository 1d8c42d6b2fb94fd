"""Prices to returns, and the calendar of a table."""

import contextlib
import re
from typing import Any

import numpy as np

from ..core import InputError
from ..core.checks import one_of
from ..core.labels import as_floats, is_pandas, name_of

# The longest typical gap in days, for each frequency.
_FREQUENCIES = ((0.5, None), (4, 252), (5.5, None), (8, 52), (12, None), (16, 26), (26, None))
_SLOW_FREQUENCIES = ((35, 12), (80, None), (100, 4), (170, None), (195, 2), (350, None), (380, 1))


def when(label: Any) -> str:
    """Name a row for a message: its date, or else its number."""
    return str(label).removesuffix(" 00:00:00") if hasattr(label, "year") else f"row {label}"


def to_returns(prices: Any, kind: str = "simple") -> Any:
    """Turn prices into returns. A missing price gives missing returns, and is never filled.

    Parameters
    ----------
    prices : array or DataFrame of shape (periods, assets)
        Oldest first.
    kind : {"simple", "log"}

    Returns
    -------
    ndarray or DataFrame
        One row shorter.
    """
    one_of(kind, ("simple", "log"), "kind of returns")
    framed, values = is_pandas(prices, "DataFrame"), as_floats(prices, "prices")
    if values.ndim != 2:
        raise InputError(f"prices must be a table of periods × assets; got shape {values.shape}")
    for row, column in np.argwhere(values <= 0)[:1]:
        raise InputError(
            f"asset {name_of(prices.columns if framed else None, column)} has the non-positive "
            f"price {values[row, column]:g} on {when(prices.index[row] if framed else row)}"
        )
    ratios = values[1:] / values[:-1]
    returns = np.log(ratios) if kind == "log" else ratios - 1
    return type(prices)(returns, prices.index[1:], prices.columns) if framed else returns


def periods_per_year(index: Any) -> int | None:
    """Infer the frequency from dates: None if there are none, or no usual one fits."""
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if getattr(getattr(index, "dtype", None), "kind", "") != "M" or len(index) < 2:
        return None
    gap = float(np.median((index[1:] - index[:-1]).total_seconds())) / 86_400
    count = next(
        (count for most, count in (*_FREQUENCIES, *_SLOW_FREQUENCIES) if gap <= most), None
    )
    return 365 if count == 252 and (index.day_of_week >= 5).mean() > 0.25 else count


def period_of(date: Any, what: str) -> Any:
    """Return the day, month or year that an argument names, as a pandas Period."""
    import pandas as pd

    text = date.strftime("%Y-%m-%d") if hasattr(date, "strftime") else str(date)
    if re.fullmatch(r"\d{4}(-\d\d?){0,2}", text):
        with contextlib.suppress(ValueError):
            return pd.Period(text, "YMD"[text.count("-")])
    raise InputError(f"{what} must be a date like 2024-01-31, 2024-01 or 2024; got '{date}'")
