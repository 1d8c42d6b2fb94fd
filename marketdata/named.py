"""Small side files: a number per asset, names, groups, loadings, factors, or a risk-free rate."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core import InputError
from ..core.intake import periods_per_year
from .cells.headings import asset_name, is_group, is_symbol
from .cells.numbers import number_like, parse_numbers
from .containers.sources import load_grid
from .layouts.layout import find_layout
from .layouts.meaning import interpret
from .layouts.panel import read_panel
from .reader import MARKS
from .transform import to_returns


def read_named_numbers(path: Any, decimal: str | None = None) -> dict[str, float]:
    """Read a JSON object, or a table with a name and a number in each row."""
    with _naming(path):
        if Path(path).suffix.lower() == ".json":
            pairs = _json_pairs(Path(path))
        else:
            pairs = _table_pairs(path, MARKS.get(decimal or ""))
        named: dict[str, float] = {}
        for name, number in pairs:
            if name in named:
                raise InputError(f"duplicate asset '{name}'")
            named[name] = number
    return named


@contextlib.contextmanager
def _naming(path: Any) -> Iterator[None]:
    try:
        yield
    except InputError as fault:
        raise InputError(f"{Path(path).name}: {fault}") from None


def read_groups(path: Any, assets: Any, encoding: str | None = None) -> dict[str, list[str]]:
    """Read a table of assets and their groups. Rows about other assets are passed over."""
    with _naming(path):
        grid, known = load_grid(path, encoding), set(assets)
        width = int(grid.lengths.max(initial=0))
        cells = grid.block(grid.filled.nonzero()[0], range(width)).to_pylist()
        columns = [[asset_name(cell) for cell in cells[k::width]] for k in range(width)]
        names = max(columns, key=lambda column: len(known.intersection(column)), default=[])
        rows = [k for k, name in enumerate(names) if name in known]
        if not rows:
            raise InputError("it names none of the assets")
        others = [
            one
            for one in columns
            if one is not names and any(one[k] and not one[k].isdigit() for k in rows)
        ]
        others = others or [one for one in columns if one is not names]
        headed = [one for one in others if any(map(is_group, one[: rows[0]]))]
        if not headed and len(others) != 1:
            raise InputError(
                "it needs one column of groups beside the assets, or one headed group or sector"
            )
        labels, groups, seen = (headed or others)[0], dict[str, list[str]](), dict[str, str]()
        for k in (k for k in rows if labels[k]):
            if names[k] not in seen:
                groups.setdefault(labels[k], []).append(names[k])
            if seen.setdefault(names[k], labels[k]) != labels[k]:
                raise InputError(
                    f"asset '{names[k]}' is in both '{seen[names[k]]}' and '{labels[k]}'"
                )
    return groups


def read_loadings(path: Any, decimal: str | None = None) -> Any:
    """Read a table with a heading for each factor, and a row for each asset."""
    import pandas as pd

    with _naming(path):
        grid = load_grid(path)
        rows = grid.filled.nonzero()[0]
        rows = rows[grid.filled[rows] > 1]
        numeric = number_like(grid.block(rows, [1]))
        if numeric.argmax() == 0:
            raise InputError(
                "it needs a row of factor names, and then an asset and its loadings in each"
            )
        factors, rows = grid.row(rows[numeric.argmax() - 1])[1:], rows[numeric.argmax() :]
        names, k = [asset_name(name) for name in grid.block(rows, [0]).to_pylist()], len(factors)
        mark = "." if grid.typed else MARKS.get(decimal or "")
        cells = grid.block(rows, range(1, k + 1))
        parsed = parse_numbers(
            cells, mark, grid.bare_commas, lambda at: f"asset '{names[at // k]}'"
        )
    return pd.DataFrame(parsed.values.reshape(-1, k), names, factors)


def read_factors(
    path: Any, date_order: str | None = None, decimal: str | None = None, units: str | None = None
) -> Any:
    """Read factors' returns or index levels as returns. A column may well be constant."""
    with _naming(path):
        layout = find_layout(load_grid(path))
        panel = read_panel(layout, Path(path).name, MARKS.get(decimal or ""), date_order)
        kind, frame = interpret(panel, "returns" if "RF" in panel.frame else None, units)
        if kind == "covariance":
            raise InputError("it holds a matrix, and not the factors' returns")
        return to_returns(frame.dropna()) if kind == "prices" else frame.dropna()


