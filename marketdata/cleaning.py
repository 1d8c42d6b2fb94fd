"""Gaps in a table, and signs of bad data. Nothing is repaired without a notice."""

from typing import Any

import numpy as np

from ..core import InputError
from ..core.intake import when
from ..core.labels import listing
from ..core.types import Array, DataFrame

GAP_RULES = ("drop-dates", "drop-assets", "fill", "listed", "keep", "error")
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 50, 100])
_STALE_ROWS = 10


def close_gaps(frame: DataFrame, rule: str, are_prices: bool, notices: list[str]) -> DataFrame:
    """Apply a rule to the missing values, and add a notice of what it did."""
    if not np.isnan(frame.to_numpy()).any():
        return frame
    missing = frame.isna()
    if missing.all(axis=None):
        raise InputError("every value is missing")
    if rule == "error":
        row, column = np.argwhere(missing.to_numpy())[0]
        raise InputError(
            f"asset '{frame.columns[column]}' has no value on {when(frame.index[row])}; "
            "choose what to do with --gaps"
        )
    if missing.all().any():
        notices.append(f"dropped assets with no values: {listing(frame.columns[missing.all()])}")
    if missing.all(axis=1).any():
        dates = frame.index[missing.all(axis=1)]
        notices.append(f"dropped dates with no values: {listing(map(when, dates), 3)}")
    frame = frame.loc[~missing.all(axis=1), ~missing.all()]
    if rule == "keep":
        return frame
    missing = frame.isna()
    inside = missing & frame.ffill().notna() & frame.bfill().notna()
    if rule == "drop-assets":
        if missing.any().all():
            raise InputError("every asset has gaps, so --gaps drop-assets would leave none")
        if missing.any().any():
            notices.append(f"dropped {missing.any().sum()} assets with gaps: {_tally(missing)}")
        return frame.loc[:, ~missing.any()]
    if rule == "fill" and inside.any(axis=None):
        how = "carried the last price into" if are_prices else "put a return of 0 in"
        notices.append(f"{how} {inside.sum().sum()} gaps: {_tally(inside)}")
        frame = frame.mask(inside, frame.ffill() if are_prices else 0.0)
        missing = frame.isna()
    fatal = inside if rule == "listed" else missing
    lost = fatal.any(axis=1)
    if lost.any():
        if (~lost).sum() < 2 + are_prices:
            raise InputError(
                f"too few rows: all assets have values on only {(~lost).sum()} dates. "
                f"Missing: {_tally(fatal)}. Try --gaps drop-assets"
            )
        notices.append(
            f"dropped {lost.sum()} of {len(frame)} dates "
            f"({listing(map(when, frame.index[lost]), 3)}) "
            f"because values are missing for {_tally(fatal)}; --gaps gives other rules"
        )
    return frame[~lost]


def column_medians(values: Array) -> Array:
    """Return each column's lower median, leaving out NaN. NumPy's takes many times as long."""
    if len(values) == 0:
        return np.full(values.shape[1], np.nan)
    middle = ((~np.isnan(values)).sum(axis=0) - 1).clip(min=0) // 2
    return np.sort(values, axis=0)[middle, np.arange(values.shape[1])]


def column_means(values: Array) -> Array:
    """Return each column's mean, leaving out NaN. NumPy's warns of an empty column."""
    present = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.where(present, values, 0).sum(axis=0) / present.sum(axis=0)


def column_deviations(values: Array) -> Array:
    """Return each column's standard deviation, leaving out NaN."""
    return np.sqrt(column_means((values - column_means(values)) ** 2))


def _tally(flags: Any) -> str:
    counts = flags.sum().sort_values(ascending=False, kind="stable")
    return listing((f"{name} ({count})" for name, count in counts[counts > 0].items()), 6)


def suspicions(returns: Any, are_log: bool) -> list[str]:
    """Describe likely bad ticks, splits, other jumps and stale prices."""
    values = returns.to_numpy()
    with np.errstate(all="ignore"):
        low, high = (-0.2, 0.2) if are_log else (np.expm1(-0.2), np.expm1(0.2))
        jumps = (values < low) | (values > high)
        days, assets = np.flatnonzero(jumps.any(axis=1)), np.flatnonzero(jumps.any(axis=0))
        moves = values.T[assets].T  # each column in one piece
        moves = moves if are_log else np.log1p(moves.clip(-1 + 1e-12))
        typical = 1.4826 * column_medians(np.abs(moves))
        # Jumps are measured against the day's other assets too, so that a crash is not a fault.
        market = np.zeros(len(values))
        if values.shape[1] >= 5:
            middle = np.median(np.nan_to_num(values[days]), axis=1)
            market[days] = middle if are_log else np.log1p(middle.clip(-1 + 1e-12))
    large = np.abs(moves) > np.maximum(np.maximum(0.2, 8 * typical), 10 * np.abs(market)[:, None])
    found: dict[str, list[tuple[float, str]]] = {"tick": [], "split": [], "jump": []}
    undone = set()
    for row, column in np.argwhere(large).tolist():
        move = moves[row, column]
        if (row, column) in undone:
            continue
        if row + 1 < len(moves) and abs(move + moves[row + 1, column]) < 0.2 * abs(move):
            kind = "tick"
            undone.add((row + 1, column))
        elif np.abs(abs(move) - np.log(_SPLITS)).min() < min(0.06, 0.01 + 2 * typical[column]):
            kind = "split"
        elif abs(move) > 0.5:
            kind = "jump"
        else:
            continue
        text = (
            f"{returns.columns[assets[column]]} {np.expm1(min(move, 50)):+.0%} on "
            f"{when(returns.index[row])}"
        )
        found[kind].append((-abs(move), text))
    titles = {
        "tick": "likely bad ticks, undone in the next row",
        "split": "possible unadjusted splits",
        "jump": "large jumps, perhaps unadjusted splits or spin-offs",
    }
    notices = [
        f"{titles[kind]}: {listing((text for _, text in sorted(cases)), 6)}"
        for kind, cases in found.items()
        if cases
    ]
    return notices + _stale(returns)


def _stale(returns: Any) -> list[str]:
    returns = returns.loc[:, (returns.to_numpy() == 0).sum(axis=0) >= _STALE_ROWS]
    rows = np.arange(len(returns), dtype=np.int32)[:, None]
    runs = rows - np.maximum.accumulate(np.where(returns.to_numpy() == 0, -1, rows), axis=0)
    longest, ends = runs.max(axis=0), runs.argmax(axis=0)
    cases = [
        f"{returns.columns[k]} for {longest[k]} rows to {when(returns.index[ends[k]])}"
        for k in np.argsort(-longest, kind="stable")
        if longest[k] >= _STALE_ROWS
    ]
    return [f"stale prices, unchanged: {listing(cases, 6)}"] if cases else []
