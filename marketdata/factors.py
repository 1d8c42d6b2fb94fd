"""`read_factors`: a factor library's file, as returns in fractions."""

import functools
from typing import TYPE_CHECKING

from ..core import InputError
from ..core.intake import when
from ..core.types import DataFrame
from .reading import Reading, Tell, read_side_file
from .transform import to_returns

if TYPE_CHECKING:
    from .containers.grid import Grid
    from .containers.sources import Source


def read_factors(
    path: "Source",
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    units: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    tell: Tell | None = None,
) -> DataFrame:
    """Read factors' returns, in percent or fractions, or their index levels.

    Parameters
    ----------
    path : path or open file
    date_order, decimal, units, encoding, sheet : optional
        As in `read_market`.
    tell : callable, optional
        Called with a line on how the file was read.

    Returns
    -------
    DataFrame
        Returns in fractions, for the rows in which every factor has one. A column with the
        risk-free rate, whatever its heading, is named RF.
    """
    from .containers.sources import name_of_source

    name, reading = name_of_source(path), Reading(date_order, decimal, units, encoding, sheet)
    frame, details = read_side_file(path, reading, functools.partial(_factors, name=name))
    if tell is not None:
        extent = f"{len(frame)} rows, {when(frame.index[0])} to {when(frame.index[-1])}"
        count = frame.shape[1] - ("RF" in frame)
        tell(f"{name}: {count} factors, {extent} ({'; '.join(details)})")
    return frame


def _factors(grid: "Grid", reading: Reading, name: str) -> tuple[DataFrame, list[str]]:
    from .cells.side_words import is_risk_free
    from .layouts.dated import dated_layout, without_codes
    from .layouts.meaning import interpret
    from .layouts.panel import read_panel

    panel = read_panel(dated_layout(grid), name, reading.mark, reading.date_order)
    frame, details = without_codes(panel.frame, panel.in_percent), panel.details
    rates = [heading for heading in frame.columns if is_risk_free(heading)]
    if rates and "RF" not in rates:
        frame = frame.rename(columns={rates[0]: "RF"})
        details.append(f"'{rates[0]}' is the risk-free rate")
    # A rate barely moves, so it says nothing of the units. It has those of the factors.
    factors = frame.drop(columns="RF") if rates else frame
    if factors.empty:
        raise InputError("it has a risk-free rate, and no factor")
    kind, read = interpret(
        panel._replace(frame=factors), "returns" if rates else None, reading.units
    )
    if kind == "covariance":
        raise InputError("it holds a matrix, and not the factors' returns")
    if rates:
        read = frame / 100 if "in percent" in details else frame
    complete = read.dropna()
    if len(complete) < 3:
        raise InputError(f"only {len(complete)} rows have a number for every factor")
    if len(complete) < len(read):
        details.append(f"{len(read) - len(complete)} rows with a missing value left out")
    if kind == "prices":
        return to_returns(complete), [*details, "index levels"]
    return complete, details