def read_names(path: Any) -> list[str]:
    """Read a column headed "symbol" or "ticker", or else every word outside # comments."""
    with _naming(path):
        grid = load_grid(path)
    rows = [grid.row(k) for k in grid.filled.nonzero()[0]]
    columns = [k for k, heading in enumerate(rows[0] if rows else []) if is_symbol(heading)]
    if columns:
        column = min(columns, key=lambda k: rows[0][k].lower() not in ("symbol", "ticker"))
        return [row[column] for row in rows[1:] if len(row) > column and row[column]]
    return [word for row in rows for word in " ".join(row).split("#")[0].split()]


def read_rates(
    path: Any,
    dates: Any,
    date_order: str | None = None,
    decimal: str | None = None,
    units: str | None = None,
) -> Any:
    """Read a dated column of returns per period, or French's "RF", or the prices of "BIL"."""
    with _naming(path):
        layout = find_layout(load_grid(path))
        panel = read_panel(layout, Path(path).name, MARKS.get(decimal or ""), date_order)
        priced = "BIL" in panel.frame and (panel.frame["BIL"].dropna() > 1).all()
        kind, frame = interpret(panel, panel.kind or ("prices" if priced else "returns"), units)
        frame = frame[[name for name in ("RF", "BIL") if name in frame][:1] or frame.columns]
        if frame.index.dtype.kind != "M" or frame.shape[1] > 1:
            raise InputError("it must have dates, and one column of rates or one named RF or BIL")
        rates = (to_returns(frame.dropna()) if kind == "prices" else frame).iloc[:, 0]
        if rates.abs().median() * (periods_per_year(dates) or 1) > 0.5:
            raise InputError(
                "these rates would be over 50% a year: give them per period, with --units"
            )
    return rates


def _json_pairs(path: Path) -> list[tuple[str, float]]:
    try:
        pairs = json.loads(path.read_bytes(), object_pairs_hook=tuple)
    except (OSError, ValueError) as cause:
        raise InputError(f"cannot be read: {getattr(cause, 'strerror', None) or cause}") from None
    if isinstance(pairs, tuple) and isinstance(dict(pairs).get("weights"), tuple):
        pairs = dict(pairs)["weights"]  # as `ercbench solve` writes them
    if not isinstance(pairs, tuple) or any(type(value) not in (int, float) for _, value in pairs):
        raise InputError('it must be an object such as {"ALFA": 2, "BRAV": 1}')
    return list(pairs)


def _table_pairs(path: Any, decimal: str | None) -> list[tuple[str, float]]:
    grid = load_grid(path)
    rows = grid.filled.nonzero()[0]
    numeric = number_like(grid.block(rows, [1]))
    if not numeric.any():
        raise InputError("each row must hold an asset's name and a number")
    header = grid.row(rows[numeric.argmax() - 1]) if numeric.argmax() else []
    width = len(header) if [cell.lower() for cell in header[1:2]] == ["weight"] else 2
    rows = rows[numeric.argmax() :]
    for row in rows[~np.isin(grid.filled[rows], (2, width))][:1]:
        raise InputError(f"row {row + 1} must hold just an asset's name and a number")
    names = [asset_name(name) for name in grid.block(rows, [0]).to_pylist()]
    parsed = parse_numbers(
        grid.block(rows, [1]),
        "." if grid.typed else decimal,
        grid.bare_commas,
        lambda k: f"asset '{names[k]}'",
    )
    return list(zip(names, parsed.values.tolist(), strict=True))
