"""``linear``: any rows A w <= c."""

import math
from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np

from ...core import InputError
from ...core.assets import Assets
from ...core.intake import indexed_by_name
from ...core.labels import as_floats, require_unique
from ...core.types import DataFrame, Name, Series
from ..constrained.terms import Rows
from .limit import Flag, Keywords, RowLimit


class Linear(RowLimit):
    """``A @ w <= c``, for weights of gross exposure 1."""

    keywords: ClassVar = {
        "linear": Flag("inequalities", "Like `ALFA + 2*BRAV <= 0.5`. Repeatable.")
    }

    @classmethod
    def read(cls, given: Keywords, assets: Assets) -> Self:
        linear = given["linear"]
        if not isinstance(linear, (tuple, list)) or len(linear) != 2:
            raise InputError("linear must be a pair (A, c), meaning A @ w <= c")
        given_rows, names = _listed_rows(indexed_by_name(linear[0]))
        rows = [assets.numbers(row, "a row of linear's A", fill=0.0) for row in given_rows]
        limits = np.atleast_1d(as_floats(_in_order_of(names, linear[1]), "linear's c"))
        if limits.shape != (len(rows),) or not (limits > -math.inf).all():
            raise InputError(f"linear's c needs {len(rows)} numbers, one for each row of A")
        used = np.flatnonzero(limits < math.inf).tolist()
        matrix = np.array(rows).reshape(-1, assets.n)[used]
        described = [f"linear row {k if names is None else names[k]!r}" for k in used]
        units = np.abs(matrix).max(axis=1).tolist()
        return cls(Rows(matrix, limits[used].tolist(), [False] * len(used), described, units))


def _listed_rows(matrix: object) -> tuple[list[object], list[Name] | None]:
    """Split A into its rows, which keep their labels. Also return the rows' names, if any."""
    if isinstance(matrix, DataFrame):
        require_unique(matrix.columns, "linear")
        return [row for _, row in matrix.iterrows()], list(matrix.index)
    if isinstance(matrix, (Mapping, Series)):
        return [matrix], None
    if isinstance(matrix, (list, tuple)) and (
        not matrix or any(isinstance(row, (Mapping, Series)) for row in matrix)
    ):
        names = [getattr(row, "name", None) for row in matrix]
        return list(matrix), None if None in names or len(set(names)) < len(names) else names
    return list(np.atleast_2d(as_floats(matrix, "linear's A"))), None


def _in_order_of(names: list[Name] | None, limits: object) -> object:
    if names is None or not isinstance(limits, (Series, Mapping)):
        return limits
    keys = list(limits.keys())
    if set(keys) == set(names) and len(set(keys)) == len(keys):
        return [limits[name] for name in names]
    if keys == list(range(len(names))) and not set(keys) & set(names):  # c has no labels of its own
        return [limits[k] for k in keys]
    raise InputError("linear: the index of c must name the rows of A")
