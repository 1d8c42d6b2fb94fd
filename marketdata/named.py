"""Small side files: a number per asset, a list of names, or a risk-free rate."""

import json
from pathlib import Path
from typing import Any

from ..core import InputError
from .grid import load_grid
from .headings import asset_name, is_symbol
from .layout import find_layout
from .meaning import interpret
from .numbers import number_like, parse_numbers
from .panel import read_panel
from .reader import MARKS
from .transform import periods_per_year, to_returns


def read_named_numbers(path: Any, decimal: str | None = None) -> dict[str, float]:
    """Read a JSON object, or a table with a name and a number in each row."""
    try:
        if Path(path).suffix.lower() == ".json":
            pairs = _json_pairs(Path(path))
        else:
            pairs = _table_pairs(path, MARKS.get(decimal or ""))
        named: dict[str, float] = {}
        for name, number in pairs:
            if name in named:
                raise InputError(f"duplicate asset '{name}'")
            named[name] = number
    except InputError as fault:
        raise InputError(f"{Path(path).name}: {fault}") from None
    return named


def read_names(path: Any) -> list[str]:
    """Read a column headed "symbol" or "ticker", or else every word outside # comments."""
    try:
        grid = load_grid(path)
    except InputError as fault:
        raise InputError(f"{Path(path).name}: {fault}") from None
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
    """Read a dated column of returns per period, or French's "RF". It may well be constant."""
    try:
        layout = find_layout(load_grid(path))
        panel = read_panel(layout, Path(path).name, MARKS.get(decimal or ""), date_order)
        kind, frame = interpret(panel, panel.kind or "returns", units)
        if frame.index.dtype.kind != "M" or ("RF" not in frame and frame.shape[1] > 1):
            raise InputError("it must have dates, and one column of rates or one named RF")
        frame = frame[["RF"]] if "RF" in frame else frame
        rates = (to_returns(frame) if kind == "prices" else frame).iloc[:, 0]
        if rates.abs().median() * (periods_per_year(dates) or 1) > 0.5:
            raise InputError(
                "these rates would be over 50% a year: give them per period, with --units"
            )
    except InputError as fault:
        raise InputError(f"{Path(path).name}: {fault}") from None
    return rates


def _json_pairs(path: Path) -> list[tuple[str, float]]:
    try:
        pairs = json.loads(path.read_bytes(), object_pairs_hook=tuple)
    except (OSError, ValueError) as cause:
        raise InputError(f"cannot be read: {getattr(cause, 'strerror', None) or cause}") from None
    if not isinstance(pairs, tuple) or any(type(value) not in (int, float) for _, value in pairs):
        raise InputError('it must be an object such as {"ALFA": 2, "BRAV": 1}')
    return list(pairs)


def _table_pairs(path: Any, decimal: str | None) -> list[tuple[str, float]]:
    grid = load_grid(path)
    rows = grid.filled.nonzero()[0]
    numeric = number_like(grid.block(rows, [1]))
    if not numeric.any():
        raise InputError("each row must hold an asset's name and a number")
    rows = rows[numeric.argmax() :]
    for row in rows[grid.filled[rows] != 2][:1]:
        raise InputError(f"row {row + 1} must hold just an asset's name and a number")
    names = [asset_name(name) for name in grid.block(rows, [0]).to_pylist()]
    parsed = parse_numbers(
        grid.block(rows, [1]),
        "." if grid.typed else decimal,
        grid.bare_commas,
        lambda k: f"asset '{names[k]}'",
    )
    return list(zip(names, parsed.values.tolist(), strict=True))
