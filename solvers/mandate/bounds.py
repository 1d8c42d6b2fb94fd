"""``bounds``: a floor and a cap on each asset's weight."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ...core.assets import Assets
from ...core.checks import checked_bounds
from ...core.types import Array, Name, Positions
from ..constrained.terms import Terms
from .limit import Flag, Keywords, Limit, Scope, Tight

_ROUNDING = 1e-14  # the solvers put a weight exactly on its bound, and scaling moves it this much


@dataclass
class Bounds(Limit):
    """``lower <= w <= upper``, for weights of gross exposure 1."""

    keywords: ClassVar = {
        "bounds": Flag(
            "ranges",
            "LOW:HIGH for all assets, or ASSET=LOW:HIGH. Either side may be empty. Repeatable.",
        )
    }
    assets: Assets
    lower: Array
    upper: Array

    @classmethod
    def read(cls, given: Keywords, assets: Assets) -> Self:
        return cls(assets, *checked_bounds(given["bounds"], assets))

    def restrict(self, scope: Scope) -> Self:
        if scope.kept is None:
            return self
        dropped = scope.dropped(self.assets.n)
        smallest_size = np.maximum(self.lower, -self.upper).clip(min=0)
        # One floor for all assets means all that can be held, and names none in particular.
        if smallest_size.min() < smallest_size.max():
            for i in np.flatnonzero(dropped & (smallest_size > 0)).tolist():
                raise scope.unmet_floor(f"asset {self.assets.name(i)}", [i])
        return replace(
            self,
            lower=np.where(dropped, -math.inf, self.lower),
            upper=np.where(dropped, math.inf, self.upper),
        )

    def state(self, terms: Terms) -> None:
        terms.bounds = self.lower, self.upper

    def tight(self, fractions: Array, gross: float) -> list[Tight]:
        below, above = self.lower - fractions, fractions - self.upper
        near = (np.maximum(below, above) > -_ROUNDING).nonzero()[0].tolist()
        floors, caps = [], []
        for i, name in zip(near, self.assets.names(near), strict=True):
            short, over, is_held = below.item(i), above.item(i), fractions.item(i) != 0
            if short > 0 or (is_held and short > -_ROUNDING):
                floors.append((f"lower bound of {name}", short))
            if over > 0 or (is_held and over > -_ROUNDING):
                caps.append((f"upper bound of {name}", over))
        return floors + caps

    def as_keywords(self, kept: Positions, names: list[Name]) -> dict[str, object]:
        return {"bounds": (self.lower[kept], self.upper[kept])}
