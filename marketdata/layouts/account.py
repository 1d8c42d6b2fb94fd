"""A table of holdings, added up: what each asset, the cash and the rest come to."""

import re
from typing import NamedTuple

import numpy as np

from ...core import InputError
from ...core.labels import listing
from ...core.types import Array, Name
from ..cells.headings import key_of
from ..cells.side_words import is_of_trades
from ..containers.grid import Grid
from ..reading import Reading
from . import positions
from .listing import Listing, find_listings
from .positions import Lines

_TOTALS_DIFFER = 0.01
_OF_THE_ACCOUNT = r"(?i:market|markt|mkt|current|base|total)|\b[A-Z]{3}\b"  # or names its currency
_CURRENCY = r"(?i)currency|ccy|währung|devise|valuta|moeda|moneda|divisa"


class Account(NamedTuple):
    """A file's positions, with lots and accounts added up. Amounts are money or fractions."""

    ours: dict[Name, float]
    others: dict[str, float]  # that the prices do not have
    cash: float
    whole: float
    in_money: bool
    shares: dict[Name, float] | None
    details: list[str]
    doubts: list[str]


def read_account(
    grid: Grid,
    reading: Reading,
    last: dict[Name, float] | None,
    column: str | int | None,
    kind: str | None,
) -> Account:
    """Read the positions in a grid. ``last`` has the last price of each of the caller's assets."""
    tables = find_listings(grid, last, with_numbers=True)
    table, mark = positions.best_table(tables), reading.mark
    headed = positions.headed_columns(table)
    asked = [] if column is None else [table.column_named(column, "--holdings-column")]
    amounts = asked or [*headed["values"], *headed["weights"], *headed["shares"]]
    lines = positions.sort_rows(
        table, amounts or table.columns(of_numbers=True), headed["shares"], headed["prices"]
    )
    unit_prices = np.array([(last or {}).get(row.asset, np.nan) for row in lines.held])
    if amounts:
        chosen, headed_as = _headed_amount(table, lines, headed, asked, kind, mark)
    else:
        chosen, headed_as = positions.unheaded_amount(table, lines.held, unit_prices, mark)
    numbers, had_signs = table.numbers(lines.held, chosen, mark)
    for k in np.flatnonzero(np.isnan(numbers) & ~np.array(lines.is_cash, dtype=bool))[:1]:
        row = lines.held[k]
        raise InputError(
            f"asset '{table.label(row)}' (row {row.number}) has no number in "
            f"{table.heading(chosen)}"
        )
    numbers, cells = np.nan_to_num(numbers), [row.cells[chosen] for row in lines.held]
    if kind is None or had_signs:
        kind = positions.kind_of(headed_as, table.header[chosen], cells, numbers)
    details = [grid.form, f"assets from {table.heading(table.names)}"]
    details.append(f"{kind} from {table.heading(chosen)}")
    doubts = _unread_tables(tables, table) + _check_total(table, lines, chosen, numbers, mark)

    counts = numbers if kind == "shares" else None
    if kind == "shares":
        numbers = numbers * _unit_prices(table, lines, unit_prices, headed["prices"], mark)
    elif kind == "values" and headed["shares"]:
        counts = table.numbers(lines.held, headed["shares"][0], mark)[0]
        _check_one_currency(table, lines, headed, counts, numbers, mark)
    in_money = kind in ("values", "shares")
    whole = float(numbers.sum()) if in_money else 100.0 if kind == "percents" else 1.0
    if not whole > 0:
        raise InputError(f"its positions add up to {whole:g}, so they have no weights")

    ours, others, shares = dict[Name, float](), dict[str, float](), dict[Name, float]()
    for k, (row, is_cash) in enumerate(zip(lines.held, lines.is_cash, strict=True)):
        asset = table.label(row) if last is None else row.asset
        if not is_cash and asset is not None:
            ours[asset] = ours.get(asset, 0.0) + numbers[k]
            shares[asset] = shares.get(asset, 0.0) + (np.nan if counts is None else counts[k])
        elif not is_cash and numbers[k]:
            others[table.label(row)] = others.get(table.label(row), 0.0) + numbers[k]
    cash = round((whole - sum(ours.values()) - sum(others.values())) / whole, 12) * whole + 0.0
    if not in_money and abs(numbers.sum() / whole - max(2, round(numbers.sum() / whole))) < 0.01:
        doubts.append("its weights add up to a multiple of 100%: are they per account?")
    counted = shares if np.isfinite(list(shares.values())).all() else None
    return Account(ours, others, cash, whole, in_money, counted, details, doubts)


