"""Asset labels: taking them off inputs, matching by name, and putting them back."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, SupportsIndex, overload

import numpy as np

from .errors import InputError
from .types import Array, DataFrame, Index, Labels, Matrix, Positions, Series, Vector

if TYPE_CHECKING:
    from pyarrow import ChunkedArray


def as_floats(values: object, what: str) -> Array:
    """Convert to float64, without a copy where possible."""
    try:
        if type(values) is np.ndarray:
            array = values
        elif isinstance(values, (DataFrame, Series)):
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


def name_of(labels: Labels, position: SupportsIndex) -> str:
    """Name an asset for a message: its label, or else its position."""
    return str(position) if labels is None else f"'{labels[int(position)]}'"


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def require_unique(labels: Index, what: str) -> None:
    """Refuse a label that appears twice."""
    if not labels.is_unique:
        repeated = labels[labels.duplicated()][0]
        raise InputError(f"{what} names asset '{repeated}' more than once")


def same_labels(first: Index, second: Index) -> bool:
    """Say whether two indexes hold the same names in the same order."""
    if first.is_(second):
        return True
    arrays = _as_arrow(first, second)
    return bool(arrays[0].equals(arrays[1]) if arrays else first.equals(second))


def _as_arrow(*indexes: object) -> "list[ChunkedArray]":
    """Return indexes of Arrow's strings as Arrow arrays, which are several times quicker."""
    if all(getattr(getattr(index, "dtype", None), "storage", "") == "pyarrow" for index in indexes):
        arrays = [index.array.__arrow_array__() for index in indexes]  # type: ignore[attr-defined]
        return arrays if arrays[0].type == arrays[1].type else []
    return []


def places_of(labels: Labels, n: int) -> dict[Hashable, int]:
    """Map each asset's name to its position. Unlabelled assets are named by their positions."""
    return dict(zip(range(n) if labels is None else labels.tolist(), range(n), strict=True))


def unknown_assets(names: Iterable[Hashable], labels: Labels, n: int, what: str) -> InputError:
    """Return the error for a list of names, some of which are no assets."""
    known = places_of(labels, n)
    unknown = [f"'{name}'" for name in names if name not in known]
    hint = f" (the input has no labels, so assets are 0 to {n - 1})" if labels is None else ""
    return InputError(f"{what} names unknown assets: {listing(unknown)}{hint}")


def positions_of(names: Iterable[Hashable], labels: Labels, n: int, what: str) -> Positions:
    """Look assets up by name."""
    if arrays := _as_arrow(names, labels):
        import pyarrow.compute as pc

        if (found := pc.index_in(*arrays)).null_count == 0:
            return found.to_numpy()
    listed = names.tolist() if hasattr(names, "tolist") else list(names)
    try:
        return np.array(list(map(places_of(labels, n).__getitem__, listed)), dtype=np.intp)
    except KeyError:
        raise unknown_assets(listed, labels, n, what) from None


def per_asset(
    values: object, labels: Labels, n: int, what: str, fill: float | None = None
) -> Array:
    """Return one number per asset, as a new array, matching a Series or dict by name.

    With ``fill``, a scalar applies to every asset, and assets left unnamed get ``fill``.
    """
    if (
        fill is not None
        and isinstance(values, (int, float))
        and (values == fill or math.isfinite(values))
    ):
        vector = np.empty(n)
        vector.fill(values)
        return vector
    if isinstance(values, Series):
        if labels is not None and same_labels(values.index, labels):
            vector = np.array(as_floats(values, what))
        else:
            require_unique(values.index, what)
            vector = _by_name(values.index, values, labels, n, what, fill)
    elif isinstance(values, Mapping):
        vector = _by_name(values, list(values.values()), labels, n, what, fill)
    else:
        vector = np.array(as_floats(values, what))
        if fill is not None and vector.ndim == 0:
            vector = np.full(n, vector)
        if vector.shape != (n,):
            raise InputError(f"{what} needs {n} numbers, one per asset; got shape {vector.shape}")
    # An infinite limit means no limit.
    bad = np.isnan(vector) if fill is not None and math.isinf(fill) else ~np.isfinite(vector)
    if bad.any():
        i = int(bad.argmax())
        raise InputError(f"{what} is {vector[i]} for asset {name_of(labels, i)}")
    return vector


def _by_name(
    names: Iterable[Hashable], values: object, labels: Labels, n: int, what: str, fill: float | None
) -> Array:
    positions = positions_of(names, labels, n, what)
    if fill is None and len(positions) < n:
        missing = (name_of(labels, i) for i in sorted(set(range(n)) - set(positions)))
        raise InputError(f"{what} has no entry for assets: {listing(missing)}")
    numbers = as_floats(values, what)
    if numbers.ndim != 1:
        raise InputError(f"{what} needs one number for each asset")
    vector = np.full(n, fill, dtype=np.float64)
    vector[positions] = numbers
    return vector


@overload
def labelled(values: Array, labels: Index, name: str | None = None) -> Series: ...
@overload
def labelled(values: Array, labels: Labels, name: str | None = None) -> Vector: ...
def labelled(values: Array, labels: Labels, name: str | None = None) -> Vector:
    """Put labels back on a vector, if there were any."""
    if labels is None:
        return values
    import pandas as pd

    return pd.Series(values, index=labels, name=name, copy=False)


def labelled_matrix(values: Array, labels: Labels) -> Matrix:
    """Put labels back on a square matrix, if there were any."""
    if labels is None:
        return values
    import pandas as pd

    return pd.DataFrame(values, index=labels, columns=labels, copy=False)


def labels_of(values: object) -> Labels:
    """Return the assets' names from a vector or a table, if it has them."""
    if isinstance(values, DataFrame):
        return values.columns
    return values.index if isinstance(values, Series) else None
