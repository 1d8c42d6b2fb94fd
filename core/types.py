"""The types of what users pass and get back.

pandas takes half a second to import, so at run time its classes are stand-ins here. `isinstance`
works with them, and never imports it.
"""

import os
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from pandas import DataFrame, DatetimeIndex, Index, Series
else:

    class _PandasClass(type):
        def __instancecheck__(cls, value: object) -> bool:
            if cls.real is None:
                cls.real = getattr(sys.modules.get("pandas"), cls.__name__, None)
            return isinstance(value, cls.real or ())

    DataFrame, DatetimeIndex, Index, Series = (
        _PandasClass(name, (), {"__module__": "pandas", "real": None})
        for name in ("DataFrame", "DatetimeIndex", "Index", "Series")
    )

Array: TypeAlias = NDArray[np.float64]
Positions: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
Labels: TypeAlias = Index | None  # None for input without labels
PathLike: TypeAlias = str | os.PathLike[str]
# An asset's or a group's name. It is not `Hashable`, because a dict[str, ...] would not pass for
# a mapping with such keys.
Name: TypeAlias = Any


class ForeignTable(Protocol):
    """A table of Polars, Arrow or another library that Narwhals reads."""

    @property
    def columns(self) -> object: ...


# What may be passed: periods × assets; assets × assets; and a number for each asset.
TableLike: TypeAlias = DataFrame | ForeignTable | ArrayLike
MatrixLike: TypeAlias = DataFrame | ForeignTable | ArrayLike
PerAsset: TypeAlias = Series | Mapping[Name, float] | ArrayLike

# What comes back: pandas if the input had labels, and NumPy if not.
Vector: TypeAlias = Array | Series
Matrix: TypeAlias = Array | DataFrame

Members: TypeAlias = Iterable[Hashable] | Hashable
BoundsLike: TypeAlias = tuple[PerAsset | None, PerAsset | None] | Sequence[PerAsset | None]
GroupLimits: TypeAlias = Mapping[Name, tuple[Members, float | None, float | None]]
GroupBudgets: TypeAlias = Mapping[Name, tuple[Members, float]]
LinearLimits: TypeAlias = tuple[TableLike | PerAsset | Sequence[PerAsset], PerAsset]
