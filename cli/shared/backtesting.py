"""The inputs of ``ercbench backtest`` and ``study``."""

import os
import re
from typing import TYPE_CHECKING

from ...core import InputError, intake
from ...core.types import DataFrame, Series
from . import options as o
from .flags import Arguments
from .output import notice

if TYPE_CHECKING:
    from ...marketdata import MarketData


def read_history(files: str | list[str], arguments: Arguments, gaps: str) -> "MarketData":
    """Read prices or returns."""
    data = o.read(files, arguments, gaps=gaps)
    if data.returns is None:
        raise InputError("a backtest needs prices or returns, and a covariance is not enough")
    return data


def split_risk_free(
    table: DataFrame, text: str | None, arguments: Arguments
) -> tuple[DataFrame, Series | float]:
    """Return the assets to invest in, and the risk-free rate."""
    if text is not None and text not in table.columns and os.path.isfile(text):
        from ...marketdata import read_rates

        options = o.side_reading(arguments, "date_order", "decimal", "units")
        kind, column = arguments["rate_kind"], arguments["rate_column"]
        return table, read_rates(text, table.index, kind=kind, column=column, **options)
    if o.given(arguments, ("rate_kind", "rate_column")):
        raise InputError("--rate-kind and --rate-column need a file for --risk-free")
    if text is None:
        return table, 0.0
    if text in table.columns:
        notice(f"{text} is the risk-free rate, and is not invested in")
        return table.drop(columns=text), table[text]
    rate = o.number_of(text, "--risk-free is not an asset or a file")
    if abs(rate) * (intake.periods_per_year(table.index) or 1) > 1:
        raise InputError(f"--risk-free is per period, and {text} would be over 100% a year")
    return table, rate


def rebalancing_of(text: str) -> int | str | list[str]:
    """Read --rebalance-every: a number of rows, a calendar period, or dates, typed or in a file."""
    if text.lstrip("-").isdecimal():
        return int(text)
    if os.path.isfile(text):
        from ...marketdata.named import read_names

        words = read_names(text)
        return words[1:] if words and words[0].isalpha() else words
    return re.split(r"[,\s]+", text.strip(", ")) if text[:1].isdigit() else text