def _headed_amount(
    table: Listing,
    lines: Lines,
    headed: dict[str, list[int]],
    asked: list[int],
    kind: str | None,
    mark: str | None,
) -> tuple[int, str | None]:
    """Choose among the headed columns. Values come first, since percentages can be per account."""
    if asked:
        return asked[0], next((k for k, columns in headed.items() if asked[0] in columns), None)
    order = ["values", "weights", "shares"]
    if headed["weights"] and (headed["values"] or headed["shares"]):
        weights, had_signs = table.numbers(lines.held, headed["weights"][0], mark)
        total = np.nansum(weights) / (1 if had_signs or np.nansum(weights) <= 2 else 100)
        if total > 1.02:
            order = ["values", "shares", "weights"]
        elif total < 0.98 and not np.isnan(weights).any():  # the file lists a part of the whole
            order = ["weights", "values", "shares"]
    if kind is not None:
        order.insert(0, "weights" if kind == "percents" else kind)
    best = next(one for one in order if headed[one])
    first, *rest = headed[best]
    named = [k for k in headed[best] if re.search(_OF_THE_ACCOUNT, table.header[k])]
    differing = [k for k in rest if any(row.cells[k] != row.cells[first] for row in lines.held)]
    if differing and len(named) != 1:
        raise InputError(
            f"more than one column could have the {best}: "
            f"{listing(map(table.heading, headed[best]))}. Choose one with --holdings-column"
        )
    return (named[0] if differing else first), best


def _unit_prices(
    table: Listing, lines: Lines, last: Array, columns: list[int], mark: str | None
) -> Array:
    """Price each row at the caller's last price, or else at the file's own."""
    if np.isnan(last).any() and columns:
        last = np.where(np.isnan(last), table.numbers(lines.held, columns[0], mark)[0], last)
    last = np.where(np.array(lines.is_cash) & np.isnan(last), 1.0, last)
    if unpriced := [table.label(lines.held[k]) for k in np.flatnonzero(~(last > 0))]:
        raise InputError(
            f"it has share counts, and there is no price for {listing(dict.fromkeys(unpriced))}, "
            "so the whole value is not known. Add their prices, or a column of values"
        )
    return last


def _check_one_currency(
    table: Listing,
    lines: Lines,
    headed: dict[str, list[int]],
    counts: Array,
    values: Array,
    mark: str | None,
) -> None:
    """Refuse values that are each the count times a price, in currencies that differ."""
    if not headed["prices"]:
        return
    local = np.isclose(
        counts * table.numbers(lines.held, headed["prices"][0], mark)[0], values, 1e-3
    )
    for k in (k for k, heading in enumerate(table.header) if re.fullmatch(_CURRENCY, heading)):
        codes = {
            key_of(row.cells[k]).upper() for row, own in zip(lines.held, local, strict=True) if own
        }
        if len(codes := codes - {""}) > 1:
            raise InputError(
                f"its values are in different currencies ({listing(sorted(codes))}), which cannot "
                "be added up. Choose a column in one currency with --holdings-column"
            )


def _check_total(
    table: Listing, lines: Lines, column: int, numbers: Array, mark: str | None
) -> list[str]:
    """Doubt the reading if the file's own totals do not come to that of its positions."""
    rows = [row for row in lines.totals if row.numeric[column]]
    if not rows:
        return []
    totals, own = table.numbers(rows, column, mark)[0], numbers.sum()
    without_cash = numbers[~np.array(lines.is_cash)].sum()
    stated = np.append(totals, totals.sum())[:, None]
    if np.isclose(stated, [own, without_cash], rtol=_TOTALS_DIFFER).any():
        return []
    return [f"its positions add up to {own:,.6g}, but row {rows[-1].number} says {totals[-1]:,.6g}"]


def _unread_tables(tables: list[Listing], read: Listing) -> list[str]:
    return [
        f"the table from row {table.rows[0].number} on also has positions, and was not read"
        for table in tables
        if table is not read and any(table.header) and not any(map(is_of_trades, table.header))
    ]
