"""`walk_forward`: choose weights from the past, then hold them through the future."""

import dataclasses
import pickle
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core import InputError, intake
from ..core.checks import finite_number, positive_number, warn_if_prices, whole_number
from ..core.intake import dates_of, in_time_order, when
from ..core.labels import as_floats, require_unique
from ..core.types import Array, DataFrame, Index, Name
from ..core.warning import warn
from ..portfolios.allocator import estimation_of, portable_solvers
from ..portfolios.strategies import Strategy
from ..portfolios.window import estimation
from .choosing import Block
from .holding import Held, hold
from .result import Backtest
from .rules import rules_of
from .schedule import Schedule, left_out_table, make_schedule

# Warm starts and rolling sums restart with each block. Its size does not depend on `n_jobs`, so
# neither does a result.
_FEWEST_BLOCKS, _BLOCK_SIZES = 8, (16, 256)
_DEAREST_YEAR = 0.3  # for a risk-free rate


def walk_forward(
    returns: Any,
    strategies: Any,
    *,
    window: int,
    rebalance_every: int | str = 1,
    cost: float = 0.0,
    risk_free: Any = None,
    n_jobs: int = 1,
    estimator: str = "sample",
    estimator_options: Mapping[str, Any] | None = None,
    trim_threshold: float | None = None,
    trim_size: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    expanding: bool = False,
    cash: bool = False,
    periods_per_year: float | None = None,
    floor_threshold: float | None = None,
) -> Backtest:
    """Backtest strategies on a rolling window.

    The weights held from row t come from rows t − window to t − 1, and drift with the returns
    until the next rebalancing.

    Parameters
    ----------
    returns : table or array of shape (periods, assets)
        Simple returns. A pandas, Polars or Arrow table with dates is sorted by them, and others
        are oldest first. An asset is eligible when its window has no NaN and is not flat. A held
        asset whose return is NaN keeps its last value until the next rebalancing.
    strategies : list of str, or dict
        Names from `ercbench.portfolios.STRATEGIES`, or a dict from a label to a name, a
        `Strategy`, or a function from a window of returns to weights that sum to 1.
    window : int
        In rows.
    rebalance_every : int, or {"week", "month", "quarter", "year"}
        A number of rows, or on the first row of each such period.
    cost : float
        The fraction of traded value that is lost: 0.001 is 10 basis points.
    risk_free : float, Series or array, optional
        Per period. The ratios in `Backtest.summary` use returns in excess of it.
    n_jobs : int
        Blocks of windows run through joblib, on whichever backend is active. -1 uses all workers.
    estimator, estimator_options, trim_threshold, trim_size, floor_threshold : optional
        For every named strategy that does not set its own: see `Strategy`.
    progress : callable, optional
        Called with the number of windows done and their total.
    expanding : bool
        Estimate from all the rows that the eligible assets share, and at least ``window``.
    cash : bool
        Let a function's weights sum to other than 1. The rest earns or pays ``risk_free``.
    periods_per_year : float, optional
        For a target volatility per year and the summary. Inferred from the dates by default.

    Returns
    -------
    Backtest

    Raises
    ------
    ErcError
        A window failed. The message names the strategy, the date and the cause.
    """
    returns, order = in_time_order(returns, "returns")
    frame, rules = _checked_returns(returns), rules_of(strategies)
    window = whole_number(window, "window", least=2)
    if window >= len(frame):
        raise InputError(
            f"too few rows: a window of {window} needs more than the {len(frame)} returns"
        )
    if not 0 <= finite_number(cost, "cost") < 1:
        raise InputError(f"cost is a fraction of traded value, from 0 to below 1; got {cost}")
    if whole_number(n_jobs, "n_jobs", least=-1024) == 0:
        raise InputError("n_jobs must not be 0: 1 is serial, and -1 uses all workers")
    how = estimation(estimator, estimator_options, trim_threshold, trim_size, floor_threshold)
    if periods_per_year is None:
        periods_per_year = intake.periods_per_year(frame.index)
    else:
        periods_per_year = positive_number(periods_per_year, "periods_per_year")
    rates = _risk_free(risk_free, frame.index, order, window, periods_per_year)

    values, index, assets = np.ascontiguousarray(frame.to_numpy()), frame.index, frame.columns
    pairwise = (
        isinstance(r, Strategy) and estimation_of(r, how).estimator == "pairwise"
        for r in rules.values()
    )
    schedule = make_schedule(values, index, window, rebalance_every, expanding, all(pairwise))
    left_out, framed = left_out_table(schedule, index, assets), isinstance(returns, pd.DataFrame)
    whole = Block(
        values, index, assets, rates, schedule, rules, how, periods_per_year, framed, cash
    )
    chosen = _choose(whole, n_jobs, progress or (lambda done, total: None))

    future, starts, rates = frame.iloc[window:], schedule.ends - window, rates[window:]
    held = {label: hold(future, starts, chosen[label], rates, label) for label in rules}
    earned, traded = (
        np.column_stack(columns) for columns in list(zip(*held.values(), strict=True))[1:3]
    )
    labels, dates = pd.Index(list(rules)), future.index[starts]
    return Backtest(
        returns=pd.DataFrame(earned - cost * traded * (1 + earned), future.index, labels),
        gross_returns=pd.DataFrame(earned, future.index, labels),
        turnover=pd.DataFrame(traded[starts[1:]], dates[1:], labels),
        weights={k: pd.DataFrame(chosen[k], dates, assets, copy=False) for k in rules},
        risk_free=pd.Series(rates, future.index, name="risk_free"),
        holdings={
            k: pd.DataFrame(held[k].holdings, future.index, assets, copy=False) for k in rules
        },
        left_out=left_out,
        asset_returns=future.copy(),
        periods_per_year=periods_per_year,
        forced_sales=_forced_sales(held, chosen, schedule, dates, assets),
    )


