"""What may stand for a strategy: a name, a `Strategy`, a function, or an estimator."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import pandas as pd

from ..core import InputError
from ..core.types import Name, PerAsset
from ..portfolios import Strategy


class Fittable(Protocol):
    """An estimator in the style of scikit-learn, which has ``weights_`` after ``fit``."""

    def fit(self, returns: Any, /) -> object: ...


# A function gets a DataFrame or an array, whichever was passed, and may be typed for either.
Rule: TypeAlias = Strategy | Callable[[Any], PerAsset]
StrategyLike: TypeAlias = str | Rule | Fittable
Strategies: TypeAlias = StrategyLike | Sequence[StrategyLike] | Mapping[Name, StrategyLike]


def rules_of(strategies: Strategies) -> dict[Name, Rule]:
    """Label the strategies, and turn each into a `Strategy` or a function."""
    if not isinstance(strategies, Mapping):
        listed: list[Any] = (
            list(strategies) if isinstance(strategies, list | tuple) else [strategies]
        )
        labels = list(map(_label, listed))
        if len(set(map(str, labels))) < len(labels):
            raise InputError("two strategies have the same name: pass a dict to label them")
        strategies = dict(zip(labels, listed, strict=True))
    if not strategies:
        raise InputError("there are no strategies to test")
    return {label: _rule(one) for label, one in strategies.items()}


def _label(strategy: object) -> Name:
    if hasattr(strategy, "fit"):
        return type(strategy).__name__
    return getattr(strategy, "name", getattr(strategy, "__name__", strategy))


def _rule(strategy: StrategyLike) -> Rule:
    if not hasattr(strategy, "fit"):
        return strategy if callable(strategy) else Strategy(strategy)
    from ..portfolios.estimator import RiskParity, strategy_of

    if isinstance(strategy, type):
        raise InputError(f"pass an estimator, such as {strategy.__name__}(), and not its class")
    # As a strategy, ours learns the drifted holdings and the eligible assets.
    if isinstance(strategy, RiskParity) and type(strategy).fit is RiskParity.fit:
        return strategy_of(strategy)
    return _Refitted(strategy)


@dataclass(frozen=True)
class _Refitted:
    """Fits a fresh copy of an estimator to each window."""

    model: object

    def __call__(self, window: object) -> PerAsset:
        from sklearn.base import clone
        from sklearn.pipeline import Pipeline

        fitted = clone(self.model, safe=False)
        fitted.fit(window)
        last = fitted[-1] if isinstance(fitted, Pipeline) else fitted
        if not hasattr(last, "weights_"):
            raise InputError(f"{type(last).__name__} has no weights_ after fit")
        names = getattr(last, "feature_names_in_", None)  # a selector may have dropped some
        if names is None or isinstance(last.weights_, pd.Series | Mapping):
            return last.weights_
        return pd.Series(last.weights_, names)
