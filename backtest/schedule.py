"""When to rebalance, on which rows, and which assets are eligible each time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core import InputError
from ..core.checks import one_of, whole_number
from ..core.intake import dates_of
from ..core.labels import listing
from ..core.types import Array
from ..core.warning import warn

CALENDAR = {"week": "W", "month": "M", "quarter": "Q", "year": "Y"}
REASONS = ("not yet listed for a window", "no longer listed", "gaps in its window", "flat")
_YOUNG, _GONE, _GAPPY, FLAT = range(1, 5)


class Schedule(NamedTuple):
    """A row for each rebalancing, whose window is ``returns[first:end]``."""

    firsts: Any
    ends: Any  # also the first row in which the weights are held
    absences: Any  # by asset: 0 if it is eligible, or 1 more than its place in `REASONS`


def make_schedule(
    values: Array, index: Any, window: int, rebalance_every: Any, expanding: bool, gaps: bool
) -> Schedule:
    """Plan the windows. With ``gaps``, half a window of returns up to the last row will do."""
    ends = _rebalancing_rows(index, window, rebalance_every)
    absences, firsts = np.zeros((len(ends), values.shape[1]), np.int8), ends - window
    missing, same = np.isnan(values), values[1:] == values[:-1]
    suspects = np.flatnonzero(same.sum(axis=0) >= window - 1)
    absences[:, suspects] = FLAT * (_counts(same[:, suspects], firsts, ends - 1) == window - 1)
    holed = np.flatnonzero(missing.any(axis=0))
    holes = missing[:, holed]
    lacking = _counts(holes, firsts, ends)
    out = (2 * lacking > window) | holes[ends - 1] if gaps else lacking > 0
    born, died = (~holes).argmax(axis=0), len(values) - (~holes[::-1]).argmax(axis=0)
    young = (firsts[:, None] < born) | holes.all(axis=0)
    why = np.where(ends[:, None] > died, _GONE, np.where(young, _YOUNG, _GAPPY))
    absences[:, holed] = np.where(out, why, absences[:, holed])
    if expanding:  # back to where the eligible assets last had a hole
        since = np.maximum.accumulate(holes * np.arange(1, len(values) + 1)[:, None], axis=0)
        usable = (absences[:, holed] == 0) & (not gaps)
        firsts = (since[ends - 1] * usable).max(axis=1, initial=0)
    return Schedule(firsts, ends, absences)


def _counts(flags: Any, firsts: Any, ends: Any) -> Any:
    totals = np.zeros((len(flags) + 1, flags.shape[1]), np.int32)
    np.cumsum(flags, axis=0, out=totals[1:])
    return totals[ends] - totals[firsts]


def _rebalancing_rows(index: Any, window: int, every: Any) -> Any:
    if not isinstance(every, str):
        return np.arange(window, len(index), whole_number(every, "rebalance_every"), dtype=np.int64)
    one_of(every, CALENDAR, "rebalancing interval")
    dates = dates_of(index)
    if dates is None:
        raise InputError(f"rebalancing every {every} needs dates; give a number of rows instead")
    periods = dates.tz_localize(None).to_period(CALENDAR[every]).asi8
    rows = 1 + np.flatnonzero(periods[1:] != periods[:-1]).astype(np.int64)
    return np.append(window, rows[rows > window])  # the first purchase does not wait


def left_out_table(schedule: Schedule, index: Any, assets: Any) -> Any:
    """Count each asset's absences by reason, and warn of those that a user may not expect."""
    rows = []
    for k in np.flatnonzero(schedule.absences.any(axis=0)):
        for code, reason in enumerate(REASONS, 1):
            if len(ends := schedule.ends[schedule.absences[:, k] == code]):
                rows.append((assets[k], reason, len(ends), index[ends[0]], index[ends[-1]]))
    advice = {
        REASONS[
            _GAPPY - 1
        ]: "for missing returns; to_returns(prices, span_gaps=True) keeps them in",
        REASONS[FLAT - 1]: "for being flat throughout",
    }
    for reason, text in advice.items():
        if cases := [f"{row[0]} from {row[2]}" for row in rows if row[1] == reason]:
            message = f"left out {listing(cases, 6)} of {len(schedule.ends)} windows {text}"
            warn(message)
    return pd.DataFrame(rows, columns=["asset", "reason", "windows", "first", "last"])
