"""Tables with a row per asset and date."""

from typing import Any

import numpy as np
import pandas as pd

from ...core import InputError
from ..cells import headings
from ..containers.grid import check_cells
from .table import Table, check_names


def symbol_column_of(table: Table) -> int | None:
    """Return the column of asset names, if the table is long."""
    for k in (k for k in table.text_columns if table.stamps is None and _is_stacked(table, k)):
        raise InputError(f"column '{table.names[k]}' names the assets, but there are no dates")
    if table.stamps is None or table.layout.fields is not None:
        return None
    repeats = 1 - len(pd.unique(table.stamps.instants)) / len(table.rows)
    has_fields = any(headings.field_of(table.names[k]) is not None for k in table.columns)
    named = [k for k in table.text_columns + table.columns if headings.is_symbol(table.names[k])]
    if repeats > 0.25:
        return next(iter(named + table.text_columns), None)
    return next((k for k in named if k in table.text_columns and has_fields), None)


def read_long(table: Table, symbol_column: int) -> tuple[int | None, Any]:
    """Return the field that was read, and its numbers with a column per asset."""
    table.details.append("a row per asset and date")
    offered = table.wanted or [k for k in table.columns if not headings.is_symbol(table.names[k])]
    fields = {k: headings.field_of(table.names[k]) for k in offered if k != symbol_column}
    if not fields:
        raise InputError("it has no column of numbers")
    codes, assets = _assets_of(table, symbol_column)
    if len(fields) > 1 and all(one in (None, headings.OTHER) for one in fields.values()):
        used = table.by_roles(list(fields), np.flatnonzero(codes == codes[0]), None).used
        fields = {k: fields[k] for k in used}
    field, columns = table.best_field(fields)
    if "" in assets:
        raise InputError(
            f"row {table.rows[(codes == assets.index('')).argmax()] + 1} names no asset"
        )
    check_names(assets)
    values = table.numbers(columns[:1], lambda row, _: assets[codes[row]], field)
    stamps = table.index(codes, lambda row: f" for asset '{assets[codes[row]]}'")
    positions, dates = pd.factorize(stamps, sort=True)
    check_cells(len(dates) * len(assets))
    spread = np.full((len(dates), len(assets)), np.nan)
    spread[positions, codes] = values[:, 0]
    return field, pd.DataFrame(spread, index=dates.rename("date"), columns=assets)


def _assets_of(table: Table, column: int) -> tuple[Any, list[str]]:
    """Number each row's asset, and name them. Tickers change, so CRSP's PERMNO comes first."""
    permanent = [k for k, name in enumerate(table.names) if name.lower() == "permno"]
    coded = table.grid.block(table.rows, permanent[:1] or [column]).dictionary_encode()
    codes, keys = coded.indices.to_numpy(), coded.dictionary.to_pylist()
    if permanent and column != permanent[0]:
        tickers = pd.Series(table.grid.block(table.rows, [column]).to_pylist())
        latest = tickers.mask(tickers == "").groupby(codes).last().fillna("")
        unclear = latest.duplicated(keep=False) | (latest == "")
        keys = [
            f"{t} {key}".strip() if u else t
            for t, key, u in zip(latest, keys, unclear, strict=True)
        ]
    return codes, [headings.asset_name(key) for key in keys]


def _is_stacked(table: Table, column: int) -> bool:
    return headings.is_symbol(table.names[column]) and (
        len(table.grid.block(table.rows, [column]).unique()) > 1
    )
