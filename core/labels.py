"""Asset labels: taking them off inputs, matching by name, and putting them back."""

import math
import sys
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Array: TypeAlias = NDArray[np.float64]
Labels: TypeAlias = Any  # a pandas Index, or None for unlabelled input


def is_pandas(value: object, kind: str) -> bool:
    """Tell a ``Series`` or ``DataFrame`` without importing pandas."""
    pandas_type = getattr(sys.modules.get("pandas"), kind, None)
    return pandas_type is not None and isinstance(value, pandas_type)


def as_floats(values: Any, what: str) -> Array:
    """Convert to float64, without a copy where possible."""
    try:
        if is_pandas(values, "DataFrame") or is_pandas(values, "Series"):
            array = values.to_numpy()
            if array.dtype == object:
                array = values.to_numpy(na_value=np.nan)
        elif isinstance(values, np.ma.MaskedArray):
            array = np.ma.filled(values.astype(np.float64), np.nan)
        else:
            array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"found {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as cause:
        raise InputError(f"{what} must hold real numbers only: {cause}") from None


def name_of(labels: Labels, position: int | np.integer[Any]) -> str:
    """Name an asset for a message: its label, or else its position."""
    return str(position) if labels is None else f"'{labels[position]}'"


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def require_unique(labels: Labels, what: str) -> None:
    """Refuse a label that appears twice."""
    if not labels.is_unique:
        repeated = labels[labels.duplicated()][0]
        raise InputError(f"{what} names asset '{repeated}' more than once")


def same_labels(first: Labels, second: Labels) -> bool:
    """Say whether two indexes hold the same names in the same order."""
    if first.is_(second):
        return True
    arrays = _as_arrow(first, second)
    return bool(arrays[0].equals(arrays[1]) if arrays else first.equals(second))


def _as_arrow(*indexes: Labels) -> list[Any]:
    """Return indexes of Arrow's strings as Arrow arrays, which are several times quicker."""
    if all(getattr(getattr(index, "dtype", None), "storage", "") == "pyarrow" for index in indexes):
        arrays = [index.array.__arrow_array__() for index in indexes]
        return arrays if arrays[0].type == arrays[1].type else []
    return []


def positions_of(names: Iterable[Any], labels: Labels, n: int, what: str) -> Any:
    """Look assets up by name. Unlabelled assets are named by their positions."""
    if arrays := _as_arrow(names, labels):
        import pyarrow.compute as pc

        if (found := pc.index_in(*arrays)).null_count == 0:
            return found.to_numpy()
    known = dict(zip(range(n) if labels is None else labels.tolist(), range(n), strict=True))
    names = names.tolist() if hasattr(names, "tolist") else list(names)
    try:
        return list(map(known.__getitem__, names))
    except KeyError:
        unknown = [f"'{name}'" for name in names if name not in known]
        hint = f" (the input has no labels, so assets are 0 to {n - 1})" if labels is None else ""
        raise InputError(f"{what} names unknown assets: {listing(unknown)}{hint}") from None


def per_asset(values: Any, labels: Labels, n: int, what: str, fill: float | None = None) -> Array:
    """Return one number per asset, as a new array, matching a Series or dict by name.

    With ``fill``, a scalar applies to every asset, and assets left unnamed get ``fill``.
    """
    if (
        fill is not None
        and type(values) in (int, float)
        and (values == fill or math.isfinite(values))
    ):
        vector = np.empty(n)
        vector.fill(values)
        return vector
    series = is_pandas(values, "Series")
    if series and labels is not None and same_labels(values.index, labels):
        vector = np.array(as_floats(values, what))
    elif series or isinstance(values, Mapping):
        if series:
            require_unique(values.index, what)
        positions = positions_of(values.index if series else values, labels, n, what)
        if fill is None and len(positions) < n:
            missing = (name_of(labels, i) for i in sorted(set(range(n)) - set(positions)))
            raise InputError(f"{what} has no entry for assets: {listing(missing)}")
        numbers = as_floats(values if series else list(values.values()), what)
        if numbers.ndim != 1:
            raise InputError(f"{what} needs one number for each asset")
        vector = np.full(n, fill, dtype=np.float64)
        vector[positions] = numbers
    else:
        vector = np.array(as_floats(values, what))
        if fill is not None and vector.ndim == 0:
            vector = np.full(n, vector)
        if vector.shape != (n,):
            raise InputError(f"{what} needs {n} numbers, one per asset; got shape {vector.shape}")
    # An infinite limit means no limit.
    bad = np.isnan(vector) if fill is not None and np.isinf(fill) else ~np.isfinite(vector)
    if bad.any():
        i = int(bad.argmax())
        raise InputError(f"{what} is {vector[i]} for asset {name_of(labels, i)}")
    return vector


def labelled(values: Array, labels: Labels, name: str | None = None) -> Any:
    """Put labels back on a vector or a square matrix, if there were any."""
    if labels is None:
        return values
    import pandas as pd

    if values.ndim == 1:
        return pd.Series(values, index=labels, name=name, copy=False)
    return pd.DataFrame(values, index=labels, columns=labels, copy=False)
