"""`walk_forward`: choose weights from the past, then hold them through the future."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core import DataWarning, ErcError, InputError, NoSolutionError
from ..core.checks import finite_number, whole_number
from ..core.labels import Array, as_floats, listing, per_asset, require_unique
from ..marketdata.transform import when
from ..portfolios.strategies import Strategy, estimation
from ..portfolios.window import Estimation, Window
from .result import Backtest

# Warm starts restart with each block. Its size is fixed, so `n_jobs` cannot change a result.
_WINDOWS_PER_BLOCK = 16


def walk_forward(
    returns: Any,
    strategies: Any,
    *,
    window: int,
    rebalance_every: int = 1,
    cost: float = 0.0,
    risk_free: Any = None,
    n_jobs: int = 1,
    estimator: str = "sample",
    estimator_options: Mapping[str, Any] | None = None,
    trim_threshold: float | None = None,
    trim_size: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Backtest:
    """Backtest strategies on a rolling window.

    The weights held from row t come from rows t − window to t − 1, and drift with the returns
    until the next rebalancing.

    Parameters
    ----------
    returns : DataFrame or array of shape (periods, assets)
        Simple returns, oldest first. An asset is eligible when its window has no NaN. A held
        asset whose return is NaN keeps its last value until the next rebalancing.
    strategies : list of str, or dict
        Names from `ercbench.portfolios.STRATEGIES`, or a dict from a label to a name, a
        `Strategy`, or a function from a window of returns to weights that sum to 1.
    window, rebalance_every : int
        In rows.
    cost : float
        The fraction of traded value that is lost: 0.001 is 10 basis points.
    risk_free : float, Series or array, optional
        Per period. The ratios in `Backtest.summary` use returns in excess of it.
    n_jobs : int
        Blocks of windows run through joblib, on whichever backend is active. -1 uses all workers.
    estimator, estimator_options, trim_threshold, trim_size : optional
        For every named strategy that does not set its own: see `Strategy`.
    progress : callable, optional
        Called with the number of windows done and their total.

    Returns
    -------
    Backtest

    Raises
    ------
    ErcError
        A window failed. The message names the strategy, the date and the cause.
    """
    import joblib

    frame, rules = _checked_returns(returns), _rules(strategies)
    window, every = (
        whole_number(window, "window", least=2),
        whole_number(rebalance_every, "rebalance_every"),
    )
    if window >= len(frame):
        raise InputError(
            f"too few rows: a window of {window} needs more than the {len(frame)} returns"
        )
    if not 0 <= finite_number(cost, "cost") < 1:
        raise InputError(f"cost is a fraction of traded value, from 0 to below 1; got {cost}")
    if whole_number(n_jobs, "n_jobs", least=-1024) == 0:
        raise InputError("n_jobs must not be 0: 1 is serial, and -1 uses all workers")
    how = estimation(estimator, estimator_options, trim_threshold, trim_size)
    rates = _risk_free(risk_free, frame.index, window)

    starts, framed = range(window, len(frame), every), isinstance(returns, pd.DataFrame)
    blocks = [starts[k : k + _WINDOWS_PER_BLOCK] for k in range(0, len(starts), _WINDOWS_PER_BLOCK)]
    jobs = (
        joblib.delayed(_choose)(
            frame.iloc[b[0] - window : b[-1] + 1], rules, window, every, how, framed
        )
        for b in blocks
    )
    chosen, done = np.empty((len(rules), len(starts), frame.shape[1])), 0
    for block in joblib.Parallel(n_jobs=n_jobs, return_as="generator")(jobs):
        chosen[:, done : done + block.shape[1]] = block
        done += block.shape[1]
        if progress is not None:
            progress(done, len(starts))

    future, dates = frame.iloc[window:], frame.index[window::every]
    held = {
        label: _hold(future, w, every, rates, label) for label, w in zip(rules, chosen, strict=True)
    }
    gross = pd.DataFrame({label: earned for label, (earned, _) in held.items()}, future.index)
    traded = pd.DataFrame({label: trades for label, (_, trades) in held.items()}, future.index)
    return Backtest(
        returns=gross - cost * traded * (1 + gross),
        gross_returns=gross,
        turnover=traded.iloc[every::every],
        weights={
            label: pd.DataFrame(weights, dates, frame.columns, copy=False)
            for label, weights in zip(rules, chosen, strict=True)
        },
        risk_free=pd.Series(rates, future.index, name="risk_free"),
    )


def _checked_returns(returns: Any) -> Any:
    values = as_floats(returns, "returns")
    if values.ndim != 2 or values.shape[1] == 0:
        raise InputError(f"returns must be a table of periods × assets; got shape {values.shape}")
    axes = returns.axes if isinstance(returns, pd.DataFrame) else (None, None)
    frame = pd.DataFrame(values, *axes, copy=False)
    require_unique(frame.columns, "returns")
    index = frame.index
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        for k in np.flatnonzero(~(index[1:] > index[:-1]))[:1]:
            raise InputError(
                f"returns must run oldest first, each date once; {when(index[k + 1])} "
                f"follows {when(index[k])}"
            )
    for row, column in np.argwhere((values < -1) | np.isinf(values))[:1]:
        raise InputError(
            f"the return of asset '{frame.columns[column]}' on {when(index[row])} is "
            f"{values[row, column]:g}; simple returns are finite fractions of at least -1"
        )
    return frame


def _rules(strategies: Any) -> dict[Any, Any]:
    if not isinstance(strategies, Mapping):
        listed = list(strategies) if isinstance(strategies, list | tuple) else [strategies]
        labels = [getattr(one, "name", getattr(one, "__name__", one)) for one in listed]
        if len(set(map(str, labels))) < len(labels):
            raise InputError("two strategies have the same name: pass a dict to label them")
        strategies = dict(zip(labels, listed, strict=True))
    if not strategies:
        raise InputError("there are no strategies to test")
    return {label: rule if callable(rule) else Strategy(rule) for label, rule in strategies.items()}


def _risk_free(risk_free: Any, index: Any, window: int) -> Array:
    if isinstance(risk_free, pd.Series):
        if not risk_free.index.is_unique:
            raise InputError("risk_free has a date more than once")
        risk_free = risk_free.reindex(index)
    rates = as_floats(0.0 if risk_free is None else risk_free, "risk_free")
    if rates.shape not in ((), (len(index),)):
        raise InputError(f"risk_free needs one number, or one for each of the {len(index)} rows")
    rates = np.broadcast_to(rates, len(index))[window:]
    for k in np.flatnonzero(~np.isfinite(rates))[:1]:
        raise InputError(f"risk_free has no value for {when(index[window + k])}")
    return rates


def _choose(
    frame: Any, rules: dict[Any, Any], window: int, every: int, how: Estimation, framed: bool
) -> Array:
    """Return the weights of one block, by strategy, rebalancing and asset."""
    starts, present = range(window, len(frame), every), frame.notna().to_numpy()
    chosen = np.zeros((len(rules), len(starts), frame.shape[1]))
    for k, start in enumerate(starts):
        eligible = present[start - window : start].all(axis=0)
        past = frame.iloc[start - window : start]
        past = past if eligible.all() else past.loc[:, eligible]
        shared = Window(past)
        for weights, (label, rule) in zip(chosen, rules.items(), strict=True):
            try:
                if not eligible.any():
                    raise InputError("no asset has a full window of returns")
                if isinstance(rule, Strategy):
                    weights[k, eligible] = rule.allocate(
                        shared, how, weights[k - 1, eligible] if k else None
                    )
                else:
                    weights[k, eligible] = _call(rule, past, framed)
            except Exception as fault:
                ours = isinstance(fault, ErcError)
                raise (type(fault) if ours else ErcError)(
                    f"strategy '{label}' failed for {when(frame.index[start])}, on the window from "
                    f"{when(past.index[0])} to {when(past.index[-1])}: "
                    f"{fault if ours else repr(fault)}",
                    getattr(fault, "solution", None),
                ) from fault
    return chosen


def _call(rule: Callable[[Any], Any], past: Any, framed: bool) -> Array:
    # A copy, so that a user's function can neither see the future nor change the past.
    answer = rule(past.copy() if framed else past.to_numpy(copy=True))
    if np.isscalar(answer) or answer is None:
        raise InputError(f"it returned {answer!r}, not a weight for each asset")
    weights = per_asset(answer, past.columns, past.shape[1], "its answer", fill=0.0)
    if abs(weights.sum() - 1) > 1e-6:
        raise InputError(f"its weights sum to {weights.sum():.8g}, not 1")
    return weights


def _hold(future: Any, targets: Array, every: int, rates: Array, label: Any) -> tuple[Array, Array]:
    """Return each period's return before costs, and the turnover at its start."""
    earned, traded = np.empty(len(future)), np.zeros(len(future))
    weights, frozen = targets[0], dict[Any, str]()
    for t, row in enumerate(future.to_numpy()):
        if t % every == 0:
            traded[t] = np.abs(targets[t // every] - weights).sum()
            weights = targets[t // every]
        if (missing := np.isnan(row)).any():
            for column in np.flatnonzero(missing & (weights != 0)):
                frozen.setdefault(future.columns[column], when(future.index[t]))
            row = np.where(missing, 0.0, row)
        earned[t] = weights @ row + (1 - weights.sum()) * rates[t]  # the rest is cash
        if earned[t] <= -1:
            raise NoSolutionError(
                f"strategy '{label}' lost all its capital on {when(future.index[t])}"
            )
        weights = weights * (1 + row) / (1 + earned[t])
    if frozen:
        cases = listing(f"{asset} from {date}" for asset, date in frozen.items())
        message = f"strategy '{label}' held assets with no return, at their last value: {cases}"
        warnings.warn(message, DataWarning, stacklevel=4)
    return earned, traded
