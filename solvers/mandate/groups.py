"""``groups``: a floor and a cap on the total weight of some assets."""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ...core import NoSolutionError
from ...core.assets import Assets
from ...core.checks import finite_number
from ...core.types import Name, Positions
from ..constrained.terms import Rows
from .limit import Keywords, RowLimit, Scope


@dataclass
class Groups(RowLimit):
    """A row for each group's floor and cap, or one equality where they are the same."""

    keywords: ClassVar = {"groups": None}
    ranges: dict[Name, tuple[list[int], float, float]]  # members, floor and cap

    @classmethod
    def read(cls, given: Keywords, assets: Assets) -> Self:
        ranges, limits, equal = {}, [], []
        names: list[str] = []
        cells: list[int] = []  # of the matrix that are not zero, counted along its rows
        signs: list[float] = []
        for name, group in assets.groups(given["groups"], "groups", "lower, upper").items():
            low = _side(group.figures[0], -math.inf, name)
            high = _side(group.figures[1], math.inf, name)
            if low > high:
                raise NoSolutionError(
                    f"group '{name}' has lower limit {low:g} above its upper limit {high:g}"
                )
            ranges[name] = group.members, low, high
            sides = (("=", 1.0, high),) if low == high else ((">=", -1.0, low), ("<=", 1.0, high))
            for relation, sign, limit in sides:
                if math.isfinite(limit):
                    first = len(names) * assets.n
                    cells += [first + i for i in group.members]
                    signs += [sign] * len(group.members)
                    limits.append(sign * limit)
                    equal.append(low == high)
                    names.append(f"group '{name}' {relation} {limit:g}")
        matrix = np.zeros((len(names), assets.n))
        matrix.put(cells, signs)
        return cls(Rows(matrix, limits, equal, names), ranges)

    def restrict(self, scope: Scope) -> Self:
        if scope.kept is not None:
            dropped = scope.dropped(self.rows.matrix.shape[1])
            for name, (members, low, high) in self.ranges.items():
                if (low > 0 or high < 0) and dropped[members].all():
                    raise scope.unmet_floor(f"all of group '{name}'", members)
        return self

    def as_keywords(self, kept: Positions, names: list[Name]) -> dict[str, object]:
        place = dict(zip(kept.tolist(), names, strict=True))
        groups = {
            name: ([place[i] for i in members if i in place], low, high)
            for name, (members, low, high) in self.ranges.items()
        }
        return {"groups": {name: group for name, group in groups.items() if group[0]}}


def _side(limit: object, unlimited: float, group: Name) -> float:
    if limit is None or limit == unlimited:
        return unlimited
    return finite_number(limit, f"a limit of group '{group}'")
