"""Tables with a row for each asset, such as holdings and groups, among titles and other tables."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...core import InputError
from ...core.labels import listing
from ...core.types import Array, Name
from ..cells import side_words
from ..cells.headings import asset_name, key_of
from ..cells.numbers import decimal_mark, number_like, parse_numbers
from ..containers.grid import TEXT, Grid
from ..reading import NotHere
from .selection import columns_named

_WIDEST = 500
# An exchange before or after a ticker, as brokers and data vendors write it.
_EXCHANGE = re.compile(r"^[A-Za-z]+:(?=\w)|:x\w{3}$|\.[A-Z]{2}$|\.[LT]$| [A-Z]{2}( Equity)?$", re.I)


class _Names:
    """Finds the caller's assets under the spellings that a file may have for them."""

    def __init__(self, assets: Iterable[Name]) -> None:
        self._exact = {asset_name(str(asset)): asset for asset in assets}
        self._loose, self._bare = dict[str, Name](), dict[str, Name]()
        for text, asset in self._exact.items():
            for table, key in ((self._loose, key_of(text)), (self._bare, _bare(text))):
                table[key] = None if key in table else asset  # None: it could be either of two

    def find(self, text: str) -> Name:
        """Return the asset that a cell names, or None."""
        if text in self._exact or not (key := key_of(text)):
            return self._exact.get(text)
        if re.fullmatch(r"[-+$(]?[\d,]*[.,]\d+%?\)?|[-+$(]\d+\)?|\d+%", text):  # it is an amount
            return None
        # Two exchanges that differ mean two listings, so only one side may drop its own.
        found = (self._loose.get(key), self._loose.get(_bare(text)), self._bare.get(key))
        return next((asset for asset in found if asset is not None), None)


def _bare(text: str) -> str:
    return key_of(_EXCHANGE.sub("", text, count=1))


class Row(NamedTuple):
    """One line of a listing."""

    number: int  # in the file, from 1
    cells: list[str]
    numeric: list[bool]
    asset: Name = None  # the caller's asset that it names


@dataclass
class Listing:
    """A header, which may be blank, and the rows under it."""

    grid: Grid
    header: list[str]
    rows: list[Row]
    names: int = 0  # the column that names the assets

    def heading(self, column: int) -> str:
        """Name a column for the user."""
        return f"'{self.header[column]}'" if self.header[column] else f"column {column + 1}"

    def columns(self, of_numbers: bool) -> list[int]:
        """List the columns, other than the names, that hold mostly numbers; or else mostly text."""
        rows, found = [row for row in self.rows if row.asset is not None] or self.rows, []
        for k in (k for k in range(len(self.header)) if k != self.names):
            flags = [row.numeric[k] for row in rows if row.cells[k]]
            found += [k] * (bool(flags) and (2 * sum(flags) >= len(flags)) == of_numbers)
        return found

    def column_named(self, wanted: str | int, flag: str) -> int:
        """Find the column that the user asked for."""
        if found := columns_named(wanted, self.header):
            return found[0]
        raise InputError(
            f"{flag} names no column '{wanted}'; there are: {listing(filter(None, self.header))}"
        )

    def numbers(self, rows: Sequence[Row], column: int, mark: str | None) -> tuple[Array, bool]:
        """Parse a column, with NaN where it is empty, and say whether it had percent signs."""
        cells = pa.array([row.cells[column] for row in rows], TEXT)
        if mark is None:  # the other columns can show the convention
            shown = [
                c for row in self.rows for c, n in zip(row.cells, row.numeric, strict=True) if n
            ]
            marked = pa.array([cell for cell in shown if re.search("[.,]", cell)], TEXT)
            mark = decimal_mark(marked, self.grid.bare_commas) if len(marked) else None

        def where(k: int) -> str:
            return f"asset '{self.label(rows[k])}' (row {rows[k].number})"

        parsed = parse_numbers(
            cells, "." if self.grid.typed else mark, self.grid.bare_commas, where
        )
        if parsed.percent is not None:
            for k in np.flatnonzero(~parsed.percent & (np.abs(parsed.values) > 1)).tolist():
                raise InputError(f"{where(k)}: '{cells[k]}' has no percent sign, but others have")
        return parsed.values, parsed.percent is not None

    def label(self, row: Row) -> str:
        """Name a row: by its asset, or else by its first words that the other rows do not share."""
        if row.cells[self.names].strip("-–—"):
            return row.cells[self.names]
        worded = [k for k, cell in enumerate(row.cells) if re.search(r"[^\W\d]", cell)]
        own = [k for k in worded if any(other.cells[k] != row.cells[k] for other in self.rows)]
        return next((row.cells[k] for k in own if not row.numeric[k]), "")


