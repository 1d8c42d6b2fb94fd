"""The one gate for tables from Python: any library's frame, with its labels, oldest first."""

import datetime
import re
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError
from .labels import is_pandas

_DATE_HEADINGS = ("date", "dates", "datetime", "time", "timestamp", "day", "month", "period")
_TEXT_FORMATS = (
    *("ISO8601", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *(
        "%d/%m/%y",
        "%m/%d/%y",
        "%d-%b-%Y",
        "%d-%b-%y",
        "%d %b %Y",
        "%b %d, %Y",
        "%B %d, %Y",
        "%b %Y",
    ),
)


_USUAL_FREQUENCIES = (365, 252, 52, 26, 12, 4, 2, 1)
_NEAR = 0.07


class Ordered(NamedTuple):
    """A table, and the caller's row for each of its rows; None if they did not move."""

    table: Any
    order: Any = None


def when(label: Any) -> str:
    """Name a row for a message: its date, or else its number."""
    if hasattr(label, "year") or isinstance(label, str):
        return str(label).removesuffix(" 00:00:00")
    return f"row {label}"


def in_time_order(table: Any, what: str, repeats: bool = False) -> Ordered:
    """Return a DataFrame indexed and sorted by its dates, if it has any. Arrays pass as they are.

    With ``repeats`` a date may come more than once, as in a bootstrap sample.
    """
    table = indexed_by_date(table)
    if not is_pandas(table, "DataFrame"):
        return Ordered(table)
    dates = dates_of(table.index, what)
    if dates is None:
        return Ordered(table)
    if dates.hasnans:
        raise InputError(f"{what} has no date in row {int(dates.isna().argmax())}")
    if not repeats and not dates.is_unique:
        raise InputError(
            f"{what} must have each date once; {when(dates[dates.duplicated()][0])} repeats"
        )
    if dates.is_monotonic_increasing:
        return Ordered(table)
    order = np.argsort(dates.asi8, kind="stable")
    return Ordered(table.iloc[order], order)


def as_pandas(table: Any) -> Any:
    """Convert a Polars, Arrow or like table, and leave anything else."""
    if is_pandas(table, "DataFrame") or not any(hasattr(table, k) for k in ("collect", "columns")):
        return table
    import narwhals

    frame = narwhals.from_native(table, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    return frame.to_pandas() if isinstance(frame, narwhals.DataFrame) else table


def indexed_by_date(table: Any) -> Any:
    """Return any library's table as a DataFrame, with its column of dates as the index."""
    if isinstance(table, np.ndarray) or not is_pandas(frame := as_pandas(table), "DataFrame"):
        return table
    for k, dtype in enumerate(frame.dtypes.tolist()):
        if dtype.kind == "f":
            continue
        headed = str(frame.columns[k]).lower() in _DATE_HEADINGS
        if dtype.kind not in "iub" or headed:
            index = sys.modules["pandas"].Index(frame.iloc[:, k])
            if dates_of(index, "the table") is not None or (headed and dtype.kind in "iu"):
                return frame.iloc[:, np.arange(frame.shape[1]) != k].set_axis(index)
    return frame


def dates_of(index: Any, what: str = "the table") -> Any:
    """Return an index's dates as a DatetimeIndex, or None if it holds none."""
    import pandas as pd

    if not isinstance(index, pd.Index) or isinstance(index, pd.RangeIndex) or len(index) == 0:
        return None
    if isinstance(index, pd.MultiIndex):
        levels = (dates_of(index.get_level_values(k), what) for k in range(index.nlevels))
        return next((dates for dates in levels if dates is not None), None)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.dtype.kind == "M":
        return pd.DatetimeIndex(index)
    first = index[0]
    if isinstance(first, datetime.date):
        return _parsed(index, None)
    if index.dtype.kind in "iu":
        width = len(str(first))
        named = str(index.name).lower() in (*_DATE_HEADINGS, "year")
        if named and width in (10, 13):
            return pd.to_datetime(index, unit="s" if width == 10 else "ms")
        layout = {8: "%Y%m%d", 6: "%Y%m", 4: "%Y" if named else None}.get(width)
        return (
            _parsed(index.astype(str), layout)
            if layout and str(first)[:2] in ("19", "20")
            else None
        )
    if (
        isinstance(first, str)
        and len(first) >= 6
        and re.search(r"\d\W\d|\d\W\w{3}\W\d|\w{3} \d|^\d{8}$", first)
    ):
        return _from_text(index, what)
    return None


def _parsed(index: Any, layout: str | None) -> Any:
    import pandas as pd

    try:
        with warnings.catch_warnings(action="ignore"):
            try:
                return pd.DatetimeIndex(pd.to_datetime(index, format=layout))
            except ValueError:  # the offsets may change with the seasons
                return pd.DatetimeIndex(pd.to_datetime(index, format=layout, utc=True))
    except (ValueError, TypeError, OverflowError):
        return None


def _from_text(index: Any, what: str) -> Any:
    readings = []
    for layout in _TEXT_FORMATS:
        if _parsed(index[:1], layout) is not None and (dates := _parsed(index, layout)) is not None:
            if layout == "ISO8601":
                return dates
            readings.append(dates)
    if len(readings) > 1:
        readings = [
            d for d in readings if d.is_monotonic_increasing or d.is_monotonic_decreasing
        ] or readings
    if len({tuple(np.argsort(dates.asi8, kind="stable")) for dates in readings}) > 1 or (
        not readings and re.fullmatch(r"\d{1,4}([-/.])\d\d?\1\d{1,4}.*", index[0])
    ):
        raise InputError(
            f"{what} has dates as text, such as '{index[0]}', whose order is not clear: "
            "convert them with pandas.to_datetime"
        )
    # Of 1 February, 1 March and 2 January, 3 January, the first is the likelier table.
    return max(readings, key=lambda dates: dates.max() - dates.min(), default=None)


def periods_per_year(index: Any) -> float | None:
    """Count the rows in a year, snapping to a usual number when near it.

    Returns None without dates, or for rows within a day.
    """
    dates = dates_of(index)
    if dates is None or len(dates) < 2:
        return None
    gaps = np.abs((dates[1:] - dates[:-1]).total_seconds().to_numpy()) / 86_400
    if np.median(gaps) <= 0.5:
        return None
    days = dates.tz_localize(None).to_numpy().astype("datetime64[D]")
    next_working_day = np.abs(np.busday_count(days[:-1], days[1:])) == 1
    if np.is_busday(days).all() and next_working_day.mean() >= 0.85:
        return 252  # a short daily table has too few weekends to count
    gaps = gaps[gaps <= max(14, 4 * np.median(gaps))]  # a hole in the data is no frequency
    count = 365.25 / float(gaps.mean())
    usual = min(_USUAL_FREQUENCIES, key=lambda one: abs(count / one - 1))
    if abs(count / usual - 1) <= _NEAR + 0.02 * (len(gaps) < 4):
        return usual
    return round(count) if count >= 10 else round(count, 2)
