"""One window of returns, whose estimates are made once and shared among strategies."""

import warnings
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from ..conditioning import covariance, kernel_estimate, nearest_correlation, trim
from ..conditioning.estimators import check_estimator
from ..core import DataWarning, InputError
from ..core.checks import whole_number
from ..core.labels import Array, Labels, as_floats, require_unique


class Estimation(NamedTuple):
    """How to get from returns to a covariance, and which assets to keep."""

    estimator: str = "sample"
    options: tuple[tuple[str, Any], ...] = ()
    trim_threshold: float | None = None
    trim_size: int | None = None

    @property
    def trims(self) -> bool:
        """Whether some assets may be dropped."""
        return self.trim_threshold is not None or self.trim_size is not None

    @property
    def untrimmed(self) -> "Estimation":
        """The same estimate, of all the assets."""
        return Estimation(self.estimator, self.options)


SAMPLE = Estimation()


def estimation(
    estimator: str | None, options: Any, trim_threshold: float | None, trim_size: int | None
) -> Estimation:
    """Check and bundle the arguments that say how to estimate."""
    options = dict(options or {})
    check_estimator(estimator or "sample", {k: v for k, v in options.items() if k != "repair"})
    if trim_size is not None and trim_threshold is not None:
        raise InputError("trim by a threshold or to a size, not both")
    size = None if trim_size is None else whole_number(trim_size, "trim_size")
    return Estimation(estimator or "sample", tuple(sorted(options.items())), trim_threshold, size)


class Universe(NamedTuple):
    """The assets that a strategy's options are about, and those of them that a window has."""

    assets: Labels
    present: Any  # positions
    periods_per_year: float | None = None


class Window:
    """An array of returns, or else just a covariance.

    Only a ``named`` window puts labels on what it gives out, as pandas is slower than the rules.
    """

    def __init__(
        self,
        universe: Universe,
        returns: Array | None,
        sample: Callable[[], Array] | None = None,
        named: bool = False,
    ) -> None:
        self.universe, self._returns, self._sample, self.named = universe, returns, sample, named
        self._made: dict[Hashable, Any] = {}

    @classmethod
    def of(cls, returns: Any, cov: Any = None, periods_per_year: float | None = None) -> "Window":
        """Make a named window from a DataFrame of returns or of covariances."""
        assets = (cov if returns is None else returns).columns
        require_unique(assets, "returns")
        universe = Universe(assets, np.arange(len(assets)), periods_per_year)
        if returns is None:
            return cls(universe, None, cov.to_numpy, named=True)
        return cls(universe, as_floats(returns, "returns"), named=True)

    def with_names(self) -> "Window":
        """Return the same window, such that errors name their assets."""
        return Window(self.universe, self._returns, self._sample, named=True)

    def shared(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """Compute something at most once for this window."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    @property
    def has_returns(self) -> bool:
        """Whether there is more than a covariance."""
        return self._returns is not None

    @property
    def rolls(self) -> bool:
        """Whether the sample covariance comes cheaply, from the window before."""
        return self._sample is not None

    def kept(self, how: Estimation) -> Any:
        """Return the positions in the universe of the assets that trimming leaves."""
        return self.universe.present[self._trimmed(how)] if how.trims else self.universe.present

    def returns(self, how: Estimation) -> Any:
        """Return the kept assets' returns."""
        if self._returns is None:
            raise InputError("this needs prices or returns, and a covariance is not enough")
        return self._labelled(
            self._returns[:, self._trimmed(how)] if how.trims else self._returns, how
        )

    def cov(self, how: Estimation) -> Any:
        """Return the kept assets' covariance."""
        if how not in self._made:
            self._made[how] = self._estimate(how)
        return self._made[how]

    def mean(self, how: Estimation) -> Any:
        """Return the kept assets' means: conditional under the kernel estimator, else sample."""
        if how.estimator == "kernel":
            means = np.asarray(self._kernel(how).mean)
            return means[self._trimmed(how)] if how.trims else means
        return np.nanmean(np.asarray(self.returns(how)), axis=0)

    def _estimate(self, how: Estimation) -> Any:
        if how.trims:
            kept = self._trimmed(how)
            return self._labelled(
                np.asarray(self.cov(how.untrimmed))[np.ix_(kept, kept)], how, True
            )
        if self._sample is not None and how == SAMPLE:
            return self._labelled(self._sample(), how, True)
        if self._returns is None and how == Estimation(options=(("repair", True),)):
            repaired = nearest_correlation(self.cov(SAMPLE))
            warnings.warn(str(repaired), DataWarning, stacklevel=2)
            return repaired.cov
        if how.estimator == "kernel":
            return self._kernel(how).cov
        return covariance(self.returns(how), how.estimator, **dict(how.options))

    def _trimmed(self, how: Estimation) -> Any:
        def choose() -> Any:
            whole = np.asarray(self.cov(how.untrimmed))
            size = how.trim_size and min(how.trim_size, len(whole))
            return trim(whole, threshold=how.trim_threshold, size=size).kept

        return self.shared(("kept", how), choose)

    def _kernel(self, how: Estimation) -> Any:
        options = {name: value for name, value in how.options if name != "repair"}
        return self.shared(
            ("kernel", how.options), lambda: kernel_estimate(self.returns(SAMPLE), **options)
        )

    def _labelled(self, values: Array, how: Estimation, square: bool = False) -> Any:
        if not self.named:
            return values
        import pandas as pd

        assets = self.universe.assets[self.kept(how)]
        return pd.DataFrame(values, assets if square else None, assets, copy=False)
