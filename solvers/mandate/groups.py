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
        ranges: dict[Name, tuple[list[int], float, float]] = {}
        sides = []  # each a row: its members, their sign, its limit, if an equality, and its name
        for name, (members, (low, high)) in assets.groups(
            given["groups"], "groups", "lower, upper"
        ).items():
            floor = -math.inf if low is None else _side(low, -math.inf, name)
            cap = math.inf if high is None else _side(high, math.inf, name)
            ranges[name] = members, floor, cap
            if floor > cap:
                raise NoSolutionError(
                    f"group '{name}' has lower limit {floor:g} above its upper limit {cap:g}"
                )
            if floor == cap:
                sides.append((members, 1.0, cap, True, f"group '{name}' = {cap:g}"))
                continue
            if floor > -math.inf:
                sides.append((members, -1.0, -floor, False, f"group '{name}' >= {floor:g}"))
            if cap < math.inf:
                sides.append((members, 1.0, cap, False, f"group '{name}' <= {cap:g}"))
        matrix = np.zeros((len(sides), assets.n))
        cells = matrix.data  # for a few members, this is quicker than NumPy's indexing
        for k, (members, sign, _, _, _) in enumerate(sides):
            for i in members:
                cells[k, i] = sign  # type: ignore[call-overload]
        limits, equal, names = tuple(zip(*sides, strict=True))[2:] or ((), (), ())
        return cls(Rows(matrix, limits, equal, names, [1.0] * len(sides)), ranges)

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
    if type(limit) is float and math.isfinite(limit):
        return limit
    if limit == unlimited:
        return unlimited
    return finite_number(limit, f"a limit of group '{group}'")
