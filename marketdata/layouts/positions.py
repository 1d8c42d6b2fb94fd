"""What the rows and columns of a table of holdings are: positions, cash or totals, and amounts."""

import re
from typing import NamedTuple

import numpy as np

from ...core import InputError
from ...core.labels import listing
from ...core.types import Array
from ..cells import side_words
from ..cells.headings import key_of
from ..cells.side_words import PRICES, SHARES, VALUES, WEIGHTS
from ..reading import NotHere
from .listing import Listing, Row

PERCENTS = "percents"
KINDS = (WEIGHTS, PERCENTS, VALUES, SHARES)
_SETTLE = "Say which with --holdings-kind weights, percents, values or shares"
_MOST_LEVERAGE = 5


class Lines(NamedTuple):
    """The rows that count, and those that add them up."""

    held: list[Row]
    is_cash: list[bool]
    totals: list[Row]


def best_table(tables: list[Listing]) -> Listing:
    """Choose the table of positions among a statement's tables."""

    def merit(table: Listing) -> tuple[bool, bool, bool, int]:
        kinds = {side_words.amount_in(heading) for heading in table.header}
        return (
            not any(map(side_words.is_of_trades, table.header)),
            bool(kinds & {VALUES, WEIGHTS}),
            SHARES in kinds,
            len({row.cells[table.names] for row in table.rows if row.asset is not None}),
        )

    best = max(tables, key=merit)
    if not merit(best)[0] and not merit(best)[1]:
        raise NotHere("it lists transactions, and not the positions that they add up to")
    return best


def headed_columns(table: Listing) -> dict[str, list[int]]:
    """List the columns of each kind of amount, by their headings."""
    found: dict[str, list[int]] = {kind: [] for kind in (VALUES, WEIGHTS, SHARES, PRICES)}
    for k, heading in enumerate(table.header):
        has_numbers = any(row.numeric[k] for row in table.rows)
        if k != table.names and has_numbers and (kind := side_words.amount_in(heading)):
            signed = any("%" in row.cells[k] for row in table.rows)
            found[WEIGHTS if signed and kind != PRICES else kind].append(k)
    common = [k for k in found[VALUES] if not side_words.is_in_local_currency(table.header[k])]
    found[VALUES] = common or found[VALUES]
    return found


def sort_rows(table: Listing, amounts: list[int], shares: list[int], prices: list[int]) -> Lines:
    """Tell positions from cash, from totals, and from titles and disclaimers."""
    has_amount = [any(row.numeric[k] for k in amounts) for row in table.rows]
    rows = [row for row, counts in zip(table.rows, has_amount, strict=True) if counts]
    # A column such as the account's type can say "Cash" of every position.
    telling = []
    for k in range(len(table.header)):
        cash = [row for row in rows if side_words.CASH.search(row.cells[k])]
        of_all = any(row.asset is not None for row in cash) or len(cash) > max(2, 0.6 * len(rows))
        of_currencies = k != table.names and all(len(row.cells[k]) == 3 for row in cash)
        telling += [k] * (k == table.names or not (of_all or of_currencies))
    lines = Lines([], [], [])
    for row, counts in zip(table.rows, has_amount, strict=True):
        label, is_ours = table.label(row), row.asset is not None
        counted = any(row.numeric[k] for k in shares)
        at_par = counted and any(re.fullmatch(r"\D*1([.,]0+)?", row.cells[k]) for k in prices)
        digits = [re.sub(r"[.,]00?$|\D", "", row.cells[k]) for k in (*amounts[:1], *shares[:1])]
        at_par |= counted and amounts[0] not in shares and digits[0] == digits[-1] != "0"
        is_cash = at_par or any(side_words.CASH.search(row.cells[k]) for k in telling)
        is_priced = counted and any(row.numeric[k] for k in prices)
        says_total = any(map(side_words.TOTAL.fullmatch, row.cells))
        adds_up = says_total or (_is_a_total(label) and not is_priced)
        if not is_ours and counts and (not label or adds_up):
            lines.totals.append(row)
        elif is_ours or counts or (not is_cash and _lacks_its_amount(table, row, rows)):
            lines.held.append(row)
            lines.is_cash.append(is_cash and not is_ours)
    return lines


def _is_a_total(label: str) -> bool:
    """Tell "Account Total" from the line for cash, and from "Total Bond Market Index Fund"."""
    is_a_fund = re.search(r"(?i)\b(fund|etf|index|return|market (?!value)|inc|plc|se|sa)\b", label)
    is_the_cash = re.fullmatch(r"(?i)total cash|cash total", label)
    return bool(side_words.TOTAL.search(label)) and not (is_a_fund or is_the_cash)


def _lacks_its_amount(table: Listing, row: Row, rows: list[Row]) -> bool:
    """Say whether a row without an amount is a position all the same, and not a title or a note."""
    name = row.cells[table.names]
    is_ticker = re.fullmatch(r"[A-Z\d][A-Z\d.^=/-]{0,11}", name) and not side_words.TOTAL.search(
        name
    )
    return bool(is_ticker and rows and row.number <= rows[-1].number + 1)


def unheaded_amount(
    table: Listing, rows: list[Row], last: Array, mark: str | None
) -> tuple[int, str | None]:
    """Choose the amounts where no heading is known, and say what they are if the numbers show it.

    ``last`` has each row's last price, or NaN.
    """
    columns = table.columns(of_numbers=True)
    if len(columns) == 1:
        return columns[0], None
    if not columns:
        raise NotHere("it has no column of numbers beside the assets")
    priced = [row for row, price in zip(rows, last, strict=True) if price > 0]
    numbers = {}
    for k in (k for k in columns if priced and all(row.numeric[k] for row in priced)):
        numbers[k] = table.numbers(priced, k, mark)[0]
    # The values are the one column that is another times the last prices.
    gaps = {
        value: min(
            float(np.abs(numbers[count] * last[last > 0] / numbers[value] - 1).max())
            for count in numbers
            if count != value
        )
        for value in numbers
        if len(numbers) > 1 and numbers[value].all()
    }
    if len(priced) > 1 and len(near := [k for k, gap in gaps.items() if gap < 0.01]) == 1:
        return near[0], VALUES
    raise InputError(
        f"it is not clear which column has the amounts: {listing(map(table.heading, columns))}. "
        "Choose one with --holdings-column"
    )


def kind_of(headed: str | None, heading: str, cells: list[str], numbers: Array) -> str:
    """Say what a column's numbers are. Those with a percent sign are fractions already."""
    gross, net, text = np.nansum(np.abs(numbers)), np.nansum(numbers), "".join(cells)
    if "%" in text:
        return WEIGHTS
    if headed == WEIGHTS and re.search(r"(?i)%|percent|pct", heading) and gross > 1.001:
        return PERCENTS
    whole = bool(np.all(np.nan_to_num(numbers) % 1 == 0))
    if (
        headed in (WEIGHTS, None)
        and gross <= _MOST_LEVERAGE
        and (headed or not whole or gross <= 1)
    ):
        return WEIGHTS
    if headed == VALUES and key_of(heading) in ("value", "amount") and gross <= 2:
        return WEIGHTS  # no account is worth so little
    if headed in (VALUES, SHARES):
        return headed
    if re.search(r"[^-+−()\d.,'’eE ]", text):  # a currency
        return VALUES
    if abs(net - 100) <= 0.5 or (headed == WEIGHTS and 20 < net < 100):
        return PERCENTS
    raise InputError(
        f"its amounts add up to {net:,.6g}, which leaves open what they are. {_SETTLE}"
    )
