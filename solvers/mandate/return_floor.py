"""``expected_returns`` and ``min_return``: a floor on the portfolio's expected return."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ...core import InputError
from ...core.assets import Assets
from ...core.checks import finite_number
from ...core.types import Array
from ..constrained.terms import Rows
from .limit import Flag, Keywords, RowLimit, Scope


@dataclass
class ReturnFloor(RowLimit):
    """The one row −μᵀw <= −floor, both before and after any scaling."""

    keywords: ClassVar = {
        "expected_returns": Flag(
            "numbers", "Per period: like ALFA=0.04%,BRAV=0.02%, a file, or mean for the data's own."
        ),
        "min_return": Flag("number", "The least expected return, per period of the data."),
    }
    floor: float
    from_the_window: bool

    @classmethod
    def read(cls, given: Keywords, assets: Assets) -> Self:
        if not ("expected_returns" in given and "min_return" in given):
            raise InputError("expected_returns and min_return must be given together")
        floor, stated = finite_number(given["min_return"], "min_return"), given["expected_returns"]
        from_the_window = isinstance(stated, str) and stated == "mean"
        means = (
            np.zeros(assets.n) if from_the_window else assets.numbers(stated, "expected_returns")
        )
        return cls(_row(means, floor), floor, from_the_window)

    def restrict(self, scope: Scope) -> Self:
        if not self.from_the_window:
            return self
        if scope.mean is None:
            raise InputError("expected_returns='mean' needs returns; here, give a number per asset")
        return replace(self, rows=_row(scope.mean(), self.floor))


def _row(means: Array, floor: float) -> Rows:
    name, unit = f"expected return >= {floor:g}", float(np.abs(means).max())
    return Rows(-means[None], [-floor], [False], [name], [unit], of_capital=True)
