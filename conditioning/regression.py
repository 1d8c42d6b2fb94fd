"""Factor loadings by least squares on the factors' returns."""

from typing import Any

import numpy as np

from ..core import InputError
from ..core.checks import checked_returns
from ..core.intake import dates_of, in_time_order, periods_per_year
from ..core.labels import listing, name_of
from ..core.types import DataFrame, Matrix, TableLike
from ..core.warning import warn


def regress_loadings(returns: TableLike, factor_returns: TableLike) -> Matrix:
    """Regress each asset's returns on the factors', with an intercept.

    Parameters
    ----------
    returns : array or table of shape (periods, assets)
    factor_returns : array or table of shape (periods, factors)
        If both have dates, the periods that they share are used: days, or weeks or months if the
        rows are that far apart. A column named RF, as in Kenneth French's files, is the risk-free
        rate: it is taken off the assets' returns.

    Returns
    -------
    ndarray or DataFrame of shape (assets, factors)
    """
    aligned = _aligned(
        in_time_order(returns, "returns").table,
        in_time_order(factor_returns, "factor_returns").table,
    )
    (table, assets), (factors, names) = map(checked_returns, aligned)
    if len(table) != len(factors):
        raise InputError(f"returns has {len(table)} rows, and factor_returns {len(factors)}")
    raw = table
    if names is not None and "RF" in names:
        table = table - factors[:, names == "RF"]
        factors, names = factors[:, names != "RF"], names[names != "RF"]
    if not 0 < factors.shape[1] <= len(table) - 2:
        raise InputError(
            f"{len(table)} shared periods cannot give loadings on {factors.shape[1]} factors"
        )
    size = np.linalg.norm(factors, axis=0).clip(min=1e-300)
    left, spectrum, right = np.linalg.svd(
        (factors - factors.mean(axis=0)) / size, full_matrices=False
    )
    if (null := spectrum < 1e-8).any():
        tied = np.flatnonzero(np.linalg.norm(right[null], axis=0) > 1e-5)
        found = listing(name_of(names, j) for j in tied)
        raise InputError(
            f"the returns of factors {found} are constant or depend on each other. Drop one"
        )
    # In the same units, factors are about as volatile as the assets, or calmer.
    swing, own = np.median(factors.std(axis=0)), np.median(raw.std(axis=0))
    if swing > 0.1 and swing > 8 * own:
        warn(
            f"the factors move by {swing:.2g} a period and the assets by {own:.2g}: if the "
            "factors are in percent, divide them by 100"
        )
    loadings = table.T @ (left / spectrum) @ right / size
    if assets is None and names is None:
        return loadings
    import pandas as pd

    return pd.DataFrame(loadings, assets, names)


def _aligned(*tables: Any) -> tuple[Any, ...]:
    dates: list[Any] = [
        dates_of(table.index) if isinstance(table, DataFrame) else None for table in tables
    ]
    if dates[0] is None or dates[1] is None:
        return tables
    first, second = (periods_per_year(own) or np.inf for own in dates)
    if not first / 1.6 <= second <= first * 1.6:
        raise InputError(f"the returns have {first:g} rows a year, and the factors {second:g}")
    unit = "D" if first > 60 else {52: "W", 12: "M", 4: "Q", 1: "Y"}.get(int(first), "D")
    periods = [own.tz_localize(None).to_period("s" if first == np.inf else unit) for own in dates]
    shared = periods[0].intersection(periods[1])
    if len(shared) < 3:
        raise InputError(f"the returns and the factors share only {len(shared)} dates")
    return tuple(table[own.isin(shared)] for table, own in zip(tables, periods, strict=True))