def find_listings(grid: Grid, assets: Collection[Name] | None, with_numbers: bool) -> list[Listing]:
    """Return the tables that name some of the assets, or all the tables if none are given.

    A table of numbers ends where another header starts, unless that repeats its own.
    """
    lines = np.flatnonzero(grid.filled)
    width = min(int(grid.lengths[lines].max(initial=0)), _WIDEST)
    if width < 2:
        raise NotHere(
            "it needs a column of assets, and another beside it" if width else "it is empty"
        )
    block, names = grid.block(lines, range(width)), _Names(() if assets is None else assets)
    texts, numeric = block.to_pylist(), number_like(block).reshape(-1, width).tolist()
    tables = [Listing(grid, [""] * width, [])]
    for k, line in enumerate(lines.tolist()):
        row = Row(line + 1, [*map(asset_name, texts[k * width : (k + 1) * width])], numeric[k])
        if row.cells == tables[-1].header:
            continue
        if _is_header(row, tables[-1], names, with_numbers):
            tables.append(Listing(grid, row.cells, []))
        else:
            tables[-1].rows.append(row)
    found = [table for table in tables if table.rows and _find_names(table, names, assets is None)]
    if not found:
        wanted = "has no table of assets" if assets is None else "names none of the assets"
        raise NotHere(f"it {wanted}" + (f" ({listing(assets, 4)})" if assets is not None else ""))
    return found


def _is_header(row: Row, table: Listing, names: _Names, with_numbers: bool) -> bool:
    filled = [cell for cell in row.cells if cell]
    if any(row.numeric) or any(names.find(cell) is not None for cell in filled if cell.isupper()):
        return False
    says_so = any(map(side_words.names_assets, filled)) and len(filled) > 1
    if not with_numbers:  # rows of text look like headers, so only their words can tell
        return says_so or (not any(table.header) and _starts_groups(row, names))
    if any(names.find(cell) is not None for cell in filled) and not says_so:
        return False
    # Under a header, a line of text may be a position with no amount, or a section's title.
    amounts = sum(side_words.amount_in(cell) is not None for cell in filled)
    if any(table.header) and any(any(one.numeric) for one in table.rows):
        return says_so or (amounts > 0 and len(filled) > 2)
    if not table.rows and any(map(side_words.names_assets, table.header)):
        return says_so  # or else it is a row of units
    unheaded = not any(table.header) and (len(filled) > 1 or not row.cells[0])
    return says_so or (amounts > 0 and (len(filled) > 1 or not row.cells[0])) or unheaded


def _starts_groups(row: Row, names: _Names) -> bool:
    named = any(names.find(cell) is not None for cell in row.cells)
    ranked = any(side_words.group_rank(cell) is not None for cell in row.cells)
    return ranked and not named and sum(map(bool, row.cells)) > 1


def _find_names(table: Listing, names: _Names, any_will_do: bool) -> bool:
    """Choose the column of assets, and say whether there is one."""

    def merit(k: int) -> tuple[int, int, float, int]:
        cells = [row.cells[k] for row in table.rows]
        known = len({names.find(cell) for cell in set(cells)} - {None})
        wordy = float(np.mean([bool(row.cells[k]) and not row.numeric[k] for row in table.rows]))
        return known, side_words.names_assets(table.header[k]), round(wordy), -k

    table.names = max(range(len(table.header)), key=merit)
    # A file that has our own spelling of an asset means another one by a similar spelling.
    spelled = {row.cells[table.names] for row in table.rows}
    taken = {key_of(cell) for cell in spelled if key_of(str(names.find(cell))) == key_of(cell)}

    def asset_of(cell: str) -> Name:
        asset = names.find(cell)
        return None if key_of(str(asset)) in taken - {key_of(cell)} else asset

    table.rows = [row._replace(asset=asset_of(row.cells[table.names])) for row in table.rows]
    if any_will_do:
        return any(row.cells[table.names] and any(row.numeric) for row in table.rows)
    return any(row.asset is not None for row in table.rows)
