"""Choosing the weights of a block of rebalancings. Only users' functions and errors see pandas."""

import contextlib
import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..conditioning.rolling import RollingCovariance
from ..core import ErcError, InputError
from ..core.intake import when
from ..core.labels import per_asset
from ..core.types import Array
from ..core.warning import muted
from ..portfolios.allocator import Allocator, restore_solvers
from ..portfolios.strategies import Strategy
from ..portfolios.window import Estimation, Universe, Window
from .holding import drift
from .schedule import FLAT, Schedule

_FEWEST_TO_ROLL = 8  # windows
_STACKED_ASSETS = 64  # up to here, a call costs more than its solve


@dataclass(frozen=True)
class Block:
    """Some rebalancings with all that they need, ready to be sent to a worker."""

    values: Array
    index: Any
    assets: Any
    rates: Array
    schedule: Schedule
    rules: dict[Any, Any]
    how: Estimation
    periods_per_year: float | None
    framed: bool  # users' functions get DataFrames
    cash: bool
    solvers: Any = None  # the registered ones, for another process

    def choose(self, advance: Callable[[int], None] | None = None) -> Array:
        """Return the weights by strategy, rebalancing and asset."""
        restore_solvers(self.solvers)
        absences = self.schedule.absences
        chosen = np.full((len(self.rules), *absences.shape), np.nan)
        rules = [
            Allocator(rule, self.assets, self.how, True) if isinstance(rule, Strategy) else rule
            for rule in self.rules.values()
        ]
        changes = 1 + np.flatnonzero(((absences[1:] == 0) != (absences[:-1] == 0)).any(axis=1))
        with muted("prices", "repair"):  # these were said once, or would be at every window
            for first, end in itertools.pairwise([0, *changes.tolist(), len(absences)]):
                self._choose_among_the_same(range(first, end), chosen, rules, advance)
        return chosen

    def _choose_among_the_same(
        self,
        turns: range,
        chosen: Array,
        rules: list[Any],
        advance: Callable[[int], None] | None,
    ) -> None:
        firsts, ends, absences = self.schedule
        present = np.flatnonzero(absences[turns[0]] == 0)
        universe = Universe(self.assets, present, self.periods_per_year, self.framed)
        table = self.values if len(present) == len(self.assets) else self.values[:, present]
        span = slice(turns.start, turns.stop)
        rolls = (
            len(turns) >= _FEWEST_TO_ROLL and 0 < len(present) <= 4 * (ends - firsts)[span].max()
        )
        rolls = rolls and not np.isnan(table[firsts[span].min() : ends[span][-1]]).any()
        rolling = RollingCovariance(table) if rolls else None
        if rolling is not None and len(present) <= _STACKED_ASSETS:
            covs = functools.cache(lambda: RollingCovariance(table).stack(firsts[span], ends[span]))
            for weights, rule in zip(chosen, rules, strict=True):
                if isinstance(rule, Allocator):
                    weights[span] = rule.many_weights(covs, universe)
        pending: Any = np.isnan(chosen[:, span]).any(axis=2)
        for k in (turns.start + np.flatnonzero(pending.any(axis=0))).tolist():
            first, end = int(firsts[k]), int(ends[k])
            sample = None if rolling is None else functools.partial(rolling.at, first, end)
            dates = functools.partial(self.index.__getitem__, slice(first, end))
            window = Window(universe, table[first:end], sample, dates, absences[k] == FLAT)
            for j, (label, rule) in enumerate(zip(self.rules, rules, strict=True)):
                if pending[j, k - turns.start]:
                    try:
                        chosen[j, k] = self._weights(rule, window, k, chosen[j])
                    except Exception as fault:
                        raise self._located(fault, label, first, end) from fault
            if advance is not None:
                advance(k + 1)

    def _weights(self, rule: Any, window: Window, k: int, earlier: Array) -> Array:
        absent = self.schedule.absences[k]
        if not isinstance(rule, Allocator):
            if (absent == FLAT).any():  # a function may hold a column of cash on purpose
                with contextlib.suppress(Exception):
                    return self._call(rule, k, (absent == 0) | (absent == FLAT))
            return self._call(rule, k, absent == 0)
        if len(window.universe.present) == 0:
            raise InputError("no asset has a full window of returns that move")
        if k and rule.strategy.limits_turnover:
            rule.holdings = earlier[k - 1]
            for t in range(*self.schedule.ends[k - 1 : k + 1]):
                rule.holdings = drift(rule.holdings, np.nan_to_num(self.values[t]), self.rates[t])[
                    1
                ]
        try:
            return rule.weights(window)
        except ErcError:
            return rule.weights(window.with_names())

    def _call(self, rule: Callable[[Any], Any], k: int, offered: Any) -> Array:
        if not offered.any():
            raise InputError("no asset has a full window of returns that move")
        rows = slice(self.schedule.firsts[k], self.schedule.ends[k])
        # A copy, so that a user's function can neither see the future nor change the past.
        past = np.compress(offered, self.values[rows], axis=1)
        assets = self.assets if offered.all() else self.assets[offered]
        answer = rule(
            pd.DataFrame(past, self.index[rows], assets, copy=False) if self.framed else past
        )
        if np.isscalar(answer) or answer is None:
            raise InputError(f"it returned {answer!r}, not a weight for each asset")
        weights = np.zeros(len(offered))
        weights[offered] = per_asset(answer, assets, len(assets), "its answer", fill=0.0)
        if abs(weights.sum() - 1) > 1e-6 and not self.cash:
            raise InputError(
                f"its weights sum to {weights.sum():.8g}, not 1; cash=True keeps the rest in cash"
            )
        return weights

    def _located(self, fault: Exception, label: Any, first: int, end: int) -> ErcError:
        ours = isinstance(fault, ErcError)
        return (type(fault) if isinstance(fault, ErcError) else ErcError)(
            f"strategy '{label}' failed for {when(self.index[end])}, on the window from "
            f"{when(self.index[first])} to {when(self.index[end - 1])}: "
            f"{fault if ours else repr(fault)}",
            getattr(fault, "solution", None),
        )
