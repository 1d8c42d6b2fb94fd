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
        elif isinstance(values, (Series, DataFrame)):
            array = values.to_numpy()
            if array.dtype.kind == "O":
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
    left, right = _as_arrow(first), _as_arrow(second)
    if left is None or right is None or left.type != right.type:
        return bool(first.equals(second))
    return bool(left.equals(right))


def _as_arrow(names: object) -> "ChunkedArray | None":
    """Return an index of Arrow's strings as an Arrow array, which is several times quicker."""
    array = getattr(names, "array", None)
    if array is None or getattr(array.dtype, "storage", None) != "pyarrow":
        return None
    return array.__arrow_array__()


def places_of(labels: Labels, n: int) -> dict[Hashable, int]:
    """Map each asset's name to its position. Unlabelled assets are named by their positions."""
    return {name: k for k, name in enumerate(range(n) if labels is None else labels.tolist())}


def unknown_assets(names: Iterable[Hashable], labels: Labels, n: int, what: str) -> InputError:
    """Return the error for a list of names, some of which are no assets."""
    known = places_of(labels, n)
    unknown = [f"'{name}'" for name in names if name not in known]
    hint = f" (the input has no labels, so assets are 0 to {n - 1})" if labels is None else ""
    return InputError(f"{what} names unknown assets: {listing(unknown)}{hint}")


def positions_of(names: Iterable[Hashable], labels: Labels, n: int, what: str) -> Positions:
    """Look assets up by name."""
    wanted, known = _as_arrow(names), _as_arrow(labels)
    if wanted is not None and known is not None and wanted.type == known.type:
        import pyarrow.compute as pc

        found = pc.call_function("index_in", [wanted], pc.SetLookupOptions(known))
        if found.null_count == 0:
            return found.chunk(0).to_numpy() if found.num_chunks == 1 else found.to_numpy()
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
    vector = np.array(in_order_of(labels, n, values, what, fill))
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


def in_order_of(
    labels: Labels, n: int, values: object, what: str, fill: float | None = None
) -> Array:
    """Match a Series or dict to the assets, and convert anything else. Nothing more is checked."""
    if isinstance(values, Series):
        names = values.index
        if labels is not None and same_labels(names, labels):
            return as_floats(values, what)
        require_unique(names, what)
        return _by_name(names, values, labels, n, what, fill)
    if isinstance(values, Mapping):
        return _by_name(values, list(values.values()), labels, n, what, fill)
    return as_floats(values, what)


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
    vector = np.empty(n) if fill is None else np.full(n, fill)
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
