"""The kinds of limit, and the keywords by which users state a mandate."""

from dataclasses import dataclass
from typing import Literal

from ...core.types import BoundsLike, GroupBudgets, GroupLimits, LinearLimits, PerAsset
from .bounds import Bounds
from .groups import Groups
from .leverage import Leverage
from .limit import Limit
from .linear import Linear
from .return_floor import ReturnFloor
from .tracking_error import TrackingError
from .turnover import Turnover

# `Solution.binding` lists them in this order.
KINDS: tuple[type[Limit], ...] = (
    Bounds,
    Groups,
    Linear,
    ReturnFloor,
    TrackingError,
    Turnover,
    Leverage,
)


@dataclass(kw_only=True, eq=False, repr=False)
class MandateKeywords:
    """The keywords with their types, from which an estimator inherits its parameters."""

    budgets: PerAsset | None = None
    group_budgets: GroupBudgets | None = None
    signs: PerAsset | None = None
    bounds: BoundsLike | None = None
    groups: GroupLimits | None = None
    linear: LinearLimits | None = None
    expected_returns: PerAsset | Literal["mean"] | None = None
    min_return: float | None = None
    benchmark: PerAsset | None = None
    max_tracking_error: float | None = None
    current: PerAsset | None = None
    max_turnover: float | None = None
    target_volatility: float | None = None
    target_annual_volatility: float | None = None
    max_leverage: float | None = None