def _forced_sales(
    held: Mapping[Name, Held],
    chosen: Mapping[Name, Array],
    schedule: Schedule,
    dates: Index,
    assets: Index,
) -> DataFrame:
    rows = []
    for label, record in held.items() if schedule.absences.any() else ():
        sold = (schedule.absences[1:] != 0) & (record.drifted != 0) & (chosen[label][1:] == 0)
        rows += [
            (dates[k + 1], label, assets[i], record.drifted[k, i]) for k, i in np.argwhere(sold)
        ]
    return pd.DataFrame(rows, columns=["date", "strategy", "asset", "weight"])


def _choose(whole: Block, n_jobs: int, progress: Callable[[int, int], None]) -> dict[Any, Array]:
    """Return each strategy's weights: block by block, or in one go if they depend on the past."""
    serial = {k: r for k, r in whole.rules.items() if getattr(r, "depends_on_the_past", False)}
    parallel = {k: r for k, r in whole.rules.items() if k not in serial}
    count, chosen, done = len(whole.schedule.ends), dict[Any, Array](), 0
    total = count * (bool(serial) + bool(parallel))
    if parallel:
        parts = []
        for part in _run(_blocks(dataclasses.replace(whole, rules=parallel), n_jobs), n_jobs):
            parts.append(part)
            progress(done := done + part.shape[1], total)
        chosen |= dict(zip(parallel, np.concatenate(parts, axis=1), strict=True))
    if serial:
        weights = dataclasses.replace(whole, rules=serial).choose(
            lambda k: progress(done + k, total)
        )
        chosen |= dict(zip(serial, weights, strict=True))
    return chosen


def _blocks(whole: Block, n_jobs: int) -> Iterator[Block]:
    count, solvers = len(whole.schedule.ends), None if n_jobs == 1 else portable_solvers()
    size = int(np.clip(count // _FEWEST_BLOCKS // 8 * 8, *_BLOCK_SIZES))
    for k in range(0, count, size):
        firsts, ends, absences = (column[k : k + size] for column in whole.schedule)
        rows = slice(firsts.min(), ends[-1] + 1)
        yield dataclasses.replace(
            whole,
            values=whole.values[rows],
            index=whole.index[rows],
            rates=whole.rates[rows],
            schedule=Schedule(firsts - rows.start, ends - rows.start, absences),
            solvers=solvers,
        )


def _run(blocks: Iterator[Block], n_jobs: int) -> Iterator[Array]:
    if n_jobs == 1:
        return (block.choose() for block in blocks)
    import cloudpickle
    import joblib

    if joblib.parallel.get_active_backend()[0].supports_return_generator:
        jobs = (joblib.delayed(Block.choose)(block) for block in blocks)
        return joblib.Parallel(n_jobs=n_jobs, return_as="generator")(jobs)
    # The backend "multiprocessing" can neither stream its results nor pickle a lambda.
    jobs = (joblib.delayed(_choose_packed)(cloudpickle.dumps(block)) for block in blocks)
    return iter(joblib.Parallel(n_jobs=n_jobs)(jobs))


def _choose_packed(block: bytes) -> Array:
    return pickle.loads(block).choose()


def _checked_returns(returns: Any) -> Any:
    values = as_floats(returns, "returns")
    if values.ndim != 2 or values.shape[1] == 0:
        raise InputError(f"returns must be a table of periods × assets; got shape {values.shape}")
    axes = returns.axes if isinstance(returns, pd.DataFrame) else (None, None)
    frame = pd.DataFrame(values, *axes, copy=False)
    require_unique(frame.columns, "returns")
    index = frame.index
    for row, column in np.argwhere((values < -1) | np.isinf(values))[:1]:
        raise InputError(
            f"the return of asset '{frame.columns[column]}' on {when(index[row])} is "
            f"{values[row, column]:g}; simple returns are finite fractions of at least -1"
        )
    if len(values):
        warn_if_prices(values, frame.columns)
    return frame


def _risk_free(risk_free: Any, index: Any, order: Any, window: int, periods: float | None) -> Array:
    if isinstance(risk_free, pd.Series):
        risk_free, order = _matched(risk_free, index), None
    rates = as_floats(0.0 if risk_free is None else risk_free, "risk_free")
    if rates.shape not in ((), (len(index),)):
        raise InputError(f"risk_free needs one number, or one for each of the {len(index)} rows")
    rates = np.broadcast_to(rates, len(index))[slice(None) if order is None else order]
    for k in np.flatnonzero(~np.isfinite(rates[window:]))[:1]:
        raise InputError(f"risk_free has no value for {when(index[window + k])}")
    if abs(mean := rates[window:].mean()) * (periods or 12) > _DEAREST_YEAR:
        year = f", which makes {mean * periods:.0%} a year" if periods else ""
        message = (
            f"risk_free is per period, and is about {mean:.3g}{year}: divide a yearly rate by "
            "the periods in a year"
        )
        warn(message)
    return rates


def _matched(rates: Any, index: Any) -> Any:
    """Match a Series to the rows by label, or else by the day as each side's own clock has it."""
    if not rates.index.is_unique:
        raise InputError("risk_free has a date more than once")
    own, wanted = dates_of(rates.index, "risk_free"), dates_of(index)
    if own is None or wanted is None:
        return rates.reindex(index)
    days, wanted_days = (dates.tz_localize(None).normalize() for dates in (own, wanted))
    if days.is_unique and wanted_days.is_unique:
        by_day = rates.set_axis(days).reindex(wanted_days)
        if (own.tz is None) != (wanted.tz is None) or not wanted.isin(own).all():
            return by_day
    return rates.set_axis(own).reindex(wanted)
