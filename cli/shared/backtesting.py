"""The inputs of ``ercbench backtest`` and ``study``."""

from pathlib import Path
from typing import Any

from ...core import InputError, intake
from . import options as o
from .output import notice


def read_returns(files: Any, arguments: dict[str, Any], gaps: str) -> Any:
    data = o.read(files, arguments, gaps=gaps)
    if data.returns is None:
        raise InputError("a backtest needs prices or returns, and a covariance is not enough")
    return data.returns


def split_risk_free(table: Any, text: str | None, arguments: dict[str, Any]) -> tuple[Any, Any]:
    """Return the assets to invest in, and the risk-free rate."""
    if text is None:
        return table, 0.0
    if text in table.columns:
        notice(f"{text} is the risk-free rate, and is not invested in")
        return table.drop(columns=text), table[text]
    if Path(text).is_file():
        from ...marketdata.named import read_rates

        return table, read_rates(
            text, table.index, **o.given(arguments, ("date_order", "decimal", "units"))
        )
    rate = o.number_of(text, "--risk-free is not an asset or a file")
    if abs(rate) * (intake.periods_per_year(table.index) or 1) > 1:
        raise InputError(f"--risk-free is per period, and {text} would be over 100% a year")
    return table, rate
