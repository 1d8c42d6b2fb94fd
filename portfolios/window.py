"""One window of returns, whose estimates are made once and shared among strategies."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from ..conditioning import covariance, kernel_estimate, trim
from ..core import InputError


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


class Window:
    """A DataFrame of returns, or else just a covariance."""

    def __init__(self, returns: Any = None, cov: Any = None) -> None:
        self._returns, self._cov = returns, cov
        self.assets = (cov if returns is None else returns).columns
        self._made: dict[Hashable, Any] = {}

    def shared(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """Compute something at most once for this window."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    @property
    def has_returns(self) -> bool:
        """Whether there is more than a covariance."""
        return self._returns is not None

    def returns(self, how: Estimation) -> Any:
        """Return the kept assets' returns."""
        if self._returns is None:
            raise InputError("this needs prices or returns, and a covariance is not enough")
        return self._returns[self.cov(how).columns] if how.trims else self._returns

    def cov(self, how: Estimation) -> Any:
        """Return the kept assets' covariance."""
        if how.trims:
            whole = self.cov(Estimation(how.estimator, how.options))
            size = how.trim_size and min(how.trim_size, len(whole))
            return self.shared(
                how, lambda: trim(whole, threshold=how.trim_threshold, size=size).cov
            )
        if self._returns is None and how == Estimation():
            return self._cov
        if how.estimator == "kernel":
            return self._kernel(how).cov
        return self.shared(
            how, lambda: covariance(self.returns(how), how.estimator, **dict(how.options))
        )

    def mean(self, how: Estimation) -> Any:
        """Return the kept assets' means: conditional under the kernel estimator, else sample."""
        if how.estimator == "kernel":
            return self._kernel(how).mean[self.cov(how).columns]
        return self.returns(how).mean()

    def _kernel(self, how: Estimation) -> Any:
        returns = self.returns(Estimation())
        return self.shared(
            ("kernel", how.options), lambda: kernel_estimate(returns, **dict(how.options))
        )
