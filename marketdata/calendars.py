"""Putting a risk-free rate on the rows of some returns, whatever the spacing of either."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.intake import periods_per_year
from ..core.types import Array, DatetimeIndex, Series

Days = NDArray[np.datetime64]
_MONTHS_IN = {12: 1, 4: 3, 2: 6, 1: 12}  # a row, by the rows in a year
_WEEKDAYS_A_YEAR = 261
_LONGEST_HOLIDAY = 10  # days
_ONE_DAY = np.timedelta64(1, "D")


def days_of(dates: DatetimeIndex) -> Days:
    """Return each row's day, as its own clock has it."""
    return dates.tz_localize(None).to_numpy().astype("datetime64[D]")


def compounded(rates: Series, dates: DatetimeIndex) -> Array:
    """Turn returns per row into those of other rows: NaN for a row that they do not cover."""
    own = pd.DatetimeIndex(rates.index)
    periods, wanted = periods_per_year(own) or 365, periods_per_year(dates) or 365
    starts, ends = _spans(own, periods, whole_months=True)
    firsts, lasts = _spans(dates, wanted, whole_months=periods in _MONTHS_IN)
    values = np.log1p(rates.to_numpy(float))
    if periods > 200:  # a day's return is earned on that day, and a longer one evenly
        starts = np.maximum(starts, ends - _ONE_DAY)
    weekdays = periods <= 200 and wanted > 200 and np.is_busday(lasts).all()

    def clock(days: Days) -> Array:
        if weekdays:
            return np.busday_count(ends[0], days + _ONE_DAY).astype(float)
        return (days - ends[0]) / _ONE_DAY

    def accrued(amounts: Array, knots: tuple[Days, Days]) -> Array:
        totals = np.append(0, amounts.cumsum())
        curve = clock(np.column_stack(knots).ravel()), totals.repeat(2)[1:-1]
        return np.interp(clock(lasts), *curve) - np.interp(clock(firsts), *curve)

    found = np.expm1(accrued(np.nan_to_num(values), (starts, ends)))
    # Between daily rows a weekend or a holiday is no hole.
    slack = _ONE_DAY * (_LONGEST_HOLIDAY if periods > 200 else 0)
    holes = np.append(False, starts[1:] - ends[:-1] > slack).astype(float)
    in_a_hole = accrued(holes, (np.append(starts[0], ends[:-1]), starts)) > 0
    edge = _ONE_DAY * (0 if periods in _MONTHS_IN else 4)
    outside = (firsts < starts[0] - edge) | (lasts > ends[-1] + edge * (wanted <= 200))
    outside |= (lasts <= starts[0]) | (accrued(np.isnan(values) * 1.0, (starts, ends)) > 0)
    return np.where(outside | in_a_hole, np.nan, found)


def from_yields(yields: Series, dates: DatetimeIndex) -> Array:
    """Give each row its share of the yearly rate that was last known when the row began."""
    own = pd.DatetimeIndex(yields.index)
    periods, wanted = periods_per_year(own) or 365, periods_per_year(dates) or 365
    known = days_of(own)
    if periods in _MONTHS_IN and (own.day == 1).all():  # an average, known once its period is over
        known = _spans(own, periods, whole_months=True)[1]
    firsts, lasts = _spans(dates, wanted, whole_months=False, labels_name_periods=False)
    if wanted > 200 and np.is_busday(lasts).all():
        years = np.busday_count(firsts + _ONE_DAY, lasts + _ONE_DAY) / _WEEKDAYS_A_YEAR
    else:
        years = ((lasts - firsts) / _ONE_DAY * wanted / 365.25).round().clip(min=1) / wanted
    latest = np.searchsorted(known, firsts, "right") - 1
    # A policy rate is listed only when it changes, so only the end of the file can be too old.
    stale = firsts > known[-1] + _ONE_DAY * max(_LONGEST_HOLIDAY, round(2 * 365 / periods))
    return np.where((latest < 0) | stale, np.nan, yields.to_numpy(float)[latest] * years)


def _spans(
    dates: DatetimeIndex, periods: float, whole_months: bool, labels_name_periods: bool = True
) -> tuple[Days, Days]:
    """Return the day after which each row starts, and its last day.

    A row runs from the one before it. But a monthly row dated on the 1st stands for that month, and
    with ``whole_months`` so does one of any date.
    """
    days = days_of(dates)
    if months := _MONTHS_IN.get(int(periods), 0):
        on_the_first = labels_name_periods and bool((dates.day == 1).all())
        if whole_months or on_the_first:
            month = days.astype("datetime64[M]").astype(int)
            month -= month % months  # to the start of its quarter or year
            edges = (np.array([month, month + months]).astype("datetime64[M]")).astype(days.dtype)
            return edges[0] - _ONE_DAY, edges[1] - _ONE_DAY
        before = (pd.Timestamp(days[0] + _ONE_DAY) - pd.DateOffset(months=months)).to_datetime64()
        before = before.astype(days.dtype) - _ONE_DAY
    elif periods > 200 and np.is_busday(days).all():
        before = np.busday_offset(days[0], -1)
    else:
        before = days[0] - _ONE_DAY * round(365.25 / periods)
    if periods <= 200:  # a row that is missing leaves a hole, and does not stretch the next
        longest = _ONE_DAY * round(1.5 * 365.25 / periods)
        if whole_months and (np.diff(days) > longest).any():
            return np.maximum(np.append(before, days[:-1]), days - longest), days
    return np.append(before, days[:-1]), days
