"""The plainest side files: a number for each name, a table of loadings, a list of tickers."""

import functools
import json
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from ..core import InputError
from ..core.labels import listing
from ..core.types import DataFrame, PathLike
from .cells.headings import is_symbol, key_of
from .cells.side_words import TOTAL
from .containers.grid import Grid
from .layouts.listing import Listing, Row, find_listings
from .reading import NotHere, Reading, Tell, read_side_file


def read_named_numbers(
    path: str, known: Collection[str], reading: Reading, tell: Tell
) -> dict[str, float]:
    """Read a JSON object, or a table with a name and a number in each row."""
    if is_json(path):
        pairs, form = _json_pairs(Path(path)), "JSON"
    else:
        pairs, form = read_side_file(path, reading, functools.partial(_pairs, known=known))
    named: dict[str, float] = {}
    for name, number in pairs:
        if name in named:
            raise InputError(f"{Path(path).name}: duplicate asset '{name}'")
        named[name] = number
    tell(f"{Path(path).name}: {len(named)} numbers by name ({form})")
    return named


def is_json(path: str) -> bool:
    """Say whether a file is named as JSON."""
    return Path(path).suffix.lower() == ".json"


def read_loadings(path: str, assets: Collection[str], reading: Reading, tell: Tell) -> DataFrame:
    """Read a table with a heading for each factor, and a row for each asset."""

    def read(grid: Grid, reading: Reading) -> tuple[DataFrame, str]:
        table, rows = _rows_of_numbers(grid, assets)
        columns = table.columns(of_numbers=True)
        if not all(table.header[k] for k in columns):
            raise InputError("it needs a row of factor names, and then an asset and its loadings")
        numbers = np.column_stack([table.numbers(rows, k, reading.mark)[0] for k in columns])
        names = [_name(table, row) for row in rows]
        return pd.DataFrame(numbers, names, [table.header[k] for k in columns]), grid.form

    loadings, form = read_side_file(path, reading, read)
    factors = listing(loadings.columns)
    tell(f"{Path(path).name}: loadings of {len(loadings)} assets on {factors} ({form})")
    return loadings


def read_names(path: PathLike) -> list[str]:
    """Read a column headed "symbol" or "ticker", or else every word outside # comments."""
    rows = read_side_file(
        path, Reading(), lambda grid, _: [grid.row(k) for k in grid.filled.nonzero()[0]]
    )
    columns = [k for k, heading in enumerate(rows[0] if rows else []) if is_symbol(heading)]
    if columns:
        column = min(columns, key=lambda k: rows[0][k].lower() not in ("symbol", "ticker"))
        return [row[column] for row in rows[1:] if len(row) > column and row[column]]
    return [word for row in rows for word in " ".join(row).split("#")[0].split()]


def _json_pairs(path: Path) -> list[tuple[str, float]]:
    try:
        pairs = json.loads(path.read_bytes(), object_pairs_hook=tuple)
    except (OSError, ValueError) as cause:
        reason = getattr(cause, "strerror", None) or cause
        raise InputError(f"{path.name}: cannot be read: {reason}") from None
    if isinstance(pairs, tuple) and isinstance(dict(pairs).get("weights"), tuple):
        pairs = dict(pairs)["weights"]  # as `ercbench solve` writes them
    if not isinstance(pairs, tuple) or any(type(value) not in (int, float) for _, value in pairs):
        raise InputError(f'{path.name}: it must be an object such as {{"ALFA": 2, "BRAV": 1}}')
    return list(pairs)


def _rows_of_numbers(grid: Grid, known: Collection[str]) -> tuple[Listing, list[Row]]:
    table = max(find_listings(grid, known, with_numbers=True), key=lambda one: len(one.rows))
    columns = table.columns(of_numbers=True)
    if not columns:
        raise NotHere("each row must hold a name and a number")

    def counts(row: Row) -> bool:
        has_numbers = any(row.numeric[k] for k in columns)
        return row.asset is not None or (has_numbers and not TOTAL.fullmatch(table.label(row)))

    return table, list(filter(counts, table.rows))


def _name(table: Listing, row: Row) -> str:
    return table.label(row) if row.asset is None else row.asset


def _pairs(
    grid: Grid, reading: Reading, known: Collection[str]
) -> tuple[list[tuple[str, float]], str]:
    table, rows = _rows_of_numbers(grid, known)
    columns = table.columns(of_numbers=True)
    headed = [k for k in columns if key_of(table.header[k]) in ("weight", "budget")]
    if len(columns := headed or columns) > 1:
        found = listing(map(table.heading, columns))
        raise InputError(f"each row must hold just a name and a number, but there are {found}")
    numbers = table.numbers(rows, columns[0], reading.mark)[0]
    for k in np.flatnonzero(np.isnan(numbers))[:1]:
        raise InputError(f"'{table.label(rows[k])}' (row {rows[k].number}) has no number")
    return list(zip((_name(table, row) for row in rows), numbers.tolist(), strict=True)), grid.form
